"""The names that `import tailwave` offers. Once released, they keep working."""

from tailwave import painters  # noqa: F401
from tailwave.api import estimate, failures, link, scan, solve, sound, sweep, tune
from tailwave.blocks import _library
from tailwave.blocks._library import *  # noqa: F403
from tailwave.blocks.wireline.pulse import PulseResponse
from tailwave.engine.campaign.bathtub import Bathtub
from tailwave.engine.campaign.campaign import Interrupted
from tailwave.engine.campaign.curve import Curve
from tailwave.engine.campaign.solve import Solution
from tailwave.engine.common.errors import DivergenceError, TailwaveError
from tailwave.engine.contract.block import Biased, Block, Decision, Run
from tailwave.engine.contract.decoder import Decoder, Word
from tailwave.engine.contract.signals import Draw, Port, Ports, Timing, Wire
from tailwave.engine.contract.soft_decoder import Rival, SoftDecoder
from tailwave.engine.contract.units import Unit
from tailwave.engine.diagram.graph import Graph, Signal
from tailwave.engine.diagram.graphfile import load, save, schema
from tailwave.engine.estimation.anatomy import Failures
from tailwave.engine.estimation.result import Result
from tailwave.engine.estimation.tuning import Tuning
from tailwave.engine.running.simulation import Probe, Simulation, simulate, steps
from tailwave.eye import bathtub, pulse_response
from tailwave.pictures import draw, probe
from tailwave.reporting import report

__all__ = [
    "Bathtub",
    "Biased",
    "Block",
    "Curve",
    "Decision",
    "Decoder",
    "DivergenceError",
    "Draw",
    "Failures",
    "Graph",
    "Interrupted",
    "Port",
    "Ports",
    "Probe",
    "PulseResponse",
    "Result",
    "Rival",
    "Run",
    "Signal",
    "Simulation",
    "SoftDecoder",
    "Solution",
    "TailwaveError",
    "Timing",
    "Tuning",
    "Unit",
    "Wire",
    "Word",
    "bathtub",
    "draw",
    "estimate",
    "failures",
    "link",
    "load",
    "probe",
    "pulse_response",
    "report",
    "save",
    "scan",
    "schema",
    "simulate",
    "solve",
    "sound",
    "steps",
    "sweep",
    "tune",
]
__all__ += _library.__all__
