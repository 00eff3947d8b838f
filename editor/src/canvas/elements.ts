/** Figures and wires as React Flow's nodes and edges. Its ids go into selectors, so users' names are escaped. */
import { type Edge, type Node, type NodeHandle, Position } from "@xyflow/react";

import type { Figure } from "../model/figures";
import { portY, WIDTH } from "../model/geometry";
import { Router } from "../model/routing";
import { dotted, endId, wireId } from "../model/sheet";
import type { Check, Point, Port, Sheet, Wire } from "../model/types";

export type BlockElement = Node<{ figure: Figure }, "block">;
export type WireElement = Edge<{ wire: Wire; points: Point[]; label: string }, "wire">;

export const HANDLE = 10;
export const escaped = (name: string) => `_${encodeURIComponent(name)}`;
export const unescaped = (id?: string | null) => decodeURIComponent(id?.slice(1) ?? "");

export function blockElement(figure: Figure): BlockElement {
  const handles = (ports: Port[], type: "source" | "target") =>
    ports.map((port, index): NodeHandle => ({
      ...{ id: escaped(port.name), type, width: HANDLE, height: HANDLE },
      position: type === "source" ? Position.Right : Position.Left,
      x: (type === "source" ? WIDTH : 0) - HANDLE / 2,
      y: portY(index) - HANDLE / 2,
    }));
  const size = { width: WIDTH, height: figure.height };
  return {
    ...{ id: escaped(figure.id), type: "block", ...size, measured: size, ariaLabel: figure.id },
    position: { x: figure.x, y: figure.y },
    handles: [...handles(figure.inputs, "target"), ...handles(figure.outputs, "source")],
    data: { figure },
  };
}

export function wireElements(sheet: Sheet, path: string[], figures: Figure[], check: Check): WireElement[] {
  const byId = new Map(figures.map((figure) => [figure.id, figure]));
  const router = new Router(figures);
  const labelled = new Set<string>();
  return sheet.wires.flatMap((wire): WireElement[] => {
    const [from, to] = [byId.get(wire.source[0]), byId.get(wire.target[0])];
    if (!from || !to) return [];
    const output = from.outputs.findIndex((port) => port.name === wire.source[1]);
    const input = to.inputs.findIndex((port) => port.name === wire.target[1]);
    const signal = check.signals.get(dotted(...path, ...wire.source));
    const faulty = to.faults.some((fault) => fault.block === dotted(...path, to.id) && fault.port === wire.target[1]);
    const start: Point = [from.x + WIDTH + HANDLE / 2, from.y + portY(output)];
    const points = router.route(endId(wire.source), start, [to.x - HANDLE / 2, to.y + portY(input)], input);
    const label = labelled.has(endId(wire.source)) ? "" : (signal?.rate ?? "");
    labelled.add(endId(wire.source));
    return [
      {
        ...{ id: wireId(wire), type: "wire", data: { wire, points, label } },
        ...{ source: escaped(from.id), sourceHandle: escaped(wire.source[1]) },
        ...{ target: escaped(to.id), targetHandle: escaped(wire.target[1]) },
        className: `kind-${faulty ? "lost" : (signal?.kind ?? "unknown")}`,
        ariaLabel: `${dotted(...wire.source)} to ${dotted(...wire.target)}`,
      },
    ];
  });
}
