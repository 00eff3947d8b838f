"""Pictures of how a link fails."""

from collections import Counter
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from tailwave.engine.common.errors import TailwaveError
from tailwave.engine.common.kernel import Array
from tailwave.engine.diagram.graph import Signal
from tailwave.engine.estimation.anatomy import Failures
from tailwave.engine.estimation.result import Result
from tailwave.plots.canvas import BLUE, INK, RED, label, literal, prepare
from tailwave.plots.signals import quantity

_MOST_TRACES, _MOST_BARS = 20, 8
#: Errors that must share a pattern for their mean to be worth drawing.
_LEAST_ALIKE = 8
#: Symbols of a soft decoder's failure that are drawn: before it begins, and in all.
_LEAD, _SHOWN = 16, 128


def failure_waveforms(failures: Failures, signal: Signal | str, ax: Axes | None = None) -> Axes:
    """A signal during the commonest kind of error: single errors, their mean, and the same without noise.

    Errors are of one kind if they mistake the same symbol for the same other and, where enough of them do,
    have the same neighbours. Of a complex signal, the title says which part is drawn. A soft decoder is misled
    by many samples together, so there one failure is drawn.
    """
    if failures.events:
        return _one_failure(failures, signal, ax)
    lanes, pattern = _commonest(failures)
    probe = failures.probe(signal)
    symbols = (probe.first + np.arange(len(probe.samples))) / probe.samples_per_symbol
    reach = max(1, 1 / probe.samples_per_symbol)
    near = (symbols >= -reach) & (symbols <= 1 + reach - 1e-9)
    noisy, clean = (one.samples[near][:, lanes] * 1.0 for one in (probe, failures.noiseless(signal)))
    name = probe.name
    if probe.kind == "complex":
        part, take = _telling_part(noisy, clean)
        noisy, clean, name = take(noisy), take(clean), f"{name}, {part}"

    ax = prepare(ax, f"{name}: {pattern} read as {failures.decided[lanes[0]]}, at a BER near {failures.ber:.0e}")
    time, step = probe.time[near], probe.interval or 1 / probe.samples_per_symbol
    ax.axvspan(
        -step / 2, (probe.samples_per_symbol - 0.5) * step, 0, 0.91, color="#eceff2", zorder=0, label="wrong symbol"
    )
    single = noisy[:, :: -(-len(lanes) // _MOST_TRACES)]
    ax.plot(time, single, color=RED, alpha=0.25, linewidth=0.7)[0].set_label("single errors")
    marker = "o" if len(time) <= 12 else ""
    ax.plot(time, noisy.mean(axis=1), color=RED, linewidth=2, marker=marker, label=f"mean of {len(lanes)}")
    ax.plot(time, clean.mean(axis=1), "--", color=INK, linewidth=1.4, marker=marker, label="noiseless")
    ax.margins(x=0.02)
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.12 * (high - low))  # room for the legend
    ax.legend(loc="upper center", ncols=4, fontsize="small", frameon=False, columnspacing=1, borderaxespad=0)
    label(ax.xaxis, "Time", probe.time_unit)
    label(ax.yaxis, quantity(probe), probe.unit)
    return ax


def failure_patterns(failures: Failures, ax: Axes | None = None) -> Axes:
    """The data that cause most errors. The wrong symbol is in brackets, alone if its neighbours are too varied."""
    shares = failures.patterns()
    if sum(list(shares.values())[:_MOST_BARS]) < 0.5:
        shares = failures.patterns(0, 0)
    return _bars(prepare(ax, "Symbols sent", (4.0, 2.6)), shares, f"{_share(failures)} of errors")


def failure_sources(failures: Failures, ax: Axes | None = None) -> Axes:
    """Each random block's share of the blame."""
    return _bars(prepare(ax, "Random sources", (4.0, 2.6)), failures.sources, f"{_share(failures)} of blame")


def failure_events(found: Failures | Result, ax: Axes | None = None) -> Axes:
    """A soft decoder's commonest error events or trapping sets."""
    if not found.events:
        raise TailwaveError("there are no events to draw. Only a search behind a soft decoder finds them.")
    return _bars(prepare(ax, "How the decoder fails", (4.0, 2.6)), found.events, "Rough share of wrong bits")


def failure_sheet(failures: Failures, signal: Signal | str) -> Axes:
    """The three pictures in one figure, to be saved."""
    panels = Figure((9.6, 4.2), layout="constrained").subplot_mosaic("WP;WS", width_ratios=[5, 2])
    (failure_events if failures.events else failure_patterns)(failures, panels["P"])
    failure_sources(failures, panels["S"])
    return failure_waveforms(failures, signal, panels["W"])


def _one_failure(failures: Failures, signal: Signal | str, ax: Axes | None) -> Axes:
    probe = failures.probe(signal)
    start = max(0, -probe.first - round(_LEAD * probe.samples_per_symbol))
    rows = slice(start, start + round(_SHOWN * probe.samples_per_symbol))
    time, noisy, clean = probe.time[rows], probe.samples[rows, 0].real, failures.noiseless(signal).samples[rows, 0].real
    ax = prepare(ax, f"{probe.name}: one failure, at a BER near {failures.ber:.0e}")
    ax.vlines(time, clean, noisy, color=RED, alpha=0.4, linewidth=0.8)
    ax.plot(time, clean, "_", color=INK, label="noiseless")
    ax.plot(time, noisy, ".", color=RED, label="received")
    ax.margins(x=0.02, y=0.15)
    ax.legend(loc="upper center", ncols=2, fontsize="small", frameon=False, borderaxespad=0)
    label(ax.xaxis, "Time", probe.time_unit)
    label(ax.yaxis, quantity(probe), probe.unit)
    return ax


def _share(failures: Failures) -> str:
    return "Share" if failures.independent else "Rough share"


def _commonest(failures: Failures) -> tuple[Array, str]:
    """The errors of the commonest kind, and their data."""
    for neighbours in (1, 0):
        kinds = list(zip(failures.data(neighbours, neighbours), failures.decided, strict=True))
        kind, count = Counter(kinds).most_common(1)[0]
        if count >= _LEAST_ALIKE:
            break
    return np.flatnonzero([one == kind for one in kinds]), kind[0]


def _telling_part(noisy: Array, clean: Array) -> tuple[str, Callable[[Array], Array]]:
    """The magnitude if the phase differs from error to error, as in a fade. Else the part that noise moves more."""
    if np.abs(clean.mean(axis=1)).max() < 0.5 * np.abs(clean).mean(axis=1).max():
        return "magnitude", np.abs
    push = (noisy - clean).mean(axis=1)
    return ("I", np.real) if np.abs(push.real).max() >= np.abs(push.imag).max() else ("Q", np.imag)


def _bars(ax: Axes, shares: dict[str, float], meaning: str) -> Axes:
    names, values = list(shares), list(shares.values())
    if len(names) > _MOST_BARS:
        kept = _MOST_BARS - 1
        names, values = [*names[:kept], f"{len(names) - kept} others"], [*values[:kept], sum(values[kept:])]
    bars = ax.barh(range(len(names)), values, height=0.65, color=BLUE)
    ax.bar_label(bars, [f"{value:.0%}" if value >= 0.01 else "< 1%" for value in values], padding=3, fontsize="small")
    ax.set_yticks(range(len(names)), [literal(name, 28) for name in names], fontsize="small")
    ax.set(xlim=(0, 1.2), xticks=[0, 0.5, 1], ylim=(max(len(names), 4) - 0.4, -0.6), xlabel=meaning)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(False, axis="y")
    return ax
