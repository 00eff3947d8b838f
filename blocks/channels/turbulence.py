"""The fading of light's power in free space: scintillation, and a beam that misses its aim."""

import math

import numpy as np
from pydantic import Field

from tailwave.blocks.channels.flat import _SlowFading
from tailwave.blocks.gamma import log_gamma_quantile
from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.block import Run, State
from tailwave.engine.contract.units import Metres

#: The ratio of a beam's radius to an aperture's from which the share caught is close to Gaussian in the offset.
_WIDE_BEAM = 6


class LogNormalTurbulence(_SlowFading):
    """Weak turbulence: y = exp(s z − s² / 2) · x, with z standard normal and s² = ln(1 + index).

    The gain multiplies a power. It has mean 1, and the correlation of z falls as exp(−t / correlation_time).
    Andrews and Phillips, Laser Beam Propagation through Random Media, 2nd ed., 2005.
    """

    _normals = ("z",)

    scintillation_index: float = Field(default=0.12, ge=0, le=100, description="the gain's variance")

    def _law(self, z: Array) -> Array:
        variance = math.log1p(self.scintillation_index)
        gains: Array = np.exp(math.sqrt(variance) * z - variance / 2)
        return gains

    @property
    def _power(self) -> float:
        return 1 + self.scintillation_index


class GammaGammaTurbulence(_SlowFading):
    """Weak to strong turbulence: y = X · Y · x, with X and Y gamma of mean 1 and of shapes α and β.

    The gain multiplies a power. Its variance, the scintillation index, is 1/α + 1/β + 1/(αβ). X and Y are
    the quantiles of two normals, whose correlations fall as exp(−t / correlation_time).
    Al-Habash, Andrews and Phillips, Opt. Eng. 40(8), 2001.
    """

    _normals = ("large", "small")

    alpha: float = Field(default=4.0, ge=0.1, le=1e4, description="α, the effective number of large eddies")
    beta: float = Field(default=2.0, ge=0.1, le=1e4, description="β, the effective number of small eddies")

    def _law(self, large: Array, small: Array) -> Array:
        gains: Array = np.exp(log_gamma_quantile(large, self.alpha) + log_gamma_quantile(small, self.beta))
        return gains

    @property
    def _power(self) -> float:
        return (1 + 1 / self.alpha) * (1 + 1 / self.beta)


class PointingError(_SlowFading):
    """y = A₀ exp(−2 r² / wₑ²) · x: the share of a Gaussian beam that a round aperture catches, r off its axis.

    With v = √(π/2) a / w, A₀ = erf(v)² and wₑ² = w² √π erf(v) exp(v²) / (2v). This is close for w > 6a. The beam's
    centre sways about the boresight error, as a normal on each axis whose correlation falls as
    exp(−t / correlation_time). The gain multiplies a power, and includes the spreading loss A₀.
    Farid and Hranilovic, J. Lightwave Technol. 25(7), 2007.
    """

    _normals = ("across", "up")

    beam_radius: Metres = Field(
        default=2.5, ge=1e-9, le=1e12, description="w, to 1/e² of the intensity, at the receiver"
    )
    aperture_radius: Metres = Field(default=0.1, ge=1e-9, le=1e12, description="a")
    jitter: Metres = Field(default=0.3, ge=0, le=1e12, description="the deviation on each axis: angle times range")
    boresight: Metres = Field(default=0.0, ge=0, le=1e12, description="the steady offset of the beam's centre")

    def start(self, run: Run, initial: Array | None = None) -> State:
        if self.beam_radius < _WIDE_BEAM * self.aperture_radius:
            run.warnings.add(
                f"the beam is less than {_WIDE_BEAM} times as wide as the aperture, where the model of the share "
                "caught is rough. Check beam_radius, which is that at the receiver"
            )
        return super().start(run, initial)

    def _law(self, across: Array, up: Array) -> Array:
        peak, falloff = self._beam
        gains: Array = peak * np.exp(
            -falloff * ((self.boresight + self.jitter * across) ** 2 + (self.jitter * up) ** 2)
        )
        return gains

    @property
    def _beam(self) -> tuple[float, float]:
        """A₀, and 2 / wₑ²."""
        v = math.sqrt(math.pi / 2) * self.aperture_radius / self.beam_radius
        return math.erf(v) ** 2, 4 * v * math.exp(-v * v) / (self.beam_radius**2 * math.sqrt(math.pi) * math.erf(v))

    @property
    def _power(self) -> float:
        peak, falloff = self._beam
        widening = 1 + 4 * falloff * self.jitter**2
        return peak**2 * math.exp(-2 * falloff * self.boresight**2 / widening) / widening
