"""The ready-made links against values that were computed without any block-diagram engine."""

import math
import runpy
from pathlib import Path

import pytest

import tailwave as tw

CASES = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "known.py"))["CASES"]


@pytest.mark.parametrize("case", [case for case in CASES if case.group != "deep-fade"], ids=str)
def test_a_known_error_rate(case, holds):
    holds(tw.link(case.link, **case.settings), case.ber, uncertainty=case.uncertainty)


@pytest.mark.parametrize(
    ("link", "settings", "known", "method"),
    [
        ("ppm-apd", {}, 4.9331e-13, "auto"),
        ("qam-awgn", {"modulation": "16qam", "ebn0_db": 18}, 4.5223e-13, "auto"),
        ("nrz-filter", {}, 2.9263e-12, "auto"),
        ("qam-awgn", {"ebn0_db": 6}, 2.3883e-3, "plain"),
        ("qam-awgn", {"ebn0_db": 8}, 1.9091e-4, "splitting"),
    ],
)
def test_intervals_cover_and_good_runs_are_not_flagged(link, settings, known, method):
    seeds = 40
    graph = tw.link(link, **settings)
    results = [tw.estimate(graph, method=method, precision=0.2, seed=seed, workers=1) for seed in range(seeds)]
    covered = sum(result.interval[0] <= known <= result.interval[1] for result in results)
    assert covered >= 0.95 * seeds - 3 * math.sqrt(0.95 * 0.05 * seeds)
    assert sum(not result.trusted for result in results) <= 1
    errors = [result.ber / known - 1 for result in results]
    assert abs(sum(errors)) < 4 * math.hypot(*(result.precision / 1.96 for result in results))


@pytest.mark.parametrize(
    ("link", "settings", "trials", "known"),
    [
        ("ppm-shift-up", {"on_power": "12.5pW", "shift": 70_000}, 10_000, 1.0192e-9),
        ("ppm-shift-up", {"on_power": "11.6pW", "shift": 39_000}, 1_000, 4.8661e-5),
        ("rls-diversity", {"rho_biased": 0.9708, "sigma_biased": 0.0417}, 50_000, 2.827e-10),
    ],
)
def test_the_papers_wrong_numbers_are_flagged(link, settings, trials, known):
    results = [tw.estimate(tw.link(link, **settings), max_trials=trials, seed=seed, workers=1) for seed in range(1, 4)]
    assert not any(result.trusted for result in results)
    result = sorted(results, key=lambda one: one.ber)[1]  # it is unbiased, and so now and then high
    assert result.ber < known / 3
    assert known / 10 < result.explored < known * 10
    words = " ".join(result.warnings)
    assert f"roughly {result.explored:.1e}" in words
    assert "without bias and run it with method auto" in words


@pytest.mark.parametrize("channel", ["static", "time-varying"])
def test_the_twin_system_agrees_with_counting(channel):
    graph = tw.link("lms-equalizer", alpha=0.94, channel=channel)
    twin, plain = (tw.estimate(graph, method=method, precision=0.15, workers=1) for method in ("twin", "plain"))
    assert (twin.method, twin.trusted, plain.trusted) == ("twin", True, True)
    assert abs(twin.ber / plain.ber - 1) < 4 * math.hypot(twin.precision, plain.precision) / 1.96


def test_the_independence_assumption_says_that_it_is_biased():
    graph = tw.link("lms-equalizer", alpha=0.94, step=0.002)
    twin, frozen = (tw.estimate(graph, method=method, precision=0.15, workers=1) for method in ("twin", "independent"))
    assert not frozen.trusted
    assert "biased by construction" in frozen.warnings[0]
    assert frozen.interval[1] < twin.interval[0] or twin.interval[1] < frozen.interval[0]


def test_a_curve_over_the_symbols_after_reset():
    settings = {"branches": 1, "rho": 0.992}
    curve = tw.sweep("rls-diversity", {"symbol": [14, 22, 40]}, settings=settings, workers=1)
    early, middle, late = (point.result for point in curve)
    assert early.interval[1] < middle.interval[0]  # phase slips add up
    assert middle.interval[1] < late.interval[0]
    assert abs(middle.ber / 0.04338 - 1) < 4 * middle.precision / 1.96
