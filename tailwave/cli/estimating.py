"""The commands that estimate: run, sweep and solve."""

import json
import sys
import textwrap
from collections.abc import Iterable
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tailwave.cli import options as o
from tailwave.engine.common.errors import TailwaveError

if TYPE_CHECKING:
    from tailwave.engine.campaign.curve import Curve, Point
    from tailwave.engine.estimation.result import Result

_INTERRUPTED = 130
_ESTIMATE_OPTIONS = (
    "method",
    "precision",
    "seed",
    "max_trials",
    "max_seconds",
    "counter",
    "workers",
    "cluster",
    "store",
    "redo",
)


def run(
    context: typer.Context,
    graph: o.GraphName,
    settings: o.Set = None,
    method: o.Method = "auto",
    precision: o.Precision = 0.05,
    seed: o.Seed = 0,
    max_trials: o.MaxTrials = None,
    max_seconds: o.MaxSeconds = None,
    counter: o.Counter = None,
    workers: o.Workers = None,
    cluster: o.Cluster = None,
    store: o.Store = None,
    redo: o.Redo = False,
    blocks: o.Blocks = None,
    as_json: o.Json = False,
) -> None:
    """Estimate a link's bit error rate."""
    drawn = o.draw(graph, settings, blocks)
    from tailwave import api
    from tailwave.engine.campaign.campaign import Interrupted

    try:
        with o.users_code(None):
            result = api.estimate(drawn, **estimate_options(context))
    except Interrupted as stop:
        print("Stopped." if stop.known else "Stopped before anything was known.", file=sys.stderr)
        if stop.known:
            _print_result(drawn.name, stop.known, as_json)
        raise typer.Exit(_INTERRUPTED) from None
    _print_result(drawn.name, result, as_json)


def sweep(
    context: typer.Context,
    graph: o.GraphName,
    over: Annotated[list[str], typer.Option(metavar="NAME=VALUES", help="V1,V2,... or START:STOP:STEP. Repeatable.")],
    settings: o.Set = None,
    output: Annotated[
        list[Path] | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write a .csv or .json. Repeatable."),
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the curve to a .png, .svg or .pdf.")] = None,
    method: o.Method = "auto",
    precision: o.Precision = 0.05,
    seed: o.Seed = 0,
    max_trials: o.MaxTrials = None,
    max_seconds: o.MaxSeconds = None,
    counter: o.Counter = None,
    workers: o.Workers = None,
    cluster: o.Cluster = None,
    store: o.Store = None,
    redo: o.Redo = False,
    blocks: o.Blocks = None,
    as_json: o.Json = False,
) -> None:
    """Estimate the BER over a range of one or more parameters."""
    from tailwave import api
    from tailwave.engine.campaign.campaign import Interrupted
    from tailwave.engine.campaign.curve import check_table_name
    from tailwave.engine.campaign.rates import of_frames
    from tailwave.engine.campaign.sweep import Sweep
    from tailwave.engine.common.files import check_writable
    from tailwave.finding import find_family
    from tailwave.pictures import check_picture_name, save_picture

    for path in output or []:
        check_table_name(path)
        check_writable(path)
    if plot:
        check_picture_name(plot)
        check_writable(plot)
    if store and any(path and path.resolve() == store.resolve() for path in (*(output or []), plot)):
        raise TailwaveError(f"{store} is the store, and cannot be an output too. Name another file.")
    stopped = False
    with o.users_code(blocks):
        family = find_family(graph)
        values, fixed = o.pairs("--over", over, family), o.pairs("--set", settings, family)
        units = Sweep(family, fixed, values).units

    def report(point: "Point") -> None:
        if not as_json:
            _print_point(point, units)

    try:
        with o.users_code(None) if as_json else nullcontext():
            curve: Curve = api.sweep(family, values, settings=fixed, on_point=report, **estimate_options(context))
    except Interrupted as stop:
        curve, stopped = stop.known, True
        for point in curve:
            if point.status in ("stopped", "not reached"):
                report(point)
    if as_json:
        print(curve.to_json())
    if all(point.status == "failed" for point in curve):
        raise TailwaveError(f"every point failed. The first: {curve[0].error}")
    for path in output or []:
        curve.save(path)
    if plot:
        save_picture(curve.plot(fer=any(of_frames(point.result) for point in curve)), plot)
    if stopped:
        raise typer.Exit(_INTERRUPTED)


def solve(
    context: typer.Context,
    graph: o.GraphName,
    parameter: Annotated[str, typer.Option("--for", metavar="NAME", help="A link's parameter, or block.field.")],
    ber: Annotated[float | None, typer.Option(metavar="TARGET", help="The bit error rate to meet.")] = None,
    fer: Annotated[float | None, typer.Option(metavar="TARGET", help="Or the frame error rate, behind a code.")] = None,
    between: Annotated[str | None, typer.Option(metavar="LOW:HIGH", help="Search only here.")] = None,
    settings: o.Set = None,
    method: o.Method = "auto",
    precision: o.Precision = 0.05,
    seed: o.Seed = 0,
    max_trials: o.MaxTrials = None,
    max_seconds: o.MaxSeconds = None,
    counter: o.Counter = None,
    workers: o.Workers = None,
    cluster: o.Cluster = None,
    store: o.Store = None,
    redo: o.Redo = False,
    blocks: o.Blocks = None,
    as_json: o.Json = False,
) -> None:
    """Find the value of a parameter that meets a target BER or FER."""
    from tailwave import api
    from tailwave.engine.campaign.campaign import Interrupted
    from tailwave.finding import find_family

    low, colon, high = (between or "").partition(":")
    if between and not colon:
        raise TailwaveError(f"--between {between}: write it as LOW:HIGH.")
    try:
        with o.users_code(blocks):
            family = find_family(graph)
            solution = api.solve(
                family,
                parameter,
                ber,
                fer=fer,
                between=(low, high) if between else None,
                settings=o.pairs("--set", settings, family),
                **estimate_options(context),
            )
    except Interrupted as stop:
        print("Stopped. The estimates so far:", file=sys.stderr)
        print(stop.known.to_json() if as_json else stop.known)
        raise typer.Exit(_INTERRUPTED) from None
    if as_json:
        print(json.dumps(solution.to_dict(), indent=2))
    else:
        print(solution.headline)
        _print_warnings(solution.warnings)


def estimate_options(context: typer.Context) -> dict[str, Any]:
    """Those of a command's arguments that `estimate` takes."""
    return {name: value for name, value in context.params.items() if name in _ESTIMATE_OPTIONS}


def _print_result(name: str, result: "Result", as_json: bool) -> None:
    if as_json:
        print(json.dumps(result.to_dict(), indent=2))
        return
    print(f"{name}: BER {result.headline}")
    print(f"  95% interval  {result.interval[0]:.3e} to {result.interval[1]:.3e}")
    _print_decoder(result)
    print(f"  method        {result.method}, seed {result.seed}")
    print(f"  effort        {result.trials:,} trials, {result.raw_errors:,} raw errors, {result.seconds:.2f} s")
    for heading, shares in (("causes", result.causes), ("fails by", dict(list(result.events.items())[:4]))):
        if shares:
            print(f"  {heading:14}{', '.join(f'{name} {share:.0%}' for name, share in shares.items())}")
    if result.speedup and result.method != "plain":
        print(f"  speed-up      {result.speedup:.2g} over plain counting")
    if (weights := result.weights) and result.method in ("as-drawn", "conditional"):
        low, high = weights.variance_bounds
        print(
            f"  weights       least {weights.least:.2e}, largest {weights.largest:.2e}, average {weights.average:.2e}"
        )
        print(
            f"  variance      {low:.2e} to {high:.2e} over {weights.bits:,} bits; improvement {weights.improvement:.2g}"
        )
    _print_warnings(result.warnings)


def _print_decoder(result: "Result") -> None:
    from tailwave.engine.campaign.rates import figure, of_frames

    if frames := of_frames(result):
        interval = f"; 95% interval {frames.interval[0]:.3e} to {frames.interval[1]:.3e}"
        print(f"  FER           {f'{frames.ber:.2e}{interval}' if frames.ber else figure(frames)}")
    if coding := result.coding:
        formula = f"BER {coding.independent_ber:.1e}, FER {coding.independent_fer:.1e}"
        print(f"  raw BER       {coding.raw_ber:.1e} before the decoder")
        print(f"  formula       {formula}, if those errors were independent")


def _print_point(point: "Point", units: dict[str, str]) -> None:
    from tailwave.engine.campaign.curve import decoder_figures, label

    line = f"{label(point, units):<{sum(len(name) + 11 for name in units)}}  "
    if result := point.result:
        line += f"BER {point.headline:<28}  {result.method:<10}  {result.seconds:6.2f} s"
        line += "".join(f"  {name} {text:<15}" for name, text in decoder_figures(point).items()).rstrip()
    print(line if result else line + point.headline, flush=True)
    _print_warnings(result.warnings if result else ())


def _print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(textwrap.fill(warning, 100, initial_indent="  warning: ", subsequent_indent=" " * 11))
