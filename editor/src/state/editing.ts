/** What a user does to the diagram, each a step that can be undone. */
import { fromClipboard, toClipboard } from "../model/clipboard";
import { addNode, remove, rename } from "../model/edits";
import { figuresOf } from "../model/figures";
import { extract, group, paste, ungroup } from "../model/fragments";
import { cornerOf, snap } from "../model/geometry";
import { tidy } from "../model/layout";
import { changeAt, dotted, emptySheet, freeId, idsOf, locate, nodeOf, sideOf } from "../model/sheet";
import type { Node, Point, Sheet } from "../model/types";
import { get, NOTHING, set, shownSheet, type Step } from "./store";

const MOST_STEPS = 500;

function commit(sheet: Sheet) {
  const { sheet: before, path, past } = get();
  if (sheet !== before)
    set({
      sheet,
      past: [...past.slice(-MOST_STEPS), { sheet: before, path }],
      future: [],
      restored: false,
      notice: "",
    });
}

/** Change the sheet that is shown. */
export const edit = (change: (sheet: Sheet) => Sheet) => commit(changeAt(get().sheet, get().path, change));
export const select = (ids: Iterable<string> = []) => set({ selected: new Set(ids), selectedWires: NOTHING });
export const selectAll = () => select(idsOf(shownSheet(get())));
export const shownFigures = () => figuresOf(shownSheet(get()), get().path, get());

function travel(from: "past" | "future", to: "past" | "future") {
  const state = get();
  const step: Step | undefined = state[from].at(-1);
  if (!step) return;
  const selected = new Set(idsOf(shownSheet({ ...state, ...step })).filter((id) => state.selected.has(id)));
  set({
    ...step,
    selected,
    [from]: state[from].slice(0, -1),
    [to]: [...state[to], { sheet: state.sheet, path: step.path }],
  });
  if (dotted(...step.path) !== dotted(...state.path)) enter(step.path);
}

export const undo = () => travel("past", "future");
export const redo = () => travel("future", "past");

export function enter(path: string[], ids: string[] = []) {
  set({ path, selected: new Set(ids), selectedWires: NOTHING, focus: { ids } });
}

/** Show the block of a dotted path, however deep it lies. */
export function reveal(block: string) {
  const { path, id } = locate(get().sheet, block);
  enter(path, [id]);
}

/** `what` is a block's type, or one of the palette's parts of a subsystem. */
export function add(what: string, position: Point) {
  const type = get().types.get(what);
  const stem = type?.stem ?? { "#input": "in.x", "#output": "out.y", "#subsystem": "subsystem" }[what];
  if (!stem) return;
  const id = freeId(idsOf(shownSheet(get())), stem);
  const kind: Partial<Node> = type ? { type: what } : sideOf(id) ? {} : { sheet: emptySheet(id) };
  edit((sheet) => addNode(sheet, { id, position, parameters: {}, ...kind }));
  select([id]);
}

export function renameNode(id: string, name: string) {
  commit(rename(get().sheet, get().path, id, name));
  select([dotted(sideOf(id), name)]);
}

export function removeSelected() {
  const { selected, selectedWires } = get();
  if (selected.size || selectedWires.size) edit((sheet) => remove(sheet, selected, selectedWires));
  select();
}

export const copied = () => (get().selected.size ? toClipboard(extract(shownSheet(get()), get().selected)) : "");

/** Below the diagram, where it hides nothing. */
function clearPlace(nodes: Node[]): Point {
  const bottoms = shownFigures().map((figure) => figure.y + figure.height + 40);
  return [cornerOf(nodes)[0], bottoms.length ? snap(Math.max(...bottoms)) : 0];
}

function adopt({ sheet, names }: { sheet: Sheet; names: Map<string, string> }) {
  edit(() => sheet);
  enter(get().path, [...names.values()]);
}

export function pasteText(text: string) {
  const fragment = fromClipboard(text);
  if (fragment?.nodes.length) adopt(paste(shownSheet(get()), fragment, clearPlace(fragment.nodes)));
}

export function groupSelected() {
  const ids = new Set([...get().selected].filter((id) => !sideOf(id)));
  if (!ids.size) return;
  const id = freeId(idsOf(shownSheet(get())), "subsystem");
  edit((sheet) => group(sheet, ids, id));
  select([id]);
}

export function ungroupSelected() {
  const sheet = shownSheet(get());
  const node = [...get().selected].map((id) => nodeOf(sheet, id)).find((one) => one?.sheet);
  if (node) adopt(ungroup(sheet, node.id, clearPlace([node])));
}

export function tidyUp() {
  edit((sheet) => tidy(sheet, shownFigures()));
  set({ focus: { ids: [] } });
}
