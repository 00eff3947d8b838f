"""Where a run's random numbers come from."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.signals import Law
from tailwave.engine.planning.plan import Stream
from tailwave.engine.running.generator import Bits, Key, Normals


class Feed(Protocol):
    """Every random input is fair bits or standard normals; other laws are monotone maps of normals."""

    def fill(self, stream: Stream, out: Array) -> None:
        """Write a stream's next rows."""


class RandomFeed:
    """Fresh numbers, keyed by block name, so that adding a block or a probe changes no other's."""

    def __init__(self, key: Key) -> None:
        self._key = key
        self._generators: dict[tuple[str, str], Bits | Normals] = {}

    def fill(self, stream: Stream, out: Array) -> None:
        name = stream[:2]
        if name not in self._generators:
            key = (*self._key, *name)
            self._generators[name] = Bits(key, out.shape[1]) if stream.draw.kind == "bit" else Normals(key)
        self._generators[name].fill(out)


@dataclass
class Tap:
    """An estimator's hold on a shot-noise source: the tilt that it applies, and what came out."""

    tilt: Array | None
    intensity: Array
    value: Array


@dataclass
class Shots:
    """What a block gets for a draw with a `Law`: a function from intensities to samples."""

    law: Law
    z: Array
    rows: slice
    tap: Tap | None = None

    def __call__(self, intensity: Array | float, out: Array | None = None) -> Array:
        z, tap = self.z[self.rows], self.tap
        if not isinstance(intensity, np.ndarray) or intensity.shape != z.shape:
            intensity = np.full(z.shape, intensity, float)
        if out is None:
            out = np.empty(z.shape)
        if tap is None:
            self.law.sample(z, intensity, None, out)
        else:
            tap.intensity[self.rows] = intensity
            self.law.sample(z, intensity, None if tap.tilt is None else tap.tilt[self.rows], out)
            tap.value[self.rows] = out
        return out
