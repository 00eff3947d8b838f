"""The work that takes time, each kind a call of the Python interface. A worker process does it."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, TypeAdapter

import tailwave as tw
from tailwave import pictures
from tailwave.editor.sheets import Message
from tailwave.editor.workspace import Document, Workspace
from tailwave.engine.campaign.curve import Point, decoder_figures, label
from tailwave.engine.campaign.rates import of_frames
from tailwave.engine.campaign.sweep import Sweep
from tailwave.engine.diagram.draft import Draft
from tailwave.engine.estimation.options import Options
from tailwave.engine.estimation.problem.link import Link
from tailwave.engine.planning.diagnosis import Diagnosis
from tailwave.finding import find_family
from tailwave.reporting import compose, telling_signals
from tailwave.scripting import to_python

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Hands the page what is known so far. Each key replaces the one before.
Tell = Callable[[dict[str, Any]], None]
#: Inches, for a picture that fills the strip below the diagram.
_HEIGHT = 2.9


class _Job(Message):
    document: Document
    options: dict[str, Any] = Field(default_factory=dict)

    def graph(self, workspace: Workspace) -> tw.Graph:
        draft = workspace.draft(self.document)
        if draft.faults:
            raise draft.faults[0]
        return draft.graph

    @property
    def asked(self) -> Options:
        """Through `Options`, which knows no store and no cluster: the page must not name either."""
        return Options(**self.options)


class RunJob(_Job):
    kind: Literal["run"]

    def perform(self, workspace: Workspace, tell: Tell) -> None:
        try:
            tell({"result": _describe(tw.estimate(self.graph(workspace), **dict(self.asked)))})
        except tw.Interrupted as stop:
            tell({"result": stop.known and _describe(stop.known)})
            raise


class SweepJob(_Job):
    kind: Literal["sweep"]
    over: list[tuple[str, str]]

    def perform(self, workspace: Workspace, tell: Tell) -> None:
        graph, over = self.graph(workspace), dict(self.over)
        planned = Sweep(find_family(graph), {}, over).curve
        points = list(planned)

        def show(curve: tw.Curve) -> None:
            from tailwave.plots.canvas import blank

            rows = [_describe_point(point, curve) for point in curve]
            coded = any(of_frames(point.result) for point in curve)
            drawn = any(point.result for point in curve) and _svg(curve.plot(blank(), fer=coded))
            tell({"points": rows, "picture": drawn or None, "table": curve.to_csv()})

        def note(point: Point) -> None:
            points[[one.settings for one in planned].index(point.settings)] = point
            show(replace(planned, points=tuple(points)))

        show(planned)
        try:
            show(tw.sweep(graph, over, on_point=note, **dict(self.asked)))
        except tw.Interrupted as stop:
            show(stop.known)
            raise


class ProbeJob(_Job):
    """It needs only the blocks before the signal, so a link can be looked at while it is drawn."""

    kind: Literal["probe"]
    signal: str = ""
    view: pictures.View

    def perform(self, workspace: Workspace, tell: Tell) -> None:
        from tailwave.plots.errors import failure_sheet

        asked = self.asked
        if self.view == "failures":
            graph = self.graph(workspace)
            found = tw.failures(graph, pictures.ERRORS_SHOWN, seed=asked.seed, counter=asked.counter)
            ax = failure_sheet(found, self.signal or str(telling_signals(Link.of(graph, asked.counter))[-1]))
        else:
            sound = Diagnosis(workspace.draft(self.document)).plan.nodes
            graph = Draft(self.document.sheet.content(), workspace.folder(self.document.key), only=sound).graph
            ax = pictures.picture(graph, self.signal, self.view, None, asked.seed)
            ax.figure.figure.set_size_inches(_HEIGHT * (1.2 if self.view == "constellation" else 2.6), _HEIGHT)
        tell({"picture": _svg(ax)})


class ExportJob(_Job):
    """The page offers the text as a download, so nothing in the folder is replaced."""

    kind: Literal["export"]
    form: Literal["py", "svg", "html"]

    def perform(self, workspace: Workspace, tell: Tell) -> None:
        graph = self.graph(workspace)
        if self.form == "py":
            text = to_python(graph, workspace.root)
        elif self.form == "svg":
            from tailwave.plots.boxes import unshown_diagram

            text = _svg(unshown_diagram(graph))
        else:
            text, _ = compose(graph, Path("report.html"), {}, (), dict(self.asked))
        tell({"text": text})


Job = RunJob | SweepJob | ProbeJob | ExportJob
JOB: TypeAdapter[Job] = TypeAdapter(Annotated[Job, Field(discriminator="kind")])


def _describe(result: tw.Result) -> dict[str, Any]:
    kept = {name: getattr(result, name) for name in ("ber", "interval", "trusted", "warnings", "method", "trials")}
    decoder = str(replace(result, warnings=())).splitlines()[1:]
    shares = {"causes": list(result.causes.items()), "events": list(result.events.items())}
    return kept | shares | {"headline": result.headline, "seconds": result.seconds, "decoder": decoder}


def _describe_point(point: Point, curve: tw.Curve) -> dict[str, Any]:
    figures = (f"{name} {text}" for name, text in decoder_figures(point).items())
    return {
        "label": label(point, curve.units),
        "status": point.status,
        "headline": "; ".join([point.headline, *figures]),
        "warnings": point.result.warnings if point.result else (),
    }


def _svg(ax: "Axes") -> str:
    from tailwave.plots.canvas import render

    return render(ax, "svg").decode()
