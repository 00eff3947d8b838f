"""Which parts a random link has. Only those go together whose joint error rate is exact."""

import math

import numpy as np
from numpy.random import Generator

from .distortion import AcCoupling, Isi, LongIsi, PhaseError, ShortIsi
from .gains import Blockage, Rician, Turbulence
from .hops import Hop
from .interference import ColouredNoise, Impulses, Interferer, Pulse, Sinusoid
from .optics import Optical, draw_optical
from .parts import Hazard, Setting, Signalling, pick
from .receivers import draw_receiver
from .signalling import NRZ, PAM4, QAM16, QPSK
from .sources import PRBS_TAPS, Data

Kinds = list[type[Hazard]]

# A kind that is listed twice is drawn twice as often.
ISI: Kinds = [ShortIsi, ShortIsi, LongIsi, AcCoupling]
GAINS: Kinds = [Blockage, Blockage, Rician, Turbulence]
ADDED: Kinds = [Pulse, Sinusoid, Impulses, ColouredNoise]
#: Those whose errors in neighbouring symbols have a known joint law, as differential decoding needs.
PERSISTENT: Kinds = [Blockage, Turbulence, Impulses]


def compose(rng: Generator, ber: float) -> list[tuple[Hop, list[float]]]:
    """Hops yet to be scaled, each with the part of `ber` that falls to each of its hazards."""
    signallings = _draw_signallings(rng)
    data = _draw_data(rng, signallings)
    differential = all(signalling is NRZ for signalling in signallings) and rng.random() < 0.1
    counts = [1] * len(signallings)
    if rng.random() < 0.3 and not differential:
        doubled = rng.integers(len(counts))
        counts[doubled] = 1 if isinstance(signallings[doubled], Optical) else 2
    portions = [rng.uniform(1, 2, count) for count in counts]
    total, periods = np.concatenate(portions).sum(), [data.period]
    hops: list[tuple[Hop, list[float]]] = []
    for signalling, portion in zip(signallings, portions, strict=True):
        rates = (ber * portion / total).tolist()
        repeats = pick(rng, [3, 3, 5]) if signalling is NRZ and not differential and rng.random() < 0.1 else 1
        setting = Setting(signalling, data, sum(rates), _before_vote(sum(rates), repeats), periods)
        kinds = PERSISTENT if differential else _kinds(signalling, data, [hop for hop, _ in hops])
        hazards = _draw_hazards(rng, kinds, len(rates), setting)
        delay = int(rng.integers(1, 20)) if rng.random() < 0.1 else 0
        receiver = draw_receiver(rng, signalling, hazards)
        hops.append((Hop(data, signalling, hazards, receiver, repeats, differential, delay), rates))
    return hops


def compose_memoryless(rng: Generator, ber: float) -> list[tuple[Hop, list[float]]]:
    """The same, of hops that flip each bit independently of all others."""
    portions, hops = rng.uniform(1, 2, pick(rng, [1, 1, 2])), []
    for rate in (ber * portions / portions.sum()).tolist():
        impulses = Impulses.draw(rng, Setting(NRZ, Data(), rate, rate, []))
        hazards = (pick(rng, [impulses, Turbulence(hold=1)]),)
        hops.append((Hop(Data(), NRZ, hazards, draw_receiver(rng, NRZ, hazards), 1, False, 0), [rate]))
    return hops


def _draw_signallings(rng: Generator) -> list[Signalling]:
    count = pick(rng, [1, 1, 2, 2, 3])
    if rng.random() > 0.27:
        return [NRZ] * count
    first = draw_optical(rng) if rng.random() < 0.45 else pick(rng, [PAM4, QPSK, QAM16])
    return [first, *(pick(rng, [first, NRZ]) for _ in range(count - 1))]


def _draw_data(rng: Generator, signallings: list[Signalling]) -> Data:
    if rng.random() < 0.55:
        return Data()
    if any(signalling.bits > 1 for signalling in signallings):
        return Data(order=pick(rng, [23, 31]))  # so long that all symbols are equally likely
    return Data.draw_pattern(rng) if rng.random() < 0.2 else Data(order=pick(rng, list(PRBS_TAPS)))


def _kinds(signalling: Signalling, data: Data, earlier: list[Hop]) -> Kinds:
    if isinstance(signalling, Optical):
        return [Turbulence, Turbulence, Blockage]
    kinds = _isi_kinds(signalling, data, earlier) + ADDED
    kinds += [Pulse, Impulses, ColouredNoise] if signalling is NRZ else [Interferer]
    if signalling in (NRZ, QPSK):
        kinds += GAINS
    if signalling.kind == "complex":
        kinds += [PhaseError] * 3
    return kinds


def _isi_kinds(signalling: Signalling, data: Data, earlier: list[Hop]) -> Kinds:
    if data.period == 1:
        # Two hops with ISI would fail on the same words, and so not independently.
        return [] if any(isinstance(hazard, Isi) for hop in earlier for hazard in hop.hazards) else ISI
    if earlier or signalling is not NRZ:
        return []  # an earlier hop's errors would make words that the sequence lacks
    return ISI * 2 if data.listable else [ShortIsi, ShortIsi, LongIsi, LongIsi]


def _draw_hazards(rng: Generator, kinds: Kinds, count: int, setting: Setting) -> tuple[Hazard, ...]:
    chosen: Kinds = []
    for _ in range(count):
        chosen.append(pick(rng, [kind for kind in kinds if all(kind.stage != other.stage for other in chosen)]))
    return tuple(kind.draw(rng, setting) for kind in sorted(chosen, key=lambda kind: kind.stage))


def _before_vote(ber: float, repeats: int) -> float:
    """About the error rate of independent repeats whose majority has this one."""
    majority = repeats // 2 + 1
    return float((ber / math.comb(repeats, majority)) ** (1 / majority))
