"""Estimates behind soft decoders, against union bounds, planted weak spots and counting."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

import tailwave as tw

Q = stats.norm.sf
BPSK = tw.Modulator(modulation="bpsk")


def spectrum(distances):
    """Of the code 7,5: the wrong message bits of all its error events at each distance (Viterbi, 1971)."""
    return (distances - 4) * 2.0 ** (distances - 5)


DISTANCES = np.arange(5, 16)
CODE = {"generators": "7,5"}


def soft_link(channel, encoder, decoder, source=None):
    bits = tw.Graph().add(source or tw.BitSource())
    tw.BerCounter()(sent=bits, received=channel(bits >> encoder >> BPSK) >> decoder)
    return bits.graph


def convolutional(channel, source=None, **code):
    return soft_link(channel, tw.ConvolutionalEncoder(**CODE, **code), tw.ViterbiDecoder(**CODE, **code), source)


def white(ebn0_db):
    return lambda x: x >> tw.GaussianNoise(ebn0_db=ebn0_db) >> tw.SoftDemapper(modulation="bpsk")


def rayleigh(ebn0_db):
    def channel(x):
        faded, gain = x >> tw.RayleighFading()
        heard = faded >> tw.GaussianNoise(ebn0_db=ebn0_db, kind="complex")
        return tw.SoftDemapper(modulation="bpsk", known_gain=True)(heard, gain)

    return channel


def assert_agrees_with_counting(graph, precision=0.15):
    found, counted = (tw.estimate(graph, method=one, precision=precision, workers=1) for one in ("twin", "plain"))
    assert (found.trusted, counted.trusted) == (True, True)
    assert found.method != "plain"
    assert abs(math.log(found.ber / counted.ber)) < 4 * math.hypot(found.precision, counted.precision) / 1.96
    return found, counted


@pytest.mark.parametrize("source", [tw.BitSource(), tw.PrbsSource(order=7)], ids=["random", "prbs"])
def test_viterbi_meets_its_union_bound_and_names_its_error_events(source, holds):
    terms = spectrum(DISTANCES) * Q(np.sqrt(DISTANCES * 8.0))
    result = holds(convolutional(white(10 * math.log10(8)), source), terms.sum(), uncertainty=0.003)
    assert result.events["distance 5"] == pytest.approx(terms[0] / terms.sum(), abs=0.06)
    assert result.fer is None


def test_viterbi_in_fast_fading_meets_its_union_bound(holds):
    wrong = (1 - math.sqrt(100 / 101)) / 2  # of one branch, at Es/N0 = 20 dB
    pairwise = stats.nbinom.cdf(DISTANCES - 1, DISTANCES, wrong)
    holds(convolutional(rayleigh(10 * math.log10(200))), spectrum(DISTANCES) @ pairwise, uncertainty=0.01)


def test_viterbi_on_hard_decisions_agrees_with_a_sum_over_three_flips(holds):
    """No two flips mislead it. Its ties go by the data, so the sum is over random messages."""
    flips = np.array([(0, *later) for later in itertools.combinations(range(1, 16), 2)]).repeat(200, axis=0)
    bits, encoder, decoder = tw.Graph().add(tw.BitSource()), tw.ConvolutionalEncoder(**CODE), tw.ViterbiDecoder(**CODE)

    class Flipper(tw.Block):
        def ports(self):
            return tw.Ports({"x": tw.Port("bit", 160)}, {"y": tw.Port("bit", 160)})

        def step(self, run, x):
            y, lanes = x.copy(), np.arange(run.lanes)
            y[(30 + lanes % 2 + flips.T), lanes] ^= 1
            return y

    tw.BerCounter()(sent=bits, received=bits >> encoder >> Flipper() >> decoder)
    wrong = tw.simulate(bits.graph, 1, lanes=len(flips), probes=["ber_counter"]).probe("ber_counter").samples.sum()
    hard = lambda x: x >> tw.GaussianNoise(variance=1 / 14) >> tw.Demodulator(modulation="bpsk")  # noqa: E731
    holds(convolutional(hard), wrong / 100 * Q(math.sqrt(14)) ** 3, precision=0.2, uncertainty=0.03)


def test_viterbi_in_fading_agrees_with_counting():
    assert_agrees_with_counting(convolutional(rayleigh(11.5)))


def test_a_punctured_code_agrees_with_counting():
    assert_agrees_with_counting(convolutional(white(6.5), puncture="101,110"))


def test_ldpc_agrees_with_counting():
    graph = tw.link("ldpc-awgn", rule="min-sum", scale=0.75, iterations=15, ebn0_db=4.2)
    found, counted = assert_agrees_with_counting(graph, precision=0.3)
    (low, high), (least, most) = found.fer_interval, counted.fer_interval
    assert abs(found.fer - counted.fer) < math.hypot(high - low, most - least)
    assert any("trapping set" in name for name in found.events)


def test_a_planted_word_of_weight_two_is_the_floor(holds):
    """Two equal columns, among 48 with 3 ones of which no two share more than one check."""
    checks = np.zeros((3, 7, 7, 7), np.uint8)
    for block_row, row, block in itertools.product(range(3), range(7), range(7)):
        checks[block_row, row, block, (row + block_row * block) % 7] = 1
    checks = checks.reshape(21, 49)
    checks[:, 1] = checks[:, 0]
    code = {"code": checks}
    decoder = tw.LdpcDecoder(**code, rule="min-sum", iterations=20)
    channel = lambda x: x >> tw.GaussianNoise(variance=2 / 49) >> tw.SoftDemapper(modulation="bpsk")  # noqa: E731
    graph = soft_link(channel, tw.LdpcEncoder(**code), decoder)
    result = tw.estimate(graph, precision=0.15, workers=1)
    assert result.trusted
    # The checks say only that the two bits are equal or differ, so the sum of their two samples decides them.
    assert abs(result.fer - Q(7)) < result.fer_interval[1] - result.fer_interval[0]


class SoftRepetition(tw.SoftDecoder):
    def ports(self):
        return tw.Ports({"soft": tw.Port("real", 3)}, {"bits": tw.Port("bit")})

    def step(self, run, soft):
        return soft.reshape(-1, 3, run.lanes).sum(axis=1) < 0

    def margin(self, soft, message):
        return soft.reshape(len(message), 3, -1).sum(axis=1) * (1.0 - 2.0 * message)


class Boastful(SoftRepetition):
    def margin(self, soft, message):
        return super().margin(soft, message) + 30


def test_a_users_decoder_needs_only_a_margin(holds):
    result = holds(soft_link(white(13), tw.RepetitionEncoder(), SoftRepetition()), Q(math.sqrt(2 * 10**1.3)), 0.25)
    assert result.method == "splitting"


def test_a_margin_that_lies_is_flagged():
    result = tw.estimate(soft_link(white(10), tw.RepetitionEncoder(), Boastful()), precision=0.4, workers=1)
    assert not result.trusted
    assert "Correct its margin" in " ".join(result.warnings)


def test_failures_are_the_decoders_error_events():
    errors = tw.failures(tw.link("conv-awgn", generators="7,5", ebn0_db=9), 8)
    assert next(iter(errors.events)) == "distance 5"
    flipped = errors.probe("demapper").samples * errors.noiseless("demapper").samples < 0
    assert flipped.any(axis=0).all()
    assert tw.plots.failure_waveforms(errors, "demapper").get_title(loc="left").startswith("demapper.llr: one failure")
