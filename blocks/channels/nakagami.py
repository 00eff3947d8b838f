"""Nakagami's fading."""

import numpy as np
from pydantic import Field

from tailwave.blocks.channels.flat import _SlowFading
from tailwave.blocks.gamma import log_gamma_quantile
from tailwave.engine.common.kernel import Array


class NakagamiFading(_SlowFading):
    """y = √G · x, with G gamma of mean 1 and shape m. m = 1 is Rayleigh's envelope, and a larger m fades less.

    The gain is real: the law says nothing of the phase. G is the gamma quantile of a normal, whose correlation
    falls as exp(−t / correlation_time). An Eb/N0 or SNR set after this block is the mean over the fading.
    Nakagami, in Statistical Methods in Radio Wave Propagation, 1960.
    """

    _normals = ("z",)

    m: float = Field(default=2.0, ge=0.5, le=1e4, description="1 over the variance of the power")

    def _law(self, z: Array) -> Array:
        gains: Array = np.exp(log_gamma_quantile(z, self.m) / 2)
        return gains
