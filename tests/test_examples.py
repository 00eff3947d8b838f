"""Every example runs in an empty folder, draws its picture, and agrees with an independent computation."""

import runpy
from functools import partial
from itertools import product
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import integrate
from scipy.signal import lfilter
from scipy.stats import norm, poisson, sem

import tailwave as tw
from benchmarks.coded_rates import pam4_dfe

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def example(request, tmp_path, monkeypatch):
    """The variables of the example that the test is named after."""
    name = request.node.name.removeprefix("test_")
    monkeypatch.chdir(tmp_path)
    for call in ("estimate", "sweep"):
        monkeypatch.setattr(tw, call, partial(getattr(tw, call), workers=1))
    plt.switch_backend("agg")
    variables = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    plt.close("all")
    assert plt.imread(f"{name}.png")[..., :3].std() > 0.02  # not blank
    return SimpleNamespace(**variables)


def assert_agrees(result, exact, doubt=0.0):
    """Within four standard errors. `doubt` is the relative half-width of a reference that is itself sampled."""
    assert result.trusted, result
    assert result.precision <= 0.2
    assert result.ber == pytest.approx(exact, rel=2 * np.hypot(result.precision, doubt), abs=0)


def test_every_example_is_tested():
    assert [file.name for file in EXAMPLES.glob("*.py") if f"test_{file.stem}" not in globals()] == []


def test_first_link(example):
    def exact(ebn0_db):
        distance = np.sqrt(0.8 * 10 ** (ebn0_db / 10))
        return (3 * norm.sf(distance) + 2 * norm.sf(3 * distance) - norm.sf(5 * distance)) / 4

    assert_agrees(example.result, exact(18))
    for point in example.curve:
        assert_agrees(point.result, exact(point.settings["noise.ebn0_db"]))


def test_shift_up(example):
    exact = 7.3068e-4  # by inverting the transform of the slots' difference
    assert (example.as_drawn.method, example.unbiased.method) == ("as-drawn", "plain")
    assert_agrees(example.as_drawn, exact)
    assert_agrees(example.unbiased, exact)


def test_satellite_hop(example):
    def tube(r):
        return 2.1587 * r / (1 + 1.1517 * r**2), 4.0033 * r**2 / (1 + 9.104 * r**2)

    def wrong(radius, angle):
        """In polar coordinates about 0, and so apart from the example's own integral."""
        (gain, turn), (clean_gain, clean_turn) = tube(0.7 * radius), tube(0.7)
        y = gain / clean_gain * np.exp(1j * (np.pi / 4 + angle + turn - clean_turn))
        density = radius * 10**1.9 / np.pi * np.exp(-(10**1.9) * (radius**2 + 1 - 2 * radius * np.cos(angle)))
        return density * (norm.sf(y.real * np.sqrt(2 * 10**1.8)) + norm.sf(y.imag * np.sqrt(2 * 10**1.8))) / 2

    radius, angle = np.linspace(0, 2, 401), np.linspace(-np.pi, np.pi, 801)
    exact = integrate.simpson(integrate.simpson(wrong(radius[:, None], angle), x=angle), x=radius)
    assert 1e-10 < exact < 1e-9
    assert example.integral(18) == pytest.approx(exact, rel=1e-4, abs=0)
    assert_agrees(example.result, exact)
    for point in example.curve:
        assert_agrees(point.result, example.integral(point.settings["downlink_db"]))


def test_deep_space(example):
    def exact(signal, background):
        counts, total = np.arange(150), 0.0
        pulse, sky = (poisson.cdf([counts - 1, counts], mean) for mean in (signal + background, background))
        for sent, chosen in product(range(16), repeat=2):
            # The first of equal slots wins, so those before it must hold fewer.
            rest = [(pulse if slot == sent else sky)[int(slot > chosen)] for slot in range(16) if slot != chosen]
            total += (sent ^ chosen).bit_count() * poisson.pmf(counts, background) @ np.prod(rest, axis=0)
        return total / 16 / 4

    for point in example.curve:
        assert_agrees(point.result, exact(**point.settings))


def test_coded_downlink(example):
    def counted(signal, decisions, random, steps=768, lanes=96):
        """Each lane's error rate, from the link written out in NumPy, with its Viterbi search by register exchange."""
        sent = random.integers(2, size=(steps, lanes))
        taps = np.array([[1, 1, 1, 1, 0, 0, 1], [1, 0, 1, 1, 0, 1, 1]])
        coded = np.stack([lfilter(row, 1.0, sent, axis=0) % 2 for row in taps], axis=1).reshape(-1, lanes)
        order = np.arange(2 * steps).reshape(-1, 4, 32).swapaxes(1, 2).ravel()
        slots = np.array([8, 4, 2, 1]) @ coded[order].reshape(-1, 4, lanes)
        counts = random.poisson(0.05 + signal * (slots[:, None] == np.arange(16)[:, None]))
        ones = np.arange(16) >> np.array([[3], [2], [1], [0]]) & 1
        if decisions == "soft":
            likelihoods = (1 + signal / 0.05) ** counts
            evidence = np.log(ones @ likelihoods) - np.log((1 - ones) @ likelihoods)
        else:
            evidence = 2 * ones[:, counts.argmax(axis=1)].swapaxes(0, 1) - 1
        evidence = evidence.reshape(-1, lanes)[order.argsort()].reshape(steps, 2, lanes)
        registers = np.arange(128)
        outputs = (registers[:, None] >> np.arange(7) & 1) @ taps.T % 2
        scores, paths, wrong = np.zeros((64, lanes)), np.zeros((64, lanes), np.uint64), []
        for step in range(steps):
            offers = (scores[registers >> 1] + outputs @ evidence[step]).reshape(2, 64, lanes)
            extended = (paths[registers >> 1] << 1 | (registers[:, None] & 1).astype(np.uint64)).reshape(2, 64, lanes)
            scores, paths = offers.max(axis=0), np.where(offers[1] > offers[0], extended[1], extended[0])
            wrong.append(paths[scores.argmax(axis=0), np.arange(lanes)] >> 63 != sent[step - 63])
        return np.mean(wrong[80:], axis=0)

    for point in example.curve:
        if point.settings["signal"] == 2:
            rates = counted(**point.settings, random=np.random.default_rng(0))
            assert_agrees(point.result, rates.mean(), doubt=2 * sem(rates) / rates.mean())


def test_kp4_behind_a_dfe(example):
    for point in example.curve:
        precoding, interleave = example.REMEDIES[point.settings["remedy"]]
        exact = pam4_dfe(precoding=precoding, interleave=interleave, snr_db=point.settings["snr_db"])
        assert point.result.trusted
        assert abs(point.result.ber - exact.ber) < np.ptp(point.result.interval) < 0.61 * point.result.ber


def test_measured_channel(example):
    response = np.array([0.0412, 0.463, 0.2915, 0.1384, 0.0521, 0.0187, -0.0342, 0.0153])
    others = np.array(list(product((-1, 1), repeat=7))) @ np.delete(response, 1)
    assert_agrees(example.raw, norm.sf((response[1] + others) / 0.06).mean())

    def lms(taps, data, z):
        """Adapt the taps in a plain loop, and return the last symbol's margin."""
        x = lfilter(response, 1, data, axis=0) + 0.06 * z
        for t in range(14, len(x)):
            seen = x[t : t - 7 : -1]
            y = (taps * seen).sum(axis=0)
            taps += 0.01 * (data[t - 4] - y) * seen
        return y * data[-5]

    # Settle some copies. Then run each many times more, with its last noise samples pushed towards an error.
    random, copies, repeats = np.random.default_rng(0), 100, 500
    settled = np.zeros((7, copies))
    lms(settled, random.choice([-1.0, 1.0], (10_000, copies)), random.normal(size=(10_000, copies)))
    taps = np.tile(settled, repeats)
    data, z = random.choice([-1.0, 1.0], (28, copies * repeats)), random.normal(size=(28, copies * repeats))
    push = -4.8 * data[-5] * taps[::-1] / np.linalg.norm(taps, axis=0)
    z[-7:] += push
    weights = np.exp(4.8**2 / 2 - (push * z[-7:]).sum(axis=0))
    rates = (weights * (lms(taps, data, z) < 0)).reshape(repeats, copies).mean(axis=0)
    assert_agrees(example.equalized, rates.mean(), doubt=2 * sem(rates) / rates.mean())


def test_carrier_loop(example):
    gain, esn0, step_variance = 0.03, 10**1.6, 2 * np.pi * 5 / 1e6
    variance = (gain**2 / (2 * esn0) + step_variance) / (gain * (2 - gain))  # of a linear first-order loop
    exact = norm(scale=np.sqrt(variance)).expect(
        lambda error: norm.sf(np.sqrt(2 * esn0) * np.sin(np.pi / 4 + error)), lb=-0.5, ub=0.5, epsabs=0
    )
    assert exact > 1.5 * norm.sf(np.sqrt(esn0))  # the loop's share is far beyond the tolerance
    assert_agrees(example.result, exact)
