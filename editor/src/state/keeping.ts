/** Unsaved work goes to the browser's storage at once, and from there to the server's folder. */
import type { Document } from "../model/types";
import { call } from "./server";
import { documentOf, get, isUnsaved, type State, useEditor } from "./store";

const PAUSE_MS = 300;
const prefix = () => `tailwave ${JSON.stringify(get().folder)} `;

/** By key, what the server has not heard yet. Null tells that the work is no longer unsaved. */
const waiting = new Map<string, Document | null>();
let sending = Promise.resolve();
let timer: number | undefined;

function store(key: string, document: Document | null) {
  try {
    if (document) localStorage.setItem(prefix() + key, JSON.stringify(document));
    else localStorage.removeItem(prefix() + key);
  } catch {
    // It is full or switched off, and the server's copy must do.
  }
}

export function note(key: string, document: Document | null) {
  waiting.set(key, document);
  store(key, document);
  clearTimeout(timer);
  timer = window.setTimeout(() => void flush(), PAUSE_MS);
}

export const noteState = (state: State) =>
  note(state.key, isUnsaved(state) ? { ...documentOf(state), stamp: Date.now() } : null);

/** What cannot be sent waits for the next time. */
export function flush(): Promise<void> {
  return (sending = sending.then(async () => {
    for (const [key, document] of [...waiting]) {
      const sent = await (document ? call("keep", document) : call("forget", { key })).then(
        () => true,
        () => false,
      );
      if (sent && waiting.get(key) === document) {
        waiting.delete(key);
        store(key, null);
      }
    }
  }));
}

/** Hand over what an earlier page could not, unless the server has newer work. */
export async function recover() {
  let stored: Document[] = [];
  try {
    const names = Object.keys(localStorage).filter((name) => name.startsWith(prefix()));
    stored = names.map((name) => JSON.parse(localStorage.getItem(name) ?? "") as Document);
  } catch {
    // As in `store`.
  }
  for (const document of stored) {
    const kept = await call<Document | null>("kept", { key: document.key });
    if ((kept?.stamp ?? 0) < (document.stamp ?? 0)) waiting.set(document.key, document);
    else store(document.key, null);
  }
  await flush();
}

export function watchEdits() {
  useEditor.subscribe((now, before) => {
    if (now.key === before.key && now.saved === before.saved && now.sheet !== before.sheet) noteState(now);
  });
  addEventListener("beforeunload", (event) => {
    if (waiting.size && get().offline) event.preventDefault();
  });
}
