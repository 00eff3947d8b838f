"""tailwave against its peers, and against its own plain counting."""

from collections.abc import Iterator
from typing import Any

import jobs
from harness import Contestant, ours, peer, race, rounded, table, verdict

BPSK: dict[str, Any] = {"link": "qam-awgn", "settings": {"ebn0_db": jobs.EBN0_DB}}
PPM: dict[str, Any] = {"link": "ppm-apd", "settings": {"on_power": jobs.ON_POWER}}
_YEAR = 365.25 * 86400


def plain() -> None:
    """Plain simulation, from bits to the count of errors."""
    heading = ("Work", "Program", "Million symbols/s", "Share of floor", "BER", "tailwave's lead", "Target")
    table("Plain simulation", heading, _plain_rows())


def _plain_rows() -> Iterator[tuple[str, ...]]:
    yield from _plain_race(
        "BPSK in AWGN at 6 dB",
        ours("tailwave", "count", **BPSK, symbols=10**8),
        [
            peer("NumPy, float32", "numpy_bpsk", symbols=2 * 10**7),
            peer("Sionna", "sionna", shaped=False, symbols=10**7),
            peer("komm", "komm_bpsk", symbols=10**7),
        ],
        known=jobs.AWGN_BER,
        target=15,
    )
    shaped = {"modulation": "qpsk", "samples_per_symbol": jobs.SAMPLES, "span": jobs.SPAN, "rolloff": jobs.ROLLOFF}
    yield from _plain_race(
        "QPSK, 65-tap RRC at both ends",
        ours("tailwave", "count", link="qam-awgn", settings=BPSK["settings"] | shaped, symbols=6 * 10**6),
        [
            peer("NumPy, float32", "numpy_shaped", symbols=10**6),
            peer("Sionna", "sionna", shaped=True, symbols=3 * 10**5),
            peer("komm", "komm_shaped", symbols=5 * 10**5),
        ],
        known=jobs.AWGN_BER,
        slack=0.02,  # the truncated filters leave a little interference
        bits=2,
        normals=2 * jobs.SAMPLES,
    )
    yield from _plain_race(
        "BPSK, 3-tap channel, 11-tap LMS",
        ours("tailwave", "count", link="equalized", settings={}, symbols=6 * 10**7),
        [peer("OptiCommPy", "opticommpy_lms", symbols=2 * 10**6), peer("padasip", "padasip_lms", symbols=10**5)],
        known=jobs.lms_ber(),
        slack=0.05,
        target=10,
    )
    yield from _plain_race(
        "`ppm-apd` at 11.6 pW",
        ours("tailwave", "count", **PPM, symbols=4 * 10**6),
        [peer("NumPy, `wald`", "numpy_ppm", symbols=10**6)],
        known=jobs.PPM_BER,
        normals=20,
    )


def _plain_race(
    work: str,
    own: Contestant,
    peers: list[Contestant],
    known: float,
    slack: float = 0.01,
    target: int = 3,
    bits: int = 1,
    normals: int = 1,
) -> Iterator[tuple[str, ...]]:
    floor = ours("floor", "floor", bits=bits, normals=normals, symbols=own.arguments["symbols"])
    race([own, floor, *peers])

    def figures(one: Contestant) -> tuple[str, ...]:
        return one.name, rounded(one.rate / 1e6), f"{100 * one.rate / floor.rate:.2g}%", one.counted(known, slack)

    met = not any(other.failure or own.rate < target * other.rate for other in peers)
    judged = "not judged" if any(other.failure for other in peers) else verdict(f"{target}× the fastest", met)
    yield f"{work}; true BER {known:.2e}", *figures(own), "", judged
    for other in peers:
        if other.failure:
            yield "", other.name, other.failure, "", "", "", ""
        else:
            yield "", *figures(other), f"{rounded(own.rate / other.rate)}×", ""


def rare() -> None:
    """The time to a rare answer, against OpenTURNS."""
    heading = ("Program", "Seconds", f"BER; true {jobs.RARE_BER:.2e}", "tailwave's lead", "Target")
    table("1e-12 to ±10%: `nrz-filter`, integrating 160 samples a bit", heading, _rare_rows())


def _rare_rows() -> Iterator[tuple[str, ...]]:
    settings = {"filter": "integrate", "samples_per_bit": jobs.RARE_SAMPLES, "ebn0_db": jobs.RARE_EBN0_DB}
    own = ours("tailwave", "estimate", link="nrz-filter", settings=settings, precision=jobs.RARE_PRECISION)
    form = peer("OpenTURNS, FORM and importance sampling", "openturns", method="form", samples=100)
    # These take their size in advance, so it is set to reach about ±10%.
    entropy = peer("OpenTURNS, cross-entropy", "openturns", method="entropy", samples=14_000)
    subset = peer("OpenTURNS, subset sampling", "openturns", method="subset", samples=150_000)
    race([own, form], rounds=9)
    yield own.name, rounded(own.median()), own.estimated(jobs.RARE_BER), "", ""
    for other, target in ((form, 3), (entropy, 50), (subset, 50)):
        if other is not form:
            race([other], rounds=1, warm=False)
        if other.failure:
            yield other.name, other.failure, "", "", "not judged"
        else:
            lead = other.median() / own.median()
            answer = other.estimated(jobs.RARE_BER)
            yield (
                other.name,
                rounded(other.median()),
                answer,
                f"{rounded(lead)}×",
                verdict(f"{target}×", lead >= target),
            )


def links() -> None:
    """The uncoded ready-made links at its defaults: time and peak memory."""
    heading = ("Link", "Seconds", "BER", "True BER", "Plain counting", "Target", "Peak MB", "Target")
    table("Ready-made links at their defaults", heading, map(_link_row, jobs.DEFAULT_BERS))


def _link_row(link: str) -> tuple[str, ...]:
    known, precision = jobs.DEFAULT_BERS[link], 0.2 if link == "rls-diversity" else 0.05
    target = {"lms-equalizer": 0.7, "fsk-diversity": 0.3, "ppm-turbulence": 0.3, "rls-diversity": 5}.get(link, 1)
    limit = 60 if link == "rls-diversity" else 3
    own = ours(link, "estimate", link=link, settings={}, precision=precision, max_seconds=limit)
    counting = ours(link, "count", link=link, settings={}, symbols=10**12, max_seconds=0.3)
    race([own, counting], rounds=3)
    seconds, megabytes = own.median(), own.runs[-1]["megabytes"]
    reached = all(run["trusted"] for run in own.runs) and own.median("precision") <= precision
    years = (1.96 / precision) ** 2 / known / counting.rate / _YEAR
    return (
        f"`{link}`",
        rounded(seconds) if seconds < limit else f"stopped at {limit}",
        own.estimated(known),
        f"{known:.2e}",
        f"{rounded(years)} years" if years >= 1 else f"{rounded(years * 365.25)} days",
        verdict(f"±{precision:.0%} in {target} s", reached and seconds < target),
        f"{megabytes:.0f}",
        verdict("500", megabytes < 500),
    )
