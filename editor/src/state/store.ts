/** All that the page knows. The other files of this folder change it. */
import { create } from "zustand";

import { emptySheet, meaningOf, sheetAt } from "../model/sheet";
import type { BlockType, Catalogue, Check, Document, Listing, News, Sheet, Values } from "../model/types";

export type Tab = "problems" | "signal" | "result" | "sweep" | "failures";
export type Slot = Exclude<Tab, "problems"> | "export";
export type Dialog = "open" | "save" | "keys" | { conflict: string; name: string } | { picture: string };

export interface Task extends News {
  running: boolean;
  /** The `question` that it answers. */
  asked: string;
}

export interface Step {
  sheet: Sheet;
  path: string[];
}

export const NOTHING: ReadonlySet<string> = new Set();
export const UNCHECKED: Check = { ports: new Map(), signals: new Map(), faults: [], warnings: [], counters: [] };

/** The part that begins anew with each document. */
export const fresh = () => ({
  sheet: emptySheet(),
  /** The subsystems that are open, outermost first. */
  path: [] as string[],
  past: [] as Step[],
  future: [] as Step[],
  selected: NOTHING,
  selectedWires: NOTHING,
  check: UNCHECKED,
  probe: null as { signal: string; view: string } | null,
  tasks: {} as Partial<Record<Slot, Task>>,
  tab: "problems" as Tab,
  options: {} as Values,
  axes: [["", ""]] as [parameter: string, values: string][],
  restored: false,
  notice: "",
  dialog: null as Dialog | null,
});

const initial = {
  ...fresh(),
  catalogue: { blocks: [], links: [], options: [] } as Catalogue,
  types: new Map<string, BlockType>(),
  listing: { graphs: [], data: [], unsaved: [] } as Listing,
  folder: "",
  key: "",
  base: undefined as string | undefined,
  /** The sheet as it was opened or saved, if that is known. */
  saved: null as Sheet | null,
  offline: false,
  /** A new one asks the canvas to bring those nodes into view, or all if there are none. */
  focus: { ids: [] as string[] },
};

export type State = typeof initial;
export const useEditor = create<State>(() => initial);
export const { getState: get, setState: set } = useEditor;

export const shownSheet = (state: State) => sheetAt(state.sheet, state.path);
export const isUnsaved = (state: State) => state.key !== "" && state.sheet !== state.saved;
export const documentOf = ({ key, sheet, base }: State): Document => ({ key, sheet, base });
export const fileOf = (key: string) => (key.startsWith("file:") ? key.slice("file:".length) : undefined);
export const titleOf = ({ key, sheet }: State) => fileOf(key) ?? sheet.name;

const meanings = new WeakMap<Sheet, string>();

export function meaning({ sheet }: State): string {
  const known = meanings.get(sheet) ?? meaningOf(sheet);
  meanings.set(sheet, known);
  return known;
}

/** A result is out of date once this has changed. */
export const question = (state: State) => meaning(state) + JSON.stringify(state.options);
