"""Tuning a hand-drawn bias by stochastic gradient, after Al-Qaq, Devetsikiotis and Townsend.

The estimator's second moment E*[I w²] has the gradient E*[I w² ∇log w], which the biased trials
estimate themselves. ∇log w is taken at fixed samples, by asking the blocks for their weights with the
bias switched off. Steps are scaled by the Fisher information, so one step size serves any unit.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tailwave.engine.common.errors import TailwaveError, brief
from tailwave.engine.common.kernel import Array
from tailwave.engine.diagram.family import Family, Settings
from tailwave.engine.diagram.graph import Graph
from tailwave.engine.estimation.checking.drawn import AsDrawn
from tailwave.engine.estimation.logs import normalized
from tailwave.engine.estimation.problem.link import Link
from tailwave.engine.estimation.problem.past import warm_up
from tailwave.engine.estimation.problem.sample import Sample
from tailwave.engine.estimation.problem.strata import undivided
from tailwave.engine.estimation.problem.stratum import Stratum
from tailwave.engine.estimation.problem.trials import Trials
from tailwave.engine.estimation.problem.window import find_window

#: The longest step, in standard deviations of the biased law.
_STRIDE = 0.5
_LEAST_ERRORS, _LEAST_STEPS = 3, 4
#: How far the bias may drift in the steps that are averaged, in the same unit.
_SETTLED = 0.3


@dataclass(frozen=True)
class TuningStep:
    """The trials of one step: at which operating point (from 0) and bias, and what they gave."""

    point: int
    settings: dict[str, Any]
    ber: float
    relative_variance: float
    raw_errors: int


@dataclass(frozen=True)
class Tuning:
    """The tuned `settings`, the `graph` that has them, and the way there.

    trials:   every decision.
    warnings: say so if the settings were still moving at the end; `settled` is then false.
    """

    graph: Graph
    settings: dict[str, Any]
    steps: tuple[TuningStep, ...]
    trials: int
    warnings: tuple[str, ...] = ()

    @property
    def settled(self) -> bool:
        return not self.warnings

    def __repr__(self) -> str:
        verdict = "" if self.settled else ", NOT SETTLED"
        return f"<Tuning {brief(self.settings, 200)} after {self.trials:,} trials{verdict}>"


class _Vector:
    """Some real parameters, each a number or a list of them, as one vector."""

    def __init__(self, family: Family, settings: Settings, names: Sequence[str]) -> None:
        values = {name: family.parameter(name, settings) for name in names}
        for name, (parameter, value) in values.items():
            if parameter.whole or np.asarray(value).dtype.kind not in "fi":
                raise TailwaveError(f"cannot tune {name}={brief(value)}. It must hold real numbers to start from.")
        if not values:
            raise TailwaveError("name at least one bias parameter to tune, like noise.scale.")
        self._shapes = {name: np.shape(value) for name, (_, value) in values.items()}
        self.start = np.concatenate([np.ravel(value) for _, value in values.values()]).astype(float)

    def settings(self, vector: Array) -> dict[str, Any]:
        parts = np.split(vector, np.cumsum([int(np.prod(shape)) for shape in self._shapes.values()])[:-1])
        return {
            name: part.reshape(shape).tolist() for (name, shape), part in zip(self._shapes.items(), parts, strict=True)
        }


def tune(
    family: Family,
    points: Sequence[Settings],
    names: Sequence[str],
    bias: AsDrawn,
    steps: int,
    size: int,
    seed: int,
) -> Tuning:
    """Tune at each operating point in turn, starting from the best bias of the one before."""
    vector = _Vector(family, points[0], names)
    theta, history, spent = vector.start, [], 0
    for index, point in enumerate(points):

        def draw(theta: Array, point: Settings = point) -> Graph:
            return family({**point, **vector.settings(theta)})

        link = Link.of(draw(theta), None)
        if not (link.weighted and (shape := undivided(find_window(link)))):
            raise TailwaveError("tuning needs a biased source, a decision block and a WeightedBerCounter.")
        pool = warm_up(shape, size, (seed, "tune", index))

        def trials_at(theta: Array, shape: Stratum = shape, pool: Any = pool, draw: Any = draw) -> Trials:
            pilot = replace(shape.window.pilot, link=Link.of(draw(theta), None))
            return Trials(replace(shape, window=replace(shape.window, pilot=pilot)), pool)

        path = []
        for step in range(steps):
            trials, key = trials_at(theta), (seed, "tune", index, step)
            for count in (size, 4 * size, 16 * size):  # a step to a harder point leaves few errors at first
                sample = trials.draw(count, key)
                outcome, log_weights = bias.run(trials, sample, key)
                if (failed := (outcome.errors > 0) & np.isfinite(log_weights)).sum() >= _LEAST_ERRORS:
                    break
            else:
                raise TailwaveError(
                    f"tuning saw {failed.sum()} errors in {count:,} trials at {brief(vector.settings(theta))}. "
                    "Go `through` easier operating points first, or start from a stronger bias."
                )
            log_shares = log_weights[failed] + np.log(outcome.errors[failed])
            ber = float(np.exp(log_shares).sum()) / count / shape.bits_asked
            variance = float((normalized(log_shares) ** 2).sum() * count - 1)
            history.append(TuningStep(index, vector.settings(theta), ber, variance, int(outcome.errors.sum())))
            slopes = _log_weight_slopes(trials_at, theta, sample, trials.run(sample).log_weights)
            theta = _step(draw, theta, slopes, slopes[:, failed] @ normalized(2 * log_shares))
            path.append(theta)
            spent += trials.decisions + len(theta) * count * shape.symbols
        theta = np.mean(path[len(path) // 2 :], axis=0)  # Polyak's average of the settled half
    settings = vector.settings(theta)
    return Tuning(family({**points[-1], **settings}), settings, tuple(history), spent, _unsettled(path, slopes))


def _unsettled(path: list[Array], slopes: Array) -> tuple[str, ...]:
    """Why the half of the last path that was averaged cannot be taken for the optimum, if it cannot."""
    if len(path) < _LEAST_STEPS:
        return (f"{len(path)} steps are too few to show whether tuning has settled. Take at least {_LEAST_STEPS}.",)
    half = np.array(path[len(path) // 2 - 1 :])
    # Lengths are in standard deviations of the biased law, by the Fisher information.
    moves = np.sqrt(((np.diff(half, axis=0) @ slopes) ** 2).mean(axis=1))
    drift = math.sqrt((((half[-1] - half[0]) @ slopes) ** 2).mean())
    if drift > _SETTLED and drift > 0.7 * moves.sum():
        return ("Tuning has not settled: the bias was still moving one way. Raise `steps`, or tune `graph` again.",)
    if np.sqrt(np.mean(moves**2)) > 0.8 * _STRIDE:
        return ("Tuning has not settled: its steps were mostly noise. Raise `trials`.",)
    return ()


def _log_weight_slopes(trials_at: Callable[[Array], Trials], theta: Array, sample: Sample, here: Array) -> Array:
    slopes = np.empty((len(theta), len(sample)))
    for index, nudge in enumerate(np.diag(1e-6 * np.where(theta == 0, 1, np.abs(theta)))):
        try:
            trials = trials_at(theta + nudge)
        except TailwaveError:  # at the top of its range
            nudge = -nudge
            trials = trials_at(theta + nudge)
        with np.errstate(invalid="ignore"):
            slopes[index] = (trials.run(sample).log_weights - here) / nudge[index]
    return np.nan_to_num(slopes, nan=0, posinf=0, neginf=0)


def _step(draw: Callable[[Array], Graph], theta: Array, slopes: Array, gradient: Array) -> Array:
    scale = np.sqrt((slopes**2).mean(axis=1))
    if not scale.any():
        raise TailwaveError("the weights do not depend on those parameters. Name a biased source's bias.")
    scale[scale == 0] = np.inf
    whitened = slopes / scale[:, None]
    fisher = whitened @ whitened.T / slopes.shape[1] + 1e-3 * np.eye(len(theta))
    step = -0.5 * np.linalg.solve(fisher, gradient / scale)
    step *= min(1, _STRIDE / max(np.sqrt(step @ fisher @ step), 1e-300)) / scale
    for _ in range(8):
        with suppress(TailwaveError):  # past a parameter's range
            draw(theta + step)
            moved: Array = theta + step
            return moved
        step /= 2
    return theta
