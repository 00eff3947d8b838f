"""An estimate behind a soft decoder: by its rivals alone if they explain all, else by them and splitting together."""

import math
from collections import Counter
from dataclasses import dataclass, replace

from tailwave.engine.estimation.checking.causes import Shares
from tailwave.engine.estimation.checking.trust import LEAST_EFFECTIVE_ERRORS
from tailwave.engine.estimation.checking.verdict import Record
from tailwave.engine.estimation.options import Options
from tailwave.engine.estimation.problem.window import Window
from tailwave.engine.estimation.sampling.allocation import Allocation
from tailwave.engine.estimation.sampling.batches import Batches
from tailwave.engine.estimation.sampling.part import Part
from tailwave.engine.estimation.sampling.tally import trials_for
from tailwave.engine.estimation.soft.decodings import soft_stratum
from tailwave.engine.estimation.soft.methods import TowardsRivals
from tailwave.engine.estimation.soft.planning import Plan, make_plan

#: Importance sampling alone is given up when this many times the trials expected have not passed the checks.
_PATIENCE = 8
_LEAST_SHARE, _MOST_CLASSES = 0.005, 12


@dataclass
class SoftEstimate:
    """Each step writes what it learns into the `record`."""

    batches: Batches
    options: Options
    record: Record

    def search(self, window: Window) -> Plan:
        self._stratum, self._doubts = self.batches.perform(soft_stratum, window)
        return self._plan(thorough=self.options.method == "splitting")

    def sample(self, plan: Plan, precision: float) -> None:
        record = self.record
        record.doubts += self._doubts
        if plan.whole and self._by_rivals_alone(plan, precision):
            return
        plan = self._plan(thorough=True) if plan.brisk else plan
        record.doubts += plan.doubts
        allocation = Allocation(self.batches, self.options, record)
        for index, (method, rough, _) in enumerate(plan.parts):
            name = "importance" if isinstance(method, TowardsRivals) else "splitting"
            allocation.offer(index, iter([Part(name, method, f"soft {name}", explored=rough)]))
        try:
            allocation.sample(precision)
        finally:
            record.events = _events(plan, allocation.rates())

    def _plan(self, thorough: bool) -> Plan:
        record = self.record
        record.searching = 1.0
        plan = self.batches.perform(make_plan, self._stratum, thorough, (self.options.seed, "soft", int(thorough)))
        record.searching, record.spent, record.causes = None, record.spent + plan.decisions, plan.causes
        record.explored, record.events = float(sum(rough for _, rough, _ in plan.parts)), _events(plan, {})
        return plan

    def _by_rivals_alone(self, plan: Plan, precision: float) -> bool:
        """Returns whether that stands."""
        assert plan.whole
        method, evidence, variance = plan.whole
        expected = max(trials_for(precision, variance), LEAST_EFFECTIVE_ERRORS * variance)
        part = Part("importance", replace(method, expected=expected), "soft whole", 1.0, evidence.ber, evidence)
        part.bits, part.variance, part.doubts = self._stratum.bits_asked, variance, plan.doubts
        part.patience = _PATIENCE * expected * method.least
        self.record.replace(self.record.parts, [part])
        allowed = self.options.max_trials or math.inf
        self.batches.add(part, lambda: part.is_finished(precision) or part.disappoints, allowed)
        spent = self.batches.out_of_time or part.tally.trials + method.least > allowed
        return spent or not (part.faults or part.disappoints)


def _events(plan: Plan, measured: dict[int, float]) -> Shares:
    rates = Counter[str]()
    for index, (_, rough, classes) in enumerate(plan.parts):
        rates.update({name: measured.get(index, rough) * share for name, share in classes.items()})
    total = sum(measured.get(index, rough) for index, (_, rough, _) in enumerate(plan.parts))
    return {name: float(rate / total) for name, rate in rates.most_common(_MOST_CLASSES) if rate > _LEAST_SHARE * total}
