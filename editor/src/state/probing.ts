/** The picture of the chosen wire follows the edits. */
import { dotted } from "../model/sheet";
import type { End } from "../model/types";
import { perform } from "./jobs";
import { get, question, set, type State, useEditor } from "./store";

/** Ending a job costs a new process, so one that is overtaken has this long to finish. */
const PATIENCE_MS = 8000;

export function probe(source: End) {
  const { path, check, probe: before } = get();
  const signal = dotted(...path, ...source);
  const kept = before && check.signals.get(signal)?.views.includes(before.view);
  set({ probe: { signal, view: kept ? before.view : "waveform" }, tab: "signal" });
}

function wanted(state: State) {
  const signal = state.tab === "signal" && state.probe && state.check.signals.get(state.probe.signal);
  return signal && { kind: "probe", signal: signal.origin, view: state.probe?.view };
}

let drawn = "";
let underWay: Promise<unknown> = Promise.resolve();

async function redraw() {
  await Promise.race([underWay, new Promise((resolve) => setTimeout(resolve, PATIENCE_MS))]);
  const state = get();
  const job = wanted(state);
  const asked = JSON.stringify(job) + question(state);
  if (!job || (asked === drawn && state.tasks.signal)) return;
  drawn = asked;
  underWay = perform("signal", job, { picture: state.tasks.signal?.picture });
}

export function watchProbe() {
  useEditor.subscribe((now, before) => {
    if ((["probe", "check", "tab", "options"] as const).some((part) => now[part] !== before[part])) void redraw();
  });
}
