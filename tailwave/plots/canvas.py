"""What all plots share: their look, their units, and text that stays text."""

import io
import math
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

#: Told apart with any colour vision (Okabe and Ito, Color Universal Design, 2008).
COLOURS = BLUE, RED, GREEN, PURPLE, ORANGE, SKY = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"
INK, GREY = "#1f2933", "#66727f"
SIZE = (6.0, 3.6)
_PREFIXES = dict(zip(range(-18, 15, 3), [*"afpnµm", "", *"kMGT"], strict=True))
_UNPREFIXED = ("", "dB", "rad", "symbols", "UI")


def printable(text: str, width: int = 60) -> str:
    """A user's words on one line of bounded length."""
    line = "".join(letter if letter.isprintable() else " " for letter in text)
    return line if len(line) <= width else line[: width - 1] + "…"


def literal(text: str, width: int = 60) -> str:
    """A user's words, which matplotlib must not read as mathematics."""
    return printable(text, width).replace("$", r"\$")


def blank(size: tuple[float, float] = SIZE) -> Axes:
    """Axes that pyplot does not know of, for a picture that is only saved."""
    return Figure(size, layout="constrained").add_subplot()


def shown(size: tuple[float, float] = SIZE) -> Axes:
    """Axes that a notebook or `pyplot.show()` will show."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained").add_subplot()


def prepare(ax: Axes | None, title: str, size: tuple[float, float] = SIZE) -> Axes:
    ax = ax or shown(size)
    ax.set_title(literal(title, 80), loc="left", fontsize="medium")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e4e7eb", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def label(axis: Axis, quantity: str, unit: str) -> None:
    """Name an axis that has its data. Only the ticks take the SI prefix: the data stay in SI."""
    axis.axes.autoscale_view()
    largest = max(abs(edge) for edge in axis.get_view_interval())
    if unit not in _UNPREFIXED and axis.get_scale() == "linear" and largest:
        power = min(max(3 * math.floor(math.log10(largest * 1.001) / 3), min(_PREFIXES)), max(_PREFIXES))
        axis.set_major_formatter(FuncFormatter(lambda at, _: f"{round(at / 10**power, 9) + 0:.9g}".replace("-", "−")))
        unit = _PREFIXES[power] + unit
    axis.set_label_text(literal(f"{quantity} ({unit})" if unit else quantity))


def legend_above(ax: Axes) -> None:
    """A legend beside the title, where it hides no data."""
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0, fontsize="small")


def render(ax: Axes, kind: str) -> bytes:
    """The whole figure as png, svg or pdf. Text stays text, and the same picture gives the same bytes."""
    figure: Any = ax.figure
    content = io.BytesIO()
    undated = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}.get(kind)
    dots = min(150, 8000 / max(figure.get_size_inches()))
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "tailwave", "pdf.fonttype": 42}):
        figure.savefig(content, format=kind, dpi=dots, bbox_inches="tight", metadata=undated)
    return content.getvalue()
