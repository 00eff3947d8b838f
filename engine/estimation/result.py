"""What an estimate returns."""

import math
from dataclasses import asdict, dataclass, field, replace
from html import escape
from typing import Any

from tailwave.engine.estimation.sampling.tally import Tally


@dataclass(frozen=True)
class Weights:
    """The weights of a run's errors, with the figures of Baker's thesis (Virginia Tech, 1993, chapter 6).

    average:          the thesis's W̄: the errors' squared weights, summed and divided by `bits`.
    variance_bounds:  of the estimate, were its trials independent: from the raw errors, and the largest weight.
    improvement:      the variance of plain counting over this run's, for as many bits.
    effective_errors: how many errors of equal weight would be as good.
    largest_share:    the heaviest error's part of the estimate.
    tail_index:       the Pareto shape of the heaviest; above 0.5 they have no variance.
    heaviest:         the largest parts of the estimate, in falling order.
    """

    bits: int
    least: float
    largest: float
    average: float
    variance_bounds: tuple[float, float]
    improvement: float
    effective_errors: float
    largest_share: float
    tail_index: float
    heaviest: tuple[float, ...]

    @classmethod
    def of(cls, tally: Tally) -> "Weights | None":
        if not tally.x or not tally.largest_shares:
            return None
        ber = tally.ber
        low = ber**2 * (tally.bits / tally.raw_errors - 1) / tally.bits
        high = ber * (tally.largest_weight - ber) / tally.bits
        return cls(
            bits=int(tally.bits),
            least=tally.least_weight,
            largest=tally.largest_weight,
            average=tally.share_squares / tally.bits,
            variance_bounds=(low, max(low, high)),
            improvement=max(0.0, 1 - ber) / (tally.x * min(tally.relative_error, 1) ** 2),
            effective_errors=tally.effective_errors,
            largest_share=tally.largest_shares[0] / tally.x,
            tail_index=min(tally.tail_index, 99.0),
            heaviest=tuple(share / tally.x for share in tally.largest_shares),
        )


@dataclass(frozen=True)
class Coding:
    """What a decoder sees. These figures are rough, and have no interval.

    raw_ber:       before the decoder.
    wrong_symbols: the chance that a word has 0, 1, … t wrong symbols, and last that it has more.
    independent_ber, independent_fer, independent_wrong_symbols: what the usual formula makes of `raw_ber`,
                   by taking bit errors to be independent.
    """

    raw_ber: float
    wrong_symbols: tuple[float, ...]
    independent_ber: float
    independent_fer: float
    independent_wrong_symbols: tuple[float, ...]


@dataclass(frozen=True)
class Result:
    """An error rate, and how far to believe it.

    ber:        None if no error was seen; never 0.
    interval:   95%. With no error seen, from 0 to an upper bound.
    trusted:    whether every check passed. `warnings` name the cause and the remedy of any that did not.
    method:     what made the estimate: plain, importance, twin, splitting, renewal, cloning, as-drawn,
                independent or conditional.
    trials:     every decision simulated to tune, check and make the estimate.
    raw_errors: wrong bits among the estimate's trials, without their weights.
    speedup:    the trials that plain counting needs for this precision, over `trials`.
    seconds:    wall time, with tuning and checks.
    explored:   the rough value that the search found on its own, if it ran.
    weights:    diagnostics of a weighted estimate; of its largest part, if it has several.
    causes:     by block, its share of the errors, largest first. Empty where no search was made.
    fer:        the share of codewords with any wrong message bit, and `fer_interval` its 95% interval. Both are
                None for a link with no block code, and `fer` also if no error was seen.
    coding:     what the decoder sees, where the channel before it could be run alone.
    events:     behind a soft decoder, the commonest classes of failure, each with its rough share of the wrong bits.
    """

    ber: float | None
    interval: tuple[float, float]
    trusted: bool
    warnings: tuple[str, ...]
    method: str
    seed: int
    trials: int
    raw_errors: int
    speedup: float | None
    seconds: float
    explored: float | None = None
    weights: Weights | None = None
    causes: dict[str, float] = field(default_factory=dict, hash=False)
    fer: float | None = None
    fer_interval: tuple[float, float] | None = None
    coding: Coding | None = None
    events: dict[str, float] = field(default_factory=dict, hash=False)

    @property
    def precision(self) -> float:
        """The interval's half-width over the estimate; infinite if there is none."""
        return (self.interval[1] - self.interval[0]) / (2 * self.ber) if self.ber else math.inf

    @property
    def headline(self) -> str:
        """Like `4.93e-13 ± 4.8%, trusted`."""
        if self.ber is None:
            return f"< {self.interval[1]:.2e}, no error seen" if self.interval[1] < 1 else "unknown, no error seen"
        spread = f"± {self.precision:.{int(self.precision < 0.0995)}%}"
        if not 0.0005 < self.precision < 0.5:
            spread = f"({self.interval[0]:.4g} to {self.interval[1]:.4g})"
        return f"{self.ber:.2e} {spread}, {'trusted' if self.trusted else 'NOT TRUSTED'}"

    def to_dict(self) -> dict[str, Any]:
        """Plain values, ready for JSON."""
        return asdict(self)

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Result":
        def tuples(source: dict[str, Any]) -> dict[str, Any]:
            return {key: tuple(value) if isinstance(value, list) else value for key, value in source.items()}

        known = tuples(values)
        known["weights"] = values["weights"] and Weights(**tuples(values["weights"]))
        known["coding"] = values.get("coding") and Coding(**tuples(values["coding"]))
        return cls(**known)

    def __str__(self) -> str:
        lines = [self.headline]
        if self.fer and self.fer_interval:
            lines.append(f"FER {replace(self, ber=self.fer, interval=self.fer_interval).headline}")
        if coding := self.coding:
            formula = f"BER {coding.independent_ber:.1e}, FER {coding.independent_fer:.1e}"
            lines.append(f"raw BER {coding.raw_ber:.1e}; independent errors would give {formula}")
        return "\n".join([*lines, *(f"warning: {warning}" for warning in self.warnings)])

    def __repr__(self) -> str:
        return f"<Result {self.headline}; {self.method}, {self.trials:,} trials, {self.seconds:.2f} s>"

    def _repr_html_(self) -> str:
        warnings = "".join(f"<li>{escape(warning)}</li>" for warning in self.warnings)
        effort = f"{escape(self.method)}, {self.trials:,} trials, {self.seconds:.2f} s"
        headline, *decoder = escape(str(replace(self, warnings=()))).splitlines()
        lines = "<br>".join([f"<b>BER {headline}</b>", *decoder, effort])
        return f"<p>{lines}</p>" + (warnings and f"<ul>{warnings}</ul>")
