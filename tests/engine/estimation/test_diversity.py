"""Slow fades over several branches, where errors come with some of the branches faded and the rest strong."""

import math

import numpy as np
import pytest
from scipy import signal, stats

import tailwave as tw
from tailwave.engine.estimation.problem.branches import Branches
from tailwave.engine.estimation.problem.link import Link
from tailwave.engine.estimation.problem.strata import stratify
from tailwave.engine.estimation.problem.window import find_window

DELTA, STEP, REACH = 4e-5, 0.004, 16


def trained(snrs_db, rho, symbol):
    graph = tw.Graph()
    bits = graph.add(tw.BitSource())
    sent = bits >> tw.Modulator(modulation="bpsk")
    heard = [sent >> tw.RayleighFading(rho=rho) >> tw.GaussianNoise(snr_db=snr, kind="complex") for snr in snrs_db]
    settings = {"modulation": "bpsk", "training": symbol, "forgetting": rho, "regularization": DELTA}
    combined = tw.RlsCombiner(branches=len(heard), **settings)(*heard, reference=sent)
    tw.BerCounter(symbol=symbol)(sent=bits, received=combined >> tw.Demodulator(modulation="bpsk"))
    return graph


def branch_law(snr_db, rho, symbol, count, random):
    """Of one branch's part of the output, for a 1, on a grid. The first gain is drawn evenly in decibels."""

    def gaussian(power):
        return random.normal(scale=math.sqrt(power / 2), size=(count, 2)) @ [1, 1j]

    power = np.exp(random.uniform(math.log(1e-5), math.log(16), count))
    gain, weights = np.sqrt(power) + 0j, power * np.exp(-power) * math.log(16 / 1e-5) / count
    correlation, energy, noise = 0, DELTA / rho, 10 ** (-snr_db / 10)
    for _ in range(symbol - 1):
        heard, gain = gain + gaussian(noise), rho * gain + gaussian(1 - rho**2)
        correlation, energy = rho * correlation + heard.conj(), rho * energy + abs(heard) ** 2
    last = gaussian(4 * noise)
    weights *= 4 * np.exp(-0.75 * abs(last) ** 2 / noise)
    parts = (correlation / energy * (gain + last)).real.clip(-REACH, REACH)
    return np.bincount(np.round((parts + REACH) / STEP).astype(int), weights, round(2 * REACH / STEP) + 1)


def convolved(snrs_db, rho, symbol, count=400_000, seed=1):
    """With every past symbol known, the branches' parts are independent, and they add."""
    random, total = np.random.default_rng(seed), np.ones(1)
    for snr in snrs_db:
        total = signal.convolve(total, branch_law(snr, rho, symbol, count, random), method="direct")
    return total[: len(total) // 2].sum() + total[len(total) // 2] / 2


def test_unequal_branches_agree_with_the_convolution_of_their_laws(holds):
    link = ((24, 30, 33), 0.9999, 14)
    assert holds(trained(*link), convolved(*link), precision=0.15, uncertainty=0.04).method == "importance"


def test_wrong_decisions_in_the_past_are_counted_too(holds):
    result = holds(tw.link("rls-diversity", modulation="qpsk"), 3.915e-8, precision=0.3, uncertainty=0.025)
    assert result.method == "importance"


@pytest.fixture
def stratum():
    (only,) = stratify(find_window(Link.of(trained((20, 20, 30), 0.99, 3), None))).strata
    return only


def test_a_branch_holds_its_own_fading_and_noise(stratum):
    sources = np.concatenate([[one.source] * (one.place.stop - one.place.start) for one in stratum.normals])
    found = [sorted(set(sources[rows].tolist())) for rows in Branches.of(stratum).rows]
    assert found == [[f"gaussian_noise{end}", f"rayleigh_fading{end}"] for end in ("", "_2", "_3")]


def test_scrambling_keeps_the_normal_law_and_carries_a_fade_to_every_branch(stratum):
    branches, random, count = Branches.of(stratum), np.random.default_rng(1), 20_000
    normals = branches.scramble(random.standard_normal((stratum.dimensions, count)), random)
    assert abs(np.cov(normals) - np.eye(len(normals))).max() < 5 * math.sqrt(2 / count)
    assert stats.kstest(normals.ravel(), "norm").pvalue > 1e-3
    normals[branches.gains[:, 0]] = 0
    faded = (branches.scramble(normals, random)[branches.gains] == 0).all(axis=0).mean(axis=1)
    assert faded == pytest.approx([5 / 9, 2 / 9, 2 / 9], abs=4 * 0.5 / math.sqrt(count))
