"""A shift of the noise whose response differs from trial to trial, and is sounded in each.

Noise is like that behind a phase tracker, a combiner or an AGC: linear, but with slopes that the rest of the
trial sets. Behind a square law or a differential detector it is quadratic too.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.estimation.fitting.tilt import Saddlepoints
from tailwave.engine.estimation.problem.sample import Outcome, Sample
from tailwave.engine.estimation.problem.trials import Trials

_ITERATIONS = 6
#: No shift is longer, in standard deviations.
_FURTHEST = 40.0


@dataclass
class _Model:
    """Each rival's lead over the sent symbol, to second order. Arrays end in (rivals, trials)."""

    own: Array
    leads: Array
    slopes: Array
    curvatures: Array | None

    def at(self, point: Array) -> tuple[Array, Array]:
        """The leads and their gradients, at a point for each rival."""
        bend = 0.0 if self.curvatures is None else np.einsum("jkrn,krn->jrn", self.curvatures, point)
        return self.leads + ((self.slopes + bend / 2) * point).sum(axis=0), self.slopes + bend

    def nearest_wins(self) -> Array:
        """By the iteration of Hasofer, Lind, Rackwitz and Fiessler (Comput. Struct. 9(5), 1978)."""
        point = np.zeros_like(self.slopes)
        for _ in range(1 if self.curvatures is None else _ITERATIONS):
            leads, gradients = self.at(point)
            length = ((gradients * point).sum(axis=0) - leads) / (gradients**2).sum(axis=0).clip(min=1e-300)
            point = (gradients * length * (self.leads < 0)).clip(-_FURTHEST, _FURTHEST)
        stuck = (self.leads < 0) & ~point.any(axis=0)
        return np.where(stuck, _FURTHEST, point)


@dataclass
class LocalTilt:
    """It acts along the orthonormal columns of `basis`, over some `rows` of the normals."""

    rows: Array
    basis: Array
    curved: bool = False

    @property
    def runs(self) -> int:
        """Runs of the window that finding the shifts takes."""
        size = len(self.basis.T)
        return 1 + size + self.curved * size * (size + 1) // 2

    def aim(self, trials: Trials, sample: Sample) -> Saddlepoints:
        """A shift by μ is a tilt of 1 along the slopes μ, for a margin of |μ|²."""
        model, site = self._sound(trials, sample), trials.stratum.site
        if site.needed > 1:  # shifts add only if they share no direction
            slopes = model.slopes.reshape(len(model.slopes), len(site.positions), -1, len(sample))
            strongest = np.abs(slopes).max(axis=2).argmax(axis=1)
            slopes *= (strongest[:, None] == np.arange(len(site.positions))[:, None])[:, :, None]
        with np.errstate(all="ignore"):
            shifts = np.nan_to_num(model.nearest_wins(), nan=_FURTHEST)
        squares = (shifts**2).sum(axis=0)
        return replace(Saddlepoints.at(site, -squares, model.own, squares, []), slopes=shifts)

    def apply(self, aim: Saddlepoints, sample: Sample, random: np.random.Generator) -> dict[int, Array]:
        assert aim.slopes is not None
        shift = sum(aim.slopes[:, rival, np.arange(len(sample))] * tilt for rival, _, tilt in aim.choose(random))
        sample.normals[self.rows] += self.basis @ shift
        return {}

    def log_ratio(self, aim: Saddlepoints, sample: Sample, outcome: Outcome) -> Array:
        assert aim.slopes is not None
        return aim.log_ratio(np.einsum("krn,kn->rn", aim.slopes, self.basis.T @ sample.normals[self.rows]))

    def misfit(self, trials: Trials, failures: Sample) -> float:
        """What the model fails to explain of these directions' effect on failures: the median, as a share of it."""
        margins, model = trials.run(failures, "scores").margins, self._sound(trials, failures)
        nearest = (margins.argmin(axis=0), np.arange(len(failures)))
        point = np.broadcast_to((self.basis.T @ failures.normals[self.rows])[:, None], model.slopes.shape)
        effect, miss = -margins[nearest] - model.leads[nearest], -margins[nearest] - model.at(point)[0][nearest]
        return float(np.median(np.abs(miss) / np.abs(effect).clip(min=1e-300) + (effect == 0)))

    def _sound(self, trials: Trials, sample: Sample) -> _Model:
        """With these directions silent, so that the shifts cannot depend on them."""
        silent, directions = sample.with_normals(sample.normals.copy()), self.basis.T
        silent.normals[self.rows] = rest = sample.normals[self.rows] - self.basis @ (
            directions @ sample.normals[self.rows]
        )
        quiet = trials.run(silent, "scores")
        own, lanes = quiet.own, np.arange(len(sample))

        def leads(outcome: Outcome) -> Array:
            scores = outcome.scores.reshape(own.shape)
            gaps: Array = scores - scores[own, lanes]
            return gaps

        def change(direction: Array) -> Array:
            silent.normals[self.rows] = rest + direction[:, None]
            changes: Array = leads(trials.run(silent, "scores")) - centre
            return changes

        centre = leads(quiet)
        ahead = np.array([change(direction) for direction in directions])
        if not self.curved:
            return _Model(own, centre, ahead, None)
        behind = np.array([change(-direction) for direction in directions])
        curvatures = np.zeros((len(directions), *ahead.shape))
        curvatures[np.diag_indices(len(directions))] = ahead + behind
        for one, other in combinations(range(len(directions)), 2):
            both = change(directions[one] + directions[other])
            curvatures[one, other] = curvatures[other, one] = both - ahead[one] - ahead[other]
        return _Model(own, centre, (ahead - behind) / 2, curvatures)
