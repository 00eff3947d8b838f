"""A stratum as a function: from a trial's random inputs to its scores and its errors."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from tailwave.engine.common.errors import DivergenceError
from tailwave.engine.common.kernel import Array, kernel
from tailwave.engine.estimation.problem.branches import Branches
from tailwave.engine.estimation.problem.past import Pool, Sketch
from tailwave.engine.estimation.problem.pilot import Edit, EditedFeed
from tailwave.engine.estimation.problem.sample import Outcome, Sample
from tailwave.engine.estimation.problem.slicers import rows
from tailwave.engine.estimation.problem.stratum import Moment, Stratum
from tailwave.engine.planning.plan import Stream
from tailwave.engine.running.feed import Feed, RandomFeed
from tailwave.engine.running.generator import Bits, Key, Normals, numpy_generator
from tailwave.engine.running.scheduler import Scheduler

#: Samples on all wires, or scores, of the trials that run together.
_TILE_SAMPLES = 2**20
#: Inputs and scores, and the most trials, that are drawn and weighed together.
_GROUP_SAMPLES, _LARGEST_GROUP = 2**19, 2048
_KEPT_SCHEDULERS = 3
#: Symbols for which a burst of errors is followed.
LONGEST_BURST = 2048

#: Scores are read with the flat spots bridged, and errors without, so to read both may take two runs.
Reading = Literal["scores", "errors", "both"]


class _Backdrop:
    """The draws that are no inputs. They are kept, so that a trial can be run again.

    A search gives all lanes the same, as its trials move from lane to lane.
    """

    def __init__(self, key: Key, by_lane: bool) -> None:
        self._key, self._by_lane = key, by_lane
        self._numbers: dict[tuple[Stream, int, int], Array] = {}
        self.first_lane = 0  # of the tile that is run

    def fill(self, stream: Stream, out: Array) -> None:
        first, lanes = (self.first_lane, out.shape[1]) if self._by_lane else (0, 1)
        if (part := (stream, first, lanes)) not in self._numbers:
            self._numbers[part] = np.empty((len(out), lanes), out.dtype)
            RandomFeed((*self._key, "backdrop", first)).fill(stream, self._numbers[part])
        out[:] = self._numbers[part]


class _Replay:
    """Feeds a window the numbers of a sample, moved along the frame to the symbol that is asked about."""

    def __init__(self, stratum: Stratum, sample: Sample, moment: Moment, backdrop: Feed, complete: bool) -> None:
        self._stratum, self._moment, self._backdrop, self._complete = stratum, moment, backdrop, complete
        self._numbers = {one.stream: (one.rows, sample.normals[one.place]) for one in stratum.normals}
        self._numbers |= {one.stream: (one.rows, sample.bits[one.place]) for one in stratum.bits}

    def fill(self, stream: Stream, out: Array) -> None:
        stratum = self._stratum
        given, numbers = self._numbers.get(stream, (slice(0, 0), out[:0]))
        if stream not in stratum.rows or (self._complete and given.stop - given.start < len(out)):
            self._backdrop.fill(stream, out)
        else:  # the other rows are out of reach
            out[: given.start] = 0
            out[given.stop :] = 0
        if stream not in stratum.rows:
            return
        shifts = _shifts(stratum, stream, self._moment)
        if shifts is not None and not stratum.has_bands(stream[:2]):
            _scatter(np.ascontiguousarray(numbers), given.start, shifts, out)
            return
        out[given] = numbers
        stratum.impose(
            stream[:2], out, 0 if stream.draw.once else stratum.window.past * stream.rate, self._moment.ranks
        )
        if shifts is not None:
            _scatter(out.copy(), 0, shifts, out)


class Trials:
    """Runs trials of a stratum, and keeps count of the symbols that they ask about.

    past:     what they start from, if not from reset.
    frozen:   adaptive blocks hold still within a trial.
    backdrop: keys the draws that are no inputs. They are the same in every trial, unless they are `fresh`:
              then each `draw` brings its own.
    """

    def __init__(
        self,
        stratum: Stratum,
        past: Pool | Sketch | None = None,
        frozen: bool = False,
        backdrop: Key = (),
        fresh: bool = False,
    ) -> None:
        self.stratum, self.past, self.frozen = stratum, past, frozen
        self.decisions = 0
        self.follower: Callable[[Scheduler, Outcome], None] | None = None  # takes over where bursts are followed
        window = stratum.window
        least = 512 if window.link.plan.interpreted else 128 if stratum.parts > 1 else 32
        self.tile = int(np.clip(2 ** round(np.log2(_TILE_SAMPLES / (window.work + stratum.rivals))), least, 2048))
        self.tile = min(self.tile, max(32, 2**24 // window.work // 32 * 32))
        self.shots = [one for one in stratum.normals if one.law]
        self._fresh, self._backdrop = fresh, _Backdrop(backdrop, fresh)
        self._key, self._random = backdrop, numpy_generator((*backdrop, "epochs"))
        self._schedulers: dict[tuple[int, bool, bool], Scheduler] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_schedulers": {}}

    @cached_property
    def branches(self) -> Branches:
        return Branches.of(self.stratum)

    def draw(self, count: int, key: Key) -> Sample:
        """Unbiased inputs."""
        if self._fresh:
            self._backdrop = _Backdrop(key, by_lane=True)
        normals = Normals((*key, "normals")).fill(np.empty((self.stratum.dimensions, count)))
        bits = Bits((*key, "bits"), count).fill(np.empty((self.stratum.data_bits, count), np.uint8))
        if self.past is None:
            return Sample(normals, bits, np.zeros(count, np.int64))
        return Sample(normals, bits, numpy_generator((*key, "states")).integers(self.past.size, size=count))

    def tiles(self, count: int) -> Iterator[slice]:
        return (slice(start, min(start + self.tile, count)) for start in range(0, count, self.tile))

    def groups(self, count: int) -> Iterator[slice]:
        """Whole tiles. A proposal's work is mostly Python's, and needs less room than a run."""
        room = min(_GROUP_SAMPLES // (self.stratum.dimensions + self.stratum.rivals), _LARGEST_GROUP)
        size = self.tile * max(room // self.tile, 1)
        return (slice(start, min(start + size, count)) for start in range(0, count, size))

    def run(
        self,
        sample: Sample,
        read: Reading = "both",
        *,
        tilts: dict[int, Array] | None = None,
        follow: Key | None = None,
        biased: bool = False,
    ) -> Outcome:
        """Run one trial for each column of a sample.

        tilts:  for shot-noise sources, by the place of their first normal. Also records what they drew.
        follow: count each error's whole burst, with unbiased inputs from this key.
        biased: hand-biased blocks apply their bias, and `sample` is changed to what they made of it.
        """
        parts = []
        for lanes in self.tiles(len(sample)):
            part, self._backdrop.first_lane = sample[lanes], lanes.start
            part_tilts = None if tilts is None else {place: tilt[:, lanes] for place, tilt in tilts.items()}
            outcome = self._run_tile(part, read == "scores", part_tilts, follow and (*follow, lanes.start), biased)
            if read == "both" and self.stratum.window.bridges:
                outcome = replace(outcome, scores=self._run_tile(part, True, part_tilts, None, False).scores)
            parts.append(outcome)
        return Outcome.joined(parts)

    def play(
        self, scheduler: Scheduler, sample: Sample, tilts: dict[int, Array] | None = None, edit: Edit | None = None
    ) -> Moment:
        """Take a scheduler through the window. With an `edit` of the draws, those out of reach are made too."""
        stratum, lanes = self.stratum, len(sample)
        moment = stratum.moment(
            self.past.start(scheduler, sample.normals, sample.states) if self.past else sample.normals
        )
        feed: Feed = _Replay(stratum, sample, moment, self._backdrop, complete=stratum.parts > 1 or edit is not None)
        feed = EditedFeed(feed, edit) if edit else feed
        if not self.past:
            random = numpy_generator((*self._key, "epochs")) if stratum.cycles and not self._fresh else self._random
            scheduler.reset(feed, stratum.epochs(moment, lanes, random, alike=not self._fresh))
        for run in scheduler.runs.values():
            run.frozen = self.frozen
        for one in self.shots:
            if one.stream and tilts and one.place.start in tilts:
                tap = scheduler.taps[one.stream[:2]]
                shifts, tap.tilt = _shifts(stratum, one.stream, moment), np.zeros(tap.value.shape)
                if shifts is None:
                    tap.tilt[one.rows] = tilts[one.place.start]
                else:
                    _scatter(np.ascontiguousarray(tilts[one.place.start]), one.rows.start, shifts, tap.tilt)
        scheduler.advance(stratum.window.frames, feed)
        return moment

    def _run_tile(
        self, sample: Sample, bridged: bool, tilts: dict[int, Array] | None, follow: Key | None, biased: bool
    ) -> Outcome:
        stratum, site, window = self.stratum, self.stratum.site, self.stratum.window
        scheduler = self._scheduler(len(sample), tilts is not None and bool(self.shots), bridged and bool(window.gap))
        scheduler.biased, scheduler.overrides = biased, window.bridges if bridged else {}
        moment = self.play(scheduler, sample, tilts)
        self.decisions += len(sample) * stratum.symbols

        scores = np.array(site.scores(scheduler, moment.symbol), float)
        if not np.isfinite(scores).all():
            scheduler.check_finite()
            raise DivergenceError(f"{site.slicer.node}: its scores are not finite. Check its input and its code.")
        wrong, lanes = stratum.link.wrong_bits(scheduler, stratum.parts), np.arange(len(sample))
        asked, clean = (window.frames - 1) * stratum.parts + moment.symbol, window.clean(stratum.parts)
        foreign: Array = np.logical_or.reduce(rows(wrong, asked - clean, clean))
        for earlier in stratum.sites[: stratum.sites.index(site)]:
            foreign |= earlier.blamed(scheduler, moment.symbol)
        ours = ~foreign if site is stratum.sites[-1] else ~foreign & site.blamed(scheduler, moment.symbol)
        errors, words = (
            np.multiply(rows(counts, asked, 1)[0], ours, dtype=np.int64)
            for counts in (wrong, self._wrong_words(scheduler, wrong))
        )
        zeros, sent = np.zeros(len(sample)), site.sent(scheduler, moment.symbol)
        outcome = Outcome(scores, sent, errors, words, foreign, zeros > 0, zeros, zeros + 1)
        if not site.needed and not follow:
            later = site.before or stratum.sites[-1:]
            outcome.last_margin = np.min([one.shortfall(scheduler, moment.symbol) for one in later], axis=0)
        if stratum.link.weighted:
            outcome.log_weights = stratum.link.drawn_log_weights(scheduler, range(window.frames - 1, window.frames))[0]
        for one in self.shots if tilts is not None else ():
            assert one.stream
            tap = scheduler.taps[one.stream[:2]]
            shifts, at = _shifts(stratum, one.stream, moment), np.arange(one.rows.start, one.rows.stop)
            where = at if shifts is None else ((at[:, None] + shifts) % len(tap.value), lanes)
            outcome.intensities[one.place.start], outcome.values[one.place.start] = (
                tap.intensity[where],
                tap.value[where],
            )
            tap.tilt = None
        for one in stratum.normals if biased else ():
            if one.stream and one.stream.draw.kind == "normal":
                sample.normals[one.place] = scheduler.draws[one.stream[:2]][one.rows]
        if follow and self.follower:
            self.follower(scheduler, outcome)
        elif follow and clean:
            scheduler.biased = False
            self._follow_bursts(scheduler, outcome, np.full(len(lanes), asked + 1), clean, RandomFeed(follow))
        return outcome

    def _follow_bursts(self, scheduler: Scheduler, outcome: Outcome, start: Array, gap: int, feed: Feed) -> None:
        link, parts, frames = self.stratum.link, self.stratum.parts, -(-gap // self.stratum.parts)
        clean = np.where(outcome.errors > 0, 0, gap)
        for _ in range(0, LONGEST_BURST + frames * link.symbols, frames * link.symbols):
            wrong = link.wrong_bits(scheduler, parts)
            _extend_bursts(wrong, self._wrong_words(scheduler, wrong), start, gap, clean, outcome.errors, outcome.words)
            if clean.min() >= gap:
                return
            scheduler.advance(frames, feed)
            start = np.zeros_like(start)
        outcome.endless = clean < gap

    def _wrong_words(self, scheduler: Scheduler, wrong_bits: Array) -> Array:
        stratum = self.stratum
        return stratum.link.wrong_words(scheduler, stratum.parts) if stratum.words_asked > 1 else wrong_bits > 0

    def _scheduler(self, lanes: int, tapped: bool = False, for_scores: bool = False) -> Scheduler:
        if (kind := (lanes, tapped, for_scores)) not in self._schedulers:
            if len(self._schedulers) >= _KEPT_SCHEDULERS:
                del self._schedulers[next(iter(self._schedulers))]
            window = self.stratum.window
            spans = window.for_scores if for_scores else window.for_errors
            if any(site.before for site in self.stratum.sites):  # they watch decisions that reach no counter
                spans = None
            self._schedulers[kind] = window.link.scheduler(lanes, window.frames, tapped=tapped, spans=spans)
        self._schedulers[kind] = self._schedulers.pop(kind)  # the one unused for longest comes first
        return self._schedulers[kind]


def _shifts(stratum: Stratum, stream: Stream, moment: Moment) -> Array | None:
    """By how many rows each lane's draws are turned round the window, as its symbol lies into the frame."""
    if isinstance(moment.symbol, int) or stream.draw.once:
        return None
    shifts: Array = moment.symbol * (stream.rate // stream.draw.count) // stratum.parts * stream.draw.count
    return shifts


@kernel
def _scatter(numbers: Array, start: int, shifts: Array, out: Array) -> None:
    for row in range(len(numbers)):
        for lane in range(len(shifts)):
            target = start + row + shifts[lane]
            out[target - len(out) if target >= len(out) else target, lane] = numbers[row, lane]


@kernel
def _extend_bursts(
    wrong: Array, ruined: Array, start: Array, gap: int, clean: Array, errors: Array, words: Array
) -> None:
    for lane in range(len(start)):
        for row in range(start[lane], len(wrong)):
            if clean[lane] >= gap:
                break
            errors[lane] += wrong[row, lane]
            words[lane] += ruined[row, lane]
            clean[lane] = 0 if wrong[row, lane] else clean[lane] + 1
