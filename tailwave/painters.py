"""Importing this gives the engine's objects their pictures, as the engine itself may not import the plots."""

from importlib import import_module
from typing import Any

from tailwave.engine.campaign.bathtub import Bathtub
from tailwave.engine.campaign.curve import Curve
from tailwave.engine.diagram.graph import Graph
from tailwave.engine.running.simulation import Probe


def _painter(name: str) -> Any:
    """A function of the plots, which are imported only when something is drawn."""
    return staticmethod(lambda *args, **options: getattr(import_module("tailwave.plots"), name)(*args, **options))


Probe.painter = _painter("waveform")
Curve.painter = _painter("ber_curve")
Bathtub.painter = _painter("bathtub")
Graph.painter = _painter("diagram_svg")
