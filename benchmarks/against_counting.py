"""Composes codes, modulations and channels at random, and holds the estimator to a plain count near a BER of 1e-5.

python benchmarks/against_counting.py [--first-seed 0] [--count 50]

No exact answer is needed, so it reaches links that benchmarks/generated cannot. A way to fail that the search misses
is too rare at that rate to be met by chance.
"""

import argparse
import math
import random
from collections.abc import Callable

import tailwave as tw

Pair = tuple[list[tw.Block], list[tw.Block]]
TARGET, SECONDS = 1e-5, 6


def interleaved(pair: Pair, length: int, depth: int) -> Pair:
    shape = {"length": length, "depth": depth}
    return [*pair[0], tw.BlockInterleaver(**shape)], [tw.BlockDeinterleaver(**shape), *pair[1]]


def repeated(n: int) -> Pair:
    return [tw.RepetitionEncoder(n=n)], [tw.RepetitionDecoder(n=n)]


HAMMING: Pair = [tw.HammingEncoder(n=7)], [tw.HammingDecoder(n=7)]
CODES: dict[str, Pair] = {
    "uncoded": ([], []),
    "3 repeats": repeated(3),
    "5 repeats": repeated(5),
    "interleaved repeats": interleaved(repeated(3), 3, 2),
    "Hamming": HAMMING,
    "interleaved Hamming": interleaved(HAMMING, 7, 2),
    "BCH(15, 7)": ([tw.BchEncoder(n=15, k=7)], [tw.BchDecoder(n=15, k=7)]),
    "RS(7, 5)": ([tw.ReedSolomonEncoder(n=7, k=5)], [tw.ReedSolomonDecoder(n=7, k=5)]),
}
LINE_CODES: dict[str, Pair] = {
    "plain": ([], []),
    "differential": ([tw.DifferentialEncoder()], [tw.DifferentialDecoder()]),
}
MODEMS: dict[str, tuple[tw.Block, tw.Block]] = {
    name: (tw.Modulator(modulation=name), tw.Demodulator(modulation=name)) for name in ("bpsk", "qpsk", "8psk", "16qam")
} | {"pam4": (tw.PamModulator(spacing=0.9), tw.PamSlicer(spacing=0.9))}
MODEMS["4-ppm"] = tw.PpmEncoder(order=4), tw.PpmDecoder(order=4)
CHANNELS: dict[str, Callable[[tw.Signal, tw.Block], tw.Signal]] = {
    "white noise": lambda sent, noise: sent >> noise,
    "echoes": lambda sent, noise: sent >> tw.FirFilter(taps=[0.04, 1, -0.09]) >> noise,
    "coloured noise": lambda sent, noise: (
        sent >> tw.IirFilter(a=[1, 0.6], delay=0) >> noise >> tw.FirFilter(taps=[1, 0.6], delay=0)
    ),
}


def draw(code: str, line_code: str, modem: str, channel: str, variance: float) -> tw.Graph:
    signal = bits = tw.Graph().add(tw.BitSource(rate=1e6))
    for block in (*CODES[code][0], *LINE_CODES[line_code][0], MODEMS[modem][0]):
        signal >>= block
    kind = "complex" if modem in ("qpsk", "8psk", "16qam") else "real"
    signal = CHANNELS[channel](signal, tw.GaussianNoise(variance=variance, kind=kind))
    for block in (MODEMS[modem][1], *LINE_CODES[line_code][1], *CODES[code][1]):
        signal >>= block
    tw.BerCounter()(sent=bits, received=signal)
    return bits.graph


def near_target(parts: list[str]) -> tw.Graph:
    """Its noise is lowered in steps, as short counts suggest."""
    variance = 0.3
    while (
        ber := tw.estimate(draw(*parts, variance), method="plain", precision=0.4, max_trials=10**7, workers=1).ber or 0
    ) > 0:
        if ber < 2 * TARGET:
            break
        variance *= max(0.7, min(0.95, math.log(ber) / math.log(TARGET)))
    return draw(*parts, variance)


def check(seed: int) -> bool:
    choose = random.Random(seed).choice
    parts = [choose(list(table)) for table in (CODES, LINE_CODES, MODEMS, CHANNELS)]
    graph, options = near_target(parts), {"seed": seed, "workers": 1, "max_seconds": SECONDS}
    counted, cells, sound = tw.estimate(graph, method="plain", precision=0.08, **options), [], True
    for method in ("twin", "auto"):
        try:
            found = tw.estimate(graph, method=method, precision=0.05, **options)
        except tw.TailwaveError:
            cells.append(f"{method} refused")
            continue
        if found.trusted and counted.trusted:
            distance = math.log(found.ber / counted.ber) / math.hypot(found.precision, counted.precision) * 1.96
            cells.append(f"{found.method} {found.ber / counted.ber:.2f}, {distance:+.1f} standard errors")
            sound &= abs(distance) < 4.5
        else:
            cells.append(f"{found.method} not trusted")
    print(seed, "ok" if sound else "WRONG", ", ".join(parts), counted.headline, *cells, sep=" | ", flush=True)
    return sound


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=50)
    given = parser.parse_args()
    raise SystemExit(sum(not check(given.first_seed + number) for number in range(given.count)) > 0)
