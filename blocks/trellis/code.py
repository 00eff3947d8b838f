"""Feed-forward convolutional codes of rate 1/n, perhaps punctured."""

import re
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from tailwave.blocks.trellis.puncturing import read_pattern
from tailwave.blocks.trellis.recursions import STATE_BITS, Branches
from tailwave.engine.common.kernel import Array

_MOST_GENERATORS, _LONGEST_PERIOD = 16, 64


def _check_generators(given: Any) -> str:
    """A list is read by its digits too, so [171, 133] is "171,133"."""
    text = ",".join(map(str, given)) if isinstance(given, list | tuple) else str(given)
    words = re.split(r"[,;\s]+", text.strip("[]() "))
    if not 2 <= len(words) <= _MOST_GENERATORS or not all(re.fullmatch("(0o)?[0-7]+", word) for word in words):
        raise ValueError(f"it should be 2 to {_MOST_GENERATORS} octal numbers, written as text like 171,133")
    numbers = [int(word, 8) for word in words]
    if not all(numbers):
        raise ValueError("a generator of 0 sends nothing. Leave it out")
    if not 2 <= (length := max(numbers).bit_length()) <= STATE_BITS + 1:
        raise ValueError(f"its constraint length is {length}. Give generators of 2 to 9 bits, up to octal 777")
    return ",".join(f"{number:o}" for number in numbers)


Generators = Annotated[str, BeforeValidator(_check_generators)]


@dataclass(frozen=True, eq=False)
class ConvolutionalCode:
    """A generator's highest bit, of `memory` + 1, taps the newest message bit.

    pattern: (period, generators), true where a code bit is sent.
    length:  message bits a word, which `memory` zeros follow; None for a stream, whose firing is one period.
    """

    generators: tuple[int, ...]
    pattern: Array
    length: int | None

    @property
    def memory(self) -> int:
        return max(self.generators).bit_length() - 1

    @property
    def k(self) -> int:
        """Message bits a firing."""
        return self.length or len(self.pattern)

    @cached_property
    def n(self) -> int:
        """Code bits a firing."""
        return int(self.sent.sum())

    @cached_property
    def sent(self) -> Array:
        """The pattern over the steps of one firing."""
        steps = self.length + self.memory if self.length else len(self.pattern)
        return np.resize(self.pattern, (steps, len(self.generators)))

    @cached_property
    def taps(self) -> Array:
        """(generators, ages), from the newest bit."""
        taps: Array = np.array(self.generators)[:, None] >> np.arange(self.memory, -1, -1) & 1
        return taps

    @cached_property
    def outputs(self) -> Array:
        """(branches, generators): the code bits for each content of the register."""
        registers = np.arange(2 << self.memory)[:, None] >> np.arange(self.memory + 1) & 1
        outputs: Array = registers @ self.taps.T & 1
        return outputs

    @cached_property
    def weights(self) -> Array:
        """(period, branches): the ones that each branch sends."""
        weights: Array = self.pattern @ self.outputs.T
        return weights

    @cached_property
    def branches(self) -> Branches:
        words, labels = np.unique(self.outputs, axis=0, return_inverse=True)
        sources = np.where(self.sent, np.cumsum(self.sent).reshape(self.sent.shape) - 1, -1)
        return Branches(labels.ravel().astype(np.uint32), (1 - 2 * words).astype(np.float32), sources, self.n, False)

    def encode(self, bits: Array) -> Array:
        """The code bits of whole firings. `bits` begins with the `memory` that came before them."""
        steps, lanes = len(bits) - self.memory, bits.shape[1]
        coded = np.empty((steps, len(self.generators), lanes), np.uint8)
        for output, taps in enumerate(self.taps):
            coded[:, output] = reduce(np.bitwise_xor, (bits[self.memory - age :][:steps] for age in taps.nonzero()[0]))
        return coded.reshape(-1, self.sent.size, lanes)[:, self.sent.ravel()].reshape(-1, lanes)

    def codeword(self, message: Array) -> Array:
        """The code bits of whole firings from rest."""
        lanes = message.shape[1]
        padded = np.zeros((self.memory + len(message) // self.k * len(self.sent), lanes), np.uint8)
        padded[self.memory :].reshape(-1, len(self.sent), lanes)[:, : self.k] = message.reshape(-1, self.k, lanes)
        return self.encode(padded)

    def is_catastrophic(self) -> bool:
        """Whether a message with endless ones can have a codeword with none: a loop of branches that send no 1."""
        states, branches = 1 << self.memory, np.arange(2 << self.memory)
        # The most ones in any message that ends in each state, and sends none. Only such a loop lets it pass `bound`.
        ones, bound = np.zeros(states), states * len(self.pattern)
        while ones.max() <= bound:
            before = ones
            for weights in self.weights:
                ones = np.where(weights, -np.inf, ones[branches >> 1] + (branches & 1)).reshape(2, states).max(axis=0)
            if np.array_equal(ones, before):
                return False
        return True


@lru_cache(maxsize=32)
def convolutional_code(generators: str, puncture: str | None, length: int | None) -> ConvolutionalCode:
    """It raises ValueError if the parameters make no code, or a catastrophic one."""
    numbers = tuple(int(word, 8) for word in generators.split(","))
    whole = np.ones((1, len(numbers)), bool)
    if ConvolutionalCode(numbers, whole, None).is_catastrophic():
        raise ValueError(
            f"generators={generators} are catastrophic: a few wrong code bits can cause endless errors. "
            "Give polynomials with no common factor, like 171,133 or 7,5"
        )
    code = ConvolutionalCode(numbers, read_pattern(puncture) if puncture else whole, length)
    if code.pattern.shape[1] != len(numbers) or len(code.pattern) > _LONGEST_PERIOD:
        raise ValueError(
            f"puncture has {code.pattern.shape[1]} rows of {len(code.pattern)}. "
            f"Give a row of at most {_LONGEST_PERIOD} for each of the {len(numbers)} generators"
        )
    if puncture and (code.pattern.sum() <= len(code.pattern) or code.is_catastrophic()):
        raise ValueError(
            f"puncture={puncture} leaves generators={generators} catastrophic, or with no redundancy. "
            "Send more bits, or others"
        )
    return code
