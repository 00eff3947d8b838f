/** Work that takes time, and can be stopped. Each slot holds its latest job. */
import type { News } from "../model/types";
import { checked } from "./checking";
import { call, follow, messageOf } from "./server";
import { documentOf, fileOf, get, question, set, type Slot, type Task } from "./store";

const running = new Map<Slot, { name: string; abort: AbortController }>();

export async function perform(slot: Slot, job: object, shown: News = {}): Promise<Task> {
  running.get(slot)?.abort.abort();
  const own = { name: crypto.randomUUID(), abort: new AbortController() };
  const state = get();
  let task: Task = { ...shown, running: true, asked: question(state) };
  const tell = (news: Partial<Task>) => {
    task = { ...task, ...news };
    if (running.get(slot) === own) set({ tasks: { ...get().tasks, [slot]: task } });
  };
  running.set(slot, own);
  tell({});
  try {
    const whole = { ...job, document: documentOf(state), options: state.options };
    for await (const news of follow(own.name, whole, own.abort.signal)) tell(news);
  } catch (error) {
    tell(own.abort.signal.aborted ? { stopped: true } : { error: messageOf(error) });
  }
  tell({ running: false });
  if (running.get(slot) === own) running.delete(slot);
  return task;
}

/** A job that has begun is asked to stop, so that it tells what it knows. */
export function stop(slot: Slot) {
  const job = running.get(slot);
  if (job && get().tasks[slot]?.started) call("stop", { key: job.name }).catch(() => job.abort.abort());
  else job?.abort.abort();
}

export function abandonJobs() {
  for (const job of running.values()) job.abort.abort();
  running.clear();
}

/** A diagram with faults is not sent: they are shown instead. */
async function begin(slot: Exclude<Slot, "export">, job: object) {
  if ((await checked()).faults.length) return set({ tab: "problems", notice: "Mend the problems below first." });
  set({ tab: slot, notice: "" });
  void perform(slot, job);
}

export const run = () => begin("result", { kind: "run" });
export const sweep = () => begin("sweep", { kind: "sweep", over: get().axes.filter(([name]) => name) });
export const findFailures = (signal = "") => begin("failures", { kind: "probe", view: "failures", signal });

export async function exportAs(form: "py" | "svg" | "html") {
  const { text, error } = await perform("export", { kind: "export", form });
  if (text) download(text, form);
  else if (error) set({ notice: `Not exported: ${error}` });
}

export function download(text: string, ending: string) {
  const stem = fileOf(get().key)?.replace(/^.*\/|\.json$/gi, "") ?? get().sheet.name;
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([text], { type: "application/octet-stream" }));
  link.download = `${stem}.${ending}`;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
