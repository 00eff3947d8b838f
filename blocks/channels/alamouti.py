"""Transmit diversity with two antennas (Alamouti, IEEE J. Sel. Areas Commun. 16(8), 1998)."""

import math

import numpy as np
from pydantic import Field

from tailwave.blocks.channels.combiners import _Combiner, _lined_up, _match, _normalize
from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.block import Block, Run
from tailwave.engine.contract.signals import Port, Ports, Timing, Wires

_HALF_POWER = math.sqrt(0.5)
#: Pairs of gains from which to judge whether they hold still.
_ENOUGH_PAIRS = 64


class AlamoutiEncoder(Block):
    """The space-time block code for two transmitting antennas.

    Of each two symbols s₁ and s₂, antenna `a` sends (s₁, −s₂*) / √2 and antenna `b` sends (s₂, s₁*) / √2.
    Together they send the input's energy Es. Give each a fading of its own with hold=2, and Add the two. Set
    the noise after that by its `variance`, which is N0. Alamouti, IEEE J. Sel. Areas Commun. 16(8), 1998.
    """

    def ports(self) -> Ports:
        return Ports({"x": Port(rate=2)}, {"a": Port(rate=2), "b": Port(rate=2)})

    def step(self, run: Run, x: Array) -> tuple[Array, Array]:
        a, b = run.out["a"], run.out["b"]
        first, second = _HALF_POWER * x[0::2], _HALF_POWER * x[1::2]
        a[0::2], a[1::2] = first, -second.conj()
        b[0::2], b[1::2] = second, first.conj()
        return a, b


class AlamoutiCombiner(_Combiner):
    """The symbols of an AlamoutiEncoder, at the scale at which they entered it, from L receiving antennas.

    An antenna hears (r₁, r₂) through the gains g from `a` and h from `b`. Summed over the antennas,
    s₁ = √2 Σ (g* r₁ + h r₂*) / Σ (|g|² + |h|²), and s₂ the same with h* r₁ − g r₂*. Each r takes the gains of
    its own instant. Wire antenna 1 to `x1`, and its fadings' gains to `gain_a1` and `gain_b1`. The error rate
    is that of maximal-ratio combining of 2L branches, 3 dB down. Alamouti, IEEE J. Sel. Areas Commun. 16(8), 1998.
    """

    branches: int = Field(default=1, ge=1, le=64, description="L, receiving antennas")

    def ports(self) -> Ports:
        names = self._names("x") + self._names("gain_a") + self._names("gain_b")
        return Ports(dict.fromkeys(names, Port(rate=2)), {"y": Port(rate=2)})

    def timing(self, inputs: Wires) -> Timing:
        return Timing(late=_lined_up(inputs))

    def step(self, run: Run, **inputs: Array) -> Array:
        y, power = run.out["y"], np.zeros(run.out["y"].shape)
        y[:] = 0
        for names in zip(self._names("x"), self._names("gain_a"), self._names("gain_b"), strict=True):
            x, g, h = (inputs[name] for name in names)
            _match(np.repeat(x[0::2], 2, axis=0), _interleaved(g[0::2], h[0::2]), y, power)
            _match(np.repeat(x[1::2], 2, axis=0).conj(), _interleaved(h[1::2], -g[1::2]).conj(), y, power)
        _check_gains(run, inputs["gain_a1"])
        return _normalize(y, power * _HALF_POWER)


def _interleaved(first: Array, second: Array) -> Array:
    return np.stack([first, second], axis=1).reshape(-1, first.shape[1])


def _check_gains(run: Run, gain: Array) -> None:
    if gain.size >= 2 * _ENOUGH_PAIRS and not run.cache.get("checked"):
        run.cache["checked"] = True
        if np.mean(np.abs(gain[0::2] - gain[1::2]) ** 2) > np.var(gain) > 0:
            run.warnings.add(
                "the gains change between the two symbols of a pair, which then interfere. Set hold=2 on the fadings"
            )
