"""Sharing the trials among the strata, so that their sum is soonest precise and each is sound."""

import math
from collections.abc import Iterator

from tailwave.engine.estimation.checking.verdict import Record
from tailwave.engine.estimation.options import Options
from tailwave.engine.estimation.sampling.batches import Batches
from tailwave.engine.estimation.sampling.part import LEAST_REPEATS, Part, precision_of

#: Every stratum is brought to this precision first, so that a run which is stopped has left none out.
_ROUGH = 0.3
#: Of the precision that is shared out, in one round after another until the sum has it.
_TIGHTENINGS = (1, 0.97, 0.92, 0.85, 0.75, 0.6, 0.4)


class Allocation:
    """Each stratum has a queue of methods. One that fails its checks gives way to the next."""

    def __init__(self, batches: Batches, options: Options, record: Record) -> None:
        self._batches, self._options, self._record = batches, options, record
        self._parts: dict[int, Part] = {}
        self._queues: dict[int, Iterator[Part]] = {}

    def offer(self, stratum: int, candidates: Iterator[Part]) -> None:
        self._queues[stratum], self._parts[stratum] = candidates, next(candidates)

    @property
    def work(self) -> float:
        """Samples on all wires that the first methods are expected to need."""
        return sum(part.expected * part.method.work for part in self._parts.values())

    def rates(self) -> dict[int, float]:
        """By stratum, its own error rate, as far as that was measured."""
        return {stratum: part.tally.ber for stratum, part in self._parts.items() if part.tally.x}

    def sample(self, precision: float) -> None:
        record, self._precision = self._record, precision
        record.replace(record.parts, list(self._parts.values()))
        for stratum in self._parts if len(self._parts) > 1 else ():
            self._settle(stratum, max(precision, _ROUGH), precision, len(self._parts))
        for tightening in _TIGHTENINGS:  # the shares change as they become known
            for stratum in sorted(self._parts, key=lambda stratum: self._parts[stratum].likely):
                self._settle(stratum, self._due(self._parts[stratum], tightening * precision), precision, 1)
            if precision_of(record.parts) <= precision or len(self._parts) == 1:
                return

    def _due(self, part: Part, precision: float) -> float:
        """A part's share of the variance goes as its standard error times the root of its cost (Neyman, 1934)."""
        if len(self._parts) == 1:
            return self._precision

        def claim(one: Part) -> float:
            return one.likely * min(one.tally.relative_error, 1) * math.sqrt(one.tally.trials * one.method.work + 1)

        parts = self._record.parts
        share = claim(part) / sum(map(claim, parts))
        return precision * math.sqrt(share) * sum(one.likely for one in parts) / part.likely

    def _settle(self, stratum: int, due: float, precision: float, sharing: int) -> None:
        """Sample a stratum to its `due` precision, or until the whole is precise, changing methods if need be."""
        record, part = self._record, self._parts[stratum]

        def finished() -> bool:
            if not record.matters(part, precision):
                return bool(part.batches)
            return part.is_finished(math.inf if precision_of(record.parts) <= precision else due)

        def given_up() -> bool:
            return record.matters(part, precision) and (part.disappoints or bool(part.faults and finished()))

        while True:
            others = sum(one.tally.trials for one in record.parts if one is not part)
            allowed = ((self._options.max_trials or math.inf) - others) / sharing
            if part.name == "splitting" and allowed < 2 * part.method.least and not part.batches:
                record.notes.append(f"Splitting needs max_trials of at least {LEAST_REPEATS * part.method.least:,}.")
                return
            self._batches.add(part, lambda: finished() or given_up(), allowed)
            if not given_up() or self._batches.out_of_time or allowed - part.tally.trials < part.method.least:
                return
            if (successor := next(self._queues[stratum], None)) is None:
                part.patience = math.inf
                self._batches.add(part, finished, allowed)
                return
            part.hand_over(successor)
            record.replace([part], [successor])
            self._parts[stratum] = part = successor
