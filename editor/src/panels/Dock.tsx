/** The tabs below the diagram. */
import { type PointerEvent, useState } from "react";

import { set, type Tab, useEditor } from "../state/store";
import { ProblemsTab } from "./ProblemsTab";
import { FailuresTab, ResultTab } from "./ResultTab";
import { SignalTab } from "./SignalTab";
import { SweepTab } from "./SweepTab";
import { useOutOfDate } from "./TaskParts";

const TABS = {
  problems: ["Problems", ProblemsTab],
  signal: ["Signal", SignalTab],
  result: ["Result", ResultTab],
  sweep: ["Sweep", SweepTab],
  failures: ["How it fails", FailuresTab],
} as const;

export function Dock() {
  const tab = useEditor((state) => state.tab);
  const faults = useEditor((state) => state.check.faults.length);
  const warnings = useEditor((state) => state.check.warnings.length);
  const result = useEditor((state) => state.tasks.result?.result);
  const outOfDate = useOutOfDate("result");
  const [height, setHeight] = useState<number>();
  const Content = TABS[tab][1];

  function resize(event: PointerEvent) {
    if (event.currentTarget.hasPointerCapture(event.pointerId)) setHeight(innerHeight - event.clientY);
  }

  return (
    <section className="dock" style={{ height }}>
      <div
        className="grip"
        onPointerDown={(event) => event.currentTarget.setPointerCapture(event.pointerId)}
        onPointerMove={resize}
      />
      <div role="tablist">
        {(Object.keys(TABS) as Tab[]).map((name) => (
          <button key={name} role="tab" aria-selected={name === tab} onClick={() => set({ tab: name })}>
            {TABS[name][0]}
            {name === "problems" && faults + warnings > 0 && (
              <span className={`count ${faults ? "faults" : "warnings"}`}>{faults + warnings}</span>
            )}
          </button>
        ))}
        {result && (
          <output className={outOfDate ? "stale" : result.trusted ? "trusted" : "doubted"}>
            BER {result.headline}
            {outOfDate && " (out of date)"}
          </output>
        )}
      </div>
      <div role="tabpanel">
        <Content />
      </div>
    </section>
  );
}
