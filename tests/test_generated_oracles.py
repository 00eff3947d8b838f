"""The generated links' exact error rates: against counting where errors are common, and other sums where rare."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, signal, stats

import tailwave as tw
from benchmarks.generated import Outcome, generate, measure, summary
from benchmarks.generated.distortion import AcCoupling, LongIsi
from benchmarks.generated.gains import Rician, Turbulence
from benchmarks.generated.hops import Hop
from benchmarks.generated.laws import QUADRATURE_ERROR
from benchmarks.generated.optics import Ook
from benchmarks.generated.receivers import direct
from benchmarks.generated.signalling import NRZ
from benchmarks.generated.sources import Data

#: Between them they hold every part, and their errors come in short bursts, which are quick to count.
COUNTED = [2, 37, 46, 53, 63, 67, 72, 75, 78, 80, 82, 89, 95, 110, 112, 114, 121, 126, 133, 141, 153, 156, 172]
TAIL = LongIsi.of(np.cos(np.arange(150)) / np.arange(1, 151) ** 0.5, precursors=2)


@pytest.fixture(scope="module")
def links():
    return [generate(seed) for seed in range(80)]


def exact(hazard, noise, signalling=NRZ, data=None):
    return Hop(data or Data(), signalling, (hazard,), direct(None, signalling), 1, False, 0, noise).ber()


def close_to(ber):
    assert 1e-16 < ber < 1e-7
    return pytest.approx(ber, rel=QUADRATURE_ERROR, abs=0)


@pytest.mark.parametrize("seed", COUNTED)
def test_counting_finds_the_exact_rate(seed):
    outcome = measure(seed, seconds=None, easy=True, method="plain", precision=0.03, max_trials=10**9)
    assert outcome.verdict == "ok", outcome


def test_the_counted_links_hold_every_part(links):
    assert set().union(*(generate(seed).parts for seed in COUNTED)) >= set().union(*(link.parts for link in links))


def test_links_are_deep_and_every_hazard_matters(links):
    depths = np.log10([link.ber for link in links])
    assert -14.01 < depths.min() < -13.5
    assert -7.5 < depths.max() < -6.99
    assert all(0.1 <= share < 1 for link in links for share in link.shares.values())


def test_a_seed_gives_one_link_and_an_easy_one_of_the_same_parts(links):
    for link in links[:8]:
        again, easy = generate(link.seed), generate(link.seed, easy=True)
        assert (again.ber, again.description) == (link.ber, link.description)
        assert (easy.parts, list(easy.shares)) == (link.parts, list(link.shares))
        assert easy.ber == pytest.approx(1e-3, rel=0.01)
        assert easy.uncertainty < 0.003


@pytest.mark.parametrize(
    ("isi", "cursors"),
    [
        (replace(TAIL, strength=0.11), 0.11 * np.array(TAIL.shape)),
        (AcCoupling(strength=0.01), 0.01 * 0.99 ** np.arange(1200)),
    ],
)
def test_long_isi_agrees_with_the_inverse_of_its_laplace_transform(isi, cursors):
    noise, s = 0.11, 45 + 1j * np.linspace(0, 100, 400)
    transform = np.exp((s * noise) ** 2 / 2 - s) * np.cosh(np.outer(s, cursors)).prod(axis=1) / s
    assert exact(isi, noise) == close_to(np.trapezoid(transform.real, s.imag) / np.pi)


def test_ac_coupling_of_a_prbs_agrees_with_a_filtered_sequence():
    levels = np.tile(2.0 * signal.max_len_seq(15, taps=[1])[0] - 1, 2)
    margins = (levels * signal.lfilter([1, -1], [1, -0.99], levels))[len(levels) // 2 :]
    assert exact(AcCoupling(strength=0.01), 0.11, data=Data(order=15)) == close_to(stats.norm.sf(margins / 0.11).mean())


def test_a_long_prbs_lacks_the_word_of_zeros():
    # Equal negative cursors make that word one of the two worst, and the interference binomial.
    isi, against = replace(LongIsi.of(-np.ones(22), precursors=0), strength=0.04 * 22**0.5), np.arange(23)
    wrong = stats.norm.sf((1 - 0.04 * (2 * against - 22)) / 0.04)
    words = 2**23 * stats.binom.pmf(against, 22, 0.5) - (against == 22)
    assert exact(isi, 0.04, data=Data(order=23)) == close_to(words @ wrong / (2**23 - 1))


def test_rician_fading_agrees_with_craigs_integral():
    k, snr = 40, 0.5 / 0.07**2

    def integrand(angle):
        load = snr / math.sin(angle) ** 2
        return (1 + k) / (1 + k + load) * math.exp(-k * load / (1 + k + load)) / math.pi

    true = integrate.quad(integrand, 0, math.pi / 2, epsabs=0)[0]
    assert exact(Rician(strength=1 / (1 + k), rho=0.99), 0.07) == close_to(true)


def test_turbulence_through_a_fixed_threshold_agrees_with_adaptive_quadrature():
    ook, photons, sigma = Ook(background=5, gain=50, thermal=0), 3000, math.sqrt(math.log1p(0.15))
    threshold = ook.threshold(photons**-0.5)

    def missed(z):
        mean = 5 + photons * math.exp(sigma * z - sigma**2 / 2)
        return stats.norm.pdf(z) * stats.invgauss.cdf(threshold, **ook.avalanche(mean))

    true = (integrate.quad(missed, -12, 0, epsabs=0)[0] + stats.invgauss.sf(threshold, **ook.avalanche(5))) / 2
    assert exact(Turbulence(strength=0.15, hold=1), photons**-0.5, ook) == close_to(true)


def outcome(seed, ber, interval, trusted=True):
    result = tw.Result(ber, interval, trusted, (), "plain", seed, 1000, 10, None, 1.0)
    return Outcome(seed, "a link", 1e-9, 0.0, 1.0, result)


def test_the_summary_tells_the_wrong_from_the_flagged_and_survives_an_exception():
    outcomes = [
        outcome(1, 1.02e-9, (0.98e-9, 1.06e-9)),
        outcome(2, 1.2e-9, (1.05e-9, 1.35e-9)),
        outcome(3, 0.5e-9, (0.48e-9, 0.52e-9)),
        outcome(4, None, (0, 1e-12)),
        outcome(5, 0.5e-9, (0.48e-9, 0.52e-9), trusted=False),
        measure(6, method="guess"),
    ]
    assert [one.verdict for one in outcomes] == ["ok", "imprecise", "WRONG", "WRONG", "untrusted", "ERROR"]
    assert "guess" in str(outcomes[-1])
    assert summary(outcomes).splitlines() == [
        "Trusted: 4 of 6 (66.7%)",
        "Trusted and more than 4.5 standard errors off: 2 (seeds 3 4)",
        "Trusted whose 95% interval covers: 1 of 4 (25.0%)",
        "Trusted and within ±5%: 2 of 6 (33.3%)",
        "Exceptions: 1 (seeds 6)",
        "Processor seconds: median 1.0, 90th percentile 1.0",
    ]
