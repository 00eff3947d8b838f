"""The parallel branches of a link, as in diversity: sources of noise that meet only where they are combined."""

from dataclasses import dataclass

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.estimation.problem.stratum import Input, Stratum
from tailwave.engine.planning.netlist import Node, upstream


@dataclass(frozen=True)
class Branches:
    """Rows of a sample's normals.

    alike: for each set of branches that draw the same numbers, (branches, rows).
    pairs: for each branch that draws only pairs, like real and imaginary parts, (2, pairs).
    gains: the pairs that branches draw at reset, like a slow fade's first gain: (2, pairs).
    """

    rows: list[Array]
    alike: list[Array]
    pairs: list[Array]
    gains: Array

    @classmethod
    def of(cls, stratum: Stratum) -> "Branches":
        drawn, nodes = [one for one in stratum.normals if one.stream], stratum.link.plan.nodes
        sources = {one.source for one in drawn}
        merges = (_apart(nodes, node, sources) for node in nodes.values() if len(node.sources) > 1)
        parts = max(merges, key=len, default=[])
        branches = [[one for one in drawn if one.source in part] for part in parts if len(parts) > 1]
        rows = [np.r_[*(one.place for one in branch)] for branch in branches]
        shapes: dict[tuple[int, ...], list[Array]] = {}
        for branch, own in zip(branches, rows, strict=True):
            shapes.setdefault(tuple(one.place.stop - one.place.start for one in branch), []).append(own)
        paired = [own.reshape(-1, 2).T for branch, own in zip(branches, rows, strict=True) if _in_pairs(branch)]
        first = [
            one for branch in branches for one in branch if one.stream and one.stream.draw.once and _in_pairs([one])
        ]
        gains = np.r_[0:0, *(one.place for one in first)].reshape(-1, 2).T
        return cls(rows, [np.array(same) for same in shapes.values() if len(same) > 1], paired, gains)

    @property
    def can_scramble(self) -> bool:
        return bool(self.alike or self.pairs)

    def scramble(self, normals: Array, random: np.random.Generator) -> Array:
        """Let alike branches trade their draws, and turn each one's phase. Either keeps the normal law.

        Steps that are short enough for a deep fade would never take a chain from one branch's to another's.
        """
        lanes = np.arange(normals.shape[1])
        trading = random.random(len(lanes)) < 2 / 3 if self.pairs else lanes >= 0
        turning = ~trading | (random.random(len(lanes)) < 1 / 2)  # the link may allow only one of the two
        for rows in self.alike:
            order = np.argsort(random.random((len(rows), 1, len(lanes))) * trading, axis=0, kind="stable")
            normals[rows] = np.take_along_axis(normals[rows], order, axis=0)
        turns = np.exp(2j * np.pi * turning * random.random((len(self.pairs), len(lanes))))
        for (real, imaginary), turn in zip(self.pairs, turns, strict=True):
            turned = (normals[real] + 1j * normals[imaginary]) * turn
            normals[real], normals[imaginary] = turned.real, turned.imag
        return normals


def _apart(nodes: dict[str, Node], merge: Node, sources: set[str]) -> list[set[str]]:
    """The sources before a block, but for those that reach all its inputs, in sets that share no input."""
    feeding = [found for end in merge.sources.values() if (found := upstream(nodes, [end.block]) & sources)]
    parts: list[set[str]] = []
    for own in filter(None, (found - set.intersection(*feeding) for found in feeding)):
        parts = [part for part in parts if not part & own] + [own.union(*(part for part in parts if part & own))]
    return parts


def _in_pairs(branch: list[Input]) -> bool:
    return all(one.stream and one.stream.draw.kind == "normal" and one.stream.draw.count % 2 == 0 for one in branch)
