"""What a block declares about its signals, and what the engine works out about them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal, Protocol

import numpy as np

from tailwave.engine.common.kernel import Array

Kind = Literal["bit", "real", "complex", "weight"]
DTYPES = {"bit": np.uint8, "real": np.float64, "complex": np.complex128, "weight": np.float64}


@dataclass(frozen=True)
class Port:
    """One input or output.

    kind:    "number" is real or complex, and "any" is any kind. Such an output takes its inputs' kind.
             A "weight" is the logarithm of a likelihood ratio.
    rate:    samples a firing. None takes whole frames, however many samples they hold.
    unit:    of an output, where None keeps the input's; of an input, the one that it must have, if it has any.
    late:    an input is read this many samples late. Only a late input can close a loop.
    aligned: an input with a rate above 1 is delayed until firings begin where symbols do.
    """

    kind: Kind | Literal["number", "any"] = "number"
    rate: int | None = 1
    unit: str | None = None
    late: int = 0
    aligned: bool = True

    def accepts(self, kind: Kind) -> bool:
        return self.kind in (kind, "any") or (self.kind == "number" and kind in ("real", "complex"))


@dataclass(frozen=True)
class Ports:
    """A block's ports by name. `>>` uses the first input and the first output."""

    inputs: Mapping[str, Port] = field(default_factory=lambda: {"x": Port()})
    outputs: Mapping[str, Port] = field(default_factory=lambda: {"y": Port()})


class Law(Protocol):
    """Shot noise: a family of distributions whose cumulants are proportional to an intensity.

    The estimators tilt such a source exponentially, which stays efficient however skewed it is.
    """

    @property
    def limit(self) -> float:
        """The tilt at which the cumulant function ends; infinite if it does not."""

    def cumulant(self, tilt: Array) -> tuple[Array, Array, Array]:
        """log E[exp(tilt·y)] at unit intensity, and its first two derivatives."""

    def sample(self, z: Array, intensity: Array, tilt: Array | None, out: Array) -> None:
        """Write the law's quantiles at Φ(z), with its density multiplied by exp(tilt·y)."""


@dataclass(frozen=True)
class Draw:
    """A random input, which the engine hands to `step` under the name that `draws` gives it.

    kind: "normal" (standard), "uniform" (0 to 1) or "bit": an array of shape (count × firings, lanes).
          With a `Law`, a function from intensities of that shape to samples, to be called once a step.
    once: drawn at reset and handed to `start`: the initial state of a stationary process.
    """

    kind: Literal["normal", "uniform", "bit"] | Law = "normal"
    count: int = 1
    once: bool = False


@dataclass(frozen=True)
class Timing:
    """How a block's output depends on the past.

    delay:    output samples by which the signal leaves later than it came.
    history:  per input, earlier samples that the engine puts before each chunk (zeros at first).
    late:     per input, samples of delay that the engine adds, to line inputs up.
    reads:    the first and last sample of a firing's input that matter, if not all do.
    memory:   earlier firings that reach the output through the block's state. If a block with state
              leaves it None, the engine measures it.
    settling: firings until an adaptive state is steady. Above 0, the state is taken to remember
              everything, and rare errors are estimated on a twin system.
    forgets:  inputs that never reach that adaptive state.
    periodic: the block follows a fixed course in time, which `start` takes up at `run.epoch`.
    period:   firings after which that course repeats. Every place in it is then looked at.
    """

    delay: int = 0
    history: Mapping[str, int] = field(default_factory=dict)
    late: Mapping[str, int] = field(default_factory=dict)
    reads: tuple[int, int] | None = None
    memory: int | None = None
    settling: int = 0
    forgets: tuple[str, ...] = ()
    periodic: bool = False
    period: int | None = None


@dataclass(frozen=True, eq=False)
class Pulse:
    """One symbol's waveform, from which a signal's energy and the instants to sample it follow.

    shape:   scaled so that its energy is the mean energy of a symbol.
    samples: a symbol.
    bits:    a symbol.
    origin:  the index in `shape` that the wire's delay points at.
    slots:   a symbol, each of which a receiver samples once.
    distorted_by: the first block that may have changed it in a way not followed. It then tells only the timing.
    fading:  the mean power of the fading gains that `shape` includes.
    """

    shape: Array
    samples: int
    bits: int
    origin: int = 0
    slots: int = 1
    distorted_by: str | None = None
    fading: float = 1.0

    @property
    def energy(self) -> float:
        return float(np.sum(np.abs(self.shape) ** 2))


@dataclass(frozen=True)
class Wire:
    """What the engine knows of a signal before it runs.

    rate:     samples a frame. A frame is the shortest period of the whole graph, most often a symbol.
    interval: seconds a sample, or None if no source has a rate.
    data:     whether it carries the message, as against noise, a gain or an interferer.
    delay:    samples by which the message lags its source.
    needs:    on a weight, the stretch of it that a frame's decisions depend on, in frames from that
              frame's start.
    code_rate: message bits for each bit that it carries. An encoder lowers it, and Eb/N0 allows for it.
    noise:    the variance of the real part of the white Gaussian noise on it. It is None once any other kind
              may be there, or a block that does not say what it does to it has had it.
    """

    kind: Kind
    rate: int
    interval: float | None = None
    unit: str = ""
    data: bool = False
    delay: int = 0
    pulse: Pulse | None = None
    needs: tuple[Fraction, Fraction] | None = None
    code_rate: float = 1.0
    noise: float | None = 0.0

    @property
    def linear_pulse(self) -> Pulse | None:
        """The pulse, if the signal is known to be a linear function of uncorrelated symbols."""
        return None if self.pulse is None or self.pulse.distorted_by else self.pulse

    @property
    def dt(self) -> float:
        """Seconds a sample, for a block that cannot work without knowing."""
        if self.interval is None:
            raise ValueError("it needs to know the sample rate. Give the link's source a rate")
        return self.interval


Wires = Mapping[str, Wire]
