"""From the parts' sums and checks to a result in plain words."""

import math
from dataclasses import dataclass, field, replace

from tailwave.engine.estimation.checking.causes import Shares
from tailwave.engine.estimation.exploring.subset import FLOOR
from tailwave.engine.estimation.options import Options
from tailwave.engine.estimation.problem.link import Link
from tailwave.engine.estimation.result import Coding, Result, Weights
from tailwave.engine.estimation.sampling.part import Part, precision_of, summed

_BY_HAND = ("as-drawn", "conditional")
_GUESSING = 0.4
#: A part whose checks fail does no harm if it can add no more than this share of the interval's half-width.
_HARMLESS = 0.2


@dataclass
class Record:
    """All that is known of an estimate so far.

    doubts:    sentences that deny it trust, whatever its sums; `notes` only inform.
    explored:  the rough value of the searches that have ended.
    searching: while the search is not complete, the chance that it has reached, or else 1.
    bound:     on the error rate, if a search found none.
    spent:     decisions outside the parts.
    """

    parts: list[Part] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    causes: Shares = field(default_factory=dict)
    events: Shares = field(default_factory=dict)
    coding: Coding | None = None
    explored: float = 0.0
    searching: float | None = None
    bound: float = 1.0
    spent: int = 0

    def replace(self, old: list[Part], new: list[Part]) -> None:
        self.spent += sum(part.tally.trials + part.tally.overhead for part in old)
        self.parts = [part for part in self.parts if part not in old] + new

    def matters(self, part: Part, precision: float) -> bool:
        return part.at_most > _HARMLESS * precision * sum(one.likely for one in self.parts)


def conclude(record: Record, link: Link, options: Options, seconds: float, final: bool) -> Result:
    parts = record.parts
    ber, interval = summed(parts)
    main = max(parts, key=lambda part: part.likely, default=None)
    method, precision = main.name if main else "plain", precision_of(parts)
    sampled = sum(part.tally.trials for part in parts)
    doubts, notes = [*record.doubts, *doubts_of_parts(record, options)], list(record.notes)
    words = [replace(part, tally=part.tally.words, explored=0.0) for part in parts if part.tally.words]
    fer, fer_interval = (
        summed(words) if words and len(words) == len(parts) else (0.0, (0.0, 1.0) if link.decoder else None)
    )
    if not ber:  # no error under a bias bounds nothing; and behind a decoder, only words fail apart
        interval = (0.0, min((fer_interval or interval)[1] if method == "plain" else 1.0, record.bound))
        fer_interval = fer_interval and (0.0, interval[1] if method == "plain" else 1.0)
    cut_short = final and (
        record.searching is not None or bool(record.explored and not sampled and seconds >= options.time_limit)
    )
    if cut_short:
        doubts.insert(0, _cut_short(record, options))
    elif not ber:
        bound = "only an upper bound" if interval[1] < 1 else "no estimate"
        doubts.append(f"No error was seen in {sampled:,} decisions, so there is {bound}.")
    if ber > _GUESSING:
        notes.append(
            f"A BER of {ber:.2f} is no better than guessing. Check that signal reaches the decision, its "
            "polarity and threshold, and that each block declares its delay (or set the counter's offset)."
        )
    if doubts and record.explored and record.searching is None and not cut_short:
        notes.append(f"Exploring the link without bias puts its BER at roughly {record.explored:.1e}.")
    if doubts and method in _BY_HAND:
        notes.append("For a value to rely on, draw the link without bias and run it with method auto.")
    if not final:
        doubts.append("The run was stopped before its end.")
    elif precision > options.precision and not cut_short:
        notes += _why_stopped(sampled, options, seconds)

    trials = record.spent + sampled + sum(part.tally.overhead for part in parts)
    speedup = None
    if 0 < precision < math.inf:
        speedup = (1.96 / precision) ** 2 * max(0.0, 1 - ber) / ber / link.symbol_bits / trials
    return Result(
        ber=ber or None,
        interval=interval,
        trusted=not doubts,
        warnings=tuple(dict.fromkeys((*doubts, *notes))),
        method=method,
        seed=options.seed,
        trials=trials,
        raw_errors=sum(part.tally.raw_errors for part in parts),
        speedup=speedup,
        seconds=seconds,
        explored=record.explored or None,
        weights=Weights.of(main.tally) if main else None,
        causes=record.causes,
        fer=fer or None,
        fer_interval=fer_interval,
        coding=record.coding,
        events=record.events,
    )


def why_no_failure(reached: float) -> tuple[float, str]:
    """A bound on the error rate and its reason, after a search that ended at that chance."""
    if reached < FLOOR:
        reason = f"The search reached a chance of {FLOOR:g} and no error. Is the noise meant to be so weak?"
        return math.sqrt(FLOOR), reason
    return 1.0, (
        "No choice of noise and data brought a decision nearer to an error. The link may be noiseless, with an "
        "open eye: check that noise is wired in."
    )


def doubts_of_parts(record: Record, options: Options) -> list[str]:
    doubts, total = [], sum(part.likely for part in record.parts)
    for part in record.parts:
        alone = len(record.parts) == 1
        if not (alone or record.matters(part, options.precision)):
            continue
        doubts += part.doubts
        which = "this estimate" if alone else f"this estimate. In a part of about {part.likely / total:.0%}"
        if faults := part.faults:
            doubts.append(f"Do not rely on {which}: {'; '.join(faults)}.")
        elif not part.tally.x and any(one.tally.x for one in record.parts):
            doubts.append(f"Do not rely on {which}, no error was sampled.")
    return doubts


def _cut_short(record: Record, options: Options) -> str:
    so_far = "It had no value yet."
    if record.explored:
        so_far = f"Those found so far put the BER at roughly {record.explored:.1e}, or more."
    elif record.searching and record.searching < 1:
        so_far = f"It had come down to a chance of roughly {record.searching:.0e} without finding one."
    return f"The {_limit(options)} ran out in the search for the link's errors. {so_far} Raise max_seconds to go on."


def _limit(options: Options) -> str:
    return f"{'' if options.max_seconds else 'default '}time limit of {options.time_limit:g} s"


def _why_stopped(trials: int, options: Options, seconds: float) -> list[str]:
    short = f"short of ±{options.precision * 100:g}%"
    if seconds >= options.time_limit:
        return [f"Stopped by the {_limit(options)}, {short}. Raise max_seconds to go on."]
    if options.max_trials and 2 * trials > options.max_trials:
        return [f"Stopped by the cap of {options.max_trials:,} trials, {short}. Raise max_trials to go on."]
    return []
