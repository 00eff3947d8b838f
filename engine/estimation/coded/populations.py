"""Whether cloning can see all that ruins a word, and the θ and the lanes that it needs."""

import math

import numpy as np

from tailwave.engine.estimation.coded.cloning import Cloning, tilt_for
from tailwave.engine.estimation.coded.cut import Cut, NotApplicable
from tailwave.engine.estimation.coded.formula import coding_of
from tailwave.engine.estimation.problem.hazards import rare_hazard
from tailwave.engine.estimation.result import Coding
from tailwave.engine.running.generator import Key

_PILOT_LANES, _LANES, _MOST_LANES = 512, 4096, 2**16
_MOST_PILOTS = 6
#: Populations within which every rare event must be met often.
_MEETING = 4
#: Errors that a population should meet for each wrong symbol that a word needs.
_ERRORS_A_STEP = 12
#: A share of the ruined words that may go unseen, and the pairs of errors in one frame that a population should meet.
_SLIGHT, _PAIRS = 0.02, 0.5
#: Samples on all wires that a population may cost.
_MOST_WORK = 2**31


def plan_cloning(cut: Cut, key: Key) -> tuple[Cloning, Coding, float, int]:
    """Returns the method, what the decoder sees, a rough BER, and the trials spent."""
    enough, layout, work = cut.word.corrects + 1, cut.layouts[0], cut.word_frames * cut.channel.link.plan.work
    most = max(_PILOT_LANES, min(_MOST_LANES, _MOST_WORK // work // 64 * 64))
    frames = _MEETING * min(most, _LANES) * cut.word_frames
    if doubt := next(iter(cut.channel.doubts), None) or rare_hazard(cut.channel, frames):
        raise NotApplicable(doubt)
    pilot, spent = Cloning(cut, 0.0, _PILOT_LANES), 0
    while (population := pilot.live(layout, (*key, pilot.lanes))).wrong.sum() < _ERRORS_A_STEP * enough:
        if pilot.lanes >= most:
            raise NotApplicable("Its errors are also too rare to be counted word by word.")
        pilot.lanes, spent = min(4 * pilot.lanes, most), spent + pilot.least
    raw, chances = population.raw / pilot.lanes / (cut.word.symbols * cut.word.symbol_bits), np.zeros(enough + 1)
    seen = np.zeros(enough + 1)
    for attempt in range(_MOST_PILOTS):
        wrong, spent = np.minimum(population.wrong, enough), spent + pilot.least
        lanes = np.bincount(wrong, minlength=enough + 1)
        chances = np.where(lanes > seen, np.bincount(wrong, population.chances, enough + 1), chances)
        seen, pilot.tilt = np.maximum(seen, lanes), tilt_for(population, enough)
        if lanes[-1] > 0.1 * pilot.lanes:
            break
        population = pilot.live(layout, (*key, "tilt", attempt))
    coding = coding_of(cut.word, raw, chances)
    rough = chances[-1] * enough / cut.word.symbols / math.sqrt(cut.word.symbol_bits)
    if (for_pairs := _lanes_for_pairs(cut, raw)) > most:
        raise NotApplicable("Its errors are also too rare for two in one of its symbols to be counted.")
    return Cloning(cut, pilot.tilt, min(most, max(_LANES, 4 * pilot.lanes, for_pairs))), coding, float(rough), spent


def _lanes_for_pairs(cut: Cut, raw: float) -> int:
    """Where one frame holds several of a word's symbols, no cloning comes between their errors."""
    word, frames = cut.word, cut.layouts[0].symbols.reshape(-1, cut.frame_bits)
    counts = np.array([len(np.unique(frame[frame >= 0])) for frame in frames])
    pairs = int(counts @ (counts - 1)) // 2
    if pairs * math.comb(word.corrects + 1, 2) < _SLIGHT * math.comb(word.symbols, 2):
        return 0
    chance = raw * word.symbols * word.symbol_bits / counts.sum()
    return int(np.ceil(_PAIRS / (pairs * chance**2) / 64)) * 64
