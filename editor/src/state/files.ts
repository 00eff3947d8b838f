/** Opening and saving. Leaving a diagram never asks, since its unsaved work is kept. */
import { placeAll } from "../model/layout";
import type { Catalogue, Document, Listing } from "../model/types";
import { checkOf } from "./checking";
import { abandonJobs } from "./jobs";
import { flush, note, noteState, recover } from "./keeping";
import { call, messageOf, Refusal } from "./server";
import { documentOf, fileOf, fresh, get, isUnsaved, set, titleOf } from "./store";

const folderOf = (key: string) => fileOf(key)?.replace(/[^/]*$/, "") ?? "";
const newKey = () => `new:${Date.now().toString(36)}`;
const complain = (error: unknown) => set({ notice: messageOf(error), dialog: null });
/** A reload comes back to the same diagram. */
const remember = (key: string) => history.replaceState(null, "", `#${encodeURIComponent(key)}`);

export async function start() {
  try {
    const { catalogue, folder, first } = await call<{ catalogue: Catalogue; folder: string; first: string | null }>(
      "start",
    );
    set({ catalogue, folder, types: new Map(catalogue.blocks.map((block) => [block.type, block])) });
    await recover();
    await relist();
    await open(decodeURIComponent(location.hash.slice(1)) || first || get().listing.unsaved[0]?.key);
    const { key, notice } = get();
    if (!key) await open().then(() => set({ notice }));
    await call("warm");
  } catch (error) {
    complain(error);
  }
}

export async function relist() {
  await flush();
  await call<Listing>("list").then((listing) => set({ listing }), complain);
}

/** With no key, an empty diagram. Unsaved work on it comes back. */
export async function open(key = newKey()) {
  try {
    await flush();
    const kept = await call<Document | null>("kept", { key });
    const document = kept ?? (await call<Document>("open", { key }));
    const shown = await prepared(document);
    const left = get();
    const notice =
      isUnsaved(left) && left.key !== key ? `Your unsaved work on ${titleOf(left)} is kept under Open.` : "";
    abandonJobs();
    set({ ...fresh(), ...shown, notice, saved: kept ? null : shown.sheet, restored: !!kept, focus: { ids: [] } });
    remember(shown.key);
  } catch (error) {
    complain(error);
  }
}

async function prepared(document: Document) {
  const check = await checkOf(document);
  return {
    key: document.key,
    base: document.base,
    check,
    sheet: placeAll(document.sheet, [], { types: get().types, check }),
  };
}

/** Drop the unsaved work on a diagram, and if it is the one shown, go back to what is saved. */
export async function discard(key: string) {
  note(key, null);
  await (key === get().key ? open(key) : relist());
}

export async function save(name = fileOf(get().key), overwrite = false): Promise<string | undefined> {
  if (!name) return void set({ dialog: "save" });
  const before = get();
  try {
    const saved = await call<Document>("save", { document: documentOf(before), name, overwrite });
    if (get().key !== before.key) return;
    // In another folder its data files have other names, which the steps to undo do not know.
    const moved = folderOf(saved.key) !== folderOf(before.key) && { ...(await prepared(saved)), past: [], future: [] };
    set({
      key: saved.key,
      base: saved.base,
      ...moved,
      saved: moved ? moved.sheet : before.sheet,
      restored: false,
      notice: "",
      dialog: null,
    });
    note(before.key, null);
    noteState(get());
    remember(saved.key);
  } catch (error) {
    if (error instanceof Refusal && error.status === 409) set({ dialog: { conflict: error.message, name } });
    else if (get().dialog === "save") return messageOf(error);
    else set({ notice: `Not saved: ${messageOf(error)}`, dialog: null });
  }
}
