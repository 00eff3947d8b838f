/** What the tabs share: how a job stands, and its picture. */
import { reveal } from "../state/editing";
import { stop } from "../state/jobs";
import { question, set, type Slot, useEditor } from "../state/store";

/** As an image, an SVG can run nothing. */
export const imageOf = (svg: string) => `data:image/svg+xml,${encodeURIComponent(svg)}`;

export const useOutOfDate = (slot: Slot) =>
  useEditor((state) => !!state.tasks[slot] && state.tasks[slot].asked !== question(state));

export function Status({ slot }: { slot: Slot }) {
  const task = useEditor((state) => state.tasks[slot]);
  const outOfDate = useOutOfDate(slot);
  if (!task) return null;
  const { block } = task;
  return (
    <>
      {task.running && (
        <div className="row progress">
          <progress value={task.progress?.done ?? undefined} />
          <span>
            {task.progress?.text ??
              (task.started ? "Working… The first time takes longest." : "Waiting for another job…")}
          </span>
          <button onClick={() => stop(slot)}>Stop</button>
        </div>
      )}
      {outOfDate && slot !== "signal" && (
        <p className="message warnings">Out of date: the link or its options have changed since.</p>
      )}
      {task.stopped && !task.result && <p className="message">Stopped before the end.</p>}
      {task.error && (
        <p className="message faults">
          {block && (
            <button className="link" onClick={() => reveal(block)}>
              {block}
            </button>
          )}{" "}
          {task.error}
        </p>
      )}
    </>
  );
}

export function Picture({ slot, alt }: { slot: Slot; alt: string }) {
  const task = useEditor((state) => state.tasks[slot]);
  const faded = useOutOfDate(slot) || (slot === "signal" && task?.running);
  const picture = task?.picture;
  if (!picture || task.error) return null;
  return (
    <img
      className={`picture ${faded ? "faded" : ""}`}
      alt={alt}
      title="Click to enlarge"
      src={imageOf(picture)}
      onClick={() => set({ dialog: { picture } })}
    />
  );
}
