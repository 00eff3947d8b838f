"""Whether a channel's errors can be combined into words, and how large a batch must be for that."""

import math
from dataclasses import dataclass, replace

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.estimation.checking.trust import LEAST_EFFECTIVE_ERRORS
from tailwave.engine.estimation.coded.bursts import MOST_BITS, Bursts, BurstSampler
from tailwave.engine.estimation.coded.cut import Cut, NotApplicable
from tailwave.engine.estimation.coded.dependence import independent_after
from tailwave.engine.estimation.coded.fades import MOST_HELD, FadeSampler, held_streams
from tailwave.engine.estimation.coded.following import Worth
from tailwave.engine.estimation.coded.formula import binomial, coding_of
from tailwave.engine.estimation.coded.renewal import Renewal, word_model, wrong_symbols
from tailwave.engine.estimation.logs import effective_count
from tailwave.engine.estimation.problem.stratum import Stratum
from tailwave.engine.estimation.problem.window import Window, find_window
from tailwave.engine.estimation.result import Coding
from tailwave.engine.estimation.sampling.importance import Importance
from tailwave.engine.estimation.sampling.part import Part
from tailwave.engine.estimation.sampling.tally import Tally
from tailwave.engine.running.generator import Key

_PILOTS, _PILOT_FRAMES = 10, 384
#: A pilot's trials are within these limits, for so many samples on all wires.
_PILOT_TRIALS, _PILOT_WORK = (1536, 4096), 2**23
#: A batch's relative scatter and its bias, which is half its square, at the most: over the precision asked for.
_SCATTER, _BIAS = 1.5, 0.12
#: The variance of normal numbers, over what is left of it once the largest of ten is set to the next.
_WINSORIZED = 1.2
#: Samples on all wires that a batch may cost.
_MOST_WORK = 2**35
#: Bits in a word whose wrong decisions can all be tilted at once, and for each, the work of a batch that is cheaper.
SHORT_WORD, _WORK_A_BIT = 256, 2**21
#: Times the frames in which a burst hits enough of a word's symbols.
_FOLLOWED = 4


@dataclass
class Planned:
    """The `part` that is to be sampled, what the decoder sees, and the trials that are not in the part's tally."""

    part: Part
    coding: Coding
    spent: int


def forgetful(cut: Cut, precision: float) -> Window:
    """The channel's window, with a gap after which no burst is felt any more. A channel with no such gap is refused."""
    window, nodes = cut.channel, cut.channel.link.plan.nodes.values()
    lasting = [node for node in nodes if node.stationary and node.timing.period != 1]
    lasting += filter(None, [window.link.soft_decoder])
    if window.doubts or window.past or lasting or any(node.timing.settling for node in nodes):
        slow = next(iter(lasting or [node for node in nodes if node.stateful]), "a loop")
        raise NotApplicable(f"The channel remembers through {slow}, so its bursts are not independent.")
    recall = independent_after(cut, window.recall * window.link.symbols, precision)
    gap = max(window.gap, recall)
    if cut.inner and gap and cut.inner.counter.firings == cut.frame_bits:
        inner = find_window(cut.inner)
        shorter = max(inner.gap, recall, max(inner.recall * (inner.recall > window.recall), 1) * window.link.symbols)
        window, gap = (inner, shorter) if shorter < gap and not (inner.past or inner.doubts) else (window, gap)
    frames = window.settle + -(-gap // window.link.symbols) + 1
    return replace(window, frames=frames, gap=gap) if gap else window


def is_held(cut: Cut) -> bool:
    """Whether the channel's frames are too long to be taken as its symbols."""
    return cut.frame_bits > MOST_BITS or bool(held_streams(cut.channel))


def require_plain(cut: Cut, strata: list[Stratum]) -> None:
    """A rare event that spoils several symbols at once could matter however rare it is."""
    for stratum in strata:
        if stratum.jumps and (stratum.window.gap or cut.spans_symbols):
            raise NotApplicable(f"A rare event of {stratum.jumps[0].band.source} can spoil several symbols at once.")


def plan_bursts(cut: Cut, strata: list[tuple[Importance, float, float]], precision: float, key: Key) -> Planned:
    """`strata` are the channel's methods, with their chances and their shares of the trials."""
    frames = cut.word_frames
    longest = 64 + _FOLLOWED * frames * (cut.word.corrects + 1) // cut.word.symbols
    longest += 8 * (cut.word.corrects + 1) * strata[0][0].stratum.window.clean(1)
    sampler = BurstSampler(strata, cut.word.symbol_bits / cut.frame_bits, longest)
    trials = int(np.clip(_PILOT_WORK / sampler.work, *_PILOT_TRIALS)) // 64 * 64
    bursts = sampler.draw(4 * trials, (*key, "pilot"))
    if not bursts.bits:
        raise NotApplicable("No error of the channel was sampled.")
    coding = _coding(cut, bursts, key)
    model = word_model(cut, bursts, cut.layouts[0])
    tilt = model.tilt_for(cut.word.corrects + 1)
    sampler.least_rate = 1e-5 * coding.wrong_symbols[-1] / frames
    own = cut.word.symbols * sampler.symbol_frames / frames  # of an interleaved channel's symbols, the word's share
    sampler.worth, least = Worth(tilt * own, cut.word.corrects / own), 0.0
    if bursts.gap or cut.spans_symbols:
        # One more wrong symbol in a burst, too rare to have been seen, counts exp(θ) times in each burst of a word.
        unseen = 3 * math.exp(tilt) * max(1.0, model.tilted_rates(tilt).sum()) * 4 * trials / bursts.starts
        least = unseen / (precision / 4) / 10  # in the fewest batches
        bits = cut.code.word_bits
        if least * sampler.work > (bits * _WORK_A_BIT if bits <= SHORT_WORD else _MOST_WORK / 16):
            raise NotApplicable("The channel's errors are too rare for their coming in pairs to be measured.")
    part = _sized(Renewal(cut, sampler, tilt, trials), precision, key, least)
    return Planned(part, coding, (4 + _PILOTS) * trials * cut.channel.link.symbols - part.tally.trials)


def plan_fades(cut: Cut, precision: float, key: Key) -> Planned:
    """The same for a channel whose gain is held."""
    window, held = cut.channel, held_streams(cut.channel)
    if window.settle or window.gap or not 0 < sum(stream.rate for stream in held) <= MOST_HELD:
        raise NotApplicable("The channel's frames are long, and it has memory or too many slow draws in each.")
    sampler, spent = FadeSampler.broad(window, key), 0
    for round_number in range(5):
        size = _PILOT_FRAMES * 2 ** max(0, round_number - 1)
        (bursts, origins), spent = sampler.draw_with_origins(size, (*key, "pilot", round_number)), spent + size
        if not bursts.bits:
            break
        model = word_model(cut, bursts, cut.layouts[0])
        tilt = model.tilt_for(cut.word.corrects + 1)
        importance = model.importance(tilt, key)
        if not importance.any():
            break
        sampler = sampler.refitted(origins, importance)
        if round_number and effective_count(importance) > LEAST_EFFECTIVE_ERRORS / 2:
            coding = _coding(cut, bursts, key)
            if _without_fades(cut, bursts, origins[0] > 0.1) > precision / 4 * coding.wrong_symbols[-1]:
                break
            part = _sized(Renewal(cut, sampler, tilt, _PILOT_FRAMES // 3), precision, key)
            spent += _PILOTS * _PILOT_FRAMES // 3
            return Planned(part, coding, spent * window.link.symbols - part.tally.trials)
    raise NotApplicable("Its words fail in shallow fades, by more errors than counting in such a fade would show.")


def _without_fades(cut: Cut, bursts: Bursts, usual: Array) -> float:
    """Roughly, the chance that a word fails in the fades that are `usual`, where none was seen to."""
    frames = [bits for bits, common in zip(bursts.bits, usual, strict=True) if common]
    symbols = [len(np.unique(bits // cut.word.symbol_bits)) for bits in frames]
    chance = float(bursts.rates[usual] @ symbols) * cut.word.symbol_bits / cut.frame_bits
    return float(binomial(cut.word.symbols, min(1.0, chance), cut.word.corrects)[-1])


def _sized(method: Renewal, precision: float, key: Key, least: float = 0) -> Part:
    """With batches as large as some small ones show that they must be. If those were large enough, they count."""
    pilots = [method.batch((*key, "sizing", index), method.least) for index in range(_PILOTS)]
    rates = np.array([pilot.ber for pilot in pilots])
    logs = np.log(rates[rates > 0])
    # One freak among so few would make every batch several times too large.
    variance = _WINSORIZED * logs.clip(max=np.sort(logs)[-2]).var(ddof=1) if len(logs) == _PILOTS else 4.0
    scatter = min(_SCATTER * precision, math.sqrt(2 * _BIAS * precision))
    trials = method.trials * max(1.0, variance / scatter**2)
    trials = max(least, min(trials, _MOST_WORK / method.sampler.work))
    sized = method.with_trials(trials, max(1.0, (0.15 / scatter) ** 2))
    part = Part("renewal", sized, explored=float(np.exp(logs.mean())) if len(logs) else 0.0)
    return replace(part, tally=sum(pilots, Tally()), batches=_PILOTS) if sized.trials == method.trials else part


def _coding(cut: Cut, bursts: Bursts, key: Key) -> Coding:
    raw = float(bursts.rates @ [len(bits) for bits in bursts.bits]) / cut.frame_bits
    return coding_of(cut.word, raw, wrong_symbols(cut, bursts, key))
