"""What a sweep returns."""

import csv
import io
import json
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields
from html import escape
from pathlib import Path
from typing import Any, ClassVar, Literal

from tailwave.engine.campaign.rates import figure, of_frames
from tailwave.engine.common.errors import TailwaveError
from tailwave.engine.common.files import write_whole
from tailwave.engine.contract.units import format_quantity
from tailwave.engine.estimation.result import Result

_FIGURES = ("ber", "low", "high", "trusted", "method", "seed", "trials", "raw_errors", "speedup", "seconds")
_WEIGHTS = ("bits", "least", "largest", "average", "improvement")
_CODED = ("fer", "fer_low", "fer_high", "raw_ber")


@dataclass(frozen=True)
class Point:
    """One estimate of a sweep. A point that was stopped has what was known by then, if anything."""

    settings: dict[str, Any]
    status: Literal["done", "failed", "stopped", "not reached"] = "not reached"
    result: Result | None = None
    error: str | None = None

    @property
    def headline(self) -> str:
        if self.result and self.status == "done":
            return self.result.headline
        detail = self.result.headline if self.result else self.error
        return f"{self.status}: {detail}" if detail else self.status

    def to_dict(self) -> dict[str, Any]:
        """The keys of a Result, which are null if there is none, with `settings` and `status`."""
        missing = dict.fromkeys(part.name for part in fields(Result)) | {
            "trusted": False,
            "warnings": [self.headline],
        }
        return {"settings": self.settings, "status": self.status} | (self.result.to_dict() if self.result else missing)


@dataclass(frozen=True)
class Curve:
    """The points of a sweep, in order, and the unit of each swept parameter."""

    #: Draws a BER curve. The plots set it, as the engine cannot know them.
    painter: ClassVar[Callable[..., Any]]

    name: str
    units: dict[str, str]
    points: tuple[Point, ...]

    def __iter__(self) -> Iterator[Point]:
        return iter(self.points)

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, index: int) -> Point:
        return self.points[index]

    def plot(self, ax: Any = None, *, fer: bool = False, formula: bool = False) -> Any:
        """Draw the BER against the first parameter, as `plots.ber_curve` does, and return the matplotlib Axes."""
        return Curve.painter(self, ax=ax, fer=fer, formula=formula)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .csv or a .json file."""
        check_table_name(Path(path))
        text = self.to_json() + "\n" if Path(path).suffix.lower() == ".json" else self.to_csv()
        write_whole(Path(path), text.encode())

    def to_json(self) -> str:
        return json.dumps([point.to_dict() for point in self.points], indent=2, default=str)

    def __str__(self) -> str:
        lines = []
        for point in self.points:
            coded = (f"{name} {text}" for name, text in decoder_figures(point).items())
            lines.append("  ".join([label(point, self.units), f"BER {point.headline}", *coded]))
            lines += [f"  warning: {warning}" for warning in (point.result.warnings if point.result else ())]
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<Curve {self.name!r} over {', '.join(self.units)}: {len(self)} points>"

    def _repr_html_(self) -> str:
        coded = [decoder_figures(point) for point in self]
        heads = list(dict.fromkeys(head for figures in coded for head in figures))
        rows = [
            (
                label(point, self.units),
                point.headline,
                *(figures.get(head, "") for head in heads),
                " ".join(point.result.warnings if point.result else ()),
            )
            for point, figures in zip(self, coded, strict=True)
        ]
        lines = [_html_row("th", ("", "BER", *heads, ""))] * bool(heads) + [_html_row("td", row) for row in rows]
        return f"<table><caption>{escape(self.name)}</caption>{''.join(lines)}</table>"

    def to_csv(self) -> str:
        heads = [f"{name} ({unit})" if unit else name for name, unit in self.units.items()]
        heads += ["status", *_FIGURES, *(f"weights_{name}" for name in _WEIGHTS), "warnings", *_CODED]
        rows: list[list[Any]] = [heads]
        for point in self.points:
            values = point.to_dict()
            values["low"], values["high"] = values["interval"] or (None, None)
            values["fer_low"], values["fer_high"] = values["fer_interval"] or (None, None)
            values["raw_ber"] = (values["coding"] or {}).get("raw_ber")
            weights = [(values["weights"] or {}).get(name) for name in _WEIGHTS]
            figures, coded = ([values[name] for name in names] for names in (_FIGURES, _CODED))
            warnings = " ".join(values["warnings"])
            rows.append([*point.settings.values(), point.status, *figures, *weights, warnings, *coded])
        return as_csv(rows)


def label(point: Point, units: dict[str, str]) -> str:
    """Like `on_power=12.5 pW`."""
    return ", ".join(
        f"{name}={format_quantity(value, units[name]) if type(value) in (int, float) else value}"
        for name, value in point.settings.items()
    )


def decoder_figures(point: Point) -> dict[str, str]:
    """What a table shows of a coded link beside its BER, by heading."""
    figures = {}
    if frames := of_frames(point.result):
        figures["FER"] = figure(frames)
    if point.result and point.result.coding:
        figures["raw BER"] = f"{point.result.coding.raw_ber:.1e}"
    return figures


def _html_row(tag: str, cells: Iterable[str]) -> str:
    return "<tr>" + "".join(f'<{tag} style="text-align:left">{escape(cell)}</{tag}>' for cell in cells) + "</tr>"


def check_table_name(path: Path) -> None:
    if path.suffix.lower() not in (".csv", ".json"):
        raise TailwaveError(f"cannot tell the format of {path}. End its name in .csv or .json.")


def as_csv(rows: list[list[Any]]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def cell(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and value.lstrip()[:1] in tuple("=+-@") else value

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([map(cell, row) for row in rows])
    return text.getvalue()
