"""An unfinished diagram: each fault lies on its block, and the rest is planned."""

from pathlib import Path

import pytest

import tailwave as tw
from tailwave.engine.diagram.draft import Draft
from tailwave.engine.planning.diagnosis import Diagnosis


def block(kind, parameters=(), **inputs):
    return {"type": kind, "parameters": dict(parameters), "inputs": inputs}


def diagnose(**blocks):
    start = {
        "bits": block("BitSource", {"rate": 1000}),
        "nrz": block("NrzEncoder", {"samples_per_bit": 4}, bits="bits"),
    }
    return Diagnosis(Draft({"blocks": start | blocks}, Path()))


def subsystem(inner, outputs, **inputs):
    return {"graph": {"inputs": ["x"], "blocks": inner, "outputs": outputs}, "inputs": inputs}


@pytest.mark.parametrize(
    ("wrong", "place", "words"),
    [
        (block("Gain"), ("it", "x"), "is open"),
        (block("Gain", x="bits"), ("it", "x"), "type mismatch"),
        (block("Gain", x="nowhere"), ("it", "x"), "no block 'nowhere'"),
        (block("Gain", x="it"), ("it", None), "has no delay"),
        (block("Gian", x="nrz"), ("it", None), "Did you mean 'Gain'"),
        (block("Delay", {"samples": -1}, x="nrz"), ("it", None), "samples=-1"),
        (block("Butterworth", {"cutoff": "1MHz"}, x="nrz"), ("it", None), "cutoff"),
        (subsystem({"g": block("Gain", x="in.x")}, {"y": "g"}), ("it", "x"), "is open"),
        (subsystem({"g": block("Gain", x="in.x")}, {"y": "g"}, x="bits"), ("it.g", "x"), "type mismatch"),
        (subsystem({"g": block("Gain", {"gain": "x"}, x="in.x")}, {"y": "g"}, x="nrz"), ("it.g", None), "gain='x'"),
        (subsystem({}, {"y": ""}, x="nrz"), ("it.out.y", None), "is open"),
    ],
)
def test_one_mistake_gives_one_fault_on_its_block(wrong, place, words):
    found = diagnose(it=wrong, after=block("Gain", x="it.y"), beside=block("Gain", x="nrz"))
    assert [(fault.block, fault.port) for fault in found.faults] == [place]
    assert words in str(found.faults[0])
    assert set(found.plan.nodes) == {"bits", "nrz", "beside"}


def test_whatever_a_users_block_raises_lies_on_it():
    @tw.block
    def misspelt(x):
        return x.tanh()

    found = diagnose(it=block("custom.misspelt", x="nrz"))
    assert [(fault.block, str(fault)[:15]) for fault in found.faults] == [("it", "AttributeError:")]
    assert set(found.plan.nodes) == {"bits", "nrz"}


def test_a_rate_mismatch_is_found_beside_other_faults():
    half = block("Downsample", {"factor": 2}, x="nrz")
    found = diagnose(loose=block("Gain"), half=half, add=block("Add", x1="nrz", x2="half"))
    assert [(fault.block, str(fault)[:13]) for fault in found.faults] == [
        ("add", "rate mismatch"),
        ("loose", "input 'x' of "),
    ]


def test_a_signal_has_its_rate_under_each_of_its_names():
    found = diagnose(sub=subsystem({"half": block("Downsample", {"factor": 2}, x="in.x")}, {"y": "half"}, x="nrz"))
    rates = {name: found.plan.rate_label(end) for name, end in found.signals()}
    assert rates == {
        "bits.bits": "1 kb/s",
        "nrz.y": "4 kS/s",
        "sub.in.x": "4 kS/s",
        "sub.half.y": "2 kS/s",
        "sub.y": "2 kS/s",
    }


def test_a_block_keeps_its_ports_while_a_parameter_is_wrong():
    draft = Draft({"blocks": {"add": block("Add", {"inputs": 3, "name": 5})}}, Path())
    assert draft.faults
    assert list(draft.ports["add"].inputs) == ["x1", "x2", "x3"]
