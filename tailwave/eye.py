"""A serial link's pulse response and its eye, each as one call."""

from typing import Any, Literal, TypeVar

from pydantic import Field

from tailwave.api import StorePath, link
from tailwave.blocks import PamSlicer, Sampler, SlicerOffset
from tailwave.blocks.wireline.pulse import PulseResponse, read_pulse
from tailwave.engine.campaign.bathtub import Bathtub, Scan, Walls
from tailwave.engine.campaign.campaign import open_campaign
from tailwave.engine.common.errors import TailwaveError
from tailwave.engine.contract.block import Block
from tailwave.engine.contract.parameters import Parameters
from tailwave.engine.diagram.graph import Graph, Signal
from tailwave.engine.estimation.options import Options
from tailwave.finding import Source
from tailwave.progress import progress_bar

Kind = TypeVar("Kind", bound=Block)


class _Asked(Parameters):
    across: Literal["time", "level"]
    ber: float = Field(ge=1e-40, lt=0.3)
    points: int = Field(ge=7, le=1000)

    @classmethod
    def _title(cls, values: dict[str, Any]) -> str:
        return "bathtub"


def pulse_response(graph: Source, signal: Signal | str) -> PulseResponse:
    """What one symbol gives at a signal, with its cursors. All blocks from the modulator to there must be linear."""
    return read_pulse(link(graph), signal)


def bathtub(
    graph: Source,
    ber: float = 1e-12,
    *,
    across: Literal["time", "level"] = "time",
    points: int = 21,
    precision: float = 0.2,
    workers: int | None = None,
    cluster: Any = None,
    store: StorePath = None,
    redo: bool = False,
    **options: Any,
) -> Bathtub:
    """The BER across the eye, down to 1e-15, and the eye's width or height at a target `ber`.

    "time" moves the phase of the link's Sampler, and "level" moves its SlicerOffset. All else stays as it is set.
    Each of the `points` is an estimate, and the other arguments are those of `estimate`.
    """
    asked, drawn = _Asked(across=across, ber=ber, points=points), link(graph)
    walls = Walls(drawn, _scan(drawn, asked.across), asked.ber, asked.points)
    with (
        open_campaign(drawn, Options(precision=precision, **options), workers, cluster, store, redo) as campaign,
        progress_bar("scanning") as show,
    ):
        return walls.run(campaign, lambda done: show(done / asked.points, f"{done} of {asked.points} points"))


def _scan(graph: Graph, across: str) -> Scan:
    if across == "time":
        name, sampler = _only(graph, Sampler)
        return Scan("width", f"{name}.phase", "UI", sampler.phase, 0.5)
    name, _ = _only(graph, SlicerOffset)
    return Scan("height", f"{name}.level", "V", 0.0, _only(graph, PamSlicer)[1].spacing / 2)


def _only(graph: Graph, kind: type[Kind]) -> tuple[str, Kind]:
    found = [(name, block) for name, block in graph.leaves() if isinstance(block, kind)]
    if len(found) != 1:
        raise TailwaveError(
            f"bathtub: graph {graph.name!r} has {len(found)} blocks of type {kind.__name__}, and it needs one. "
            "Draw the link with one, or sweep the parameter that moves its decision."
        )
    return found[0]
