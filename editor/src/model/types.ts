/** What the page and the server tell each other. See tailwave/editor/. */

export type Value = null | boolean | number | string | Value[] | { [key: string]: Value };
export type Values = Record<string, Value>;
export type Point = [x: number, y: number];
export type End = [node: string, port: string];

/** A block, a subsystem, or a subsystem's own port, whose id is `in.x` or `out.y`. */
export interface Node {
  id: string;
  position?: Point;
  type?: string;
  parameters: Values;
  sheet?: Sheet;
}

export interface Wire {
  source: End;
  target: End;
}

export interface Sheet {
  name: string;
  notes: string;
  nodes: Node[];
  wires: Wire[];
  /** Whether a user chose the positions. Only then are they saved. */
  placed: boolean;
}

export interface Document {
  key: string;
  sheet: Sheet;
  base?: string;
  stamp?: number;
}

export interface Port {
  name: string;
  kind: string;
  unit: string;
}

export interface Ports {
  inputs: Port[];
  outputs: Port[];
}

export interface Field {
  name: string;
  help: string;
  unit: string;
  prefixed: boolean;
  range: string;
  required: boolean;
  default: Value;
  /** JSON Schema's names of what it takes besides the choices. */
  types: string[];
  choices: Value[];
  path: boolean;
  /** The options of a data file, if it can name one. */
  file: Field[] | null;
}

export interface BlockType {
  type: string;
  stem: string;
  group: string;
  help: string;
  ports: Ports;
  fields: Field[];
}

export interface Catalogue {
  blocks: BlockType[];
  links: { name: string; help: string }[];
  options: Field[];
}

export interface Fault {
  block: string | null;
  port: string | null;
  message: string;
  /** An input that is not wired yet, which is no cause for alarm. */
  open?: boolean;
}

export interface Signal {
  origin: string;
  kind: string;
  unit: string;
  rate: string;
  views: string[];
}

export interface Check {
  ports: Map<string, Ports>;
  signals: Map<string, Signal>;
  faults: Fault[];
  warnings: Fault[];
  counters: string[];
}

export interface Listing {
  graphs: string[];
  data: string[];
  unsaved: { key: string; name: string; stamp: number }[];
}

export interface Result {
  headline: string;
  ber: number | null;
  interval: [number, number];
  trusted: boolean;
  warnings: string[];
  method: string;
  trials: number;
  seconds: number;
  decoder: string[];
  causes: [string, number][];
  events: [string, number][];
}

/** What a job has told so far. */
export interface News {
  started?: boolean;
  stopped?: boolean;
  error?: string;
  block?: string | null;
  progress?: { done: number | null; text: string };
  result?: Result | null;
  picture?: string | null;
  points?: { label: string; status: string; headline: string; warnings: string[] }[];
  table?: string;
  text?: string;
}
