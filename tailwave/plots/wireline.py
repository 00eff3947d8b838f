"""Pictures of a serial link: its channel, its pulse and its eye."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from tailwave.blocks import SParameterChannel
from tailwave.blocks.wireline.interpolation import interpolate
from tailwave.blocks.wireline.pulse import PulseResponse
from tailwave.blocks.wireline.responses import Measured
from tailwave.engine.campaign.bathtub import FLOOR, Bathtub
from tailwave.engine.common.errors import TailwaveError
from tailwave.engine.diagram.graph import Graph
from tailwave.engine.planning.plan import make_plan
from tailwave.plots.canvas import BLUE, COLOURS, GREY, INK, RED, label, literal, prepare
from tailwave.plots.estimates import ber_curve

_DECIBELS_SHOWN = 80
_BEFORE, _AFTER, _NAMED = 4, 12, range(-1, 4)
#: Cursors that differ by less than this share of the main one have no room for both their values.
_CROWDED = 0.05


def insertion_loss(graph: Graph, ax: Axes | None = None) -> Axes:
    """The gain of each SParameterChannel in a link against frequency, with its loss at Nyquist."""
    nodes = make_plan(graph).nodes.values()
    channels = [(node, node.block) for node in nodes if isinstance(node.block, SParameterChannel)]
    if not channels:
        raise TailwaveError(f"graph {graph.name!r} has no SParameterChannel, and so no insertion loss. Add one.")
    ax, highest = prepare(ax, "Insertion loss"), 0.0
    for (node, block), colour in zip(channels, cycle(COLOURS), strict=False):
        response, nyquist = block.response(node.inputs["x"]), block.nyquist(node.inputs["x"])
        end = response.end if isinstance(response, Measured) else 3 * nyquist
        frequencies = np.append(np.linspace(0, min(end, 3 * nyquist), 1500), nyquist)
        *gains, there = 20 * np.log10(np.abs(response(frequencies)).clip(min=1e-15))
        highest = max(highest, *gains)
        name = literal(block.file.name if block.file else node.name, 30)
        ax.plot(frequencies[:-1], gains, color=colour, linewidth=1, label=f"{name}: {-there:.1f} dB")
        ax.plot(nyquist, there, "o", color=colour, markersize=4)
        ax.axvline(nyquist, color=GREY, linestyle="--", linewidth=0.8)
    ax.margins(x=0)
    ax.set_ylim(max(ax.get_ylim()[0], -_DECIBELS_SHOWN), highest + 2)
    ax.legend(title="Loss at Nyquist", loc="upper right", fontsize="small", title_fontsize="small", edgecolor="none")
    label(ax.xaxis, "Frequency", "Hz")
    label(ax.yaxis, "Gain", "dB")
    return ax


def pulse_response(pulse: PulseResponse, ax: Axes | None = None) -> Axes:
    """The pulse about its main cursor, with the cursors as stems and the nearest ones' values."""
    ax, stride = prepare(ax, f"Pulse response at {pulse.name}"), pulse.samples_per_symbol
    if stride > 1:
        times = np.linspace(-_BEFORE - 0.5, _AFTER + 0.5, 600)
        ax.plot(times, interpolate(pulse.samples, pulse.main + stride * times), color=BLUE, linewidth=1.2)
    places = np.arange(-_BEFORE, _AFTER + 1)
    cursors = np.pad(pulse.cursors, (_BEFORE, _AFTER))[pulse.precursors :][: len(places)]
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.vlines(places, 0, cursors, color=RED, linewidth=1)
    ax.plot(places, cursors, "o", color=RED, markersize=4, gid="cursors")
    for place in _NAMED:
        cursor, side = cursors[_BEFORE + place], -1 if place < 0 else 1
        if place > 1 and abs(cursor - cursors[_BEFORE + place - 1]) < _CROWDED * abs(cursors).max():
            break
        ax.annotate(
            f"{cursor:.3f}".replace("-", "−") if abs(cursors).max() > 0.03 else f"{cursor:.2g}",
            (place, cursor),
            xytext=(4 * side, 4 if cursor >= 0 else -11),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            color=INK,
            size="small",
        )
    ax.margins(x=0.01, y=0.1)
    ax.set(xticks=places[::2], xlabel="Time from the main cursor (symbols)", ylabel="Response to a level of 1")
    return ax


def bathtub(tub: Bathtub, ax: Axes | None = None) -> Axes:
    """The estimates across the eye, marked as in `ber_curve`, and its opening at the target."""
    ax = ber_curve(tub.curve, ax)
    title = tub.headline.removesuffix(", trusted")
    prepare(ax, title[0].upper() + title[1:])
    ax.axhline(tub.target, color=GREY, linestyle="--", linewidth=0.8)
    if tub.edges:
        ax.plot(tub.edges, [tub.target] * 2, "|-", color=RED, linewidth=2, markersize=9, gid="opening")
    ax.set_ylim(min(FLOOR, tub.target) / 10, 1)
    label(ax.xaxis, "Sampling phase" if tub.quantity == "width" else "Slicer's offset", tub.unit)
    return ax
