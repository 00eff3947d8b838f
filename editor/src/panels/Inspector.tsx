/** The form of whatever is selected: a block, several, or else the sheet and the estimate's options. */
import { useState } from "react";

import { nameFault } from "../model/edits";
import { changeNode, dotted, nameOf, nodeOf, portNames, sideOf } from "../model/sheet";
import type { Fault, Node } from "../model/types";
import { edit, enter, groupSelected, removeSelected, renameNode, ungroupSelected } from "../state/editing";
import { probe } from "../state/probing";
import { get, set, shownSheet, useEditor } from "../state/store";
import { Form } from "./Form";
import { TextInput } from "./TextInput";

const OPTIONS: Record<string, string> = {
  method: "auto picks one and tunes it",
  precision: "stop at this relative half-width",
  seed: "the same seed gives the same numbers",
  max_seconds: "120 if there is no other cap",
  max_trials: "a cap on the decisions",
  counter: "which one, if there are several",
};

export function Inspector() {
  const selected = useEditor((state) => state.selected);
  const sheet = useEditor(shownSheet);
  const path = useEditor((state) => state.path);
  const node = selected.size === 1 ? nodeOf(sheet, [...selected][0] ?? "") : undefined;
  return (
    <aside className="inspector" aria-label="Parameters">
      {node ? (
        <NodeForm key={dotted(...path, node.id)} node={node} path={path} />
      ) : selected.size ? (
        <Several count={selected.size} />
      ) : (
        <SheetForm />
      )}
    </aside>
  );
}

function NodeForm({ node, path }: { node: Node; path: string[] }) {
  const type = useEditor((state) => state.types.get(node.type ?? ""));
  const check = useEditor((state) => state.check);
  const [refusal, setRefusal] = useState<string>();
  const name = dotted(...path, node.id);
  const own = (faults: Fault[]) => faults.filter((fault) => fault.block === name);
  const [gist, ...details] = type?.help.replaceAll("`", "").split("\n\n") ?? [];
  const outputs = node.sheet
    ? portNames(node.sheet, "out")
    : (check.ports.get(name)?.outputs.map((port) => port.name) ?? []);

  function rename(typed: string) {
    const fault = nameFault(shownSheet(get()), node.id, typed.trim());
    setRefusal(fault);
    if (!fault) renameNode(node.id, typed.trim());
  }

  return (
    <>
      <h2>{node.type ?? (node.sheet ? "Subsystem" : sideOf(node.id) === "in" ? "Input" : "Output")}</h2>
      {gist && <p className="hint">{gist}</p>}
      <div className="field">
        <label htmlFor="name">name</label>
        <TextInput id="name" value={nameOf(node.id)} onCommit={rename} aria-invalid={!!refusal} />
        {refusal && <small className="wrong">{refusal}</small>}
      </div>
      {type && (
        <Form
          fields={type.fields}
          values={node.parameters}
          faults={own(check.faults).map((fault) => fault.message)}
          onChange={(parameters) => edit((sheet) => changeNode(sheet, node.id, (one) => ({ ...one, parameters })))}
        />
      )}
      <div className="messages">
        {[...own(check.faults), ...own(check.warnings)].map((fault) => (
          <p
            key={fault.message}
            className={`message ${fault.open || check.warnings.includes(fault) ? "warnings" : "faults"}`}
          >
            {fault.message}
          </p>
        ))}
      </div>
      <div className="buttons">
        {node.sheet && <button onClick={() => enter([...path, node.id])}>Open</button>}
        {node.sheet && <button onClick={ungroupSelected}>Dissolve</button>}
        {outputs.map((port) => (
          <button key={port} onClick={() => probe([node.id, port])}>
            Probe {port}
          </button>
        ))}
        <button onClick={removeSelected}>Delete</button>
      </div>
      {details.map((text, index) => (
        <p key={index} className={text.startsWith(" ") ? "equation" : "hint"}>
          {text.replace(/^ {4}/gm, "")}
        </p>
      ))}
    </>
  );
}

function Several({ count }: { count: number }) {
  return (
    <>
      <h2>{count} blocks</h2>
      <div className="buttons">
        <button onClick={groupSelected}>Make a subsystem</button>
        <button onClick={removeSelected}>Delete</button>
      </div>
    </>
  );
}

function SheetForm() {
  const sheet = useEditor(shownSheet);
  const inside = useEditor((state) => state.path.length > 0);
  const options = useEditor((state) => state.options);
  const schema = useEditor((state) => state.catalogue.options);
  const counters = useEditor((state) => state.check.counters);
  const wired = useEditor((state) => state.selectedWires.size > 0);
  const fields = schema.map((field) => ({
    ...field,
    ...{ help: OPTIONS[field.name] ?? field.help, range: "" },
    ...(field.name === "counter" && { choices: counters, types: ["null"] }),
  }));
  return (
    <>
      {wired && (
        <div className="buttons">
          <button onClick={removeSelected}>Delete the wire</button>
        </div>
      )}
      <h2>{inside ? "This subsystem" : "This link"}</h2>
      <p className="hint">Click a block for its parameters.</p>
      <div className="field">
        <label htmlFor="title">name</label>
        <TextInput id="title" value={sheet.name} onCommit={(name) => edit((one) => ({ ...one, name }))} />
      </div>
      <div className="field">
        <label htmlFor="notes">notes</label>
        <TextInput id="notes" multiline value={sheet.notes} onCommit={(notes) => edit((one) => ({ ...one, notes }))} />
      </div>
      <h2>The estimate</h2>
      <Form fields={fields} values={options} onChange={(options) => set({ options })} />
    </>
  );
}
