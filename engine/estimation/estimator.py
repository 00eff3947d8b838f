"""One estimate from start to end: count, stratify, explore, fit, sample, check."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from tailwave.engine.common.deadline import OutOfTime
from tailwave.engine.common.errors import TailwaveError
from tailwave.engine.diagram.graph import Graph
from tailwave.engine.estimation.checking.drawn import AsDrawn, diagram_faults, judge
from tailwave.engine.estimation.checking.verdict import Record, conclude, why_no_failure
from tailwave.engine.estimation.coded.cut import NotApplicable
from tailwave.engine.estimation.coded.decoding import behind_decoder
from tailwave.engine.estimation.coded.planning import SHORT_WORD
from tailwave.engine.estimation.exploring.subset import FLOOR
from tailwave.engine.estimation.methods import MANY_CHAINS
from tailwave.engine.estimation.options import Options
from tailwave.engine.estimation.problem.hazards import unmet_event
from tailwave.engine.estimation.problem.link import Link
from tailwave.engine.estimation.problem.pilot import Pilot
from tailwave.engine.estimation.problem.strata import undivided
from tailwave.engine.estimation.problem.window import Window, find_window
from tailwave.engine.estimation.result import Result
from tailwave.engine.estimation.sampling.batches import Batches, Executor
from tailwave.engine.estimation.sampling.counting import Counting
from tailwave.engine.estimation.sampling.importance import Importance
from tailwave.engine.estimation.sampling.part import Part
from tailwave.engine.estimation.sampling.tally import trials_for
from tailwave.engine.estimation.soft.estimate import SoftEstimate
from tailwave.engine.estimation.stratified import Stratified

#: Decisions that are cheaper to count than to search for.
_EASY = 200_000
#: Frames of warm-up that are not spent on a count until a look at the settled link has shown an error.
_LONG_PAST = 2000
#: Batches that are counted for a bound, when no way to fail was found.
_LAST_BATCHES = 12
#: Errors are not counted if more than this share of them need a rare event.
_RARE_SHARE = 0.005
#: What fitting proposals costs, as a multiple of the search before it.
_FITTING = 2
#: Samples on all wires that are counted sooner than a difficult proposal is fitted.
_SOON_COUNTED = 2**30
#: What a sample of a biased trial costs, as a multiple of one in a plain stream.
_WEIGHING = 2
#: Samples on all wires that the default time limit allows, generously.
_AFFORDABLE = 2**36


class Estimator:
    def __init__(
        self, graph: Graph, options: Options, executor: Executor, on_progress: Callable[[Result], None] | None
    ) -> None:
        self._link = Link.of(graph, options.counter)
        self._options, self._executor, self._on_progress = options, executor, on_progress
        self._record, self._precision = Record(), options.precision

    def run(self) -> Result:
        self._executor.submit(None, start_up, self._link).result()
        self._batches = Batches(self._executor, self._options, self._report)
        self._strata = Stratified(self._batches, self._options, self._record)
        with suppress(OutOfTime):
            window = self._batches.perform(find_window, self._link)
            self._record.doubts += window.doubts
            self._record.notes += self._batches.perform(window.pilot.warnings)
            if window.doubts:  # no number of trials can mend those
                self._precision = max(self._precision, 0.5)
            self._estimate(window, self._options.method)
        return self._result(final=True)

    def _estimate(self, window: Window, method: str) -> None:
        """Count if asked to. Run a bias that is drawn. Else count for a moment, and go on as the link needs."""
        counted = Part("plain", Counting(window))
        if method == "plain":
            self._sample_alone(counted)
        elif method == "conditional" or (method == "auto" and self._link.by_hand):
            self._as_drawn(window, conditional=method == "conditional")
        elif self._link.soft_decoder and self._link.only_frame is None and method != "independent":
            self._behind_soft_decoder(window, counted)
        elif method != "auto":
            self._by_strata(_as_twin(window) if method == "independent" else window, counted)
        elif self._link.decoder and self._link.only_frame is None:
            self._behind_decoder(window, counted, self._errors_are_common(window, counted))
        elif self._errors_are_common(window, counted):
            self._count(window, counted)
        else:
            self._by_strata(window, counted)

    def _errors_are_common(self, window: Window, counted: Part) -> bool:
        if window.past > _LONG_PAST and not self._batches.perform(window.pilot.errs_within, _EASY // 4):
            return False
        self._sample_alone(counted, batches=1)
        first = counted.tally.words or counted.tally
        needed = trials_for(self._options.precision, first.trials / first.raw_errors) if first.x else math.inf
        return first.raw_errors >= 20 and (needed <= max(_EASY, 8 * first.trials) or first.ber > 0.02)

    def _count(self, window: Window, counted: Part) -> None:
        """A count can miss a rare event that lasts, so the link is explored all the same."""
        self._sample_alone(counted)
        if not window.doubts and not self._batches.out_of_time:
            self._strata.explore(window, known=counted.ber)
            if self._strata.rare_share > _RARE_SHARE:
                self._strata.fit()
                self._strata.sample(self._precision)

    def _by_strata(self, window: Window, counted: Part) -> None:
        strata, free = self._strata, self._options.method == "auto"
        strata.explore(window)
        if (obstacle := strata.partition.obstacle) and not free:
            raise TailwaveError(f"method {self._options.method} cannot run this graph. {obstacle}")
        if obstacle:
            self._only_count(counted, obstacle)
        elif not strata.explored:
            self._give_up(counted)
        else:
            countable = free and strata.rare_share <= _RARE_SHARE
            counting = _counting_work(counted, self._record.explored, self._precision) if countable else math.inf
            if counting > _FITTING * strata.work:
                strata.fit(hasty=counting < _SOON_COUNTED)
            if counting <= max(_FITTING * strata.work, strata.allocation.work):
                self._sample_alone(counted)
            else:
                strata.sample(self._precision)

    def _behind_decoder(self, window: Window, counted: Part, common: bool) -> None:
        """Word by word. Where the channel does not allow that, a short word is a vote; a long one is counted."""
        try:
            part = behind_decoder(window, self._batches, self._options, self._record)
        except NotApplicable as why:
            self._record.searching = None
            if self._link.word_bits <= SHORT_WORD and not common:
                self._by_strata(window, counted)
            else:
                self._only_count(counted, why.args[0])
        else:
            counting = common or self._counting_words_is_cheaper(part)
            self._record.spent += part.tally.trials * counting
            self._sample_alone(counted if counting else part)

    def _counting_words_is_cheaper(self, part: Part) -> bool:
        coding, link = self._record.coding, self._link
        if not (coding and link.words and coding.wrong_symbols[-1]):
            return False
        frames = trials_for(self._precision, 1 / coding.wrong_symbols[-1]) / link.words
        return (
            frames * link.plan.work
            < _WEIGHING * (part.least_batches - part.batches) * part.method.least * part.method.work
        )

    def _behind_soft_decoder(self, window: Window, counted: Part) -> None:
        decoder, free = self._link.soft_decoder, self._options.method == "auto"
        assert decoder
        if not self._link.feeds_counter(decoder):
            self._only_count(counted, f"{decoder} does not feed the counter directly.")
            return
        if free and self._errors_are_common(window, counted):
            self._count_alone(window, counted)
            return
        soft = SoftEstimate(self._batches, self._options, self._record)
        plan = soft.search(window)
        if not plan.parts:
            self._strata.reached = plan.reached
            self._give_up(counted)
        elif free and plan.is_dearer_than_counting(self._precision):
            self._count_alone(window, counted)
        else:
            soft.sample(plan, self._precision)

    def _count_alone(self, window: Window, counted: Part) -> None:
        """With no search beside it, a count is doubted if it was too short to meet the link's rare events."""
        self._sample_alone(counted)
        frames = counted.tally.trials / counted.method.least
        self._record.doubts += filter(None, [self._batches.perform(unmet_event, window, frames, counted.ber)])

    def _only_count(self, counted: Part, reason: str) -> None:
        self._record.notes.append(f"Errors could only be counted. {reason}")
        self._sample_alone(counted)

    def _give_up(self, counted: Part) -> None:
        self._sample_alone(counted, batches=1 if self._strata.reached < FLOOR else _LAST_BATCHES)
        if counted.tally.x:  # the margins mislead, but errors do happen
            self._sample_alone(counted)
            return
        (bound, reason), doubts = why_no_failure(self._strata.reached), self._strata.partition.doubts
        self._record.bound = 1.0 if doubts else bound
        self._record.notes += [reason, *doubts]

    def _as_drawn(self, window: Window, conditional: bool) -> None:
        record, strata, bias = self._record, self._strata, AsDrawn(conditional)
        record.doubts += diagram_faults(self._link)
        strata.explore(window, MANY_CHAINS)
        if conditional and strata.partition.obstacle:
            raise TailwaveError(f"method conditional cannot run this graph. {strata.partition.obstacle}")
        part = Part("as-drawn", Counting(window, biased=True), bits=self._link.counted_bits, explored=record.explored)
        if conditional and (whole := self._batches.perform(undivided, window)):
            part = replace(part, name="conditional", label="conditional", method=Importance(whole, bias))
        record.doubts += strata.partition.doubts
        if strata.explored:
            part.evidence = self._batches.perform(judge, bias, strata.explored)
        else:
            reason = strata.partition.obstacle or why_no_failure(strata.reached)[1]
            record.doubts.append(f"The bias could not be checked. {reason}")
        capped, affordable = self._options.max_trials or self._options.max_seconds, _AFFORDABLE / self._link.plan.work
        hopeless = part.evidence and not capped and part.evidence.unseen(part.evidence.ber, affordable)[0] > 0.3
        if hopeless:
            record.doubts.append(
                f"This bias would still miss many of the link's errors after {affordable:.0e} trials, so the run "
                "was cut short. Set max_trials to run it for longer."
            )
        self._sample_alone(part, batches=4 if hopeless else math.inf)

    def _sample_alone(self, part: Part, batches: float = math.inf) -> None:
        """Make one part the whole estimate, and add to it until it is finished."""
        record = self._record
        record.replace([other for other in record.parts if other is not part], [part] * (part not in record.parts))
        precision = self._precision
        self._batches.add(part, lambda: part.is_finished(precision), self._options.max_trials or math.inf, batches)

    def _report(self) -> None:
        if self._on_progress:
            self._on_progress(self._result(final=False))

    def _result(self, final: bool) -> Result:
        return conclude(self._record, self._link, self._options, self._batches.seconds, final)


def start_up(link: Link) -> None:
    """Compile or load the kernels of the link's blocks, so that no time limit is spent on that."""
    pilot = Pilot.at_reset(link)
    Counting(Window(pilot, [], {}, frames=1, settle=0)).batch(("start-up",), 8 * len(link.counted))


def _as_twin(window: Window) -> Window:
    """A window that starts from settled taps, which can then be held still."""
    if not any(node.timing.settling for node in window.link.plan.nodes.values()) or window.link.only_frame is not None:
        raise TailwaveError("method independent needs an adaptive link in its steady state. Use method auto.")
    if window.past:
        return window
    return replace(window, frames=window.frames - window.settle + window.lead, past=window.settle)


def _counting_work(counted: Part, ber: float, precision: float) -> float:
    return trials_for(precision, 1 / (2 * ber)) * counted.method.work
