"""Long memory as a few inputs.

Slow noise, a slow fade, baseline wander or a loop's phase error is a weighted sum of thousands of past draws.
That sum is one standard normal, which can be searched and biased like any other; the draws are then made to fit
it. The weights come from the link's linear part, x′ = A x + B z, which one frame of nudges measures.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tailwave.engine.common.kernel import Array, kernel
from tailwave.engine.estimation.problem.pilot import LANES, EditedFeed, SharedFeed
from tailwave.engine.estimation.problem.sites import Site
from tailwave.engine.estimation.problem.window import Window
from tailwave.engine.planning.plan import Stream
from tailwave.engine.running.scheduler import Snapshot

MOST_STATES = 4096
_NUDGE = 1e-5
#: An effect, as a share of the usual margin, that has died away.
_LOST = 1e-30
#: As shares of the usual margin: the effect that is worth an input, and the same for a random process's own
#: state, whose effect may be slight until it is far from its usual values.
_WORTH, _ANY = 5e-3, 1e-6
_MOST_DIRECTIONS, _MOST_A_SOURCE, _FEW_DRAWS = 16, 4, 10
#: Symbols over which the draws of a process with no linear part are averaged.
_DRIFTS = (8, 64, 512)


@dataclass(frozen=True, eq=False)
class Feature:
    """A weighted sum of one block's past draws, by stream and row since reset. The weights have unit length."""

    source: str
    weights: dict[Stream, Array]

    @property
    def of_bits(self) -> bool:
        return next(iter(self.weights)).draw.kind == "bit"


def as_vector(snapshot: Snapshot) -> Array:
    """The real and complex parts of some lanes' states: (numbers, lanes)."""
    parts = []
    for value in snapshot.values():
        flat = value.reshape(-1, value.shape[-1])
        parts += [flat] if value.dtype.kind == "f" else [flat.real, flat.imag] if value.dtype.kind == "c" else []
    return np.vstack(parts) if parts else np.empty((0, 1))


def moved(snapshot: Snapshot, lanes: Array, change: Array) -> Snapshot:
    """Some lanes of a snapshot, with a change to its `as_vector`."""
    result, row = {}, 0
    for key, value in snapshot.items():
        result[key] = taken = np.take(value, lanes, axis=-1)
        for part in {"f": [taken], "c": [taken.real, taken.imag]}.get(taken.dtype.kind, []):
            size = taken.size // len(lanes)
            part += change[row : row + size].reshape(taken.shape)
            row += size
    return result


@dataclass(eq=False)
class Linearization:
    """The part of a frame's effect on the state that is the same whatever the data and the noise."""

    window: Window

    def features(self, site: Site, sources: Collection[str], jumping: Collection[str]) -> list[Feature]:
        """The sums of past draws of those blocks that bear on a site."""
        link, found = self.window.link, []
        directions = self._directions(site)
        for name in sources:
            node = link.plan.nodes[name]
            for bits in (False, True):
                streams = [one for one in link.streams if one.node == name and (one.draw.kind == "bit") == bits]
                weights = {stream: self._weights(directions, stream) for stream in streams if len(directions)}
                least = _ANY if node.stateful and not bits else _WORTH * (10 if _is_brief(weights) else 1)
                strongest = self._strongest(name, weights, least, 1 if bits else _MOST_A_SOURCE)
                if node.stateful and not bits and not strongest and name not in jumping:
                    drifts = {one: self._drifts(one) for one in streams if not one.draw.once}
                    strongest = self._strongest(name, drifts, 0, len(_DRIFTS))
                found += strongest
        return found

    @cached_property
    def _spread(self) -> Array:
        """Each state's scatter. States are measured in it."""
        states = as_vector(self.window.pilot.snapshot)
        spread: Array = states.std(axis=1) + 1e-6 * np.abs(states).mean(axis=1) + 1e-150
        return spread

    def _tries(self, nudges: int, frames: int) -> int:
        return int(np.clip(4 * self.window.pilot.room(frames) // (nudges + 1), 4, LANES))

    def _nudge_states(self, frames: int, site: Site | None) -> Array:
        """The slopes of a site's scores, or else of the states, so many frames later: (outputs, states, tries)."""
        window, size = self.window, len(self._spread)
        tries, slopes = self._tries(size, frames), []
        step = max(1, window.pilot.room(frames) // tries - 1)
        for start in range(0, size, step):
            nudged = np.arange(start, min(start + step, size))
            change = np.zeros((size, len(nudged) + 1, tries))
            change[nudged, 1 + np.arange(len(nudged))] = _NUDGE * self._spread[nudged, None]
            originals = np.arange(change[0].size) % tries
            snapshot = moved(window.pilot.snapshot, originals, change.reshape(size, -1))
            scheduler = window.pilot.run(frames, originals, None, window.bridges, snapshot)
            if site:
                clearance = site.slicer.clearance(scheduler, frames)[site.positions]
                outputs = clearance / max(float(clearance.mean()), 1e-300)
            else:
                outputs = as_vector(scheduler.snapshot()) / self._spread[:, None]
            outputs = outputs.reshape(len(outputs), -1, tries)
            slopes.append((outputs[:, 1:] - outputs[:, :1]) / _NUDGE)
        return np.nan_to_num(np.concatenate(slopes, axis=1), posinf=0, neginf=0)

    def _directions(self, site: Site) -> Array:
        """Combinations of the states that move a site's margins, each as long as its effect."""
        if not 0 < len(self._spread) <= MOST_STATES:
            return np.empty((0, 0))
        slopes = self._nudge_states(self.window.frames, site).transpose(0, 2, 1).reshape(-1, len(self._spread))
        _, sizes, axes = np.linalg.svd(slopes / math.sqrt(len(slopes)), full_matrices=False)
        directions: Array = (sizes[:, None] * axes)[sizes > max(_ANY, 1e-4 * sizes[0])][:_MOST_DIRECTIONS]
        return directions

    @cached_property
    def _transition(self) -> Array:
        return _consistent(self._nudge_states(1, None))

    def _weights(self, directions: Array, stream: Stream) -> Array:
        """Each past draw's part in some combinations of the states: (directions, the latest rows that have one)."""
        gains, (rows, columns) = self._gains(stream), self._transition.nonzero()
        if not gains.any():
            return np.zeros((len(directions), 0))
        reached = np.flatnonzero(gains.any(axis=1))
        course = _propagate(
            np.ascontiguousarray(directions), rows, columns, self._transition[rows, columns], reached, self.window.past
        )
        lasting = len(course[0]) > self.window.past  # else nothing is left of the reset
        weights: Array = (course[:, :1] * lasting if stream.draw.once else course[:, lasting:]) @ gains[reached]
        return weights.reshape(len(directions), -1)

    def _gains(self, stream: Stream) -> Array:
        """The slopes of the states against the draws of a frame, or of the reset: (states, rows)."""
        window, tries, slopes = self.window, self._tries(stream.rate, 1), []
        step = max(1, window.pilot.room(1) // tries - 1)
        for start in range(0, stream.rate, step):
            nudged = np.arange(start, min(start + step, stream.rate))
            originals, scale = np.arange((len(nudged) + 1) * tries) % tries, np.full((len(nudged), tries), _NUDGE)

            def edit(edited: Stream, out: Array, rows: Array = nudged, scale: Array = scale) -> None:
                if edited == stream:
                    at, cases = (rows, 1 + np.arange(len(rows))), out.reshape(len(out), -1, tries)
                    if stream.draw.kind == "bit":  # as ±1
                        cases[at] ^= 1
                        scale[:] = 4.0 * cases[at] - 2
                    else:
                        cases[at] += _NUDGE

            if stream.draw.once:
                scheduler = window.link.scheduler(len(originals), 1)
                scheduler.reset(EditedFeed(SharedFeed(("gains",), originals), edit))
            else:
                scheduler = window.pilot.run(1, originals, edit, window.bridges)
            states = (as_vector(scheduler.snapshot()) / self._spread[:, None]).reshape(len(self._spread), -1, tries)
            slopes.append(_consistent((states[:, 1:] - states[:, :1]) / scale))
        return np.hstack(slopes)

    def _drifts(self, stream: Stream) -> Array:
        ages = np.arange(self.window.past * stream.rate)[::-1] * self.window.link.plan.symbols / stream.rate
        weights: Array = np.exp(-ages / np.array(_DRIFTS)[:, None])
        return weights

    def _strongest(self, source: str, weights: dict[Stream, Array], least: float, most: int) -> list[Feature]:
        """The principal components of some weights, as far as they have an effect."""
        weights = {stream: one for stream, one in weights.items() if one.size}
        if not weights:
            return []
        powers, axes = np.linalg.eigh(sum(one @ one.T for one in weights.values()))
        return [
            Feature(
                source,
                {stream: self._since_reset(stream, axis @ one / math.sqrt(power)) for stream, one in weights.items()},
            )
            for power, axis in zip(powers[::-1][:most], axes.T[::-1], strict=False)
            if power > max(least**2, 1e-6 * powers[-1]) and power < 1e100
        ]

    def _since_reset(self, stream: Stream, latest: Array) -> Array:
        return np.pad(latest, (stream.rate * (1 if stream.draw.once else self.window.past) - len(latest), 0))


def _consistent(slopes: Array) -> Array:
    """The mean over the last axis, where the slopes agree on it."""
    slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
    mean: Array = slopes.mean(axis=-1)
    return np.where((np.abs(mean) > 1.2 * slopes.std(axis=-1)) & (np.abs(mean) > 1e-9), mean, 0)


def _is_brief(weights: dict[Stream, Array]) -> bool:
    """Whether a few draws carry the weight. Unbiased pasts then hold all their combinations."""
    powers = np.concatenate([np.empty(0), *((one**2).sum(axis=0) for one in weights.values())])
    return bool(powers.sum() ** 2 < _FEW_DRAWS * (powers @ powers))


@kernel
def _propagate(directions: Array, rows: Array, columns: Array, values: Array, kept: Array, frames: int) -> Array:
    """Some columns of directions · Aⁿ for n down to 0, from `frames` or where it dies away. A is sparse."""
    course, now = np.empty((len(directions), frames + 1, len(kept))), directions.T.copy()
    earlier, count = np.empty_like(now), len(directions)
    flat, flat_earlier = now.ravel(), earlier.ravel()
    for age in range(frames + 1):
        for index in range(count):
            for place in range(len(kept)):
                value = now[kept[place], index]
                course[index, frames - age, place] = value if abs(value) < np.inf else 0.0
        flat_earlier[:] = 0
        for entry in range(len(values)):
            row, column, value = np.uint64(rows[entry]), np.uint64(columns[entry]), values[entry]
            for index in range(count):
                earlier[column, index] += now[row, index] * value
        for place in range(len(flat)):
            flat[place] = flat_earlier[place] if abs(flat_earlier[place]) > _LOST else 0.0
        if not flat.any():
            return course[:, frames - age :]
    return course
