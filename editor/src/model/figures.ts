/** Each node as it is shown: its ports, its main parameters and its faults. */
import { type Box, heightOf } from "./geometry";
import { dotted, portNames, sideOf } from "./sheet";
import type { BlockType, Check, Fault, Node, Port, Ports, Sheet } from "./types";
import { showValue } from "./values";

const MOST_LINES = 3;

export interface Figure extends Box, Ports {
  id: string;
  caption: string;
  subsystem: boolean;
  lines: string[];
  faults: Fault[];
  warnings: Fault[];
  /** The inputs that have a wire. */
  fed: string[];
}

export interface Knowledge {
  types: Map<string, BlockType>;
  check: Check;
}

export function figuresOf(sheet: Sheet, path: string[], known: Knowledge): Figure[] {
  return sheet.nodes.map((node) => {
    const name = dotted(...path, node.id);
    const type = known.types.get(node.type ?? "");
    const ports = (type && (known.check.ports.get(name) ?? type.ports)) ?? ownPorts(node, name, known.check);
    const wired = (end: "source" | "target") =>
      sheet.wires.filter((wire) => wire[end][0] === node.id).map((wire) => wire[end][1]);
    const fed = wired("target");
    const [inputs, outputs] = [withLost(ports.inputs, fed), withLost(ports.outputs, wired("source"))];
    const lines = summary(node, type);
    const within = ({ block }: Fault) => block === name || !!block?.startsWith(`${name}.`);
    const [x, y] = node.position ?? [0, 0];
    return {
      ...{ id: node.id, x, y, inputs, outputs, lines, fed, subsystem: !!node.sheet },
      height: heightOf(Math.max(inputs.length, outputs.length, 1), lines.length),
      caption: node.type ?? (node.sheet ? "Subsystem" : sideOf(node.id) === "in" ? "Input" : "Output"),
      faults: known.check.faults.filter(within),
      warnings: known.check.warnings.filter(within),
    };
  });
}

/** A subsystem's ports, seen from outside or inside, take the kind of the signal that passes them. */
function ownPorts(node: Node, name: string, check: Check): Ports {
  const port = (own: string, signal: string): Port => ({
    name: own,
    kind: check.signals.get(signal)?.kind ?? "any",
    unit: "",
  });
  if (node.sheet)
    return {
      inputs: portNames(node.sheet, "in").map((one) => port(one, `${name}.in.${one}`)),
      outputs: portNames(node.sheet, "out").map((one) => port(one, `${name}.${one}`)),
    };
  const side = sideOf(node.id);
  return { inputs: side === "out" ? [port("", "")] : [], outputs: side === "in" ? [port("", name)] : [] };
}

/** A port that a parameter took away stays in sight for as long as it has a wire. */
function withLost(ports: Port[], wired: string[]): Port[] {
  const lost = [...new Set(wired)].filter((name) => !ports.some((port) => port.name === name));
  return [...ports, ...lost.map((name) => ({ name, kind: "lost", unit: "" }))];
}

function summary(node: Node, type?: BlockType): string[] {
  const lines = (type?.fields ?? []).flatMap((field) => {
    const value = node.parameters[field.name];
    const isDefault = value === undefined || JSON.stringify(value) === JSON.stringify(field.default);
    return isDefault ? [] : [`${field.name} ${showValue(Array.isArray(value) ? value.slice(0, 12) : value, field, 4)}`];
  });
  return lines.slice(0, MOST_LINES);
}

/** As the engine's `Port.accepts`, with open kinds on either side. It only tints ports: the engine decides. */
export function fits(output: string, input: string): boolean {
  const kinds = (kind: string) => (kind === "number" ? ["real", "complex"] : [kind]);
  return output === "any" || input === "any" || kinds(output).some((kind) => kinds(input).includes(kind));
}
