import { enter } from "../state/editing";
import { set, shownSheet, useEditor } from "../state/store";

/** The way back out of subsystems, and the first steps on an empty sheet. */
export function Overlay() {
  const path = useEditor((state) => state.path);
  const name = useEditor((state) => state.sheet.name);
  const empty = useEditor((state) => !shownSheet(state).nodes.length);
  return (
    <>
      {path.length > 0 && (
        <nav className="path" aria-label="Open subsystems">
          {[name, ...path].map((step, depth) => (
            <button
              key={depth}
              className="link"
              disabled={depth === path.length}
              onClick={() => enter(path.slice(0, depth))}
            >
              {step}
            </button>
          ))}
        </nav>
      )}
      {empty && path.length > 0 && (
        <div className="welcome">Add blocks, and an Input and an Output from the palette.</div>
      )}
      {empty && !path.length && (
        <div className="welcome">
          <h2>Draw a link</h2>
          <ol>
            <li>Drag blocks here from the left. Begin with a BitSource, and end in a BerCounter.</li>
            <li>Drag from an output to an input to wire them.</li>
            <li>Click a wire to see its signal, and Run for the error rate.</li>
          </ol>
          <button onClick={() => set({ dialog: "open" })}>Or start from a ready-made link…</button>
        </div>
      )}
    </>
  );
}
