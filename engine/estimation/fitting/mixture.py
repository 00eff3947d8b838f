"""A proposal for what cannot be tilted: data patterns, fades, and noise that passes a nonlinearity.

It is a mixture fitted to weighted failures by cross-entropy (Rubinstein and Kroese, The Cross-Entropy
Method, 2004). Each component has a chance for each data bit, and a normal law in the few directions in
which the failures differ from chance.
"""

from dataclasses import dataclass, replace

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.estimation.fitting import leaning as leanings
from tailwave.engine.estimation.fitting.components import SIGNIFICANT, Components, evened, fit_components
from tailwave.engine.estimation.fitting.involvement import fit_involvement
from tailwave.engine.estimation.fitting.response import Gradients
from tailwave.engine.estimation.logs import log_sum
from tailwave.engine.estimation.problem.sample import Sample

#: Trials that are not biased at all. They bound every weight.
_UNBIASED = 0.03
_MOST_DIRECTIONS, _MOST_BITS, _MOST_KINDS = 48, 48, 64
#: So few normals are fitted in every direction: all that move the margin, if the trials allow, and all in any case.
FEW_INPUTS, _VERY_FEW_INPUTS = 64, 8
_FITTED = 1536
#: A branch of the link is fitted in so many directions for each that dominates its gradients. More would add noise.
_FOR_EACH_DOMINANT = 3


@dataclass
class _Mode:
    """Components over some `rows` of a sample's normals, along `basis`, and over some of its bits.

    leaning: half the log odds of each other bit, where the chance to fail is a product over the bits.
    score:   the log likelihood a trial of what it was fitted to, less Akaike's penalty.
    """

    rows: Array
    basis: Array
    bit_rows: Array
    leaning: Array | None
    components: Components
    score: float

    def apply(self, sample: Sample, lanes: Array, random: np.random.Generator) -> None:
        parts = self.components
        if not len(lanes):
            return
        if self.leaning is not None:
            leanings.apply(self.leaning, sample.bits, lanes, random)
        chosen = random.choice(len(parts.shares), len(lanes), p=parts.shares)
        chances = parts.chances[chosen].T
        sample.bits[np.ix_(self.bit_rows, lanes)] = random.random(chances.shape) < chances
        x = sample.normals[np.ix_(self.rows, lanes)]
        y = self.basis.T @ x
        moved = np.empty_like(y)
        for part in np.unique(chosen):
            ours = chosen == part
            spread = parts.axes[part] * np.sqrt(parts.variances[part])
            moved[:, ours] = parts.means[part, :, None] + spread @ y[:, ours]
        sample.normals[np.ix_(self.rows, lanes)] = x + self.basis @ (moved - y)

    def log_ratio(self, sample: Sample) -> Array:
        y = self.basis.T @ sample.normals[self.rows]
        ratios = log_sum(self.components.log_ratios(y, sample.bits[self.bit_rows].astype(float)))
        return ratios if self.leaning is None else ratios + leanings.log_ratio(self.leaning, sample.bits)


@dataclass
class Mixture:
    """Modes of components, each with its share. What is left over is the true law.

    chained: the bits that the modes see as running parities, which are fair bits too.
    """

    shares: Array
    modes: list[_Mode]
    chained: Array

    @property
    def scattered(self) -> bool:
        """Whether the noise fails in many separate ways, of which a small search would miss some."""
        main = self.modes[:-1] or self.modes
        clusters = [len(mode.components.shares) // 2 for mode in main if mode.basis.size]
        return len(clusters) > 16 or max(clusters, default=0) > 3

    def apply(self, sample: Sample, random: np.random.Generator) -> None:
        """Turn an unbiased sample into one from the mixture."""
        chosen = np.searchsorted(np.cumsum(self.shares), random.random(len(sample)))
        for index, mode in enumerate(self.modes):
            mode.apply(sample, np.flatnonzero(chosen == index), random)
        if self.chained.any():
            sample.bits[:] = leanings.bits_of(sample.bits, self.chained)

    def log_ratio(self, sample: Sample) -> Array:
        """The log of the mixture's density over the true one."""
        if self.chained.any():
            sample = replace(sample, bits=leanings.parities(sample.bits, self.chained))
        ratios = np.array([mode.log_ratio(sample) for mode in self.modes]) + np.log(self.shares)[:, None]
        total: Array = np.logaddexp(log_sum(ratios), np.log(1 - self.shares.sum()))
        return total


@dataclass
class Examples:
    """Trials to fit to, a column each: some rows of their normals, their bits, and how each fails.

    normals: in float32, as they are most of a fit's memory.
    weights: they sum to the number of independent trials that the examples are worth.
    kinds:   one row for each way of sorting them: by the symbol sent, and by that and its rival.
    log_chances: that each fails, where a tilt has told that; else not a number.
    """

    normals: Array
    bits: Array
    kinds: Array
    weights: Array
    log_chances: Array

    def __getitem__(self, lanes: Array) -> "Examples":
        return Examples(*(array[..., lanes] for array in vars(self).values()))

    def of_rows(self, rows: Array) -> "Examples":
        return replace(self, normals=self.normals[rows])

    @classmethod
    def joined(cls, parts: list["Examples"]) -> "Examples":
        return cls(*map(np.hstack, zip(*(vars(part).values() for part in parts), strict=True)))


def fit_mixture(examples: Examples, rows: Array, gradients: Gradients | None, random: np.random.Generator) -> Mixture:
    """One mode for all the examples, and one for each kind of them if that fits clearly better."""
    guides = gradients.directions[rows] if gradients else np.empty((len(rows), 0))
    guide_kinds = gradients.kinds if gradients else np.empty((2, 0), int)
    chained = leanings.find_chains(examples.bits, examples.log_chances, examples.kinds[-1])
    examples = replace(examples, bits=leanings.parities(examples.bits, chained)) if chained.any() else examples
    pooled = _fit_mode(examples, rows, guides, random)
    best, best_score = Mixture(np.array([1 - _UNBIASED]), [pooled], chained), pooled.score
    tried = {1}
    for kinds, guide_kind in zip(examples.kinds, guide_kinds, strict=True):
        labels, kind = np.unique(kinds, return_inverse=True)
        if len(labels) in tried or len(labels) > _MOST_KINDS:
            continue
        tried.add(len(labels))
        shares = np.bincount(kind, examples.weights) / examples.weights.sum()
        modes = [_fit_mode(examples[kinds == label], rows, guides[:, guide_kind == label], random) for label in labels]
        score = shares @ (np.log(shares) + [mode.score for mode in modes])
        if score > best_score + 0.2:
            # The pooled mode stays, for the kinds that no example has shown yet.
            spread = np.append(0.9 * evened(shares), 0.1)
            best, best_score = Mixture((1 - _UNBIASED) * spread, [*modes, pooled], chained), score
    return best


def fit_branch(examples: Examples, rows: Array, guides: Array, random: np.random.Generator) -> Mixture:
    """For one of a link's parallel branches alone. `guides` are its part of the gradients at failures."""
    chosen, weights = _thin(examples.weights, random)
    axes, sizes, _ = np.linalg.svd(guides, full_matrices=len(rows) <= FEW_INPUTS)
    dominant = int(np.count_nonzero(sizes > 0.3 * sizes.max(initial=0)))
    basis = axes[:, : min(_FOR_EACH_DOMINANT * max(dominant, 2), _MOST_DIRECTIONS // 2)]
    components = fit_involvement(basis.T @ examples.normals[:, chosen], weights, _worth(examples))
    return Mixture(np.array([1 - _UNBIASED]), [_Mode(rows, basis, rows[:0], None, components, 0.0)], rows[:0])


def _worth(examples: Examples) -> float:
    """In independent trials, once they are thinned."""
    return float(1 / (1 / examples.weights.sum() + 1 / _FITTED))


def _fit_mode(examples: Examples, rows: Array, guides: Array, random: np.random.Generator) -> _Mode:
    count, (chosen, weights) = _worth(examples), _thin(examples.weights, random)
    x, bits = examples.normals[:, chosen].astype(float), examples.bits[:, chosen].astype(float)
    basis = _directions(x, weights, count, guides)
    y = basis.T @ x
    bit_rows, gain = _telling_bits(y, bits, weights, count), 0.0
    leaning = leanings.regress(examples.bits, examples.log_chances)
    if leaning is not None:
        bit_rows = bit_rows[np.abs(bits[bit_rows] @ weights - 0.5) > 0.499]  # the symbol's own, above all
        leaning[bit_rows] = 0
        gain = float(np.sum(leaning * np.tanh(leaning) - np.log(np.cosh(leaning))))
    components, score = fit_components(y, bits[bit_rows], weights, count, random)
    used = basis.any(axis=1)
    return _Mode(rows[used], basis[used], bit_rows, leaning, components, score + gain)


def _thin(weights: Array, random: np.random.Generator) -> tuple[Array, Array]:
    """Few enough trials to fit quickly, by systematic resampling."""
    marks = (np.arange(_FITTED) + random.random()) / _FITTED * weights.sum()
    chosen, copies = np.unique(np.searchsorted(np.cumsum(weights)[:-1], marks), return_counts=True)
    return chosen, copies / _FITTED


def _directions(x: Array, weights: Array, count: float, guides: Array) -> Array:
    """Orthonormal directions in which failures may differ from chance. `guides` are gradients at failures."""
    if len(x) <= _VERY_FEW_INPUTS:
        return np.eye(len(x))
    mean, power = x @ weights, (x * x) @ weights + 1e-300
    evidence = count * (mean**2 + (power - 1 - np.log(power)))  # about twice the log likelihood ratio
    slopes = np.abs(guides).max(axis=1, initial=0)
    felt = (slopes >= 1e-6 * slopes.max()) | (evidence > 4 * SIGNIFICANT**2)
    if felt.sum() <= min(FEW_INPUTS, max(_VERY_FEW_INPUTS, count / 2)):
        return np.equal.outer(np.arange(len(x)), np.flatnonzero(felt)).astype(float)
    outstanding = np.argsort(-evidence)[: _MOST_DIRECTIONS // 2]
    outstanding = outstanding[evidence[outstanding] > 4 * SIGNIFICANT**2]
    basis = (np.arange(len(x))[:, None] == outstanding).astype(float)
    if not guides.any():  # margins that come in steps have no gradient
        guides = mean[:, None] * (count * (mean @ mean) > len(x) + SIGNIFICANT * np.sqrt(2 * len(x)))
    axes, sizes, _ = np.linalg.svd(guides - basis @ (basis.T @ guides), full_matrices=False)
    room = int(min(_MOST_DIRECTIONS, max(4, count / 2))) - basis.shape[1]
    return np.hstack([basis, axes[:, sizes > 1e-3 * np.linalg.norm(guides)][:, : max(room, 2)]])


def _telling_bits(y: Array, bits: Array, weights: Array, count: float) -> Array:
    """The bits that lean to one side in failures: alone, or along with another bit or a direction."""
    signs = 2 * bits - 1
    others = np.vstack([signs, y / np.sqrt((y * y) @ weights)[:, None], np.ones(len(weights))])
    leaning = np.abs((signs * weights) @ others.T)
    leaning[np.arange(len(bits)), np.arange(len(bits))] = 0
    strength = leaning.max(axis=1) * np.sqrt(count)
    ranked = np.argsort(-strength)[:_MOST_BITS]
    unanimous = (leaning[ranked, -1] > 0.999) & (len(weights) > 12)  # in a rare kind, the symbol's own bits
    return np.sort(ranked[(strength[ranked] > SIGNIFICANT) | unanimous])
