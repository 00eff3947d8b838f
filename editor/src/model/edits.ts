/** Edits of one sheet. Each returns a new sheet, and leaves the old one for undo. */
import { changeAt, changeNode, dotted, nameOf, nodeOf, sameEnd, sideOf, wireId } from "./sheet";
import type { End, Node, Point, Sheet, Value, Values, Wire } from "./types";

export const addNode = (sheet: Sheet, node: Node): Sheet => ({ ...sheet, nodes: [...sheet.nodes, node], placed: true });

/** The new wire replaces any that its input had. */
export function connect(sheet: Sheet, wire: Wire): Sheet {
  return { ...sheet, wires: [...sheet.wires.filter((other) => !sameEnd(other.target, wire.target)), wire] };
}

export function remove(sheet: Sheet, nodes: ReadonlySet<string>, wires: ReadonlySet<string> = new Set()): Sheet {
  const stays = (wire: Wire) => !wires.has(wireId(wire)) && !nodes.has(wire.source[0]) && !nodes.has(wire.target[0]);
  return { ...sheet, nodes: sheet.nodes.filter((node) => !nodes.has(node.id)), wires: sheet.wires.filter(stays) };
}

export function move(sheet: Sheet, positions: ReadonlyMap<string, Point>): Sheet {
  const nodes = sheet.nodes.map((node) =>
    positions.has(node.id) ? { ...node, position: positions.get(node.id) } : node,
  );
  return { ...sheet, nodes, placed: true };
}

/** With no value, the default holds again. */
export function withValue(values: Values, name: string, value: Value | undefined): Values {
  if (value !== undefined) return { ...values, [name]: value };
  return Object.fromEntries(Object.entries(values).filter(([key]) => key !== name));
}

export function mapEnds(sheet: Sheet, change: (end: End, side: "in" | "out") => End): Sheet {
  const wires = sheet.wires.map((wire) => ({ source: change(wire.source, "out"), target: change(wire.target, "in") }));
  return { ...sheet, wires };
}

/** Why a node cannot have that name, if it cannot. */
export function nameFault(sheet: Sheet, id: string, name: string): string | undefined {
  if (!/^[^.\p{C}]{1,200}$/u.test(name)) return "Use 1 to 200 printable characters and no dot.";
  const wanted = dotted(sideOf(id), name);
  if (wanted === "in" || (wanted !== id && nodeOf(sheet, wanted)))
    return `The name “${name}” is taken. Choose another.`;
}

/** Wires follow, those outside a subsystem too if the node is one of its ports. */
export function rename(root: Sheet, path: string[], id: string, name: string): Sheet {
  const [side, subsystem] = [sideOf(id), path.at(-1)];
  const wanted = dotted(side, name);
  const inside = (sheet: Sheet) =>
    mapEnds(
      changeNode(sheet, id, (node) => ({ ...node, id: wanted })),
      (end) => (end[0] === id ? [wanted, end[1]] : end),
    );
  if (!side || subsystem === undefined) return changeAt(root, path, inside);
  return changeAt(root, path.slice(0, -1), (parent) => {
    const rewired = mapEnds(parent, (end, at) =>
      at === side && sameEnd(end, [subsystem, nameOf(id)]) ? [subsystem, name] : end,
    );
    return changeAt(rewired, [subsystem], inside);
  });
}
