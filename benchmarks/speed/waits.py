"""Estimates that users wait for: hard links, and links behind decoders."""

import runpy
from collections.abc import Iterator
from statistics import median
from typing import Any

from harness import ROOT, checked, ours, race, rounded, table, verdict

_HEADING = ("Link", "Seconds", "Found", "True", "Target")
_STARVED = {
    "on_power": 5e-9,
    "off_power": 3e-11,
    "slot_time": 1e-8,
    "samples_per_slot": 8,
    "gain": 100,
    "dark_current": 1e-12,
    "filter_tail": 0,
}
#: Name, link, settings, the true BER by quadrature or long runs of splitting, precision, and seconds allowed.
_HARD: list[tuple[str, str, dict[str, Any], float, float, float]] = [
    ("Photon-starved 4-PPM", "ppm-apd", _STARVED | {"order": 4}, 1.1919e-11, 0.05, 1),
    ("Photon-starved 16-PPM", "ppm-apd", _STARVED | {"order": 16}, 4.7678e-11, 0.05, 1),
    ("Photon-starved 64-PPM", "ppm-apd", _STARVED | {"order": 64}, 1.9071e-10, 0.05, 1),
    ("OOK to the exact APD", "exact_apd", {}, 2.248e-11, 0.05, 1),
    ("`rls-diversity modulation=qpsk`", "rls-diversity", {"modulation": "qpsk"}, 3.915e-8, 0.2, 20),
    ("`rls-diversity symbol=42`", "rls-diversity", {"symbol": 42}, 1.06e-9, 0.2, 20),
]
#: Counted by the AFF3CT project on the standard's own matrix, to about 11%.
_ETHERNET_FER = 4.06e-9


def hard() -> None:
    """Links that are hard to estimate."""
    table("Hard links", _HEADING, (_row(*case)[0] for case in _HARD))


def coded() -> None:
    """Links behind decoders."""
    table("Behind a decoder", _HEADING, _coded_rows())


def _coded_rows() -> Iterator[tuple[str, ...]]:
    times = []
    for case in runpy.run_path(str(ROOT / "benchmarks" / "known.py"))["CODED"]:
        soft = case.link == "conv-awgn"
        row, seconds = _row(f"`{case}`", case.link, case.settings, case.ber, case.precision, 2 if soft else 10)
        times += [seconds] * (not soft)
        yield row
    yield "The median of the block codes above", rounded(median(times)), "", "", verdict("3 s", median(times) < 3)
    settings = {"rule": "min-sum", "schedule": "flooding", "scale": 0.5, "iterations": 30, "ebn0_db": 4.5}
    own = ours("LDPC", "estimate", link="ethernet", settings=settings, precision=0.25, max_seconds=240)
    race([own], rounds=1, warm=False)
    (run,), name = own.runs, "The FER of a code like that of 802.3an, at 4.5 dB"
    found = checked(name, run["fer"], 0.5 < run["fer"] / _ETHERNET_FER < 2, f" ± {run['precision']:.0%}")
    met = run["trusted"] and run["seconds"] < 120
    yield name, rounded(run["seconds"]), found, f"{_ETHERNET_FER:.2e}", verdict("±25% in 120 s", met)


def _row(
    name: str, link: str, settings: dict[str, Any], known: float, precision: float, target: float
) -> tuple[tuple[str, ...], float]:
    own = ours(name, "estimate", link=link, settings=settings, precision=precision, max_seconds=120)
    race([own], rounds=3 if target < 10 else 1)
    met = all(run["trusted"] and run["precision"] <= precision for run in own.runs) and own.median() < target
    judged = verdict(f"±{precision:.0%} in {target:g} s", met)
    return (name, rounded(own.median()), own.estimated(known), f"{known:.2e}", judged), own.median()
