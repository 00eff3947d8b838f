"""What the page shows of a diagram after each edit."""

from collections.abc import Mapping
from typing import Any

from tailwave.engine.contract.signals import Port, Ports
from tailwave.engine.diagram.draft import Draft
from tailwave.engine.planning.diagnosis import Diagnosis
from tailwave.reporting import telling_views


def check(draft: Draft) -> dict[str, Any]:
    """Maps whose keys are users' names are lists of pairs."""
    diagnosis = Diagnosis(draft)
    plan = diagnosis.plan
    signals = {
        name: {
            "origin": str(end),
            "kind": plan.wire(end).kind,
            "unit": plan.wire(end).unit,
            "rate": plan.rate_label(end),
            "views": telling_views(plan, end),
        }
        for name, end in diagnosis.signals()
    }
    faults = [
        {"block": one.block, "port": one.port, "message": str(one), "open": one in diagnosis.open}
        for one in diagnosis.faults
    ]
    warnings = [
        {"block": name, "port": None, "message": warning}
        for name, node in plan.nodes.items()
        for warning in sorted(node.warnings)
    ]
    return {
        "ports": [(path, describe_ports(ports)) for path, ports in draft.ports.items()],
        "signals": list(signals.items()),
        "faults": faults,
        "warnings": warnings,
        "counters": [node.name for node in plan.counters],
    }


def describe_ports(ports: Ports) -> dict[str, Any]:
    def side(named: Mapping[str, Port]) -> list[dict[str, Any]]:
        return [{"name": name, "kind": port.kind, "unit": port.unit or ""} for name, port in named.items()]

    return {"inputs": side(ports.inputs), "outputs": side(ports.outputs)}
