from itertools import product

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import norm

import tailwave as tw

LEVELS = {2: np.array([-1, 1]), 4: np.array([-3, -1, 3, 1])}
CHANNELS = [(2, [1, 0.8, -0.3]), (2, [0.4, 0.6, 1]), (2, [0.7]), (4, [1, 0.9]), (4, [0.3, 1, 0.5, 0.2])]


def link(levels, taps, variance, **detector):
    graph = tw.Graph()
    bits = graph.add(tw.BitSource())
    heard = bits >> tw.PamModulator(levels=levels) >> tw.FirFilter(taps=taps) >> tw.GaussianNoise(variance=variance)
    detected = heard >> tw.SequenceDetector(**{"levels": levels, "taps": taps, **detector})
    return graph, [bits, heard, detected, tw.BerCounter()(sent=bits, received=detected)]


@pytest.mark.parametrize(("levels", "taps"), CHANNELS)
def test_the_margin_equals_exhaustive_search(levels, taps):
    random, width, cursor = np.random.default_rng(0), levels // 2, np.argmax(taps)
    labels = np.array(list(product(range(levels), repeat=10 // width + cursor)))
    clean = lfilter(taps, 1, LEVELS[levels][labels])[:, cursor:]
    messages = (labels[:, :, None] >> np.arange(width)[::-1] & 1).reshape(len(labels), -1)[:, :10]
    chosen = random.integers(len(labels), size=20)
    x, sent = clean[chosen].T + random.normal(size=(10 // width, 20)), messages[chosen].T
    distances, agrees = np.square(clean[:, :, None] - x).sum(axis=1), messages[:, :, None] == sent
    best, other = (np.where(side, distances[:, None], np.inf).min(axis=0) for side in (agrees, ~agrees))
    expected = (other - best).reshape(-1, width, 20).min(axis=1) / np.dot(taps, taps)
    assert (expected < 0).any()
    margins = tw.SequenceDetector(levels=levels, taps=taps).margin(x, sent.astype(np.uint8))
    np.testing.assert_allclose(margins, expected, atol=1e-4)


@pytest.mark.parametrize(("levels", "taps"), CHANNELS)
def test_the_counter_sees_the_errors_that_the_margin_foretells(levels, taps):
    graph, signals = link(levels, taps, 0.4)
    run, width, cursor = tw.simulate(graph, 500, probes=signals, lanes=8, chunk=3), levels // 2, np.argmax(taps)
    sent, x, _, errors = (run.probe(signal).samples for signal in signals)
    late = cursor + 32 * levels + 8 * len(taps)
    wrong = errors.reshape(-1, width, 8).any(axis=1)
    margins = graph["sequence_detector"].margin(x[cursor:], sent[: len(sent) - cursor * width])
    assert 0 < wrong.mean() < 0.3
    np.testing.assert_array_equal(wrong[late:], margins[: len(wrong) - late] < 0)


def test_it_nears_the_matched_filter_bound():
    """A lone wrong symbol is the nearest event. A run of n alternating ones is farther, and 2^(1−n) as common."""
    result = tw.estimate(link(2, [1, 0.3], 0.1)[0], method="plain", precision=0.1, workers=1)
    runs = np.arange(1, 20)
    terms = runs * 2.0 ** (1 - runs) * norm.sf(np.sqrt((1.09 + 0.49 * (runs - 1)) / 0.1))
    assert terms[0] * (1 - 2 * result.precision) < result.ber < terms.sum() * (1 + 2 * result.precision)


def test_taps_that_are_not_the_channels_are_noticed():
    assert not tw.simulate(link(2, [0.3, 1], 0.1)[0], 5).warnings
    (warning,) = tw.simulate(link(2, [0.3, 1], 0.1, cursor=0)[0], 5).warnings
    assert "[0.3, 1] with the cursor at 1" in warning


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"levels": 4, "taps": [1] * 5}, "limit of 4"), ({"taps": [0]}, "all zero"), ({"cursor": 2}, "at most 1")],
)
def test_a_bad_channel_is_refused(settings, message):
    with pytest.raises(tw.TailwaveError, match=message):
        tw.SequenceDetector(**settings)
