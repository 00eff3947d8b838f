"""Block codes around hops whose errors are independent, so that the rate behind the decoder is a binomial sum."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator
from scipy import optimize, special, stats

import tailwave as tw
from benchmarks.coded_rates import bch_awgn

from .parts import pick

#: n, k, and the bits of a symbol: 1 for BCH. The Reed-Solomon codes miscorrect fewer than one failure in 8!.
_CODES = [(7, 4, 1), (15, 7, 1), (31, 16, 1), (63, 45, 1), (255, 231, 1), (63, 47, 6), (204, 188, 8), (255, 223, 8)]


@dataclass(frozen=True)
class Code:
    n: int
    k: int
    symbol_bits: int
    depth: int

    @classmethod
    def draw(cls, rng: Generator) -> Self:
        return cls(*pick(rng, _CODES), depth=pick(rng, [1, 1, 3]))

    @property
    def name(self) -> str:
        return "BCH" if self.symbol_bits == 1 else "Reed-Solomon"

    def encode(self, bits: tw.Signal) -> tw.Signal:
        words = bits >> (tw.BchEncoder if self.symbol_bits == 1 else tw.ReedSolomonEncoder)(n=self.n, k=self.k)
        return words >> tw.BlockInterleaver(**self._shape) if self.depth > 1 else words

    def decode(self, bits: tw.Signal) -> tw.Signal:
        words = bits >> tw.BlockDeinterleaver(**self._shape) if self.depth > 1 else bits
        return words >> (tw.BchDecoder if self.symbol_bits == 1 else tw.ReedSolomonDecoder)(n=self.n, k=self.k)

    def ber(self, raw: float) -> float:
        if self.symbol_bits == 1:
            return bch_awgn(self.n, self.k, 10 * math.log10(special.ndtri(raw) ** 2 / 2 * self.n / self.k)).ber
        # A bit stays wrong if at least t of the word's other symbols are wrong too.
        symbol = -np.expm1(self.symbol_bits * np.log1p(-raw))
        return float(raw * stats.binom.sf((self.n - self.k) // 2 - 1, self.n - 1, symbol))

    def raw_for(self, ber: float) -> float:
        return math.exp(optimize.brentq(lambda log: math.log(self.ber(math.exp(log)) / ber), -22, -1.5, xtol=1e-6))

    @property
    def _shape(self) -> dict[str, int]:
        return {"depth": self.depth, "length": self.n, "symbol_size": self.symbol_bits}

    def __str__(self) -> str:
        return f"{self.name}({self.n}, {self.k})" + f" to a depth of {self.depth}" * (self.depth > 1)
