"""Votes and short words that do not line up with the channel's symbols, against sums over all wrong decisions."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate, stats

import tailwave as tw
from benchmarks.against_counting import draw
from benchmarks.coded_rates import EXACT
from tailwave.engine.estimation.problem.link import Link
from tailwave.engine.estimation.problem.sites import find_sites
from tailwave.engine.estimation.problem.votes import votes_by_pattern
from tailwave.engine.estimation.problem.window import find_window


def pam_transitions(levels, deviation):
    """From one Gray label to another, for levels that are 2 apart."""
    places = np.argsort(np.arange(levels) ^ np.arange(levels) >> 1)
    steps = abs(places - places[:, None])
    outermost = (places == 0) | (places == levels - 1)
    beyond = stats.norm.sf((2 * steps + 1) / deviation) * ~outermost
    return np.where(steps, stats.norm.sf((2 * steps - 1) / deviation) - beyond, 1.0)


def vote_ber(transitions, n):
    """Over all messages and decisions in the shortest stretch of whole symbols and whole votes."""
    width = len(transitions).bit_length() - 1
    bits, weights, total = math.lcm(width, n), 1 << np.arange(width)[::-1], 0.0
    decided = np.array(list(itertools.product((0, 1), repeat=bits)))
    votes, labels = decided.reshape(len(decided), -1, n).sum(axis=2) > n // 2, decided.reshape(len(decided), -1, width)
    for message in itertools.product((0, 1), repeat=bits // n):
        sent = np.repeat(message, n).reshape(-1, width) @ weights
        total += transitions[sent, labels @ weights].prod(axis=1) @ (votes != message).mean(axis=1)
    return total / 2 ** (bits // n)


def modem(name, deviation):
    """Its blocks and its transitions, with so much noise for each half of the distance between neighbours."""
    if name == "pam4":
        return (tw.PamModulator(), tw.GaussianNoise(variance=deviation**2), tw.PamSlicer()), pam_transitions(
            4, deviation
        )
    levels = {"qpsk": 2, "16qam": 4}[name]
    noise = tw.GaussianNoise(variance=3 * deviation**2 / (levels**2 - 1), kind="complex")
    axis = pam_transitions(levels, deviation)
    return (tw.Modulator(modulation=name), noise, tw.Demodulator(modulation=name)), np.kron(axis, axis)


@pytest.mark.parametrize(("name", "n"), [("qpsk", 3), ("16qam", 3), ("pam4", 3)])
def test_a_vote_over_symbols_of_several_bits(chain, holds, name, n):
    blocks, transitions = modem(name, 0.22)
    holds(chain(tw.RepetitionEncoder(n=n), *blocks, tw.RepetitionDecoder(n=n)), vote_ber(transitions, n), 0.2)


def test_every_word_of_an_interleaver_is_searched(chain, holds):
    code, shape = {"n": 15, "k": 7}, {"depth": 3, "length": 15}
    sending = tw.BchEncoder(**code), tw.BlockInterleaver(**shape), tw.Modulator(modulation="bpsk")
    receiving = tw.Demodulator(modulation="bpsk"), tw.BlockDeinterleaver(**shape), tw.BchDecoder(**code)
    graph = chain(*sending, tw.GaussianNoise(ebn0_db=12), *receiving)
    holds(graph, EXACT["bch-awgn"](**code, ebn0_db=12).ber, precision=0.2, method="twin")


def bpsk(deviation):
    return tw.Modulator(modulation="bpsk"), tw.GaussianNoise(variance=deviation**2), tw.Demodulator(modulation="bpsk")


@pytest.mark.parametrize(("n", "depth"), [(5, 2), (3, 4)])
def test_an_interleaved_vote_is_searched_in_all_its_places(chain, holds, n, depth):
    interleaved = tw.BlockInterleaver(depth=depth, length=n), *bpsk(0.25), tw.BlockDeinterleaver(depth=depth, length=n)
    graph = chain(tw.RepetitionEncoder(n=n), *interleaved, tw.RepetitionDecoder(n=n))
    holds(graph, stats.binom.sf(n // 2, n, stats.norm.sf(4)), method="twin")


def test_a_vote_of_votes(chain, holds):
    graph = chain(*(tw.RepetitionEncoder(n=3),) * 2, *bpsk(1 / 3), *(tw.RepetitionDecoder(n=3),) * 2)
    holds(graph, stats.binom.sf(1, 3, stats.binom.sf(1, 3, stats.norm.sf(3))), precision=0.2, method="twin")


def test_cloning_misses_no_word_whose_errors_are_neighbours(chain):
    code, (modulator, _, demodulator) = {"n": 63, "k": 45}, bpsk(1)
    channel = modulator, tw.GaussianNoise(ebn0_db=9.3), tw.AutomaticGainControl(), demodulator
    graph = chain(tw.BchEncoder(**code), *channel, tw.BchDecoder(**code))
    result = tw.estimate(graph, precision=0.06, seed=1, workers=1)
    assert (result.trusted, result.method) == (True, "cloning")
    assert abs(result.ber / EXACT["bch-awgn"](**code, ebn0_db=9.3).ber - 1) < 4 * result.precision / 1.96


def test_repeats_share_the_luck_of_their_bit(chain, holds):
    """A 1 lies nearer the threshold than a 0, so fair bits in the place of the repeats would halve the rate."""
    shape = {"depth": 3, "length": 3}
    channel = tw.NrzEncoder(), tw.GaussianNoise(variance=0.04), tw.ThresholdDetector(threshold=0.2)
    interleaved = tw.BlockInterleaver(**shape), *channel, tw.BlockDeinterleaver(**shape)
    graph = chain(tw.RepetitionEncoder(n=3), *interleaved, tw.RepetitionDecoder(n=3))
    holds(graph, stats.binom.sf(1, 3, stats.norm.sf([4, 6])).mean())


def test_a_precoders_state_decides_which_levels_the_repeats_become():
    graph = draw("interleaved repeats", "differential", "pam4", "echoes", variance=0.022)
    found, counted = (tw.estimate(graph, method=one, precision=0.04, seed=1, workers=1) for one in ("twin", "plain"))
    assert (found.trusted, counted.trusted) == (True, True)
    assert abs(math.log(found.ber / counted.ber)) < 4 * math.hypot(found.precision, counted.precision) / 1.96


def test_wrong_bits_in_one_symbol_of_a_code_are_one_vote():
    separate = np.array([[1, 0, 0], [0, 1, 0], [1, 1, 1]], bool)  # the first two bits share a symbol
    assert votes_by_pattern(separate).tolist() == [0, 1, 1, 2, 1, 2, 1, 2]


def assert_fer(graph, known):
    result = tw.estimate(graph, method="twin", precision=0.1, seed=1, workers=1, max_trials=10**6)
    assert result.trusted, result.warnings
    assert result.precision <= 0.1
    assert abs(result.fer / known - 1) < 4 * result.precision / 1.96


def test_a_short_code_over_qam_is_tilted():
    """A word has three whole axes and one bit of a fourth. Any two wrong ones ruin it."""
    axis = 1.5 * stats.norm.sf(5)
    assert_fer(draw("Hamming", "plain", "16qam", "white noise", 0.2 / 25), 3 * axis**2 + 3 * axis * axis / 2)


def test_a_short_code_in_coloured_noise_is_tilted():
    """Of a word's 21 pairs of bits, 5 are neighbours on one axis. The data give their correlation either sign."""
    depth, correlation = 4.5, 0.6 / 1.36

    def both(rho):
        def density(x):
            return stats.norm.pdf(x) * stats.norm.sf((depth - rho * x) / math.sqrt(1 - rho**2))

        return integrate.quad(density, depth, 2 * depth, epsabs=0)[0]

    known = 5 * (both(correlation) + both(-correlation)) / 2 + 16 * both(0)
    assert_fer(draw("Hamming", "plain", "qpsk", "coloured noise", 1 / depth**2 / 1.36), known)


@pytest.mark.parametrize("k", [1, 3])
def test_a_symbols_votes_are_the_symbols_of_the_code_that_it_hits(chain, k):
    """Most sets of wrong bits leave the message of so strong a code right, which must hide no vote."""
    channel = tw.PpmEncoder(order=8), tw.GaussianNoise(variance=0.01), tw.PpmDecoder(order=8)
    graph = chain(tw.ReedSolomonEncoder(n=15, k=k), *channel, tw.ReedSolomonDecoder(n=15, k=k))
    (site,) = find_sites(find_window(Link.of(graph, None))).sites
    patterns = list(itertools.product((0, 1), repeat=3))
    hit = [[len(set((first + np.flatnonzero(wrong)) // 4)) for wrong in patterns] for first in range(0, 60, 3)]
    assert (site.needed, site.votes.tolist()) == ((15 - k) // 2 + 1, hit)


def test_a_burst_that_begins_before_the_vote_is_counted(chain, holds):
    """Behind a DFE, two of three repeats are mostly wrong through one earlier error. The truth is a Markov chain's."""
    tap, deviation, n = 0.9, 0.22, 3
    decisions = (-1, 1)
    law, ber = np.array([[0.5, 0], [0, 0.5]]), 0.0  # of the last level sent and decided
    for _ in range(20):
        after, ber = np.zeros((2, 2)), 0.0
        for sent, decided, bit, *votes in itertools.product((0, 1), repeat=3 + n):
            chance, echo = law[sent, decided] / 2, decisions[sent] - decisions[decided]
            for vote in votes:
                chance *= stats.norm.cdf(decisions[vote] * (decisions[bit] + tap * echo) / deviation)
                echo = decisions[bit] - decisions[vote]
            after[bit, votes[-1]] += chance
            ber += chance * ((sum(votes) > n // 2) != bit)
        law = after
    channel = tw.PamModulator(levels=2), tw.FirFilter(taps=[1, tap]), tw.GaussianNoise(variance=deviation**2)
    receiver = tw.FixedDfe(levels=2, taps=[tap]), tw.PamSlicer(levels=2)
    holds(chain(tw.RepetitionEncoder(n=n), *channel, *receiver, tw.RepetitionDecoder(n=n)), ber, method="twin")
