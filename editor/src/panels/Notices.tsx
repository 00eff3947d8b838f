import { discard } from "../state/files";
import { stop } from "../state/jobs";
import { get, set, useEditor } from "../state/store";

export function Notices() {
  const offline = useEditor((state) => state.offline);
  const restored = useEditor((state) => state.restored);
  const notice = useEditor((state) => state.notice);
  const exporting = useEditor((state) => state.tasks.export?.running);
  return (
    <div className="notices" role="status">
      {offline && (
        <p className="message faults">
          <span>
            The server has ended. This browser keeps your edits: run <code>tailwave edit --port {location.port}</code>{" "}
            in the same folder, and open the address that it prints.
          </span>
        </p>
      )}
      {restored && (
        <p className="message">
          <span>This is your unsaved work from last time.</span>
          <button onClick={() => set({ restored: false })}>Keep it</button>
          <button onClick={() => confirm("Discard the unsaved work?") && void discard(get().key)}>Discard it</button>
        </p>
      )}
      {notice && !offline && (
        <p className="message warnings">
          <span>{notice}</span>
          <button onClick={() => set({ notice: "" })}>Close</button>
        </p>
      )}
      {exporting && (
        <p className="message">
          <span>Exporting…</span>
          <button onClick={() => stop("export")}>Stop</button>
        </p>
      )}
    </div>
  );
}
