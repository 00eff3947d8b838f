"""`solve` against closed forms."""

import numpy as np
import pytest
from scipy.stats import binom, norm

import tailwave as tw


def required_ebn0_db(ber):
    return 10 * np.log10(norm.isf(ber) ** 2 / 2)


def noisy(variance: float = 0.1):
    """Its BER is Q(1/σ), which rises with the parameter."""
    graph = tw.Graph()
    bits = graph.add(tw.BitSource())
    signal = bits >> tw.NrzEncoder() >> tw.GaussianNoise(variance=variance)
    tw.BerCounter()(sent=bits, received=signal >> tw.ThresholdDetector())
    return graph


def floored(snr_db: float = 10.0):
    return noisy(0.1 + 10 ** (-snr_db / 10))


FLOOR = norm.sf(0.1**-0.5)


def required_snr_db(ber):
    return -10 * np.log10(norm.isf(ber) ** -2 - 0.1)


def errors(solutions, exact):
    """In the standard errors that the solutions claim."""
    return np.array([3.92 * (one.value - exact) / (one.interval[1] - one.interval[0]) for one in solutions])


def assert_solves(exact, *arguments, **options):
    solution = tw.solve(*arguments, workers=1, **options)
    assert solution.trusted, solution
    assert abs(errors([solution], exact)[0]) < 4
    return solution


@pytest.mark.parametrize("ber", [0.25, 1e-3, 1e-12, 1e-30])
def test_the_required_ebn0_of_bpsk(ber):
    solution = assert_solves(required_ebn0_db(ber), "qam-awgn", "ebn0_db", ber)
    low, high = (norm.sf((2 * 10 ** (value / 10)) ** 0.5) for value in solution.interval)
    assert np.log(low / high) / 2 < 0.08  # no wider than the precision of 5% calls for
    assert solution.unit == "dB"


@pytest.mark.parametrize(
    ("exact", "arguments", "options"),
    [
        (required_ebn0_db(1e-2), ("qam-awgn", "ebn0_db", 1e-2), {"settings": {"ebn0_db": 4}, "precision": 0.02}),
        (required_ebn0_db(1e-6), ("qam-awgn", "ebn0_db", 1e-6), {"between": (10.3, 10.8)}),
        (required_snr_db(2 * FLOOR), (floored, "snr_db", 2 * FLOOR), {"settings": {"snr_db": 15}}),
    ],
    ids=["fine", "deep", "near a floor"],
)
def test_the_interval_covers(exact, arguments, options):
    seeds = 12
    solutions = [tw.solve(*arguments, seed=seed, workers=1, **options) for seed in range(seeds)]
    assert sum(solution.trusted for solution in solutions) >= seeds - 2
    found = errors([solution for solution in solutions if solution.trusted], exact)
    assert (abs(found) > 1.96).sum() <= binom.isf(1e-3, seeds, 0.05)
    assert abs(found.mean()) < 4 / len(found) ** 0.5
    assert found.std() > 0.4


@pytest.mark.parametrize("start", [-30, 19])
def test_a_start_far_away_on_a_falling_curve(start):
    assert_solves(required_ebn0_db(1e-9), "qam-awgn", "ebn0_db", 1e-9, settings={"ebn0_db": start})


@pytest.mark.parametrize("start", [7e-3, 100])
def test_a_start_far_away_on_a_rising_curve(start):
    assert_solves(norm.isf(1e-6) ** -2, noisy, "variance", 1e-6, settings={"variance": start})


def test_a_target_very_near_the_floor_is_found_or_the_floor_is_named():
    """At most one seed in six settles it, by luck."""
    ber, seeds = 1.1 * FLOOR, 8
    solutions = [tw.solve(floored, "snr_db", ber, between=(10, 60), seed=seed, workers=1) for seed in range(seeds)]
    assert sum(one.trusted for one in solutions) <= binom.isf(1e-4, seeds, 1 / 6)
    assert all("finer precision" in one.warnings[0] for one in solutions if not one.trusted)
    assert any("error floor" in one.warnings[0] for one in solutions if not one.trusted)
    missed = sum(not one.interval[0] <= required_snr_db(ber) <= one.interval[1] for one in solutions)
    assert missed <= binom.isf(1e-4, seeds, 0.05)


def test_a_target_under_the_floor_is_refused():
    with pytest.raises(tw.TailwaveError, match="error floor"):
        tw.solve(floored, "snr_db", 1e-6, workers=1)


@pytest.mark.parametrize("between", [("8dB", "11 dB"), (11, 8), np.array([8.0, 10.6])])
def test_the_search_stays_between(between):
    solution = assert_solves(required_ebn0_db(1e-6), "qam-awgn", "ebn0_db", 1e-6, between=between)
    assert all(8 <= point.settings["ebn0_db"] <= 11 for point in solution.curve)


def test_a_jump_over_the_target_is_not_trusted():
    solution = tw.solve(lambda x=0.0: noisy(0.2 if x < 1 else 0.05), "x", 1e-4, between=(0, 3), workers=1)
    assert not solution.trusted
    assert solution.interval[0] < 1 <= solution.interval[1]


def test_an_untrusted_estimate_makes_an_untrusted_solution():
    solution = tw.solve("qam-awgn", "ebn0_db", 1e-2, between=(0, 6), method="plain", max_trials=500, workers=1)
    assert not solution.trusted
    assert solution.warnings
    assert "NOT TRUSTED" in str(solution)


@pytest.mark.parametrize(
    ("parameter", "ber", "between", "message"),
    [
        ("ebn0_db", 1e-9, (0, 3), "no ebn0_db from 0 dB to 3 dB"),
        ("ebn0_db", 0.5, None, "ber=0.5"),
        ("ebn0_db", 0, None, "ber=0"),
        ("ebn0_db", 1e-9, (3, 3), "cannot solve"),
        ("ebn0_db", 1e-9, (3,), "two values"),
        ("ebn0_db", 1e-9, "39", "two values"),
        ("span", 1e-9, None, "cannot solve"),
        ("modulation", 1e-9, None, "cannot solve"),
        ("ebno_db", 1e-9, None, "Did you mean 'ebn0_db'"),
    ],
)
def test_what_cannot_be_solved(parameter, ber, between, message):
    with pytest.raises(tw.TailwaveError, match=message):
        tw.solve("qam-awgn", parameter, ber, between=between, workers=1)
