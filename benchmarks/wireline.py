"""Times the link serdes on one core, in CPU seconds, and prints the tables of docs/wireline.md.

python benchmarks/wireline.py [THRU.s4p [AGGRESSOR.s4p ...]] [--port-order 12-34] [--checks]
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

from statistical_eye import StatisticalEye

import tailwave as tw

ALONE: dict[str, Any] = {"workers": 1, "max_seconds": 300}
CODED = {"modulation": "pam4", "code": "kp4", "noise": "3.5mV"}
WITHOUT_DFE = {
    "NRZ": {"noise": "4mV"},
    "PAM4 at 10 GBd": {"modulation": "pam4", "baud": 10e9, "noise": "4.4mV"},
    "PAM4 at 16 GBd": {"modulation": "pam4", "baud": 16e9, "noise": "2.1mV"},
    "PAM4 with an FFE": {"modulation": "pam4", "noise": "1.3mV", "ffe_pre": 2, "ffe_post": 8, "random_jitter": 0},
}


def timed(name: str, target: float, work: Callable[[], Any]) -> None:
    start = time.process_time()
    result = work()
    seconds = time.process_time() - start
    verdict = "met" if result.trusted and seconds < target else "**missed**"
    print(f"| {name} | {seconds:.1f} | {result.headline} | {target} s: {verdict} |", flush=True)


def speed(files: dict[str, Any]) -> None:
    plain, coded = tw.link("serdes", **files), tw.link("serdes", **files, **CODED)
    for link in (plain, coded):  # loads the kernels
        tw.estimate(link, workers=1, max_seconds=1)
    print("| Work | Seconds | Result | Target |\n|---|---|---|---|")
    timed("NRZ with a DFE, to ±5%", 3, lambda: tw.estimate(plain, **ALONE))
    timed("PAM4 with a DFE and KP4, to ±10%", 20, lambda: tw.estimate(coded, precision=0.1, **ALONE))
    timed("A 21-point bathtub, NRZ at 4 mV", 30, lambda: tw.bathtub(tw.link("serdes", **files, noise=4e-3), **ALONE))


def checks(files: dict[str, Any]) -> None:
    print("| Link | `auto` | Against | Its BER |\n|---|---|---|---|")
    for name, settings in WITHOUT_DFE.items():
        link = tw.link("serdes", **files, **settings, dfe_taps=0)
        known = StatisticalEye(link, settings.get("baud", 25.78125e9)).ber()
        print(
            f"| {name}, no DFE | {tw.estimate(link, **ALONE).headline} | A statistical eye | {known:.2e} |", flush=True
        )
    link = tw.link("serdes", **files, **CODED | {"noise": "4.8mV"})
    auto, counted = tw.estimate(link, precision=0.2, **ALONE), tw.estimate(link, method="plain", precision=0.1, **ALONE)
    print(f"| PAM4, DFE and KP4 | {auto.headline}, by {auto.method} | Counting | {counted.headline} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("channel", nargs="?", help="by default the built-in line")
    parser.add_argument("crosstalk", nargs="*")
    parser.add_argument("--port-order")
    parser.add_argument("--checks", action="store_true", help="compare with other methods, in place of timing")
    given = vars(parser.parse_args())
    (checks if given.pop("checks") else speed)(given)
