import { findFailures } from "../state/jobs";
import { set, useEditor } from "../state/store";
import { Picture, Status } from "./TaskParts";

const USUAL = ["waveform", "eye", "constellation", "spectrum"];

export function SignalTab() {
  const probe = useEditor((state) => state.probe);
  const signal = useEditor((state) => state.check.signals.get(state.probe?.signal ?? ""));
  if (!probe) return <p className="words hint">Click a wire to see its signal.</p>;
  if (!signal) return <p className="words hint">{probe.signal} has no signal yet. Mend the problems before it.</p>;
  return (
    <>
      <div className="words">
        <h3>{probe.signal}</h3>
        <p className="hint">
          {signal.kind}
          {signal.unit && `, in ${signal.unit}`}, {signal.rate}
        </p>
        <div className="buttons">
          {[...new Set([...USUAL, ...signal.views])].map((view) => (
            <button key={view} aria-pressed={view === probe.view} onClick={() => set({ probe: { ...probe, view } })}>
              {view}
            </button>
          ))}
          <button onClick={() => findFailures(signal.origin)}>during errors</button>
        </div>
        <Status slot="signal" />
      </div>
      <Picture slot="signal" alt={`${probe.view} of ${probe.signal}`} />
    </>
  );
}
