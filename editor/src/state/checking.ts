/** The engine checks the diagram after each edit that changes its meaning. */
import type { Check, Document, Ports, Signal } from "../model/types";
import { call, messageOf } from "./server";
import { documentOf, get, meaning, set, UNCHECKED, useEditor } from "./store";

type Answer = Omit<Check, "ports" | "signals"> & { ports: [string, Ports][]; signals: [string, Signal][] };

export async function checkOf(document: Document): Promise<Check> {
  try {
    const answer = await call<Answer>("check", document);
    return { ...answer, ports: new Map(answer.ports), signals: new Map(answer.signals) };
  } catch (error) {
    const faults = [{ block: null, port: null, message: messageOf(error) }];
    return { ...UNCHECKED, ports: get().check.ports, faults };
  }
}

let underWay: Promise<void> | undefined;

/** One check is under way at a time, and an answer that an edit overtook is dropped. */
async function checkLatest() {
  for (let asked = get(); asked.key; asked = get()) {
    const check = await checkOf(documentOf(asked));
    if (asked.key === get().key && meaning(asked) === meaning(get())) return set({ check });
  }
}

const recheck = () => (underWay ??= checkLatest().finally(() => (underWay = undefined)));

/** The check of the diagram as it is now. */
export async function checked(): Promise<Check> {
  await underWay;
  return get().check;
}

export function watchMeaning() {
  useEditor.subscribe((now, before) => {
    if (now.check === before.check && meaning(now) !== meaning(before)) void recheck();
  });
  addEventListener("focus", () => void recheck()); // a data file may have changed meanwhile
}
