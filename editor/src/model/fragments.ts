/** Parts of a sheet: copied, pasted, and folded into subsystems and out of them. */
import { addNode, mapEnds, remove } from "./edits";
import { cornerOf, PITCH } from "./geometry";
import { emptySheet, endId, freeId, idsOf, nameOf, nodeOf, sameEnd, sideOf } from "./sheet";
import type { End, Node, Point, Sheet, Wire } from "./types";

/** Those nodes and the wires among them. */
export const extract = (sheet: Sheet, ids: ReadonlySet<string>) =>
  remove(sheet, new Set(idsOf(sheet).filter((id) => !ids.has(id))));

/** Add a fragment with its corner at a point. `names` tells what each of its nodes is now called. */
export function paste(sheet: Sheet, fragment: Sheet, [x, y]: Point): { sheet: Sheet; names: Map<string, string> } {
  const names = new Map<string, string>();
  const [left, top] = cornerOf(fragment.nodes);
  const nodes = fragment.nodes.map((node): Node => {
    const id = freeId([...idsOf(sheet), ...names.values()], node.id);
    const [across, down] = node.position ?? [left, top];
    names.set(node.id, id);
    return { ...node, id, position: [across - left + x, down - top + y] };
  });
  const { wires } = mapEnds(fragment, ([node, port]) => [names.get(node) ?? node, port]);
  return {
    sheet: { ...sheet, nodes: [...sheet.nodes, ...nodes], wires: [...sheet.wires, ...wires], placed: true },
    names,
  };
}

/** Fold nodes into a subsystem `id`, with a port for each signal that crosses its edge. */
export function group(sheet: Sheet, ids: ReadonlySet<string>, id: string): Sheet {
  const { nodes, wires } = extract(sheet, ids);
  const [left, top] = cornerOf(nodes);
  const right = Math.max(...nodes.map((node) => node.position?.[0] ?? 0));
  const outer = remove(sheet, ids);
  const terminals = { in: new Map<string, string>(), out: new Map<string, string>() };

  for (const { source, target } of sheet.wires) {
    if (ids.has(source[0]) === ids.has(target[0])) continue;
    const side = ids.has(target[0]) ? "in" : "out";
    const known = terminals[side].get(endId(source));
    const terminal = known ?? freeId(terminals[side].values(), `${side}.${side === "in" ? target[1] : source[1]}`);
    const [inside, outside]: [End, End] = [
      [terminal, ""],
      [id, nameOf(terminal)],
    ];
    if (!known) {
      const position: Point = [side === "in" ? left - PITCH : right + PITCH, top + 80 * terminals[side].size];
      nodes.push({ id: terminal, parameters: {}, position });
      terminals[side].set(endId(source), terminal);
      if (side === "in") outer.wires.push({ source, target: outside });
      else wires.push({ source, target: inside });
    }
    if (side === "in") wires.push({ source: inside, target });
    else outer.wires.push({ source: outside, target });
  }
  const inner = { ...emptySheet(id), nodes, wires, placed: true };
  return addNode(outer, { id, parameters: {}, position: [left, top], sheet: inner });
}

/** Put a subsystem's blocks in its place. */
export function ungroup(sheet: Sheet, id: string, at: Point): { sheet: Sheet; names: Map<string, string> } {
  const inner = nodeOf(sheet, id)?.sheet ?? emptySheet();
  const blocks = new Set(idsOf(inner).filter((one) => !sideOf(one)));
  const { sheet: opened, names } = paste(remove(sheet, new Set([id])), { ...extract(inner, blocks), wires: [] }, at);
  const feeding = (within: Sheet, target: End) => within.wires.find((wire) => sameEnd(wire.target, target))?.source;
  const renamed = ([node, port]: End): End => [names.get(node) ?? node, port];

  function follow(end: End | undefined, inside: boolean, steps = inner.nodes.length * 2): End | undefined {
    if (!end || steps < 0) return undefined;
    if (inside) return sideOf(end[0]) ? follow(feeding(sheet, [id, nameOf(end[0])]), false, steps - 1) : renamed(end);
    return end[0] === id ? follow(feeding(inner, [`out.${end[1]}`, ""]), true, steps - 1) : end;
  }
  const joined = (source: End | undefined, target: End): Wire[] => (source ? [{ source, target }] : []);
  const wires = [
    ...sheet.wires.flatMap(({ source, target }) => (target[0] === id ? [] : joined(follow(source, false), target))),
    ...inner.wires.flatMap(({ source, target }) =>
      sideOf(target[0]) ? [] : joined(follow(source, true), renamed(target)),
    ),
  ];
  return { sheet: { ...opened, wires }, names };
}
