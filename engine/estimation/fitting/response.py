"""Sounding: how the scores respond to each random source, and how nearly linear that is."""

from dataclasses import dataclass

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.estimation.problem.sample import Outcome, Sample
from tailwave.engine.estimation.problem.stratum import Input
from tailwave.engine.estimation.problem.trials import Trials

#: Misfits below which a source counts as linear, and as worth trying to tilt.
LINEAR, NEARLY_LINEAR = 0.03, 0.35
#: Samples simulated for one sounding, and entries of its result, past which it is not tried.
_MOST_WORK = 4e9
_MOST_ENTRIES = 2**24
_EASY_WORK = 2e7
_GRADIENT_WORK, _MOST_NUDGES = 1e8, 30_000
_TESTED = 128


@dataclass
class Response:
    """The slopes of the scores against one source's samples: (rivals, samples).

    misfit: what the slopes fail to explain of the source's effect on failures, as a share of that effect.
    """

    input: Input
    slopes: Array
    misfit: float


def sound(trials: Trials, failures: Sample) -> list[Response]:
    """Each source's response, taken at failures, since that is where it has to be right."""
    stratum = trials.stratum
    work = stratum.dimensions * stratum.window.work
    if not 0 < work < _MOST_WORK or max(stratum.dimensions, stratum.rivals) * stratum.rivals > _MOST_ENTRIES:
        return []
    slopes = slopes_at(trials, _spread(failures, int(np.clip(_EASY_WORK / work, 1, 16))))
    tested = _spread(failures, _TESTED)
    before = trials.run(tested, "scores", tilts={})
    rival, lanes = before.margins.argmin(axis=0), np.arange(len(tested))
    own = before.own[rival, lanes]
    responses = []
    for group in (one for one in stratum.normals if one.stream):
        ours, effects, forecasts = slopes[:, group.place], [], []
        for kept in (0.0, 0.6):  # two lengths, or a step would pass for a slope
            quiet = tested.with_normals(tested.normals.copy())
            quiet.normals[group.place] *= kept
            after = trials.run(quiet, "scores", tilts={})
            effects.append(after.margins[rival, lanes] - before.margins[rival, lanes])
            change = _values(group, tested, before) - _values(group, quiet, after)
            forecasts.append(np.einsum("ij,ji->i", ours[rival] - ours[own], change))
        effect, foreseen = np.concatenate(effects), np.concatenate(forecasts)
        if foreseen.any() and effect.any():
            gain = (effect @ foreseen) / (foreseen @ foreseen)
            misfit = np.linalg.norm(effect - gain * foreseen) / np.linalg.norm(effect)
            responses.append(Response(group, gain * ours, float(misfit)))
        else:  # of no effect, which is as linear as can be, or of one that has no slope
            responses.append(Response(group, np.zeros_like(ours), float(effect.any())))
    return responses


def slopes_at(trials: Trials, points: Sample) -> Array:
    """Least-squares slopes over some trials, from nudging one input at a time: (rivals, normals)."""
    stratum = trials.stratum
    products, squares = _nudge(
        trials, points, *np.divmod(np.arange(stratum.dimensions * len(points)), stratum.dimensions)
    )
    for group in trials.shots:
        # A sample that was dark in all those trials is tried where other data light it.
        if len(dark := np.flatnonzero(squares[group.place] == 0)):
            others = trials.draw(int(np.clip(16 * stratum.rivals, 256, 2**23 // stratum.dimensions)), ("lit",))
            brightest = trials.run(others, "scores", tilts={}).intensities[group.place.start][dark].argmax(axis=1)
            more = _nudge(trials, others[brightest], np.arange(len(dark)), group.place.start + dark)
            products, squares = products + more[0], squares + more[1]
    slopes: Array = np.divide(products, squares, out=products, where=squares > 0)
    return slopes


def _nudge(trials: Trials, points: Sample, at: Array, rows: Array) -> tuple[Array, Array]:
    """Nudge each row at its point. Returns by row the sums of effect times change, and of change squared."""
    stratum = trials.stratum
    is_shot = np.zeros(stratum.dimensions, bool)
    for group in trials.shots:
        is_shot[group.place] = True
    products, squares = np.zeros((stratum.rivals, stratum.dimensions)), np.zeros(stratum.dimensions)
    centres = trials.run(points, "scores", tilts={})
    centre_values = _all_values(trials, points, centres)
    for batch in trials.tiles(len(rows)):
        point, row = at[batch], rows[batch]
        nudged, lanes = points[point], np.arange(len(row))
        z = nudged.normals[row, lanes]
        # A count may need a long nudge to move at all.
        nudged.normals[row, lanes] = np.where(is_shot[row], np.where(z > 2, z - 3, 5), z + (-1.0) ** point)
        outcome = trials.run(nudged, "scores", tilts={})
        change = _all_values(trials, nudged, outcome)[row, lanes] - centre_values[row, point]
        effect = (outcome.scores - centres.scores[:, :, point]).reshape(stratum.rivals, -1)
        np.add.at(products.T, row, (effect * change).T)
        np.add.at(squares, row, change**2)
    return products, squares


@dataclass
class Gradients:
    """At some failures: which way the failing margin falls, as unit columns, and their `kinds`."""

    points: Sample
    directions: Array
    kinds: Array


def gradients_at(trials: Trials, failures: Sample) -> Gradients:
    """They show what matters to a failure without the noise of sampling, however many the inputs."""
    stratum = trials.stratum
    affordable = min(_MOST_NUDGES, _GRADIENT_WORK / stratum.window.work) // max(stratum.dimensions, 1)
    points = _spread(failures, int(min(affordable, 192)))
    directions = np.zeros((stratum.dimensions, len(points)))
    if not directions.size:
        return Gradients(points, directions, np.zeros((2, len(points)), int))
    centres = trials.run(points, "scores")
    rival = centres.margins.argmin(axis=0)
    for batch in trials.tiles(directions.size):
        point, row = np.divmod(np.arange(batch.start, batch.stop), stratum.dimensions)
        nudged, lanes = points[point], np.arange(len(row))
        nudged.normals[row, lanes] += 1e-5  # small, as a deep fade is narrow
        after = trials.run(nudged, "scores").margins[rival[point], lanes]
        directions[row, point] = np.nan_to_num(centres.margins[rival[point], point] - after, posinf=0, neginf=0)
    directions[stratum.picks] = 0
    directions /= np.maximum(np.linalg.norm(directions, axis=0), 1e-300)
    return Gradients(points, directions, centres.kinds)


def _spread(sample: Sample, count: int) -> Sample:
    count = min(count, len(sample))
    return sample[np.arange(count) * len(sample) // max(count, 1)]


def _values(group: Input, sample: Sample, outcome: Outcome) -> Array:
    """A shot-noise source is tilted in its own samples; any other in its normals."""
    return outcome.values.get(group.place.start, sample.normals[group.place])


def _all_values(trials: Trials, sample: Sample, outcome: Outcome) -> Array:
    return np.vstack([_values(group, sample, outcome) for group in trials.stratum.normals])
