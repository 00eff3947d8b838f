"""Channels that pass between a good and a bad state."""

import numpy as np
from pydantic import Field

from tailwave.blocks.channels.flat import _Fading
from tailwave.engine.common.kernel import Array, kernel
from tailwave.engine.contract.block import Block, Run, State
from tailwave.engine.contract.signals import Draw, Port, Ports, Wires


class _TwoStates(Block):
    enter: float = Field(default=1e-3, gt=0, le=1, description="the chance of a step from good to bad")
    leave: float = Field(default=0.1, gt=0, le=1, description="the chance of a step from bad to good")

    def draws(self, inputs: Wires) -> dict[str, Draw]:
        return {"first": Draw("uniform", once=True), "u": Draw("uniform")}

    def start(self, run: Run, first: Array) -> State:
        return {"bad": first[0] < self._bad_share}

    def _states(self, run: Run, u: Array) -> Array:
        return _walk(u, self.enter, 1 - self.leave, run.state["bad"])

    @property
    def _bad_share(self) -> float:
        return self.enter / (self.enter + self.leave)


class MarkovFading(_TwoStates, _Fading):
    """y = gain · x, where a two-state Markov chain picks the good or the bad gain: a blockage, or shadowing.

    The chain takes one step a hold, and starts from its steady law. It is bad for a share enter / (enter + leave)
    of the time, in spells of 1 / leave steps on average. For bursts of noise, put it behind a NoiseSource,
    with the larger gain as the bad one. Gilbert, Bell Syst. Tech. J. 39(5), 1960.
    """

    good_gain: float = Field(default=1.0, ge=0, le=1e30, description="a factor, not dB")
    bad_gain: float = Field(default=0.1, ge=0, le=1e30, description="a factor, not dB")

    def _gains(self, run: Run, u: Array) -> Array:
        return np.where(self._states(run, u), self.bad_gain, self.good_gain)

    @property
    def _power(self) -> float:
        return (1 - self._bad_share) * self.good_gain**2 + self._bad_share * self.bad_gain**2


class GilbertElliottChannel(_TwoStates):
    """Flips each bit with the chance that a two-state Markov chain picks: errors in bursts.

    The chain takes one step a bit, and starts from its steady law. With π = enter / (enter + leave), the BER is
    (1 − π) · good_ber + π · bad_ber. Equal chances make a binary symmetric channel.
    Gilbert, Bell Syst. Tech. J. 39(5), 1960; Elliott, Bell Syst. Tech. J. 42(5), 1963.
    """

    good_ber: float = Field(default=0.0, ge=0, le=1, description="the chance of a flip in the good state")
    bad_ber: float = Field(default=0.5, ge=0, le=1, description="the chance of a flip in the bad state")

    def ports(self) -> Ports:
        return Ports({"bits": Port("bit")}, {"bits": Port("bit")})

    def draws(self, inputs: Wires) -> dict[str, Draw]:
        return super().draws(inputs) | {"flip": Draw("uniform")}

    def step(self, run: Run, bits: Array, u: Array, flip: Array) -> Array:
        chances = np.where(self._states(run, u), self.bad_ber, self.good_ber)
        return np.bitwise_xor(bits, flip < chances, out=run.out["bits"])


@kernel
def _walk(u: Array, enter: float, stay: float, bad: Array) -> Array:
    states = np.empty(u.shape, np.bool_)
    for row in range(len(u)):
        for lane in range(len(bad)):
            states[row, lane] = bad[lane] = u[row, lane] < (stay if bad[lane] else enter)
    return states
