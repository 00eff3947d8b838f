import numpy as np
import pytest
from bench import assert_counted
from scipy import stats

import tailwave as tw


def alamouti(modulation, antennas, variance, hold=2):
    graph, inputs = tw.Graph(), {}
    bits = graph.add(tw.BitSource())
    a, b = bits >> tw.Modulator(name="sent", modulation=modulation) >> tw.AlamoutiEncoder(name="encoder")
    for number in range(1, antennas + 1):
        (from_a, gain_a), (from_b, gain_b) = a >> tw.RayleighFading(hold=hold), b >> tw.RayleighFading(hold=hold)
        heard = (
            tw.Add()(from_a, from_b) >> tw.GaussianNoise(variance=variance, kind="complex") >> tw.Delay(samples=number)
        )
        inputs |= {f"x{number}": heard, f"gain_a{number}": gain_a, f"gain_b{number}": gain_b}
    combined = tw.AlamoutiCombiner(name="combiner", branches=antennas)(**inputs)
    tw.BerCounter(name="counter")(sent=bits, received=combined >> tw.Demodulator(modulation=modulation))
    return graph


def test_the_antennas_send_the_code_and_the_combiner_undoes_it():
    run = tw.simulate(alamouti("16qam", 2, 0), 400)
    sent, a, b = (run.probe(name).samples for name in ("sent", "encoder.a", "encoder.b"))
    np.testing.assert_allclose(np.sqrt(2) * np.r_[a[:2], b[:2]], [sent[0], -sent[1].conj(), sent[1], sent[0].conj()])
    combined = run.probe("combiner")
    np.testing.assert_allclose(combined.samples[combined.delay :], sent[: -combined.delay])
    assert run.warnings == ()


@pytest.mark.parametrize("antennas", [1, 2])
def test_it_is_maximal_ratio_combining_of_twice_the_branches_3_db_down(antennas):
    snr = 1 / 0.4 / 2 / 2  # Eb/N0, halved
    single = (1 - np.sqrt(snr / (1 + snr))) / 2
    assert_counted(alamouti("qpsk", antennas, 0.4), stats.binom.sf(2 * antennas - 1, 4 * antennas - 1, single))


def test_gains_that_change_within_a_pair_are_pointed_out():
    assert any("hold=2" in warning for warning in tw.simulate(alamouti("qpsk", 1, 0.1, hold=1), 400).warnings)
