from collections import Counter
from itertools import product

import numpy as np
import pytest
from bench import through
from scipy.stats import binom, norm

import tailwave as tw

CODES = [("7,5", None), ("171,133", None), ("171,133", "101,110"), ("557,663,711", None), ("3,2", None)]


def plain_code(message, generators, puncture, tail=False):
    numbers = [int(word, 8) for word in generators.split(",")]
    taps = [[int(digit) for digit in f"{number:0{max(numbers).bit_length()}b}"] for number in numbers]
    coded = np.transpose([np.convolve(message, row) % 2 for row in taps])[: None if tail else len(message)].ravel()
    pattern = np.array([list(row) for row in puncture.split(",")]).T == "1" if puncture else [True]
    return coded[np.resize(pattern, len(coded))]


def exhaustive(scores, messages, sent):
    """The best message of each lane, and each bit's best score with the sent value less its best with the other."""
    agrees = messages[:, :, None] == sent
    best, other = (np.where(side, scores[:, None], -np.inf).max(axis=0) for side in (agrees, ~agrees))
    return messages[scores.argmax(axis=0)].T, best - other


def noisy_words(generators, puncture, tail):
    random, messages = np.random.default_rng(0), np.array(list(product((0, 1), repeat=9)), np.uint8)
    words = np.array([plain_code(message, generators, puncture, tail) for message in messages])
    chosen = random.integers(len(words), size=38)
    soft = 1 - 2.0 * words[chosen].T + 1.5 * random.normal(size=(words.shape[1], len(chosen)))
    return messages[chosen].T, words[chosen].T, soft, *exhaustive(-words @ soft, messages, messages[chosen].T)


@pytest.mark.parametrize(("generators", "puncture"), CODES)
def test_encoders_convolve(generators, puncture):
    message = np.random.default_rng(0).integers(2, size=24)
    source, code = (
        tw.PatternSource(pattern="".join(map(str, message))),
        {"generators": generators, "puncture": puncture},
    )
    stream = plain_code(message, generators, puncture)
    words = np.concatenate([plain_code(part, generators, puncture, tail=True) for part in message.reshape(3, 8)])
    for encoder, expected in (
        (tw.ConvolutionalEncoder(**code), stream),
        (
            tw.TerminatedConvolutionalEncoder(length=8, **code),
            words,
        ),
    ):
        np.testing.assert_array_equal(through(source, encoder, symbols=24).samples.ravel()[: len(expected)], expected)


@pytest.mark.parametrize(("generators", "puncture"), CODES)
def test_a_word_equals_exhaustive_search(generators, puncture):
    sent, words, soft, best, margins = noisy_words(generators, puncture, tail=True)
    decoder = tw.TerminatedViterbiDecoder(generators=generators, puncture=puncture, length=9)
    assert (best != sent).any()
    decoded = through(soft.T.ravel().tolist(), decoder, symbols=38).samples.ravel()
    np.testing.assert_array_equal(decoded, best.T.ravel())
    two_a_lane = [np.vstack(np.hsplit(array, 2)) for array in (soft, sent, words)]
    np.testing.assert_allclose(decoder.margin(*two_a_lane[:2]).ravel(), margins.min(axis=0), atol=1e-4)
    np.testing.assert_array_equal(decoder.codeword(two_a_lane[1]), two_a_lane[2])
    chosen = np.transpose([plain_code(message, generators, puncture, tail=True) for message in best.T])
    np.testing.assert_array_equal(decoder.misled(soft, sent), chosen != words)


@pytest.mark.parametrize(("generators", "puncture"), CODES)
def test_a_stream_equals_exhaustive_search(generators, puncture):
    sent, words, soft, best, margins = noisy_words(generators, puncture, tail=False)
    decoder = tw.ViterbiDecoder(generators=generators, puncture=puncture)
    expected = margins.reshape(-1, 3 if puncture else 1, 38).min(axis=1)
    np.testing.assert_allclose(decoder.margin(soft, sent), expected, atol=1e-4)
    chosen = np.transpose([plain_code(message, generators, puncture) for message in best.T])
    np.testing.assert_array_equal(decoder.misled(soft, sent), chosen != words)


@pytest.mark.parametrize("hard", [False, True])
def test_among_ties_a_word_scores_as_well_as_exhaustive_search(hard):
    soft = noisy_words("171,133", None, tail=True)[2]
    levels = np.sign(soft) if hard else np.clip(2 * np.floor(soft) + 1, -7, 7)
    words = np.array([plain_code(message, "171,133", None, tail=True) for message in product((0, 1), repeat=9)])
    given = (soft < 0).astype(np.uint8) if hard else levels
    chosen = tw.TerminatedViterbiDecoder(length=9).misled(given, np.zeros((9, 38), np.uint8))
    np.testing.assert_array_equal((chosen * levels).sum(axis=0), (words @ levels).min(axis=0))


def test_a_short_traceback_decides_from_the_best_state_of_its_time():
    soft, messages = np.random.default_rng(3).normal(size=24), np.array(list(product((0, 1), repeat=12)))
    running = np.cumsum([-soft * plain_code(message, "15,17", None) for message in messages], axis=1)[:, 1::2]
    expected = [messages[running[:, step].argmax(), step - 4] for step in range(4, 12)]
    decoded = through(soft.tolist(), tw.ViterbiDecoder(generators="15,17", traceback=4), symbols=12)
    assert decoded.samples.ravel()[4:].tolist() == expected


@pytest.mark.parametrize("traceback", [None, 12])
@pytest.mark.parametrize("receiver", [[tw.ThresholdDetector()], [tw.Gain(gain=-1), tw.Quantizer(bits=2)]])
def test_the_margin_is_negative_just_where_the_stream_is_wrong_even_in_ties(receiver, traceback):
    graph, decoder = tw.Graph(), tw.ViterbiDecoder(traceback=traceback)
    bits = graph.add(tw.BitSource())
    heard = bits >> tw.ConvolutionalEncoder() >> tw.NrzEncoder() >> tw.GaussianNoise(ebn0_db=1)
    for block in receiver:
        heard = heard >> block
    signals, delay = [bits, heard, heard >> decoder], traceback or 96
    run = tw.simulate(graph, 600, probes=signals, lanes=5)
    sent, soft, decoded = (run.probe(signal).samples for signal in signals)
    wrong = decoded[delay:] != sent[:-delay]
    assert 0.01 < wrong.mean() < 0.4
    np.testing.assert_array_equal(decoder.margin(soft, sent)[:-delay] < 0, wrong)


@pytest.mark.parametrize(
    ("code", "spectrum"),
    [
        ({"generators": "7,5"}, {distance: 2 ** (distance - 5) for distance in range(5, 14)}),
        ({"generators": "171,133"}, {10: 11, 12: 38, 14: 193, 16: 1331}),
        ({"generators": "561,753"}, {12: 11, 14: 50, 16: 286, 18: 1630}),
        ({"generators": "171,133", "puncture": "101,110"}, {5: 8, 6: 31, 7: 160, 8: 892}),
    ],
)
def test_the_distance_spectrum_is_the_published_one(code, spectrum):
    rivals = tw.ViterbiDecoder(**code).rivals()
    assert Counter(rival.name for rival in rivals) == {f"distance {d}": count for d, count in spectrum.items()}
    assert [len(set(rival.inputs)) for rival in rivals] == list(Counter(spectrum).elements())


@pytest.mark.parametrize(("generators", "puncture", "memory"), [("7,5", None, 2), ("15,17", "110,101", 3)])
def test_a_words_rivals_are_its_codewords_of_one_detour(generators, puncture, memory):
    messages = [bits for bits in product((0, 1), repeat=8) if any(bits)]
    single = [bits for bits in messages if "0" * memory not in "".join(map(str, bits)).strip("0")]
    places = [tuple(np.flatnonzero(plain_code(bits, generators, puncture, tail=True))) for bits in single]
    rivals = tw.TerminatedViterbiDecoder(generators=generators, puncture=puncture, length=8).rivals()
    farthest = min(map(len, places)) + 8
    assert sorted(rival.inputs for rival in rivals) == sorted(ones for ones in places if len(ones) <= farthest)


def test_the_counted_rate_is_the_known_one():
    """The union bound, from the published Σ bits of each distance, is within a few percent at this depth."""
    bound = sum((d - 4) * 2 ** (d - 5) * norm.sf(np.sqrt(d * 10**0.5)) for d in range(5, 40))
    result = tw.estimate(tw.link("conv-awgn", generators="7,5", ebn0_db=5), method="plain", precision=0.1, workers=1)
    assert result.ber == pytest.approx(0.95 * bound, rel=2 * result.precision + 0.05)


def test_hard_words_fail_as_often_as_a_repetition_code():
    """One bit under 7,5 gives five ones or none, and Eb is that of all six code bits."""
    graph, code = tw.Graph(), {"generators": "7,5", "length": 1}
    bits = graph.add(tw.BitSource())
    heard = bits >> tw.TerminatedConvolutionalEncoder(**code) >> tw.NrzEncoder() >> tw.GaussianNoise(ebn0_db=4)
    tw.BerCounter()(sent=bits, received=heard >> tw.ThresholdDetector() >> tw.TerminatedViterbiDecoder(**code))
    result = tw.estimate(graph, method="plain", precision=0.03, workers=1)
    assert result.ber == pytest.approx(binom.sf(2, 5, norm.sf(np.sqrt(10**0.4 / 3))), rel=2 * result.precision)


def test_separate_puncturing_equals_the_codes_own_and_lines_up():
    def errors(encoders, decoders):
        graph, shape = tw.Graph(), {"branches": 4, "increment": 2}
        signal = bits = graph.add(tw.BitSource())
        channel = [tw.ConvolutionalInterleaver(**shape), tw.Modulator(), tw.Delay(samples=3)]
        receiver = [
            tw.GaussianNoise(ebn0_db=3, kind="complex"),
            tw.SoftDemapper(),
            tw.ConvolutionalDeinterleaver(**shape),
        ]
        for block in encoders + channel + receiver + decoders:
            signal = signal >> block
        wrong = tw.BerCounter()(sent=bits, received=signal)
        return tw.simulate(graph, 2000, probes=[wrong], lanes=16).probe(wrong).samples[:2000]

    own = errors([tw.ConvolutionalEncoder(puncture="101,110")], [tw.ViterbiDecoder(puncture="101,110", traceback=99)])
    apart = errors([tw.ConvolutionalEncoder(), tw.Puncturer()], [tw.Depuncturer(), tw.ViterbiDecoder(traceback=99)])
    assert 0 < own.mean() < 0.02
    np.testing.assert_array_equal(own, apart)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"generators": "6,5"}, "generators=6,5 are catastrophic"),
        ({"generators": "7,7"}, "catastrophic"),
        ({"generators": "7,5", "puncture": "01,11"}, "leaves generators=7,5 catastrophic"),
        ({"puncture": "10,01"}, "no redundancy"),
        ({"generators": "171"}, "2 to 16 octal"),
        ({"generators": [0o171, 0o133]}, "octal"),
        ({"generators": "1167,1545"}, "constraint length is 10"),
        ({"puncture": "110"}, "for each of the 2 generators"),
        ({"puncture": "11,1"}, "equally long"),
    ],
)
def test_a_bad_code_is_refused(settings, message):
    for block in (tw.ConvolutionalEncoder, tw.TerminatedViterbiDecoder):
        with pytest.raises(tw.TailwaveError, match=message):
            block(**settings)


def test_a_long_word_keeps_its_nearest_rivals_at_every_start():
    rivals = tw.TerminatedViterbiDecoder(length=5000).rivals()
    assert {rival.name for rival in rivals} == {"distance 10"}
    assert {rival.inputs[0] for rival in rivals} == set(range(0, 10_000, 2))
