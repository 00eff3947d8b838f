"""How far apart two errors must be to count as independent, where a linear response has a long, faint tail.

Errors z deviations deep whose disturbances have the small correlation ρ come together about 1 + (z²ρ)² / 2 times as
often as chance would have it, and exp(z²ρ) times if it is their margins that are correlated. The correlations are
measured on a plain run. Those beyond the gap must change the rate of ruined words by only a slight share.
"""

import math

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.block import bits_to_symbols
from tailwave.engine.estimation.coded.cut import Cut
from tailwave.engine.estimation.problem.window import Window
from tailwave.engine.running.feed import RandomFeed

#: Symbols: a gap that is not worth shortening, and the memory that blocks on bits may have.
_SHORT, _ON_BITS = 12, 4
_LANES, _FRAMES, _MOST_RUNS = 128, 1024, 256
#: Of the precision asked for.
_SLIGHT = 0.1


def independent_after(cut: Cut, recall: int, precision: float) -> int:
    """In symbols. It is the channel's whole `recall`, unless less can be shown to do."""
    window, tolerance = cut.channel, _SLIGHT * precision
    if not _SHORT < recall < _FRAMES // 2 or not _is_measurable(window):
        return recall
    leverage, sums = (cut.word.corrects + 1) ** 2 / cut.word_frames, np.zeros((4, recall + 1))
    for runs in range(1, _MOST_RUNS + 1):
        correlations, depth = _correlations(window, recall, runs)
        sums += correlations
        noise = 1 / (runs * _LANES * _FRAMES)  # the variance of each correlation
        if leverage * depth**2 * max(math.sqrt(recall * noise), depth**2 * recall * noise) < tolerance:
            disturbances, later, earlier, margins = sums[:, ::-1] / runs
            squares = depth**4 * (disturbances**2 - noise) + depth**2 * (later**2 + earlier**2 - 2 * noise)
            shared = np.abs(np.cumsum(margins)) - np.sqrt(noise * np.arange(1, recall + 2))
            excess = leverage * (np.cumsum(squares) / 2 + depth**2 * np.maximum(shared, 0))
            return max(_SHORT, recall - int(np.argmax(excess > tolerance)))
    return recall


def _is_measurable(window: Window) -> bool:
    """One decision a frame, on one real sample, and nothing that spreads its errors far."""
    link, slicer = window.link, window.slicers[-1] if len(window.slicers) == 1 else None
    if not slicer or slicer.blind or link.symbols > 1:
        return False
    memory = sum(
        (math.inf if node.memory is None else node.memory) + sum(map(node.history, node.inputs))
        for node in link.plan.nodes.values()
        if node.on_bits
    )
    return memory <= _ON_BITS and [(wire.kind, wire.rate) for wire in slicer.node.inputs.values()] == [("real", 1)]


def _correlations(window: Window, recall: int, run: int) -> tuple[Array, float]:
    """By lag: of the disturbances, of those with the later and the earlier level, and of the margins. Also z."""
    (slicer,), feed = window.slicers, RandomFeed(("dependence", run))
    scheduler = window.link.scheduler(_LANES, _FRAMES)
    scheduler.reset(feed)
    scheduler.skip(window.settle, feed)
    scheduler.advance(_FRAMES, feed)
    x = scheduler.input(slicer.node, next(iter(slicer.node.inputs)), range(_FRAMES))[-_FRAMES:]
    decided, margin = bits_to_symbols(slicer.bits(scheduler), slicer.width), slicer.clearance(scheduler, _FRAMES)
    levels = np.bincount(decided.ravel(), x.ravel()) / np.bincount(decided.ravel()).clip(min=1)
    series = (x - levels[decided], levels[decided], margin)
    disturbance, level, clearance = (np.fft.rfft(_standard(one), axis=0) for one in series)
    pairs = ((disturbance, disturbance), (disturbance, level), (level, disturbance), (clearance, clearance))
    spectra = np.array([(one.conj() * other).mean(axis=1) for one, other in pairs])
    depth = np.diff(np.sort(levels)).max(initial=0) / 2 / max(series[0].std(), 1e-300)
    return np.fft.irfft(spectra)[:, : recall + 1] / _FRAMES, float(depth)


def _standard(values: Array) -> Array:
    standard: Array = (values - values.mean()) / max(values.std(), 1e-300)
    return standard
