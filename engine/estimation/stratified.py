"""An estimate stratum by stratum: explore each, give each a method, and share the trials among them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from tailwave.engine.estimation.checking.causes import Shares, causes
from tailwave.engine.estimation.checking.verdict import Record
from tailwave.engine.estimation.exploring.search import Exploration
from tailwave.engine.estimation.exploring.subset import SearchCutShort
from tailwave.engine.estimation.exploring.survey import LEFT_OUT, survey
from tailwave.engine.estimation.methods import FEW_CHAINS, Methods
from tailwave.engine.estimation.options import Options
from tailwave.engine.estimation.problem.strata import Partition, stratify
from tailwave.engine.estimation.problem.window import Window
from tailwave.engine.estimation.sampling.allocation import Allocation
from tailwave.engine.estimation.sampling.batches import Batches

#: A stratum's share of the errors, over the precision, below which it will hardly count.
_SLIGHT = 0.04


@dataclass
class Stratified:
    """Its steps are taken in order, and each writes what it learns into the `record`.

    explored: the strata in which errors were found.
    reached:  the least chance that a search came down to.
    """

    batches: Batches
    options: Options
    record: Record
    partition: Partition = field(default_factory=lambda: Partition([], []))
    explored: list[Exploration] = field(default_factory=list)
    reached: float = 1.0
    _blames: list[Shares] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._methods = Methods(self.batches, self.options, self.record)
        self.allocation = Allocation(self.batches, self.options, self.record)

    @property
    def rare_share(self) -> float:
        """Of the errors found, those that need a rare event."""
        return sum(one.ber for one in self.explored if one.stratum.jumps) / (self.record.explored or 1)

    @property
    def work(self) -> float:
        """Samples on all wires that the searches took."""
        return sum(one.work for one in self.explored)

    def explore(
        self,
        window: Window,
        chains: int = FEW_CHAINS,
        split: Callable[[Window], Partition] = stratify,
        known: float = 0.0,
    ) -> None:
        """`known` is an error rate that the link has at the least."""
        record = self.record
        record.searching = 1.0
        self.partition = self.batches.perform(split, window)
        try:
            for one in survey(self.partition.strata, partial(self._methods.explore, chains=chains), known):
                self.reached = min(self.reached, one.found.reached)
                if one.ber:
                    self.explored.append(one)
                    record.explored += one.ber
        except SearchCutShort as stop:
            record.searching = stop.args[0] if len(self.partition.strata) == 1 else 1.0
            raise
        self._blames = [self._methods.blame(one) for one in self.explored]
        record.searching, record.causes = None, self._causes({})

    def fit(self, wanted: float | None = None, hasty: bool = False) -> None:
        """`wanted` is the precision that the proposals will serve for, if not that of the options.

        The first proposal that comes is tried for a stratum that seems too slight to matter, and for all if `hasty`.
        """
        record, wanted = self.record, wanted or self.options.precision
        record.searching = 1.0
        for index, one in enumerate(self.explored):
            if one.ber > LEFT_OUT * record.explored:
                precision = min(0.5, wanted * math.sqrt(record.explored / one.ber))
                slight = one.ber < _SLIGHT * self.options.precision * record.explored
                glance = math.inf if slight else precision if hasty else None
                self.allocation.offer(index, self._methods.candidates(one, str(index), precision, glance))
        record.searching = None

    def sample(self, precision: float) -> None:
        self.record.doubts += self.partition.doubts
        try:
            self.allocation.sample(precision)
        finally:
            self.record.causes = self._causes(self.allocation.rates())

    def _causes(self, measured: dict[int, float]) -> Shares:
        pairs = enumerate(zip(self.explored, self._blames, strict=True))
        return causes((one.stratum, measured.get(index, one.found.ber), blame) for index, (one, blame) in pairs)
