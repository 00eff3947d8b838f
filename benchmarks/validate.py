"""Do the 95% intervals cover the known error rates, and are good runs left unflagged? Prints a Markdown table.

python benchmarks/validate.py [GROUP ...] [--seeds 100]
"""

import argparse
import math
import sys
from statistics import fmean, median

from known import CASES, CODED, Case

import tailwave as tw


def distance(case: Case, result: tw.Result) -> float:
    """From the known value to the estimate, in standard errors as the interval states them."""
    if result.ber is None:
        return math.inf
    edge = result.interval[case.ber > result.ber]
    return abs(result.ber - case.ber) / math.hypot((edge - result.ber) / 1.96, case.uncertainty * case.ber)


def check(case: Case, seeds: int) -> bool:
    graph = tw.link(case.link, **case.settings)
    results = [tw.estimate(graph, precision=case.precision, seed=1 + run, workers=1) for run in range(seeds)]
    distances = [distance(case, result) for result in results]
    covered, trusted = sum(one <= 1.96 for one in distances), sum(result.trusted for result in results)
    cells = [
        f"`{case}`",
        f"{case.ber:.3g}",
        f"{fmean((result.ber or 0) / case.ber for result in results):.3f}",
        f"{covered}/{seeds}",
        f"{trusted}/{seeds}",
        f"{max(distances):.1f}",
        f"{median(result.trials for result in results):,.0f}",
    ]
    print("|", " | ".join(cells), "|", flush=True)
    far_off = any(result.trusted and one > 6 for result, one in zip(results, distances, strict=True))
    return covered >= 0.95 * seeds - 3 * math.sqrt(0.95 * 0.05 * seeds) and trusted >= 0.97 * seeds and not far_off


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=", ".join(dict.fromkeys(case.group for case in CASES + CODED)))
    parser.add_argument("--seeds", type=int, default=100)
    options = parser.parse_args()
    cases = [case for case in CASES + CODED if case.group in options.groups or not options.groups]
    if not cases:
        parser.error("no such group")
    print("| link | known | mean / known | covered | trusted | worst, in standard errors | trials |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    sys.exit(sum(not check(case, options.seeds) for case in cases))


if __name__ == "__main__":
    main()
