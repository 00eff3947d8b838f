/** The nodes and edges that React Flow shows, and what it does to them. A drag is one step, made at its end. */
import type { Connection, OnEdgesChange, OnNodesChange } from "@xyflow/react";
import { useCallback, useMemo, useState } from "react";

import { connect, move, remove } from "../model/edits";
import { figuresOf } from "../model/figures";
import { snap } from "../model/geometry";
import type { Point, Wire } from "../model/types";
import { edit } from "../state/editing";
import { get, NOTHING, set, shownSheet, useEditor } from "../state/store";
import { type BlockElement, blockElement, unescaped, type WireElement, wireElements } from "./elements";

const STILL: ReadonlyMap<string, Point> = new Map();

/** Hands back the last object for each element that is unchanged, so that an edit draws only what it changes. */
function recycler<Element>() {
  let known = new Map<string, Element>();
  return (elements: Element[]) => {
    const pairs = elements.map((element) => [JSON.stringify(element), element] as const);
    known = new Map(pairs.map(([text, element]) => [text, known.get(text) ?? element]));
    return [...known.values()];
  };
}

const [sameBlocks, sameWires] = [recycler<BlockElement>(), recycler<WireElement>()];

export function useElements() {
  const sheet = useEditor(shownSheet);
  const path = useEditor((state) => state.path);
  const types = useEditor((state) => state.types);
  const check = useEditor((state) => state.check);
  const selected = useEditor((state) => state.selected);
  const selectedWires = useEditor((state) => state.selectedWires);
  const [dragged, setDragged] = useState(STILL);

  const figures = useMemo(() => figuresOf(sheet, path, { types, check }), [sheet, path, types, check]);
  const blocks = useMemo(() => sameBlocks(figures.map(blockElement)), [figures]);
  const wires = useMemo(() => sameWires(wireElements(sheet, path, figures, check)), [sheet, path, figures, check]);

  const nodes = useMemo(
    () =>
      blocks.map((block) => {
        const { id } = block.data.figure;
        const [x, y] = dragged.get(id) ?? [block.position.x, block.position.y];
        return selected.has(id) || dragged.has(id)
          ? { ...block, selected: selected.has(id), position: { x, y } }
          : block;
      }),
    [blocks, selected, dragged],
  );
  const edges = useMemo(
    () => wires.map((wire) => (selectedWires.has(wire.id) ? { ...wire, selected: true } : wire)),
    [wires, selectedWires],
  );

  const onNodesChange: OnNodesChange<BlockElement> = useCallback((changes) => {
    const positions = new Map<string, Point>();
    let dragging = false;
    let chosen = get().selected;
    for (const change of changes) {
      if (change.type === "select") chosen = toggled(chosen, unescaped(change.id), change.selected);
      if (change.type !== "position" || !change.position) continue;
      positions.set(unescaped(change.id), [snap(change.position.x), snap(change.position.y)]);
      dragging ||= !!change.dragging;
    }
    if (chosen !== get().selected) set({ selected: chosen });
    if (positions.size) setDragged(dragging ? positions : STILL);
    if (positions.size && !dragging) edit((sheet) => move(sheet, positions));
  }, []);

  return { nodes, edges, onNodesChange, onEdgesChange, onConnect, onReconnect };
}

function toggled(ids: ReadonlySet<string>, id: string, on: boolean): ReadonlySet<string> {
  return new Set(on ? [...ids, id] : [...ids].filter((other) => other !== id));
}

const onEdgesChange: OnEdgesChange<WireElement> = (changes) => {
  let chosen = get().selectedWires;
  for (const change of changes) if (change.type === "select") chosen = toggled(chosen, change.id, change.selected);
  set({ selectedWires: chosen });
};

const wireOf = ({ source, sourceHandle, target, targetHandle }: Connection): Wire => ({
  source: [unescaped(source), unescaped(sourceHandle)],
  target: [unescaped(target), unescaped(targetHandle)],
});

const onConnect = (connection: Connection) => edit((sheet) => connect(sheet, wireOf(connection)));

const onReconnect = (old: WireElement, connection: Connection) =>
  edit((sheet) => connect(remove(sheet, NOTHING, new Set([old.id])), wireOf(connection)));
