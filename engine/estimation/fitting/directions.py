"""Choosing the few directions along which a local tilt is sounded in every trial."""

import math
from collections.abc import Iterator

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.estimation.fitting.cross_entropy import TrainingSet
from tailwave.engine.estimation.fitting.local_tilt import LocalTilt
from tailwave.engine.estimation.fitting.response import LINEAR, NEARLY_LINEAR

_MOST_DIRECTIONS, _MOST_CURVED = 16, 4


def local_tilts(training: TrainingSet) -> Iterator[LocalTilt]:
    """The first that fits the failures well enough, if any does."""
    trials, points = training.trials, training.gradients.points
    for rows, basis in _candidates(training) if len(points) else ():
        straight = LocalTilt(rows, basis)
        misfit = straight.misfit(trials, points) if basis.size else math.inf
        if LINEAR < misfit < math.inf and len(basis.T) <= _MOST_CURVED and trials.stratum.site.needed <= 1:
            curved = LocalTilt(rows, basis, curved=True)
            if curved.misfit(trials, points) < min(LINEAR, misfit / 4):
                yield curved
                return
        if misfit < NEARLY_LINEAR:
            yield straight
            return


def _candidates(training: TrainingSet) -> Iterator[tuple[Array, Array]]:
    """Rows of the normals, and a basis over them."""
    gradients, stratum = training.gradients, training.trials.stratum
    if training.has_long_branches and stratum.site.needed <= 1:
        yield _newest(training)
    thrust = np.maximum((gradients.directions * gradients.points.normals).mean(axis=1), 0)
    thrust[: stratum.picks.stop] = 0
    yield _strongest(training, thrust)
    # A direct path that has faded away has thrust too, but is pinned down, and far from linear.
    yield _strongest(training, thrust * (training.found.failures.normals.var(axis=1) > 0.4))


def _newest(training: TrainingSet) -> tuple[Array, Array]:
    """In each branch, the strongest source's last draws. An adaptive receiver has not learnt from those yet."""
    trials, powers = training.trials, (training.gradients.directions**2).sum(axis=1)
    adaptive = any(node.timing.settling for node in trials.stratum.link.plan.nodes.values())
    newest = [
        np.arange(one.place.start, one.place.stop)[-one.stream.rate :]
        for one in trials.stratum.normals
        if adaptive and one.stream and not one.stream.draw.once and not one.law
    ]
    by_branch = ([rows for rows in newest if rows[0] in branch] for branch in trials.branches.rows)
    rows = np.concatenate(
        [np.empty(0, int), *(max(own, key=lambda rows: powers[rows].sum()) for own in by_branch if own)]
    )
    return rows, np.eye(len(rows) * (len(rows) <= _MOST_DIRECTIONS))


def _strongest(training: TrainingSet, thrusts: Array) -> tuple[Array, Array]:
    """The few inputs, or the few directions among many, that carry failures furthest along their gradients."""
    rows = np.flatnonzero(thrusts > 0.1 * thrusts.max())
    if len(rows) > _MOST_DIRECTIONS // 2:
        wide = np.flatnonzero(thrusts > 1e-3 * thrusts.max())
        axes, sizes, _ = np.linalg.svd(training.gradients.directions[wide], full_matrices=False)
        count = int((sizes > 0.2 * sizes[0]).sum())
        if count <= _MOST_DIRECTIONS // 4 and training.trials.stratum.site.needed <= 1:
            return wide, axes[:, :count]
        rows = np.sort(rows[np.argsort(-thrusts[rows])[:_MOST_DIRECTIONS]])
    return rows, np.eye(len(rows))
