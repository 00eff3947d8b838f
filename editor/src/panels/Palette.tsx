import { useState } from "react";

import { DRAGGED_BLOCK } from "../canvas/Canvas";
import { useView } from "../canvas/useView";
import { type Findable, gist, search } from "../model/search";
import type { BlockType } from "../model/types";
import { open } from "../state/files";
import { useEditor } from "../state/store";
import { Name } from "./Name";

interface Entry extends Findable {
  type: string;
  group: string;
}

const PARTS = (
  [
    ["#subsystem", "Subsystem", "An empty subsystem. Double-click it to open it."],
    ["#input", "Input", "An input port of the subsystem that is open."],
    ["#output", "Output", "An output port of the subsystem that is open."],
  ] as const
).map(([type, label, help]): Entry => ({ type, label, help, group: "Subsystems", more: "" }));

function entryOf({ type, group, help, fields }: BlockType): Entry {
  const more = [group, ...fields.flatMap((field) => [field.name, field.help, ...field.choices.map(String)])];
  return { type, group, help, label: type.replace(/^custom\./, ""), more: more.join(" ") };
}

export function Palette() {
  const catalogue = useEditor((state) => state.catalogue);
  const [query, setQuery] = useState("");
  const { addInSight } = useView();
  const blocks = search([...catalogue.blocks.map(entryOf), ...PARTS], query);
  const links = search(
    catalogue.links.map(({ name, help }) => ({ label: name, help, more: "" })),
    query,
  );

  const item = ({ type, label, help }: Entry) => (
    <div
      key={type}
      className="entry"
      role="button"
      aria-label={label}
      tabIndex={0}
      title={help}
      draggable
      onDragStart={(event) => event.dataTransfer.setData(DRAGGED_BLOCK, type)}
      onClick={() => addInSight(type)}
      onKeyDown={(event) => event.key === "Enter" && addInSight(type)}
    >
      <Name of={label} />
      {query && <small>{gist(help)}</small>}
    </div>
  );

  return (
    <aside className="palette" aria-label="Blocks">
      <input
        id="search"
        type="search"
        placeholder="Search blocks"
        autoComplete="off"
        value={query}
        onChange={(event) => setQuery(event.target.value)}
        onKeyDown={(event) => {
          if (event.key !== "Enter" || event.ctrlKey || event.metaKey || !query || !blocks[0]) return;
          addInSight(blocks[0].type);
          setQuery("");
          event.currentTarget.blur();
        }}
      />
      <div className="entries">
        {query && !blocks.length && <p className="hint">No block matches.</p>}
        {query
          ? blocks.map(item)
          : [...new Set(blocks.map((entry) => entry.group))].map((group, index) => (
              <details key={group} open={index === 0}>
                <summary>{group}</summary>
                {blocks.filter((entry) => entry.group === group).map(item)}
              </details>
            ))}
        {links.length > 0 && (
          <details open={!!query}>
            <summary>Ready-made links</summary>
            {links.map(({ label, help }) => (
              <button key={label} className="entry" title={help} onClick={() => void open(`link:${label}`)}>
                {label}
                {query && <small>{gist(help)}</small>}
              </button>
            ))}
          </details>
        )}
      </div>
    </aside>
  );
}
