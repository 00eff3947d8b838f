"""Viterbi's algorithm and the max-log a-posteriori ratios, for a stream or for words that end in state 0.

Forney, Proc. IEEE 61(3), 1973.
"""

from dataclasses import dataclass

import numpy as np

from tailwave.blocks.trellis.recursions import Branches, Survivors, as_vectors, search
from tailwave.blocks.trellis.vectors import WIDTH
from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.block import State

#: The stride where the depth is ample. Ranking the states at every step would nearly double the work.
STRIDE = 8
_TINY = float(np.finfo(np.float32).tiny)


@dataclass(frozen=True, eq=False)
class Trellis:
    """A shift register that starts from zeros, and how its bits are decided. Arrays are (time, lanes).

    depth:  steps after which a bit is given out. If 0, all the steps are one word, which ends in state 0.
    stride: steps from one tracing back from the best state to the next. Above 1, some bits see that much less depth.
    lead:   bits that have already entered the register when the first input is taken.
    """

    branches: Branches
    depth: int
    stride: int
    lead: int = 0

    @property
    def states(self) -> int:
        return len(self.branches.labels) // 2

    def start(self, lanes: int) -> State:
        """The survivors at rest, and the steps since the last tracing back."""
        metrics = np.full((self.states, lanes), np.inf, np.float32)
        metrics[: 2**self.lead] = 0
        return {
            "metrics": metrics,
            "floors": np.zeros((1, lanes), np.float32),
            "choices": np.zeros((self.depth * -(-self.states // 32), lanes), np.int32),
            "path": np.zeros((self.depth, lanes), np.int32),
            "phase": np.zeros(lanes, np.int32),
        }

    def advance(self, state: State, x: Array) -> Array:
        """A stream's next bits, which are `depth` late."""
        return self._search(state, x, ends=False)[0][: -self.depth]

    def decode(self, x: Array) -> Array:
        """The bit of every step, from rest. In a stream, the last are those of the best path so far."""
        return self._search(self.start(x.shape[1]), x)[0][self.depth :]

    def margins(self, x: Array, sent: Array) -> Array:
        """For each bit that was sent, by how much the best path with it beats the best without.

        Where a tie or a short depth makes `decode` disagree with that sign, the margin is next to 0 on its side.
        """
        bits, ratios = self._search(self.start(x.shape[1]), x, weighs=True)
        decided = bits[self.depth :][: len(sent)]
        margins: Array = np.maximum(_signs(decided) * ratios[: len(sent)], _TINY) * _signs(decided != sent)
        return margins

    def _search(self, state: State, x: Array, ends: bool = True, weighs: bool = False) -> tuple[Array, Array]:
        """The bits of `depth` earlier steps and of the new ones, and if it `weighs`, the new ones' ratios."""
        firings, left = divmod(len(x), inputs := self.branches.inputs)
        if left:
            raise ValueError(f"{len(x)} inputs are no whole number of firings. Give a multiple of {inputs}")
        steps, lanes, phase = firings * len(self.branches.sources), x.shape[1], int(state["phase"][0])
        ranked = np.zeros(steps, bool)
        ranked[self.stride - 1 - phase :: self.stride] = True
        ranked[-1:] |= ends
        x = as_vectors(np.ascontiguousarray(x, float))
        survivors = Survivors(*(_padded(state[name]) for name in Survivors._fields))
        bits = np.empty((self.depth + steps, x.shape[1]), np.uint8)
        ratios = np.empty((steps * weighs, x.shape[1]), np.float32)
        search(x, self.branches, survivors, ranked, self.lead, bits, ratios)
        state.update({name: value[:, :lanes] for name, value in survivors._asdict().items()})
        state["phase"][:] = (phase + steps) % self.stride
        return bits[:, :lanes], ratios[:, :lanes]


def _signs(bits: Array) -> Array:
    return 1 - 2 * bits.astype(np.float32)


def _padded(array: Array) -> Array:
    """With lanes of zeros up to a whole number of vectors."""
    if not (missing := -array.shape[1] % WIDTH):
        return np.ascontiguousarray(array)
    return np.concatenate([array, np.zeros((len(array), missing), array.dtype)], axis=1)
