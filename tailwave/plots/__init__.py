"""Pictures of graphs, signals and estimates. Each function draws on `ax`, or on a new figure, and returns it."""

from tailwave.plots.boxes import diagram, diagram_svg
from tailwave.plots.errors import failure_events, failure_patterns, failure_sources, failure_waveforms
from tailwave.plots.estimates import ber_curve, bias_scan, weights
from tailwave.plots.graphviz import dot
from tailwave.plots.signals import constellation, eye, histogram, learning_curve, spectrum, taps, waveform
from tailwave.plots.wireline import bathtub, insertion_loss, pulse_response
from tailwave.plots.words import wrong_symbols

__all__ = [
    "bathtub",
    "ber_curve",
    "bias_scan",
    "constellation",
    "diagram",
    "diagram_svg",
    "dot",
    "eye",
    "failure_events",
    "failure_patterns",
    "failure_sources",
    "failure_waveforms",
    "histogram",
    "insertion_loss",
    "learning_curve",
    "pulse_response",
    "spectrum",
    "taps",
    "waveform",
    "weights",
    "wrong_symbols",
]
