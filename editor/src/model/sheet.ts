/** Finding one's way in a sheet and its subsystems. */
import type { End, Node, Sheet, Wire } from "./types";

export const emptySheet = (name = "link"): Sheet => ({ name, notes: "", nodes: [], wires: [], placed: false });

export const nodeOf = (sheet: Sheet, id: string) => sheet.nodes.find((node) => node.id === id);
export const sameEnd = (a: End, b: End) => a[0] === b[0] && a[1] === b[1];
export const endId = (end: End) => end.map(encodeURIComponent).join("/");
/** An input has one wire at most, and so names it. */
export const wireId = (wire: Wire) => endId(wire.target);
export const dotted = (...names: string[]) => names.filter(Boolean).join(".");

/** "in" or "out" for a subsystem's own port, and "" for any other node. */
export const sideOf = (id: string) => /^(in|out)\./.exec(id)?.[1] ?? "";
export const nameOf = (id: string) => id.replace(/^(in|out)\./, "");
export const portNames = (sheet: Sheet, side: string) =>
  sheet.nodes.filter((node) => sideOf(node.id) === side).map((node) => nameOf(node.id));

export function sheetAt(root: Sheet, path: string[]): Sheet {
  return path.reduce((sheet, id) => nodeOf(sheet, id)?.sheet ?? sheet, root);
}

export function changeNode(sheet: Sheet, id: string, change: (node: Node) => Node): Sheet {
  return { ...sheet, nodes: sheet.nodes.map((node) => (node.id === id ? change(node) : node)) };
}

/** Change a subsystem. The wires to the ports that it loses go too. */
export function changeAt(root: Sheet, [id, ...rest]: string[], change: (sheet: Sheet) => Sheet): Sheet {
  if (id === undefined) return change(root);
  const before = nodeOf(root, id)?.sheet;
  const after = before && changeAt(before, rest, change);
  if (!after || after === before) return root;
  const lost = ([node, port]: End, side: string) => node === id && !nodeOf(after, `${side}.${port}`);
  const wires = root.wires.filter((wire) => !lost(wire.source, "out") && !lost(wire.target, "in"));
  return { ...changeNode(root, id, (node) => ({ ...node, sheet: after })), wires };
}

/** Every block by its dotted path, those inside subsystems too. */
export function leaves(sheet: Sheet, scope = ""): [string, Node][] {
  return sheet.nodes.flatMap((node): [string, Node][] =>
    node.sheet ? leaves(node.sheet, dotted(scope, node.id)) : node.type ? [[dotted(scope, node.id), node]] : [],
  );
}

/** The subsystem and the node that a dotted path leads to. */
export function locate(root: Sheet, name: string): { path: string[]; id: string } {
  const [path, rest] = [[] as string[], name.split(".")];
  while (rest.length > 1 && nodeOf(sheetAt(root, path), rest[0] ?? "")?.sheet) path.push(rest.shift() ?? "");
  return { path, id: rest.join(".") };
}

/** All that a result depends on: neither positions nor notes. */
export function meaningOf(sheet: Sheet): string {
  const essence = ({ nodes, wires }: Sheet): unknown => [
    nodes.map((node) => [node.id, node.type, node.parameters, node.sheet && essence(node.sheet)]),
    wires.map((wire) => `${wireId(wire)} ${endId(wire.source)}`).sort(),
  ];
  return JSON.stringify(essence(sheet));
}

export function freeId(taken: Iterable<string>, wanted: string): string {
  const used = new Set([...taken, "in"]);
  const stem = wanted.replace(/_\d+$/, "");
  let id = wanted;
  for (let count = 2; used.has(id); count++) id = `${stem}_${count}`;
  return id;
}

export const idsOf = (sheet: Sheet) => sheet.nodes.map((node) => node.id);
