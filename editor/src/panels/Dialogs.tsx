import { type ReactNode, useEffect, useRef, useState } from "react";

import { gist } from "../model/search";
import { discard, open, relist, save } from "../state/files";
import { TOKEN } from "../state/server";
import { SHORTCUTS } from "../state/shortcuts";
import { fileOf, get, set, useEditor } from "../state/store";
import { imageOf } from "./TaskParts";

const close = () => set({ dialog: null });

export function Dialogs() {
  const dialog = useEditor((state) => state.dialog);
  if (dialog === null) return null;
  if (dialog === "open") return <Open />;
  if (dialog === "save") return <SaveAs />;
  if (dialog === "keys") return <Keys />;
  if ("conflict" in dialog) return <Conflict {...dialog} />;
  return (
    <Modal title="Picture">
      <img className="enlarged" alt="The picture, enlarged" src={imageOf(dialog.picture)} />
    </Modal>
  );
}

function Modal({ title, children }: { title: string; children: ReactNode }) {
  const element = useRef<HTMLDialogElement>(null);
  useEffect(() => element.current?.showModal(), []);
  return (
    <dialog ref={element} aria-label={title} onClose={close}>
      <h2>{title}</h2>
      {children}
      <button className="close" aria-label="Close" onClick={close}>
        ×
      </button>
    </dialog>
  );
}

function Open() {
  const { graphs, unsaved } = useEditor((state) => state.listing);
  const links = useEditor((state) => state.catalogue.links);
  const folder = useEditor((state) => state.folder);
  useEffect(() => void relist(), []);
  return (
    <Modal title="Open">
      <div className="columns">
        <section>
          <h3>Ready-made links</h3>
          {links.map(({ name, help }) => (
            <button key={name} className="entry" title={help} onClick={() => void open(`link:${name}`)}>
              {name} <small>{gist(help)}</small>
            </button>
          ))}
        </section>
        <section>
          {unsaved.length > 0 && <h3>Unsaved work</h3>}
          {unsaved.map(({ key, name, stamp }) => (
            <div key={key} className="row">
              <button className="entry" onClick={() => void open(key)}>
                {fileOf(key) ?? name} <small>{new Date(stamp).toLocaleString()}</small>
              </button>
              <button
                onClick={() => confirm(`Discard the unsaved work on ${fileOf(key) ?? name}?`) && void discard(key)}
              >
                Discard
              </button>
            </div>
          ))}
          <h3>Files in {folder}</h3>
          {!graphs.length && <p className="hint">There is no graph file here yet.</p>}
          {graphs.map((name) => (
            <button key={name} className="entry" onClick={() => void open(`file:${name}`)}>
              {name}
            </button>
          ))}
        </section>
      </div>
    </Modal>
  );
}

function SaveAs() {
  const [name, setName] = useState(() => fileOf(get().key) ?? `${get().sheet.name}.json`);
  const [refusal, setRefusal] = useState<string>();
  return (
    <Modal title="Save as">
      <form
        onSubmit={(event) => {
          event.preventDefault();
          void save(/\.json$/i.test(name.trim()) ? name.trim() : `${name.trim()}.json`).then(setRefusal);
        }}
      >
        <p className="hint">In {get().folder}</p>
        <div className="row">
          <input
            type="text"
            aria-label="File name"
            required
            value={name}
            onFocus={(event) => event.target.select()}
            onChange={(event) => setName(event.target.value)}
          />
          <button className="primary">Save</button>
        </div>
        {refusal && <p className="message faults">{refusal}</p>}
      </form>
    </Modal>
  );
}

function Conflict({ conflict, name }: { conflict: string; name: string }) {
  return (
    <Modal title="Replace the file?">
      <p>{conflict}</p>
      <div className="buttons">
        <button onClick={() => set({ dialog: "save" })}>Save under another name…</button>
        {name === fileOf(get().key) && (
          <button onClick={() => void discard(get().key)}>Load it, and drop my edits</button>
        )}
        <button onClick={() => void save(name, true)}>Replace it</button>
      </div>
    </Modal>
  );
}

function Keys() {
  return (
    <Modal title="Keys">
      <table>
        <tbody>
          {SHORTCUTS.map(({ keys, does }) => (
            <tr key={does}>
              <td>
                {keys.map((key) => (
                  <kbd key={key}>{key}</kbd>
                ))}
              </td>
              <td>{does}</td>
            </tr>
          ))}
        </tbody>
      </table>
      <p className="hint">
        On a Mac, ⌘ stands for Ctrl.{" "}
        <a href={`notices.txt?token=${TOKEN}`} target="_blank" rel="noreferrer">
          Third-party licences
        </a>
      </p>
    </Modal>
  );
}
