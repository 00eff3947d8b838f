"""Whether fair bits can stand in for a short code's words on its channel.

They can if the channel treats all data alike, or if the code leaves free all the bits that bear on a word's errors.
A repetition code leaves none: on PAM4 it sends some levels more than others, and through an echo only long runs.
"""

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.estimation.coded.cut import Cut, NotApplicable
from tailwave.engine.estimation.problem.pilot import HUSHED
from tailwave.engine.estimation.problem.slicers import Slicer
from tailwave.engine.estimation.problem.window import Window
from tailwave.engine.planning.plan import Stream

#: Message bits from which any word looks random, and that a word needs for each bit that bears on its errors.
_LONG_MESSAGE, _FOR_EACH = 48, 2
#: Symbols that are taken to bear on an error where there is intersymbol interference.
_NEIGHBOURS = 3
_SYMBOLS, _LANES = 128, 64
#: Relative differences that are none: between margins, and between the noise's deviations.
_SAME_MARGIN, _SAME_NOISE = 0.005, 0.08


def require_random_words(cut: Cut) -> None:
    if (message := cut.code.message_bits) >= _LONG_MESSAGE:
        return
    related = bool(cut.channel.settle or cut.spans_symbols)  # shared noise harms two decisions or one, by their data
    slicers = cut.channel.slicers
    bearing = max((max(_bits_that_bear(cut.channel, one), related * one.width) for one in slicers), default=0)
    if message < _FOR_EACH * bearing * (cut.word.corrects + 1):
        raise NotApplicable("The channel's errors depend on the data, and so short a code's words do not look random.")


def _bits_that_bear(window: Window, slicer: Slicer) -> int:
    """On the chance of one wrong decision: none, its symbol's, or its neighbours' too."""
    if slicer.blind:
        return slicer.width
    frames, random = window.link.frames(_SYMBOLS), np.random.default_rng(0)

    def only_data(stream: Stream, out: Array) -> None:
        out[:] = random.integers(2, size=out.shape) if stream.draw.kind == "bit" else HUSHED * out

    quiet = window.pilot.run(frames, np.zeros(_LANES, int), only_data)
    scores = slicer.scores(quiet, 0, frames * slicer.decisions)
    margins, symbols = slicer.clearance(quiet, frames), scores.argmax(axis=1)
    neighbours = (scores.max(axis=1, keepdims=True) - scores <= 1.1 * margins[:, None]).sum(axis=1)
    margins = margins / margins.mean(axis=1, keepdims=True).clip(min=1e-300)
    if np.std(margins - _by_symbol(margins, symbols)) > max(_SAME_MARGIN, 0.2 * margins.std()):
        return _NEIGHBOURS * slicer.width
    if margins.std() > _SAME_MARGIN or np.ptp(neighbours) or (slicer.width == 1 and _is_lopsided(window, slicer)):
        return slicer.width
    return 0


def _is_lopsided(window: Window, slicer: Slicer) -> bool:
    """Whether a 1 has more noise than a 0, or less."""
    noisy = window.pilot.run(frames := window.link.frames(_SYMBOLS))
    margins, bits = slicer.clearance(noisy, frames), slicer.bits(noisy)
    deviations = np.sqrt(_by_symbol((margins - _by_symbol(margins, bits)) ** 2, bits))
    return bool(np.ptp(deviations) > _SAME_NOISE * deviations.mean())


def _by_symbol(values: Array, symbols: Array) -> Array:
    """In each value's place, the mean of those with its symbol."""
    means = np.bincount(symbols.ravel(), values.ravel()) / np.bincount(symbols.ravel()).clip(min=1)
    placed: Array = means[symbols]
    return placed
