"""Impulsive noise."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from tailwave.blocks.noise import GaussianNoise
from tailwave.blocks.optical.poisson import poisson_sample
from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.block import Run
from tailwave.engine.contract.signals import Draw, Wire, Wires


class ClassANoise(GaussianNoise):
    """y = x + n, with Middleton's class A noise: a Gaussian background, and impulses that come at random.

    Each sample meets a Poisson number m of impulses, of mean A, and is then Gaussian with (m / A + Γ) / (1 + Γ)
    times the mean variance. Both parts of a complex sample share m. Give one of the four levels of a
    GaussianNoise, for background and impulses together. Middleton, IEEE Trans. Electromagn. Compat. 19(3), 1977.
    """

    impulsive_index: float = Field(default=0.1, ge=1e-30, le=1e6, description="A: the smaller, the more impulsive")
    gaussian_ratio: float = Field(
        default=0.1, ge=0, le=1e30, description="Γ, the background's power over the impulses'"
    )

    def draws(self, inputs: Wires) -> dict[str, Draw]:
        return super().draws(inputs) | {"impulses": Draw()}

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        """Only the pulse carries over: what holds for Gaussian noise does not hold here."""
        return replace(output, pulse=super().describe(output, inputs).pulse)

    def step(self, run: Run, x: Array, z: Array, **draws: Array) -> Array:
        counts = poisson_sample(draws["impulses"], self.impulsive_index)
        spread = np.sqrt((counts / self.impulsive_index + self.gaussian_ratio) / (1 + self.gaussian_ratio))
        return super().step(run, x, z * np.repeat(spread, len(z) // len(x), axis=0))
