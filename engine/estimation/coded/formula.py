"""What the usual formula for independent errors makes of a raw error rate."""

import math

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.decoder import Word
from tailwave.engine.estimation.result import Coding


def coding_of(word: Word, raw: float, wrong_symbols: Array) -> Coding:
    """The formula's figures, beside those that were measured."""
    symbol = -math.expm1(word.symbol_bits * math.log1p(-min(raw, 0.999)))
    chances, counts = binomial(word.symbols, symbol, word.symbols), np.arange(word.symbols + 2)
    ber = float((chances * counts)[word.corrects + 1 :].sum()) / word.symbols * raw / symbol
    formula = binomial(word.symbols, symbol, word.corrects)
    return Coding(raw, tuple(wrong_symbols.tolist()), ber, float(formula[-1]), tuple(formula.tolist()))


def binomial(size: int, chance: float, most: int) -> Array:
    """The chances of 0, 1, … `most`, and of more."""
    from scipy.special import gammaln, xlog1py, xlogy

    counts = np.arange(size + 1)
    logs = gammaln(size + 1) - gammaln(counts + 1) - gammaln(size - counts + 1)
    chances = np.exp(logs + xlogy(counts, chance) + xlog1py(size - counts, -chance))
    return np.append(chances[: most + 1], chances[most + 1 :].sum())
