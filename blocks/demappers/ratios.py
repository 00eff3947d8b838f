"""From the log-likelihoods of symbols to the log-likelihood ratios of their bits."""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from tailwave.engine.common.kernel import Array, kernel, wide_vectors
from tailwave.engine.contract.block import Block

#: Beyond this ratio, the less likely bit's terms could underflow beside the likeliest symbol's.
_UNDERFLOW = 600.0


class _Demapper(Block):
    rule: Literal["exact", "max-log"] = Field(
        default="exact", description="sum over the symbols that have each bit, or take the likeliest of them"
    )


@kernel
def bit_ratios(scores: Array, exact: bool, out: Array) -> None:
    """One symbol of each lane. Row k of `scores` stands for the bits of k, most significant first, as in `out`."""
    wide_vectors()
    (width, lanes), symbols = out.shape, len(scores)
    best, terms, sums = np.empty((2, lanes)), np.empty((symbols if exact else 0, lanes)), np.empty((2, lanes))
    for place in range(width):
        shift, ratio = width - 1 - place, out[place]
        best[:] = -np.inf
        for symbol in range(symbols):
            score, leader = scores[symbol], best[symbol >> shift & 1]
            for lane in range(lanes):
                leader[lane] = max(leader[lane], score[lane])
        for lane in range(lanes):
            ratio[lane] = best[0, lane] - best[1, lane]
        if not exact:
            continue
        for symbol in range(0 if place else symbols):
            for lane in range(lanes):
                terms[symbol, lane] = math.exp(scores[symbol, lane] - max(best[0, lane], best[1, lane]))
        sums[:] = 0
        for symbol in range(symbols):
            term, total = terms[symbol], sums[symbol >> shift & 1]
            for lane in range(lanes):
                total[lane] += term[lane]
        for lane in range(lanes):
            if abs(ratio[lane]) < _UNDERFLOW:
                ratio[lane] = 0.0
            else:  # each side is summed beside its own likeliest symbol
                sums[0, lane] = sums[1, lane] = 0.0
                for symbol in range(symbols):
                    bit = symbol >> shift & 1
                    sums[bit, lane] += math.exp(scores[symbol, lane] - best[bit, lane])
            ratio[lane] += math.log(sums[0, lane] / sums[1, lane])
