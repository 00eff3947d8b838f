"""The block contract."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, ClassVar, Protocol, Self, TypeVar, runtime_checkable

import numpy as np
from pydantic import Field

from tailwave.engine.common.errors import TailwaveError, brief, suggest
from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.parameters import Parameters
from tailwave.engine.contract.signals import Draw, Ports, Timing, Wire, Wires

State = dict[str, Array]
_REGISTRY: dict[str, type["Block"]] = {}
_LOADERS: list[Callable[[str | None], object]] = []


@runtime_checkable
class Feeder(Protocol):
    """A signal, as far as a block knows it."""

    def _attach(self, block: Any, first: Sequence[Self], inputs: Mapping[str, Self]) -> Self:
        """Add a block to this signal's graph, wire those signals to it, and return its first output."""


Fed = TypeVar("Fed", bound=Feeder)


def attach(block: object, first: Sequence[Fed], inputs: Mapping[str, Fed]) -> Fed:
    """What calling a block or a subsystem does."""
    signals = [*first, *inputs.values()]
    if not signals or not all(isinstance(signal, Feeder) for signal in signals):
        raise TailwaveError("a block is called with the signals that feed it. Add a source with graph.add(...).")
    return signals[0]._attach(block, first, inputs)


@dataclass
class Run:
    """What a block sees of the run that it is part of.

    inputs, outputs: the block's wires, by port.
    epoch:  for a periodic block, the frame at which each lane starts: random in the steady state, else 0.
    frozen: an adaptive block holds its taps still (the independence assumption).
    wanted: the outputs that are read. `step` may leave the buffers of the others unfilled.
    state:  what `start` returned, as `step` has changed it since.
    out:    by port, a reused buffer. A `step` that fills and returns it saves a copy.
    cache:  room for constants that the block derives from its parameters and wires, once a run.
    warnings: doubts that leave the numbers right for the link as drawn, each with its remedy. The engine
            puts the block's name before them. Those that `start` adds are known before anything runs.
    """

    lanes: int
    inputs: Wires
    outputs: Wires
    epoch: Array
    frozen: bool = False
    wanted: frozenset[str] = frozenset()
    state: State = field(default_factory=dict)
    out: dict[str, Array] = field(default_factory=dict)
    cache: dict[str, Any] = field(default_factory=dict)
    warnings: set[str] = field(default_factory=set)

    @property
    def dt(self) -> float:
        """Seconds a sample, on the first input or else the first output."""
        return next(iter((self.inputs or self.outputs).values())).dt


class Block(Parameters):
    """A box in the diagram: parameters as typed fields, and a `step` over a chunk of samples.

    Signals are arrays of shape (time, lanes), where lanes are independent copies of the link. A block
    never changes, owns no random generator and keeps its state in `run.state`, so the engine can copy
    it, replay it and bias it. To refuse its wiring or its parameters, a method raises ValueError.
    """

    type_name: ClassVar[str]
    name: str | None = Field(default=None, exclude=True)

    def ports(self) -> Ports:
        """By default, one real or complex input `x` and one output `y`."""
        return Ports()

    def draws(self, inputs: Wires) -> dict[str, Draw]:
        """The random numbers that the block needs, by name."""
        return {}

    def timing(self, inputs: Wires) -> Timing:
        """The block's delay and memory."""
        return Timing()

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        """Correct what the engine assumes of the first output."""
        return output

    def clock(self) -> float | None:
        """Seconds a firing, for a source that sets the link's rate."""
        return None

    def start(self, run: Run, *args: Any, **once: Any) -> State:
        """The state at reset: arrays whose last axis is the lanes."""
        return {}

    def step(self, run: Run, *args: Any, **signals: Any) -> Array | tuple[Array, ...] | None:
        """The outputs, in port order, for a whole number of firings. Inputs and draws come by name."""
        raise NotImplementedError

    def __call__(self, *first: Fed, **inputs: Fed) -> Fed:
        """Add the block to the graph that the signals belong to, and wire them to its inputs."""
        return attach(self, first, inputs)

    def __init_subclass__(cls, type_name: str | None = None, **options: Any) -> None:
        super().__init_subclass__(**options)
        # The prefix keeps a user's `Limiter` apart from the library's, in this release and later ones.
        prefix = "" if cls.__module__.startswith("tailwave.") else "custom."
        cls.type_name = type_name or prefix + cls.__name__
        if not cls.__name__.startswith("_") and not cls.__module__.startswith("tailwave.engine."):
            _REGISTRY[cls.type_name] = cls

    @classmethod
    def _title(cls, values: dict[str, Any]) -> str:
        return f"block {brief(values['name'])} ({cls.__name__})" if values.get("name") else cls.__name__

    def default_name(self) -> str:
        """`WmcApd` becomes `wmc_apd`."""
        return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", type(self).__name__.lstrip("_")).lower()


class Decision(Block):
    """A block that turns each firing's input into the bits of one symbol. Its first output is those bits.

    Its scores steer the search for rare errors. They should be linear in the input where they can be.
    """

    def scores(self, run: Run, *args: Any, **inputs: Any) -> Array:
        """Shape (firings, 2**bits, lanes). Row k stands for the bits of k, most significant first."""
        raise NotImplementedError

    def step(self, run: Run, *args: Any, **inputs: Any) -> Array | tuple[Array, ...]:
        scores = self.scores(run, **inputs)
        return symbols_to_bits(scores.argmax(axis=1), scores.shape[1].bit_length() - 1)


class Biased(Block):
    """A random source that is biased by hand.

    `bias` turns the engine's draws into those that make a biased sample. `step` makes its sample from
    the draws by the true law, and gives on a weight port the log of true over biased density there.
    So the engine can switch the bias off, and still ask what weight any error would have had.
    """

    def bias(self, run: Run, *args: Any, **signals: Any) -> dict[str, Array]:
        """Takes the arguments of `step`, and returns the draws to replace. It changes no state."""
        raise NotImplementedError

    def bias_start(self, run: Run, *args: Any, **once: Any) -> dict[str, Array]:
        """The same for the draws of `start`."""
        return {}

    def caveat(self) -> str | None:
        """Why the method is wrong by construction, if it is: a sentence with the cause and the remedy."""
        return None


class Counter(Block):
    """The block that says which bits are wrong.

    Its inputs are `sent`, `received` and perhaps `weight`; its output is 1 at each error.
    """

    skip: int = Field(default=0, ge=0, le=10**9, description="symbols to ignore at the start, at the least")
    symbol: int | None = Field(
        default=None, ge=1, le=100_000, description="count only this symbol after each reset, from 1"
    )


def load_on_demand(load: Callable[[str | None], object]) -> None:
    """Offer a library, whose `load` registers the block of a type name, or all of its blocks for None."""
    _LOADERS.append(load)


def find_block(type_name: str) -> type[Block]:
    """The class registered under a name. Nothing is imported but a library that was offered."""
    for load in _LOADERS:
        if type_name not in _REGISTRY:
            load(type_name)
    if type_name in _REGISTRY:
        return _REGISTRY[type_name]
    remedy = suggest(type_name, sorted(registered_blocks()))
    if "." in type_name:
        remedy = "Import the module that defines it first, or name its file with --blocks."
    raise TailwaveError(f"there is no block type {brief(type_name)}. {remedy}")


def registered_blocks() -> dict[str, type[Block]]:
    for load in _LOADERS:
        load(None)
    return dict(_REGISTRY)


@cache
def _places(width: int) -> Array:
    return np.arange(width - 1, -1, -1)[:, None]


def symbols_to_bits(symbols: Array, width: int) -> Array:
    """(symbols, lanes) to (symbols × width, lanes), most significant bit first."""
    bits: Array = (symbols[:, None] >> _places(width)) & 1
    return bits.astype(np.uint8).reshape(-1, symbols.shape[-1])


def bits_to_symbols(bits: Array, width: int) -> Array:
    """The inverse of `symbols_to_bits`."""
    symbols: Array = (bits.reshape(-1, width, bits.shape[-1]) << _places(width)).sum(axis=1)
    return symbols
