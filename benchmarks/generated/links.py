"""A random link, scaled to its depth, with its exact error rate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np
from numpy.random import Generator
from threadpoolctl import threadpool_limits

import tailwave as tw

from .coding import Code
from .composition import compose, compose_memoryless
from .hops import Hop, OutOfReachError
from .laws import QUADRATURE_ERROR
from .own_blocks import DifferentialDecoder, DifferentialEncoder
from .parts import log_uniform

DEPTHS = (1e-14, 1e-7)
EASY_BER = 1e-3
LEAST_SHARE = 0.1
_ATTEMPTS = 50


@dataclass(frozen=True)
class Link:
    """A graph, and the truth about it.

    uncertainty: of `ber`, relative. Quadrature gives 0.02%. Hops that carry the same data fail together a little
                 more often than independent ones, which adds up to twice `ber`.
    shares:      by hazard, the share of the errors, before any decoder, that go when it alone is taken out.
                 Two hazards of one hop may
                 cause errors together, so the shares can add up to more than 1.
    parts:       the names of the kinds of part that it has.
    """

    seed: int
    graph: tw.Graph
    ber: float
    uncertainty: float
    description: str
    shares: Mapping[str, float]
    parts: frozenset[str]


@threadpool_limits.wrap(1)  # the sums are small, and threads would only wait for each other
def generate(seed: int, *, easy: bool = False) -> Link:
    """The link of this seed, at an error rate between 1e-14 and 1e-7.

    easy: the same parts at an error rate of 1e-3, with rare hazards made common, so that errors can be counted.
    """
    rng = np.random.default_rng(seed)
    depth = log_uniform(rng, *DEPTHS)
    depth, code = EASY_BER if easy else depth, Code.draw(rng) if is_coded(seed) else None
    unscaled = compose_memoryless(rng, code.raw_for(depth)) if code else compose(rng, depth)
    total = sum(sum(rates) for _, rates in unscaled)
    for _ in range(_ATTEMPTS):
        try:
            hops = [_scale(rng, hop, rates, 1.05 * LEAST_SHARE * total) for hop, rates in unscaled]
        except OutOfReachError:
            continue
        ber, shares = _account(hops)
        if min(shares.values()) >= LEAST_SHARE:
            return _assemble(seed, hops, code, ber, shares)
    raise OutOfReachError(f"the hazards of seed {seed} cannot each cause a tenth of its errors")


def is_coded(seed: int) -> bool:
    """Every tenth link has a block code."""
    return seed % 10 == 7


def _scale(rng: Generator, hop: Hop, rates: list[float], least: float) -> Hop:
    """Leave some of the hop's errors to its noise alone: as often a fair part of them as almost none."""
    most = 1 - least / min(rates)
    background = most * (rng.uniform(0.05, 1) if rng.random() < 0.5 else log_uniform(rng, 1e-4, 0.1))
    return hop.scaled(np.cumsum([background * sum(rates), *((1 - background) * rate for rate in rates)]).tolist())


def _in_series(rates: Sequence[float]) -> float:
    """The chance that an odd number of independent hops flip a bit."""
    return float(-np.expm1(np.log1p(-2 * np.array(rates)).sum()) / 2)


def _account(hops: list[Hop]) -> tuple[float, dict[str, float]]:
    rates = [hop.ber() for hop in hops]
    ber, shares = _in_series(rates), {}
    for index, hop in enumerate(hops):
        for hazard in hop.hazards:
            left = _in_series([*rates[:index], hop.without(hazard).ber(), *rates[index + 1 :]])
            shares[f"hop {index + 1} {hazard.name}"] = 1 - left / ber
    return ber, shares


def _assemble(seed: int, hops: list[Hop], code: Code | None, ber: float, shares: dict[str, float]) -> Link:
    data, differential = hops[0].data, hops[0].differential
    graph = tw.Graph(f"generated-{seed}")
    sent = graph.add(data.block())
    bits = sent >> DifferentialEncoder() if differential else code.encode(sent) if code else sent
    for hop in hops:
        bits = hop.wire(graph, bits)
    received = bits >> DifferentialDecoder() if differential else code.decode(bits) if code else bits
    tw.BerCounter()(sent=sent, received=received)
    coding, uncertainty = ["differential"] * differential, QUADRATURE_ERROR + (2 * ber if len(hops) > 1 else 0)
    if code:  # its hops fail alike for all data, and it magnifies the error of their rate
        ber, uncertainty = code.ber(ber), code.ber(ber * (1 + QUADRATURE_ERROR)) / code.ber(ber) - 1
    return Link(
        seed=seed,
        graph=graph,
        ber=ber,
        uncertainty=uncertainty,
        description="; ".join([str(data), *coding, *[str(code)] * bool(code), *map(str, hops)]),
        shares=MappingProxyType(shares),
        parts=frozenset(
            [data.name, *coding, *([code.name] if code else []), *(part for hop in hops for part in hop.parts)]
        ),
    )
