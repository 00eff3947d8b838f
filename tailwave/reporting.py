"""One self-contained page about a link."""

import json
import os
import shlex
import sys
from base64 import b64encode
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, Any

import tailwave
from tailwave.api import estimate, failures
from tailwave.engine.campaign.rates import figure, of_frames
from tailwave.engine.common.errors import TailwaveError
from tailwave.engine.common.files import check_writable, write_whole
from tailwave.engine.contract.block import Decision
from tailwave.engine.contract.parameters import FileParameter
from tailwave.engine.contract.units import format_quantity
from tailwave.engine.diagram.family import Family, Settings
from tailwave.engine.diagram.graph import End, Graph, Signal
from tailwave.engine.diagram.graphfile import to_json
from tailwave.engine.estimation.checking import trust
from tailwave.engine.estimation.options import Options
from tailwave.engine.estimation.problem.link import Link
from tailwave.engine.estimation.result import Result
from tailwave.engine.planning.netlist import locate
from tailwave.engine.planning.plan import Plan, make_plan
from tailwave.finding import Source, find_family, nearby
from tailwave.graphs.link import LINKS
from tailwave.pictures import ERRORS_SHOWN, check_suffix, picture

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SAVED_AS = "link.json"
_BIASED = "These are the signals as drawn, with their bias."


def report(
    graph: Source,
    output: str | os.PathLike[str],
    *,
    settings: Settings | None = None,
    probes: Iterable[Signal | str] = (),
    **options: Any,
) -> Result:
    """Estimate a link's BER, and write an HTML page with its diagram, checks, signals and how it fails.

    `probes` are the signals to show, by default the decision's input. The other arguments are those of
    `estimate`, whose result is returned.
    """
    path = Path(output)
    check_suffix(path, (".html", ".htm"))
    check_writable(path)
    page, result = compose(graph, path, settings or {}, probes, options)
    write_whole(path, page.encode(errors="replace"))
    return result


def compose(
    graph: Source, path: Path, settings: Settings, probes: Iterable[Signal | str], options: dict[str, Any]
) -> tuple[str, Result]:
    """The text of a report that is to lie at `path`, and its result."""
    family = find_family(graph)
    drawn = family(settings)
    asked = Options(
        **{name: value for name, value in options.items() if name not in ("workers", "cluster", "store", "redo")}
    )
    link = Link.of(drawn, asked.counter)
    names = [str(signal) for signal in ([probes] if isinstance(probes, Signal | str) else probes)]
    ends = list(dict.fromkeys(locate(drawn, name) for name in names)) or telling_signals(link)
    repeat = _repeat(graph, drawn, settings, asked, names, path)
    result = estimate(drawn, **options)

    from tailwave.plots.boxes import unshown_diagram

    sections = {
        "Diagram": _image(unshown_diagram(drawn), "The block diagram"),
        "Result": _result(result),
        "Decoder": _decoder(result),
        "Checks": _checks(result, asked),
        "Signals": _text(_BIASED) * bool(link.plan.biased) + "".join(_signal(drawn, end, asked.seed) for end in ends),
        "How it fails": _events(result) or _how_it_fails(drawn, link, ends, asked),
        "Parameters": _parameters(family, settings, drawn),
        "To repeat it": repeat,
    }
    page = Template(files("tailwave").joinpath("report.html").read_text(encoding="utf-8")).substitute(
        name=escape(drawn.name),
        notes=escape(drawn.notes or family.description),
        verdict="trusted" if result.trusted else "doubted",
        headline=escape(result.headline),
        warnings="".join(f"<li>{escape(warning)}</li>" for warning in result.warnings),
        sections="\n".join(f"<section><h2>{title}</h2>\n{body}</section>" for title, body in sections.items() if body),
        version=tailwave.__version__,
    )
    return page, result


def _result(result: Result) -> str:
    figures = {
        "Bit error rate": f"{result.ber:.3e}" if result.ber else "no error seen",
        "95% interval": f"{result.interval[0]:.3e} to {result.interval[1]:.3e}",
        "Method": result.method,
        "Trials": f"{result.trials:,}",
        "Raw errors": f"{result.raw_errors:,}",
        "Time": f"{result.seconds:.2f} s",
    }
    if result.speedup and result.method != "plain":
        figures["Speed-up over counting"] = f"{result.speedup:.2g}"
    table = _table(list(figures), [list(figures.values())])
    causes = [(name, f"{share:.0%}") for name, share in result.causes.items()]
    return table + _table(["Cause", "Share of the errors"], causes) * bool(causes)


def _decoder(result: Result) -> str:
    """Nothing, for a link with no block code."""
    from tailwave.plots import canvas, wrong_symbols

    figures = {}
    if frames := of_frames(result):
        figures["Frame error rate"] = f"{frames.ber:.3e}" if frames.ber else figure(frames)
        figures["95% interval"] = f"{frames.interval[0]:.3e} to {frames.interval[1]:.3e}"
    if (coding := result.coding) is None:
        return _table(list(figures), [list(figures.values())]) * bool(figures)
    figures["Raw BER"] = f"{coding.raw_ber:.1e}"
    figures["BER if independent"] = f"{coding.independent_ber:.1e}"
    figures["FER if independent"] = f"{coding.independent_fer:.1e}"
    about = (
        "The raw BER is that before the decoder. The usual formula takes those errors to be independent, which bursts "
        f"and fades are not. The decoder is sure to correct a word with up to {len(coding.wrong_symbols) - 2} of its "
        "symbols wrong. The raw BER, the formula's rates and the histogram are rough, and have no interval."
    )
    histogram = _image(wrong_symbols(result, canvas.blank()), "The chance of each number of wrong symbols in a word")
    return _table(list(figures), [list(figures.values())]) + _row(_text(about), histogram)


def _checks(result: Result, asked: Options) -> str:
    from tailwave.plots import canvas, weights

    table = _table(["Check", "Found", "Needed", "Outcome"], _check_rows(result, asked))
    if result.weights is None:
        return table
    return _row(f"<div>{table}</div>", _image(weights(result, canvas.blank()), "The weights of the heaviest errors"))


def _check_rows(result: Result, asked: Options) -> Iterator[tuple[str, str, str, str]]:
    """The estimator's verdict rules: what cannot be judged from the figures alone is left to its warnings."""
    verdict = "passed" if result.trusted else "see the warnings"
    found = f"± {result.precision:.1%}" if result.ber else "no error seen"
    met = result.precision <= asked.precision
    yield "Precision", found, f"± {100 * asked.precision:g}%", "reached" if met else "not reached"
    if weights := result.weights:
        least, largest, tail = trust.LEAST_EFFECTIVE_ERRORS, trust.LARGEST_SHARE, trust.HEAVIEST_TAIL
        outcome = "passed" if weights.effective_errors >= least else "FAILED"
        yield "Errors of equal weight", f"{weights.effective_errors:,.0f}", f"≥ {least}", outcome
        outcome = "passed" if weights.largest_share <= largest else "FAILED"
        yield "Heaviest error's share", f"{weights.largest_share:.2%}", f"≤ {largest:.0%}", outcome
        outcome = "passed" if weights.tail_index <= tail else "too light to matter" if result.trusted else verdict
        yield "Pareto index of the weights", f"{weights.tail_index:.2f}", f"≤ {tail}", outcome
        if result.explored:
            yield "BER explored without bias", f"{result.explored:.1e}", "agreement", verdict
            yield "Reach of the bias", "", "all errors", verdict
    yield "Settling, bursts and wiring", "", "no doubt", verdict


def _signal(graph: Graph, end: End, seed: int) -> str:
    images = []
    for view in telling_views(make_plan(graph), end):
        try:
            images.append(_image(picture(graph, str(end), view, None, seed), f"{view} of {end}"))
        except TailwaveError as error:  # the estimate is not lost for a picture
            images.append(_text(f"No {view} of {end}: {error}"))
    return _row(*images)


def telling_signals(link: Link) -> list[End]:
    """What each decision sees, or else the errors."""
    deciders = [node for node in link.plan.nodes.values() if isinstance(node.block, Decision)]
    deciders += filter(None, [link.soft_decoder])
    return [next(iter(node.sources.values())) for node in deciders] or [link.errors]


def telling_views(plan: Plan, end: End) -> list[str]:
    """The pictures that say something of a signal."""
    if plan.nodes[end.block].timing.settling and end.port in ("taps", "error"):
        return ["taps" if end.port == "taps" else "learning-curve"]
    wire = plan.wire(end)
    if wire.kind in ("bit", "weight"):
        return ["waveform"]
    period = wire.pulse.samples if wire.pulse else wire.rate / plan.symbols
    spread = "constellation" if wire.kind == "complex" else "histogram"
    return ["waveform", spread, *["eye", "spectrum"] * (period > 2 and period == int(period))]


def _events(result: Result) -> str:
    """Nothing, unless a soft decoder was searched."""
    from tailwave.plots import canvas, failure_events

    if not result.events:
        return ""
    about = (
        "The decoder's failures by class, as the estimate met them. A distance is the number of code bits in which the "
        "path chosen differs from the one sent. An (a, b) trapping set is a wrong bits that leave b checks unsatisfied."
    )
    return _row(_text(about), _image(failure_events(result, canvas.blank((6, 2.6))), "The commonest failures"))


def _how_it_fails(graph: Graph, link: Link, ends: list[End], asked: Options) -> str:
    from tailwave import plots
    from tailwave.plots.canvas import blank

    try:
        found = failures(graph, ERRORS_SHOWN, seed=asked.seed, counter=asked.counter)
        waveforms = [
            _image(plots.failure_waveforms(found, str(end), blank()), f"{end} during errors")
            for end in ends
            if end.block in link.plan.nodes and end.port != "taps" and link.plan.wire(end).kind != "weight"
        ]
    except TailwaveError as error:
        return _text(f"Not shown: {error}")
    patterns = _image(plots.failure_patterns(found, blank((6, 2.2))), "The data that cause most errors")
    sources = _image(plots.failure_sources(found, blank((6, 2.2))), "Each random block's share of the blame")
    about = "These errors were drawn from the link's own law of failure, without bias. The wrong symbol is in brackets."
    if link.decoder and not link.soft_decoder:
        about += " They are the channel's errors, before the decoder."
    if not found.independent:
        about += " They are closely related, so chance can make a pattern or a source look more important than it is."
    return _text(about) + _row(*waveforms) + _row(patterns, sources)


def _parameters(family: Family, settings: Settings, graph: Graph) -> str:
    own = [family.parameter(name, settings) for name in family.parameters()]
    rows = [(graph.name, "link", ", ".join(f"{one.name}={_value(value, one.unit)}" for one, value in own))] * bool(own)
    for path, block in graph.leaves():
        values = [(one, getattr(block, name)) for name, one in block.parameters().items()]
        said = ", ".join(f"{one.name}={_value(value, one.unit)}" for one, value in values if value is not None)
        rows.append((path, type(block).__name__, said))
    return _table(["Name", "Type", "Parameters"], rows)


def _value(value: Any, unit: str) -> str:
    if isinstance(value, tuple | list):
        rest = [f"… {len(value):,} in all"] * (len(value) > 8)
        return f"({', '.join([*(_value(one, unit) for one in value[:8]), *rest])})"
    if isinstance(value, complex):
        return f"{value:.6g}"
    text = format_quantity(value, unit) if isinstance(value, float) else str(getattr(value, "file", value))
    return text if len(text) <= 200 else text[:199] + "…"


def _repeat(source: Source, graph: Graph, settings: Settings, asked: Options, probes: list[str], path: Path) -> str:
    """A graph that the command line cannot name, or cannot give those settings, comes along as JSON.

    Every path is relative to the current folder.
    """
    typed = all(isinstance(value, str | int | float | None) for value in settings.values())
    named = os.fspath(source) if typed and isinstance(source, str | os.PathLike) else None
    words = ["tailwave", "report", (named if named in LINKS else nearby(named)) if named else _SAVED_AS]
    flags = [("--set", f"{name}={_typed(graph, name, value)}") for name, value in settings.items() if named]
    modules = dict.fromkeys(type(block).__module__ for _, block in graph.leaves())
    scripts = [str(sys.modules[name].__file__) for name in modules if name.startswith("_tailwave_file_")]
    flags += [("--blocks", nearby(script)) for script in scripts]
    chosen = asked.model_dump(exclude_defaults=True) | {"seed": asked.seed}
    flags += [(f"--{name.replace('_', '-')}", str(value)) for name, value in chosen.items()]
    flags += [*(("--probe", name) for name in probes), ("-o", nearby(path))]
    command = f'<pre id="command">{escape(shlex.join([*words, *(word for flag in flags for word in flag)]))}</pre>'
    command += _text(f"Run it in the folder {Path.cwd()}.")
    if not all(name.startswith(("tailwave.", "_tailwave_file_")) for name in modules):
        command += _text("Add --blocks with the file that defines your own blocks.")
    if named:
        return command
    try:
        saved = escape(to_json(graph, Path.cwd()))
    except (TailwaveError, ValueError):  # a block holds what JSON cannot
        return _text("This graph cannot be saved, so run again the Python code that drew it.")
    return f'{command}<details><summary>Save this as {_SAVED_AS}</summary><pre id="graph">{saved}</pre></details>'


def _typed(graph: Graph, name: str, value: Any) -> str:
    """A setting's value for the command line."""
    path, _, field = name.removesuffix(".file").rpartition(".")
    data = getattr(dict(graph.leaves()).get(path), field, None)
    if not isinstance(data, FileParameter):
        return str(value)
    options = data.model_dump(mode="json", exclude_none=True)  # with its file relative to the current folder
    return json.dumps(options, ensure_ascii=False) if str(value).lstrip().startswith("{") else str(options["file"])


def _image(ax: "Axes", description: str) -> str:
    """As an image, an SVG can run nothing, and its names cannot clash with another's."""
    from tailwave.plots.canvas import render

    return f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{b64encode(render(ax, "svg")).decode()}">'


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["".join(f"<th>{escape(head)}</th>" for head in heads)]
    lines += ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows]
    return "<table>" + "\n".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def _row(*parts: str) -> str:
    return '<div class="row">' + "\n".join(parts) + "</div>"


def _text(words: str) -> str:
    return f"<p>{escape(words)}</p>"
