"""Noise that light carries before it is detected."""

import math

import numpy as np
from pydantic import Field

from tailwave.blocks.gamma import log_gamma_quantile
from tailwave.blocks.optical.detectors import PLANCK_TIMES_LIGHT_SPEED
from tailwave.blocks.optical.light import _LightPath, take_light
from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.block import Run
from tailwave.engine.contract.signals import Draw, Wires
from tailwave.engine.contract.units import Decibels, DecibelsPerHertz, Hertz, Metres

#: Beyond so many modes a sample, the gamma quantiles lose their accuracy.
_MOST_MODES = 1e5


class RelativeIntensityNoise(_LightPath):
    """A laser's optical power P becomes P · (1 + n), never below 0, with n white Gaussian of variance RIN / (2 dt).

    RIN = 10^(rin_db / 10) is the one-sided density of the relative fluctuations, so in a bandwidth B the ratio
    of signal to noise is 1 / (RIN · B) at any power. Agrawal, Fiber-Optic Communication Systems.
    """

    rin_db: DecibelsPerHertz = Field(default=-140.0, ge=-400, le=0)

    def draws(self, inputs: Wires) -> dict[str, Draw]:
        return {"z": Draw()} if inputs["light"].dt else {}

    def step(self, run: Run, light: Array, z: Array) -> Array:
        out = run.out["light"]
        take_light(run, light, 1.0, 0.0, out)
        out *= np.maximum(1 + math.sqrt(10 ** (self.rin_db / 10) / (2 * run.dt)) * z, 0)
        return out


class OpticalPreamplifier(_LightPath):
    """An EDFA or the like: the power of the amplified field and its spontaneous emission (ASE), behind a filter.

    A sample holds M = polarizations · bandwidth · dt modes, each with Gaussian noise of the energy
    S = (F G − 1) h c / (2 λ). Its power is S / (2 dt) times a noncentral chi-square, with 2M degrees of freedom
    and the noncentrality 2 G P dt / S. The mean is G P + M S / dt, and both beat noises are exact in their
    tails. The signal passes the filter unchanged, and shot noise arises in the detector.
    Humblet and Azizoğlu, J. Lightwave Technol. 9(11), 1991.
    """

    gain_db: Decibels = Field(default=30.0, ge=0, le=100, description="G")
    noise_figure_db: Decibels = Field(default=5.0, ge=0, le=100, description="F; at a high gain, 3 dB is the ideal")
    bandwidth: Hertz | None = Field(
        default=None, gt=0, le=1e18, description="of the optical filter; at least the sample rate, which is the default"
    )
    polarizations: int = Field(default=2, ge=1, le=2, description="of the noise: 1 behind a polarizer")
    wavelength: Metres = Field(default=1.55e-6, gt=0, le=1e-3, description="λ")

    def draws(self, inputs: Wires) -> dict[str, Draw]:
        """The noise in phase with the signal, and the energy of all the rest."""
        self._modes(inputs["light"].dt)
        return {"in_phase": Draw(), "rest": Draw()}

    def step(self, run: Run, light: Array, in_phase: Array, rest: Array) -> Array:
        gain, out = 10 ** (self.gain_db / 10), run.out["light"]
        photons = (10 ** (self.noise_figure_db / 10) * gain - 1) / 2
        mode_power, others = photons * PLANCK_TIMES_LIGHT_SPEED / self.wavelength / run.dt, self._modes(run.dt) - 0.5
        take_light(run, light, gain, 0.0, out)
        field = np.sqrt(out) + math.sqrt(mode_power / 2) * in_phase
        return np.add(field * field, others * mode_power * np.exp(log_gamma_quantile(rest, others)), out=out)

    def _modes(self, dt: float) -> float:
        modes = self.bandwidth * dt if self.bandwidth else 1.0
        if modes < 1 - 1e-9:
            raise ValueError(
                f"bandwidth={self.bandwidth:g} Hz is below the sample rate of {1 / dt:g} Hz, so the noise would not "
                "be white. Widen it, or use fewer samples a symbol"
            )
        if modes > _MOST_MODES:
            raise ValueError(
                f"bandwidth={self.bandwidth:g} Hz is over {_MOST_MODES:,.0f} times the sample rate of {1 / dt:g} Hz. "
                "Narrow it, or use more samples a symbol"
            )
        return self.polarizations * modes
