"""tailwave's side: ordinary graphs, through `tw.estimate`."""

from collections.abc import Callable
from typing import Any

import jobs
import numpy as np

import tailwave as tw
from tailwave.engine.running.generator import Bits, Normals

Job = Callable[[int], dict[str, Any]]


def equalized() -> tw.Graph:
    link = tw.Graph("equalized")
    bits = link.add(tw.BitSource())
    symbols = bits >> tw.Modulator(modulation="bpsk")
    noisy = symbols >> tw.FirFilter(taps=jobs.CHANNEL) >> tw.GaussianNoise(variance=jobs.NOISE_VARIANCE)
    equalizer = tw.LmsEqualizer(taps=jobs.TAPS, step_size=jobs.STEP, training=jobs.TRAINING, modulation="bpsk")
    tw.BerCounter()(sent=bits, received=equalizer(x=noisy, reference=symbols) >> tw.Demodulator(modulation="bpsk"))
    return link


def chain(blocks: int) -> tw.Graph:
    """BPSK in AWGN, through so many unit gains."""
    link = tw.Graph("chain")
    bits = link.add(tw.BitSource())
    signal = bits >> tw.Modulator(modulation="bpsk") >> tw.GaussianNoise(ebn0_db=jobs.EBN0_DB)
    for _ in range(blocks):
        signal = signal >> tw.Gain()
    tw.BerCounter()(sent=bits, received=signal >> tw.Demodulator(modulation="bpsk"))
    return link


def carrier_loop() -> tw.Graph:
    """The five-block loop of examples/carrier_loop.py, at an error rate that can be counted and checked."""
    link = tw.Graph("carrier-loop")
    bits = link.add(tw.BitSource(rate="2Mbit/s"))
    sent = bits >> tw.Modulator(modulation="qpsk") >> tw.PhaseNoise(linewidth="0.1Hz", initial=0)
    received = sent >> tw.GaussianNoise(ebn0_db=jobs.EBN0_DB, kind="complex")
    tracked = link.add(tw.Delay())
    turned = tw.Rotator()(received, phase=tracked)
    turned >> tw.PhaseDetector(modulation="qpsk") >> tw.Gain(gain=0.03) >> tw.Accumulator() >> tracked
    tw.BerCounter()(sent=bits, received=turned >> tw.Demodulator(modulation="qpsk"))
    return link


def exact_apd() -> tw.Graph:
    """260 photons for a 1 and 2 for a 0, a gain of 50, thermal noise of 300 electrons and a threshold of 5,500."""
    link, ampere, watt = tw.Graph("exact-apd"), 1.602176634e-10, 6.62607015e-34 * 299792458 / 810e-9 * 1e9
    bits = link.add(tw.BitSource(rate=1e9))
    light = bits >> tw.OokEncoder() >> tw.Laser(on=260 * watt, off=2 * watt)
    current = light >> tw.ExactApd(gain=50, ionization_ratio=0.02, quantum_efficiency=1)
    noisy = current >> tw.GaussianNoise(variance=(300 * ampere) ** 2)
    tw.BerCounter()(sent=bits, received=noisy >> tw.ThresholdDetector(threshold=5500 * ampere))
    return link


def ethernet(**settings: Any) -> tw.Graph:
    return tw.link("ldpc-awgn", code=jobs.ethernet_checks(), **settings)


_DRAWN: dict[str, Callable[..., tw.Graph]] = {
    draw.__name__: draw for draw in (equalized, chain, carrier_loop, exact_apd, ethernet)
}


def estimate(link: str, settings: dict[str, Any], workers: int = 1, **options: Any) -> Job:
    graph = _DRAWN[link](**settings) if link in _DRAWN else tw.link(link, **settings)

    def job(seed: int) -> dict[str, Any]:
        limit = {} if seed else {"max_seconds": min(2, options.get("max_seconds", 2))}  # the run that warms up
        result = tw.estimate(graph, seed=seed, workers=workers, **options | limit)
        return {
            "symbols": result.trials,
            "bits": result.raw_errors / result.ber if result.ber else result.trials,
            "ber": result.ber or 0.0,
            "fer": result.fer or 0.0,
            "precision": result.precision,
            "trusted": result.trusted,
        }

    return job


def count(link: str, settings: dict[str, Any], symbols: int, **options: Any) -> Job:
    return estimate(link, settings, method="plain", max_trials=symbols, precision=1e-5, **options)


def floor(bits: int, normals: int, symbols: int) -> Job:
    """Only draws so many bits and normals a symbol, into buffers that stay in cache."""
    lanes, rows = 256, max(1, 256 // normals)
    normal_rows, bit_rows = np.empty((rows * normals, lanes)), np.empty((rows * bits, lanes), np.uint8)
    chunks = symbols // (rows * lanes)

    def job(seed: int) -> dict[str, Any]:
        noise, data = Normals((seed,)), Bits((seed,), lanes)
        for _ in range(chunks):
            noise.fill(normal_rows)
            data.fill(bit_rows)
        return {"symbols": chunks * rows * lanes}

    return job
