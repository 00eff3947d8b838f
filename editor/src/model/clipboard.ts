/** A fragment as text, so that it can be pasted into another tab. The clipboard may hold anything. */
import type { Node, Sheet, Wire } from "./types";

export const toClipboard = (fragment: Sheet) => JSON.stringify({ tailwave: fragment });

export function fromClipboard(text: string): Sheet | undefined {
  try {
    return readSheet((JSON.parse(text) as { tailwave: Sheet }).tailwave);
  } catch {
    return undefined;
  }
}

function readSheet({ name, notes, nodes, wires, placed }: Sheet): Sheet {
  return {
    name: word(name),
    notes: word(notes),
    nodes: nodes.map(readNode),
    wires: wires.map(readWire),
    placed: !!placed,
  };
}

function readNode({ id, position, type, parameters, sheet }: Node): Node {
  return {
    id: word(id),
    position: position ? [position[0] | 0, position[1] | 0] : [0, 0],
    parameters: { ...parameters },
    ...(sheet ? { sheet: readSheet(sheet) } : type && { type: word(type) }),
  };
}

function readWire({ source, target }: Wire): Wire {
  return { source: [word(source[0]), word(source[1])], target: [word(target[0]), word(target[1])] };
}

function word(value: unknown): string {
  if (typeof value !== "string") throw new TypeError("not text");
  return value;
}
