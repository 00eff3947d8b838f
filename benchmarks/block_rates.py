"""Estimates a rare error rate on a simple link around each small block, beside its closed form.

python benchmarks/block_rates.py [CASE ...]

It fails if a result is trusted, and further from the closed form than twice its interval.
"""

import math
import sys
import time
from collections.abc import Callable

import numpy as np
from scipy import constants, special, stats

import tailwave as tw

Case = tuple[tw.Graph, float]
Q = stats.norm.sf
NRZ, SIGN = tw.NrzEncoder(), tw.ThresholdDetector()
NORMALS = np.linspace(-12, 12, 4801)
CHANCES = stats.norm.pdf(NORMALS) / stats.norm.pdf(NORMALS).sum()


def link(channel: Callable[[tw.Graph, tw.Signal], tw.Signal]) -> tw.Graph:
    graph = tw.Graph()
    bits = graph.add(tw.BitSource(rate=1e9))
    tw.BerCounter()(sent=bits, received=channel(graph, bits))
    return graph


def chain(*blocks: tw.Block) -> tw.Graph:
    def channel(graph: tw.Graph, signal: tw.Signal) -> tw.Signal:
        for block in blocks:
            signal = signal >> block
        return signal

    return link(channel)


def noise_and_constant() -> Case:
    def channel(graph: tw.Graph, bits: tw.Signal) -> tw.Signal:
        noise, offset = graph.add(tw.NoiseSource(variance=0.15**2)), graph.add(tw.Constant(value=0.1))
        return tw.Add(inputs=3)(bits >> NRZ, noise, offset) >> SIGN

    return link(channel), (Q(0.9 / 0.15) + Q(1.1 / 0.15)) / 2


def constellation() -> Case:
    """Unevenly spaced, in natural binary: only the middle boundary costs two bits."""
    points = [-3, -1, 0.8, 3]
    blocks = tw.ConstellationMapper(points=points), tw.GaussianNoise(variance=0.15**2)
    return chain(*blocks, tw.ConstellationSlicer(points=points)), Q(np.array([1, 0.9, 1.1]) / 0.15) @ [1, 2, 1] / 4


def qam(order: int, ebn0_db: float) -> Case:
    name, bits = f"{order}qam", math.log2(order)
    noise = tw.GaussianNoise(ebn0_db=ebn0_db, kind="complex")
    blocks = tw.Modulator(modulation=name), noise, tw.Demodulator(modulation=name)
    return chain(*blocks), 4 / bits * (1 - order**-0.5) * Q(math.sqrt(3 * bits * 10 ** (ebn0_db / 10) / (order - 1)))


def dpsk() -> Case:
    blocks = tw.DpskModulator(), tw.GaussianNoise(ebn0_db=13.5, kind="complex"), tw.DifferentialDetector()
    return chain(*blocks, tw.Demodulator(modulation="bpsk")), math.exp(-(10**1.35)) / 2


def agc() -> Case:
    """A positive gain changes no sign."""
    return chain(NRZ, tw.GaussianNoise(variance=0.16**2), tw.AutomaticGainControl(time_constant=20), SIGN), Q(1 / 0.16)


def iq_imbalance() -> Case:
    mixer, noise = tw.IqImbalance(gain_db=-1, phase=0.1), tw.GaussianNoise(variance=2 * 0.09**2, kind="complex")
    levels = np.append([1, 1], 10**-0.05 * (math.cos(0.1) + math.sin(0.1) * np.array([-1, 1]))) / math.sqrt(2)
    graph = chain(tw.Modulator(modulation="qpsk"), mixer, noise, tw.Demodulator(modulation="qpsk"))
    return graph, Q(levels / 0.09).mean()


def combined(combiner: tw.Block, ebn0_db: float) -> tw.Graph:
    def channel(graph: tw.Graph, bits: tw.Signal) -> tw.Signal:
        sent, inputs = bits >> tw.Modulator(modulation="bpsk"), {}
        for number in range(1, combiner.branches + 1):
            faded, inputs[f"gain{number}"] = sent >> tw.RayleighFading()
            inputs[f"x{number}"] = faded >> tw.GaussianNoise(kind="complex", ebn0_db=ebn0_db)
        return combiner(**inputs) >> tw.Demodulator(modulation="bpsk")

    return link(channel)


def selection() -> Case:
    known = sum((-1) ** k * math.comb(3, k) / math.sqrt(1 + k / 1e3) for k in range(4)) / 2
    return combined(tw.SelectionCombiner(branches=3), 30), known


def equal_gain() -> Case:
    return combined(tw.EqualGainCombiner(), 43), (1 - math.sqrt(1 - (1 + 10**4.3) ** -2)) / 2


def alamouti() -> Case:
    def channel(graph: tw.Graph, bits: tw.Signal) -> tw.Signal:
        sent = bits >> tw.Modulator(modulation="qpsk") >> tw.AlamoutiEncoder()
        (a, gain_a), (b, gain_b) = (one >> tw.RayleighFading(hold=2) for one in sent)
        heard = tw.Add()(a, b) >> tw.GaussianNoise(variance=1e-5, kind="complex")
        return tw.AlamoutiCombiner()(x1=heard, gain_a1=gain_a, gain_b1=gain_b) >> tw.Demodulator(modulation="qpsk")

    return link(channel), stats.binom.sf(1, 3, (1 - math.sqrt(25e3 / (1 + 25e3))) / 2)


def slow_nakagami() -> Case:
    fading, single = tw.NakagamiFading(m=3, correlation_time="1us"), (1 - math.sqrt(10**3.2 / (3 + 10**3.2))) / 2
    return chain(NRZ, fading, tw.GaussianNoise(ebn0_db=32), SIGN), stats.binom.sf(2, 5, single)


def pointing_error() -> Case:
    """The share caught is A₀ U^(1/γ²), with U uniform."""
    v = math.sqrt(math.pi / 2) * 0.1 / 2.5
    peak, width_squared = math.erf(v) ** 2, 2.5**2 * math.sqrt(math.pi) * math.erf(v) * math.exp(v * v) / (2 * v)
    gains = peak * special.ndtr(NORMALS) ** (4 * 0.5**2 / width_squared)
    return chain(NRZ, tw.PointingError(jitter=0.5), tw.GaussianNoise(variance=1e-8), SIGN), Q(gains / 1e-4) @ CHANCES


def slow_turbulence() -> Case:
    fading, variance = tw.LogNormalTurbulence(scintillation_index=0.1, correlation_time="1ms"), math.log(1.1)
    gains = np.exp(math.sqrt(variance) * NORMALS - variance / 2)
    return chain(NRZ, fading, tw.GaussianNoise(variance=0.05**2), SIGN), Q(gains / 0.05) @ CHANCES


def preamplifier() -> Case:
    photon = constants.h * constants.c / 1.55e-6 * 1e9  # one a bit, in watts
    mode = (10**0.5 * 1000 - 1) / 2 * photon
    on, threshold = 150 * photon, 30 * mode
    blocks = tw.OokEncoder(), tw.Laser(on=on, off=0), tw.OpticalPreamplifier(bandwidth="2GHz")
    known = stats.chi2.sf(2 * threshold / mode, 8) + stats.ncx2.cdf(2 * threshold / mode, 8, 2000 * on / mode)
    return chain(*blocks, tw.ThresholdDetector(threshold=threshold)), known / 2


def class_a(index: float, ebn0_db: float) -> Case:
    noise, m = tw.ClassANoise(ebn0_db=ebn0_db, impulsive_index=index, gaussian_ratio=0.1), np.arange(60)
    known = stats.poisson.pmf(m, index) @ Q(np.sqrt(2 * 10 ** (ebn0_db / 10) * 1.1 / (m / index + 0.1)))
    return chain(NRZ, noise, SIGN), known


def gilbert_elliott() -> Case:
    share = 1e-10 / (1e-10 + 0.05)
    return chain(tw.GilbertElliottChannel(enter=1e-10, leave=0.05, good_ber=2e-10, bad_ber=0.3)), 2e-10 + 0.3 * share


CASES: dict[str, Callable[[], Case]] = {
    "noise-and-constant": noise_and_constant,
    "constellation": constellation,
    "256qam": lambda: qam(256, 27),
    "1024qam": lambda: qam(1024, 32),
    "dpsk": dpsk,
    "agc": agc,
    "iq-imbalance": iq_imbalance,
    "selection": selection,
    "equal-gain": equal_gain,
    "alamouti": alamouti,
    "slow-nakagami": slow_nakagami,
    "pointing-error": pointing_error,
    "slow-turbulence": slow_turbulence,
    "preamplifier": preamplifier,
    "class-a": lambda: class_a(0.1, 25),
    "rare-class-a": lambda: class_a(1e-6, 67),
    "gilbert-elliott": gilbert_elliott,
}


def holds(name: str) -> bool:
    (graph, known), start = CASES[name](), time.process_time()
    result = tw.estimate(graph, precision=0.1, workers=1, max_seconds=20)
    right = not result.trusted or abs(result.ber / known - 1) < 2 * result.precision
    row = name, f"{time.process_time() - start:.1f}", result.method, result.headline, f"{known:.2e}"
    print(f"| {' | '.join(row)}{'' if right else ': **wrong**'} |", flush=True)
    return right


if __name__ == "__main__":
    print("| Case | CPU seconds | Method | BER | Closed form |\n|---|---|---|---|---|")
    verdicts = [holds(name) for name in sys.argv[1:] or CASES]
    sys.exit(not all(verdicts))
