"""The law that importance sampling draws from: mixtures for a trial's setting, then a tilt to the brink."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.estimation.fitting.mixture import Mixture
from tailwave.engine.estimation.problem.sample import Outcome, Sample, kinds
from tailwave.engine.estimation.problem.trials import Trials
from tailwave.engine.running.generator import Key, numpy_generator


class Push(Protocol):
    """A tilt of some `rows` of the normals to the brink of an error, aimed trial by trial.

    An aim has `log_chances` by rival, their `log_total`, and each rival's `own` sent symbol.
    """

    rows: Array

    @property
    def runs(self) -> int:
        """Runs of the window that aiming takes."""

    def aim(self, trials: Trials, sample: Sample) -> Any:
        """From all but the tilted inputs."""

    def apply(self, aim: Any, sample: Sample, random: np.random.Generator) -> dict[int, Array]:
        """Shifts the sample's normals, and returns the shot noises' tilts."""

    def log_ratio(self, aim: Any, sample: Sample, outcome: Outcome) -> Array:
        """The log of the tilted density over the true one."""


@dataclass
class Proposal:
    """Any part may be missing. Each acts on inputs that the one before has left, so their weights multiply.

    past:     for the slow inputs. It is apart from the `mixtures`, so that many trials can share one past.
    mixtures: for the window's data, fades, and noise that is not linear. After the first, one for each branch.
    """

    past: Mixture | None = None
    mixtures: tuple[Mixture, ...] = ()
    tilt: Push | None = None

    @property
    def runs(self) -> int:
        """Runs of the window that one trial takes, at most."""
        return 1 + (self.tilt.runs if self.tilt else 0)

    @property
    def by_branch(self) -> bool:
        return len(self.mixtures) > 1

    def run(self, trials: Trials, sample: Sample, key: Key) -> tuple[Outcome, Array]:
        """Bias an unbiased sample and run it. Returns the outcome and the log weights."""
        random = numpy_generator((*key, "proposal"))
        log_weights = self.bias_setting(sample, random)
        if self.tilt is None:
            return trials.run(sample, "errors", follow=key), log_weights
        aim = self.tilt.aim(trials, sample)
        outcome = trials.run(sample, "errors", tilts=self.tilt.apply(aim, sample, random), follow=key)
        return outcome, log_weights - self.tilt.log_ratio(aim, sample, outcome)

    def bias_setting(self, sample: Sample, random: np.random.Generator) -> Array:
        for mixture in filter(None, (self.past, *self.mixtures)):
            mixture.apply(sample, random)
        return self._setting_log_weights(sample)

    def log_weights(self, trials: Trials, sample: Sample) -> Array:
        """The weights that these trials would have had, had the proposal drawn them."""
        log_weights = self._setting_log_weights(sample)
        if self.tilt:
            for lanes in trials.groups(len(sample)):
                part = sample[lanes]
                aim = self.tilt.aim(trials, part)
                log_weights[lanes] -= self.tilt.log_ratio(aim, part, trials.run(part, "errors", tilts={}))
        return log_weights

    def assess(self, trials: Trials, sample: Sample) -> tuple[Array, Array]:
        """The log of each trial's chance to fail in its setting, and the `kinds` of failure likeliest."""
        if self.tilt is None:
            outcome = trials.run(sample)
            with np.errstate(divide="ignore"):
                return np.log(outcome.errors), outcome.kinds
        aims = (self.tilt.aim(trials, sample[lanes]) for lanes in trials.groups(len(sample)))
        parts = [(aim.log_total.clip(max=0), kinds(aim.own, -aim.log_chances)) for aim in aims]
        return np.hstack([part[0] for part in parts]), np.hstack([part[1] for part in parts])

    def _setting_log_weights(self, sample: Sample) -> Array:
        mixtures = filter(None, (self.past, *self.mixtures))
        return -sum((mixture.log_ratio(sample) for mixture in mixtures), np.zeros(len(sample)))
