"""Pictures of probes."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from tailwave.engine.common.errors import TailwaveError, brief
from tailwave.engine.common.kernel import Array
from tailwave.engine.running.simulation import Probe
from tailwave.plots.canvas import BLUE, RED, label, legend_above, prepare

SQUARE = (4.2, 4.0)
_QUANTITIES = {"A": "Current", "W": "Power", "V": "Voltage", "rad": "Phase"}
# More than these would only blacken the picture.
_MOST_LANES, _MOST_TRACES, _MOST_POINTS, _MOST_MARKERS = 16, 2000, 50_000, 120
_DECIBELS_SHOWN = 100


def waveform(probe: Probe, ax: Axes | None = None) -> Axes:
    """The samples against time: I and Q if they are complex, and a line for each of the first lanes."""
    samples = _lanes(probe)[:, :_MOST_LANES]
    ax = prepare(ax, probe.name)
    style: dict[str, Any] = {"linewidth": 1, "alpha": 1 if samples.shape[1] == 1 else 0.5}
    if probe.kind in ("bit", "weight"):
        style["drawstyle"] = "steps-post"
    elif len(samples) <= _MOST_MARKERS:
        style |= {"marker": "o", "markersize": 2.5}
    for name, part, colour in _parts(samples):
        ax.plot(probe.time, part, color=colour, **style)[0].set_label(name)
    ax.margins(x=0.01)
    label(ax.xaxis, "Time", probe.time_unit)
    return _finish(ax, probe)


def eye(probe: Probe, ax: Axes | None = None) -> Axes:
    """Stretches of two symbols laid over each other, centred on the eye's widest sample. Of I, if complex."""
    period = round(probe.samples_per_symbol)
    if period < 2 or period != probe.samples_per_symbol:
        raise TailwaveError(
            f"an eye needs a whole number of samples a symbol, at least 2, and {probe.name} has "
            f"{probe.samples_per_symbol:g}. Probe before the sampler, or draw a histogram."
        )
    samples = _arrived(probe, least=4 * period).real
    start = (_widest_phase(samples, period) - period) % period
    stretches = np.lib.stride_tricks.sliding_window_view(samples[start:], 2 * period + 1, axis=0)[::period]
    traces = stretches[:_MOST_TRACES].reshape(-1, 2 * period + 1)[:_MOST_TRACES]
    time = np.arange(-period, period + 1) * (probe.interval or 1 / period)
    ax = prepare(ax, probe.name + ", I" * (probe.kind == "complex"))
    lines = [np.column_stack([time, trace]) for trace in traces]
    alpha = min(0.8, 3 / math.sqrt(len(traces)))
    ax.add_collection(LineCollection(lines, colors=BLUE, linewidths=0.7, alpha=alpha, rasterized=True))
    ax.margins(x=0)
    label(ax.xaxis, "Time", probe.time_unit)
    label(ax.yaxis, quantity(probe), probe.unit)
    return ax


def constellation(probe: Probe, ax: Axes | None = None) -> Axes:
    """Q against I, once a symbol, at the instant where the eye is widest."""
    points, period = _arrived(probe), probe.samples_per_symbol
    if period > 1 and period == int(period) and len(points) >= period:
        points = points[_widest_phase(points, int(period)) :: int(period)]
    points = points.ravel()[-_MOST_POINTS:]
    ax = prepare(ax, probe.name, SQUARE)
    alpha = min(1, 20 / math.sqrt(len(points)))
    ax.scatter(points.real, points.imag, s=7, color=BLUE, alpha=alpha, linewidths=0, rasterized=True)
    reach = 1.12 * max(np.abs(points.real).max(), np.abs(points.imag).max()) or 1
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    for axis, name in ((ax.xaxis, "In phase"), (ax.yaxis, "Quadrature")):
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], symmetric=True))
        label(axis, name, probe.unit)
    return ax


def spectrum(probe: Probe, ax: Axes | None = None) -> Axes:
    """The power spectral density by Welch's method: one-sided if the signal is real, else two-sided."""
    from scipy.signal import welch

    samples, real = _arrived(probe, least=16), probe.kind != "complex"
    rate = 1 / probe.interval if probe.interval else probe.samples_per_symbol
    length = int(np.clip(2 ** int(math.log2(len(samples) / 16)), 16, 1024))
    frequency, density = welch(samples, rate, nperseg=length, detrend=False, return_onesided=real, axis=0)
    if real:
        density[[0, -1]] *= 2  # the end bins are half as wide, and would show as a dip
    order = np.argsort(frequency)
    level = _decibels(density.mean(axis=1)[order])
    ax = prepare(ax, probe.name)
    ax.plot(frequency[order], level, color=BLUE, linewidth=1)
    ax.margins(x=0)
    ax.set_ylim(max(level.min() - 5, level.max() - _DECIBELS_SHOWN), level.max() + 5)
    label(ax.xaxis, "Frequency" if probe.interval else "Frequency over symbol rate", "Hz" if probe.interval else "")
    per = "Hz" if probe.interval else "symbol rate"
    label(ax.yaxis, f"Density (dB {probe.unit}²/{per})" if probe.unit else f"Density (dB/{per})", "")
    return ax


def histogram(probe: Probe, ax: Axes | None = None) -> Axes:
    """The share of the samples in each bin, on a log scale that shows the tails."""
    samples = _arrived(probe).ravel()
    samples = samples[np.isfinite(samples)]  # a weight of 0 has no logarithm
    parts = _parts(samples)
    bins = int(np.clip(math.sqrt(len(samples)), 10, 100))
    edges = np.histogram_bin_edges(np.concatenate([part for _, part, _ in parts]), bins)
    ax = prepare(ax, probe.name)
    for name, part, colour in parts:
        shares = np.histogram(part, edges)[0] / max(1, len(part))
        ax.stairs(shares, edges, fill=True, facecolor=f"{colour}40", edgecolor=colour, linewidth=1, label=name)
    ax.set_ylim(0.5 / max(1, len(samples)), 1)
    ax.set(yscale="log", ylabel="Share of samples")
    label(ax.xaxis, quantity(probe), probe.unit)
    if len(parts) > 1:
        legend_above(ax)
    return ax


def taps(probe: Probe, ax: Axes | None = None) -> Axes:
    """An equalizer's taps at the end of the run, from its `taps` output. Of the first lane."""
    count = max(1, round(probe.samples_per_symbol))
    samples = _lanes(probe)
    parts = _parts(samples[-count:, 0])
    ax = prepare(ax, f"{probe.name} after {len(samples) // count:,} symbols")
    ax.axhline(0, color="black", linewidth=0.8)
    for index, (name, part, colour) in enumerate(parts):
        places = np.arange(len(part)) + 0.2 * (index - (len(parts) - 1) / 2)
        ax.vlines(places, 0, part, color=colour)
        ax.plot(places, part, "o", color=colour, markersize=5, label=name)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set_xlabel("Tap")
    _finish(ax, probe).set_ylabel("Coefficient")
    return ax


def learning_curve(probe: Probe, ax: Axes | None = None) -> Axes:
    """The mean square of an equalizer's `error` output, over the lanes and over short stretches of time."""
    power = (np.abs(_arrived(probe)) ** 2).mean(axis=1)
    stretch = math.ceil(len(power) / 400)
    means = power[: len(power) // stretch * stretch].reshape(-1, stretch).mean(axis=1)
    symbols = (np.arange(len(means)) * stretch + (stretch - 1) / 2) / probe.samples_per_symbol
    ax = prepare(ax, probe.name)
    ax.plot(symbols, _decibels(means), color=BLUE, linewidth=1)
    ax.margins(x=0.01)
    label(ax.xaxis, "Time", "symbols")
    label(ax.yaxis, "Mean square error", "dB")
    return ax


def quantity(probe: Probe) -> str:
    return {"bit": "Bit", "weight": "Natural log of weight"}.get(probe.kind) or _QUANTITIES.get(probe.unit, "Amplitude")


def _finish(ax: Axes, probe: Probe) -> Axes:
    label(ax.yaxis, quantity(probe), probe.unit)
    if probe.kind == "bit":
        ax.set_yticks([0, 1])
    if probe.kind == "complex":
        legend_above(ax)
    return ax


def _lanes(probe: Probe) -> Array:
    """The samples as (time, lanes)."""
    if not isinstance(probe, Probe):
        raise TailwaveError(f"{brief(probe)} is not a probe. Get one from simulate(graph).probe(name).")
    samples = probe.samples.reshape(len(probe.samples), -1)
    return samples.astype(float) if probe.kind == "bit" else samples


def _arrived(probe: Probe, least: int = 1) -> Array:
    """The samples from the message's arrival on."""
    samples = _lanes(probe)[max(0, probe.delay - probe.first) if probe.first >= 0 else 0 :]
    if len(samples) < least:
        raise TailwaveError(f"{probe.name} has {len(samples)} samples after its delay, too few. Run more symbols.")
    return samples


def _parts(samples: Array) -> list[tuple[str, Array, str]]:
    if np.iscomplexobj(samples):
        return [("I", samples.real, BLUE), ("Q", samples.imag, RED)]
    return [("", samples, BLUE)]


def _widest_phase(samples: Array, period: int) -> int:
    """The sample of a symbol at which the levels are most distinct or, if noise hides them, the signal varies most.

    The variance alone will not do: behind a narrow channel it is nearly the same at every phase.
    """
    symbols = samples[: len(samples) // period * period].T.reshape(-1, period)
    turn, variance = np.exp(2j * np.pi * np.arange(period) / period), symbols.var(axis=0)
    lines = _distinctness(symbols) @ turn
    line = lines.mean()
    if abs(line) <= max(3 * lines.std() / math.sqrt(len(lines)), 0.02 * period):
        line = variance @ turn
        if abs(line) <= 0.02 * variance.sum():  # square pulses are as wide everywhere
            return period // 2
    return round(float(np.angle(line)) / (2 * np.pi) * period) % period


def _distinctness(symbols: Array) -> Array:
    """Terms whose mean in each column is its kurtosis' distance from a normal law's, which interference shrinks.

    They scatter as that mean's error does, so they allow for the error of the column's variance.
    """
    spread = symbols.std(axis=0)
    varies = spread > 1e-9 * np.abs(symbols).max()
    scaled = (symbols - symbols.mean(axis=0)) / np.where(varies, spread, np.inf)
    power = np.abs(scaled) ** 2
    normal = 2 + np.abs(np.mean(scaled**2, axis=0)) ** 2  # 3 if real, 2 if circular
    excess = (power**2 - 2 * np.mean(power**2, axis=0) * (power - 1) - normal) * varies
    terms: Array = excess * np.sign(excess.mean())
    return terms


def _decibels(power: Array) -> Array:
    level: Array = 10 * np.log10(np.maximum(power, power.max() * 1e-30 or 1e-30))
    return level
