/** The keyboard and the clipboard. */
import * as editing from "./editing";
import { save } from "./files";
import { run } from "./jobs";
import { get, set } from "./store";

interface Shortcut {
  keys: string[];
  does: string;
  /** Left out where the browser or the canvas does it. */
  act?: () => unknown;
  /** Whether it works in a text field too. */
  anywhere?: boolean;
}

function escape() {
  const { selected, selectedWires, path } = get();
  if (selected.size || selectedWires.size) editing.select();
  else if (path.length) editing.enter(path.slice(0, -1));
}

export const SHORTCUTS: Shortcut[] = [
  { keys: ["Ctrl+Enter"], does: "Run", act: run, anywhere: true },
  { keys: ["Ctrl+S"], does: "Save", act: () => save(), anywhere: true },
  { keys: ["Ctrl+Shift+S"], does: "Save as", act: () => set({ dialog: "save" }), anywhere: true },
  { keys: ["Ctrl+O"], does: "Open", act: () => set({ dialog: "open" }), anywhere: true },
  { keys: ["/", "Ctrl+F"], does: "Search the blocks", act: () => document.getElementById("search")?.focus() },
  { keys: ["Ctrl+Z"], does: "Undo", act: editing.undo },
  { keys: ["Ctrl+Shift+Z", "Ctrl+Y"], does: "Redo", act: editing.redo },
  { keys: ["Ctrl+C", "Ctrl+X", "Ctrl+V"], does: "Copy, cut and paste, with the wires" },
  { keys: ["Ctrl+D"], does: "Duplicate", act: () => editing.pasteText(editing.copied()) },
  { keys: ["Delete", "Backspace"], does: "Delete", act: editing.removeSelected },
  { keys: ["Ctrl+A"], does: "Select all", act: editing.selectAll },
  { keys: ["Drag", "Shift+click"], does: "Select several" },
  { keys: ["Arrows"], does: "Move the selection" },
  { keys: ["Ctrl+G"], does: "Make a subsystem", act: editing.groupSelected },
  { keys: ["Ctrl+Shift+G"], does: "Dissolve a subsystem", act: editing.ungroupSelected },
  { keys: ["Escape"], does: "Select nothing, then leave a subsystem", act: escape },
  { keys: ["T"], does: "Tidy the layout", act: editing.tidyUp },
  { keys: ["F"], does: "Fit the diagram to the window", act: () => set({ focus: { ids: [] } }) },
  { keys: ["Wheel"], does: "Zoom" },
  { keys: ["Space+drag", "Right drag"], does: "Pan" },
  { keys: ["?"], does: "Show these keys", act: () => set({ dialog: "keys" }) },
];

const typingIn = () => document.activeElement?.closest<HTMLElement>("input:not([type=checkbox]), textarea, select");

function chord({ key, ctrlKey, metaKey, shiftKey }: KeyboardEvent) {
  const command = ctrlKey || metaKey;
  return `${command ? "Ctrl+" : ""}${command && shiftKey ? "Shift+" : ""}${key.length === 1 ? key.toUpperCase() : key}`;
}

function onKey(event: KeyboardEvent) {
  if (!event.key || event.altKey || get().dialog) return;
  const shortcut = SHORTCUTS.find(({ keys }) => keys.includes(chord(event)));
  const typed = typingIn() instanceof HTMLSelectElement ? !event.ctrlKey && !event.metaKey : typingIn();
  if (!shortcut?.act || (typed && !shortcut.anywhere)) return;
  event.preventDefault();
  typingIn()?.blur(); // which commits what was typed
  shortcut.act();
}

function onCopy(event: ClipboardEvent) {
  const text = editing.copied();
  if (typingIn() || !text || getSelection()?.toString()) return;
  event.preventDefault();
  event.clipboardData?.setData("text/plain", text);
  if (event.type === "cut") editing.removeSelected();
}

export function watchKeys() {
  addEventListener("keydown", onKey);
  document.addEventListener("copy", onCopy);
  document.addEventListener("cut", onCopy);
  document.addEventListener("paste", (event) => {
    if (!typingIn() && !get().dialog) editing.pasteText(event.clipboardData?.getData("text/plain") ?? "");
  });
  // The canvas does not take the focus, so a field would go away with its text uncommitted.
  const leaveField = ({ target }: PointerEvent) => {
    if (!(target instanceof Element && target.closest(".canvas"))) return;
    typingIn()?.blur();
    getSelection()?.removeAllRanges();
  };
  addEventListener("pointerdown", leaveField, true);
}
