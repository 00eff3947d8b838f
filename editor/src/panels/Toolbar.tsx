import { useEffect } from "react";

import { groupSelected, redo, tidyUp, undo } from "../state/editing";
import { open, save } from "../state/files";
import { exportAs, run, stop } from "../state/jobs";
import { isUnsaved, set, titleOf, useEditor } from "../state/store";

const EXPORTS = [
  ["py", "Python that draws it"],
  ["svg", "Diagram (SVG)"],
  ["html", "Report (HTML)"],
] as const;

export function Toolbar() {
  const title = useEditor(titleOf);
  const status = useEditor((state) => (isUnsaved(state) ? "unsaved" : state.base ? "saved" : ""));
  const canUndo = useEditor((state) => state.past.length > 0);
  const canRedo = useEditor((state) => state.future.length > 0);
  const canGroup = useEditor((state) => state.selected.size > 0);
  const running = useEditor((state) => state.tasks.result?.running);

  useEffect(() => {
    document.title = `${status === "unsaved" ? "• " : ""}${title} – tailwave`;
  }, [title, status]);

  return (
    <header className="toolbar">
      <b className="brand">tailwave</b>
      <button onClick={() => void open()}>New</button>
      <button title="Ctrl+O" onClick={() => set({ dialog: "open" })}>
        Open…
      </button>
      <button title="Ctrl+S" onClick={() => void save()}>
        Save
      </button>
      <button title="Ctrl+Shift+S" onClick={() => set({ dialog: "save" })}>
        Save as…
      </button>
      <div className="menu">
        <button popoverTarget="exports">Export ▾</button>
        <div id="exports" popover="auto">
          {EXPORTS.map(([form, label]) => (
            <button key={form} popoverTarget="exports" onClick={() => void exportAs(form)}>
              {label}
            </button>
          ))}
        </div>
      </div>
      <hr />
      <button title="Ctrl+Z" disabled={!canUndo} onClick={undo}>
        Undo
      </button>
      <button title="Ctrl+Shift+Z" disabled={!canRedo} onClick={redo}>
        Redo
      </button>
      <button title="Lay the blocks out (T)" onClick={tidyUp}>
        Tidy
      </button>
      <button title="Of the selected blocks (Ctrl+G)" disabled={!canGroup} onClick={groupSelected}>
        Make subsystem
      </button>
      <span className="title">
        {title} <small>{status}</small>
      </span>
      <button onClick={() => set({ dialog: "keys" })}>Keys</button>
      <button className="primary run" title="Ctrl+Enter" onClick={running ? () => stop("result") : run}>
        {running ? "Stop" : "Run"}
      </button>
    </header>
  );
}
