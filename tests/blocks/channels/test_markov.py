import numpy as np
from bench import assert_mean, link

import tailwave as tw


def test_the_chain_is_steady_from_the_start_and_steps_as_told():
    graph = tw.Graph()
    faded = graph.add(tw.Constant()) >> tw.MarkovFading(enter=0.1, leave=0.3, good_gain=2, bad_gain=0.5)
    gains = tw.simulate(graph, 4, lanes=50_000).probe(faded).samples
    assert set(gains.ravel()) == {0.5, 2}
    bad = gains == 0.5
    for row in bad:
        assert_mean(row, 0.25)
    assert_mean(bad[1][~bad[0]], 0.1)
    assert_mean(~bad[1][bad[0]], 0.3)


def test_bit_errors_have_the_rate_and_the_correlation_of_the_chain():
    channel = tw.GilbertElliottChannel(enter=0.05, leave=0.2, good_ber=0.01, bad_ber=0.4)
    errors = tw.simulate(link(channel), 5, lanes=100_000).probe("counter").samples
    rate = 0.8 * 0.01 + 0.2 * 0.4
    assert_mean(errors[0], rate)
    for lag in np.arange(1, 5):
        assert_mean(errors[0] * errors[lag], rate**2 + 0.8 * 0.2 * (0.4 - 0.01) ** 2 * 0.75**lag)
