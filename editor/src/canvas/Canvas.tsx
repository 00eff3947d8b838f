import {
  Background,
  ConnectionLineType,
  Controls,
  type OnConnectStart,
  ReactFlow,
  SelectionMode,
  useReactFlow,
  useViewportStore,
} from "@xyflow/react";
import { type DragEvent, type MouseEvent, useEffect, useState } from "react";

import { fits } from "../model/figures";
import { GRID, snap, WIDTH } from "../model/geometry";
import { dotted } from "../model/sheet";
import { add, enter, shownFigures } from "../state/editing";
import { probe } from "../state/probing";
import { get, useEditor } from "../state/store";
import { BlockNode } from "./BlockNode";
import { type BlockElement, unescaped, type WireElement } from "./elements";
import { Overlay } from "./Overlay";
import { useElements } from "./useElements";
import { useView } from "./useView";
import { WireEdge } from "./WireEdge";

export const DRAGGED_BLOCK = "application/x-tailwave-block";

const LEGIBLE_ZOOM = 0.4;
const KINDS = ["bit", "real", "complex", "number", "weight"];
/** The same objects at every render, or React Flow would draw everything again. */
const SETTINGS = {
  nodeTypes: { block: BlockNode },
  edgeTypes: { wire: WireEdge },
  snapToGrid: true,
  snapGrid: [GRID, GRID] as [number, number],
  minZoom: 0.1,
  connectionLineType: ConnectionLineType.Step,
  connectionRadius: 24,
  reconnectRadius: 8,
  selectionOnDrag: true,
  selectionMode: SelectionMode.Partial,
  selectionKeyCode: null,
  multiSelectionKeyCode: ["Shift", "Control", "Meta"],
  deleteKeyCode: null,
  panOnDrag: [1, 2],
  zoomOnDoubleClick: false,
  onEdgeClick: (_: MouseEvent, edge: WireElement) => edge.data && probe(edge.data.wire.source),
  onNodeDoubleClick: (_: MouseEvent, { data: { figure } }: BlockElement) =>
    figure.subsystem && enter([...get().path, figure.id]),
};

/** While a wire is drawn, classes that fade the ports which cannot take it. */
function misfits(...[, { nodeId, handleId, handleType }]: Parameters<OnConnectStart>): string {
  const [id, name] = [unescaped(nodeId), unescaped(handleId)];
  const figure = shownFigures().find((one) => one.id === id);
  const ports = handleType === "source" ? figure?.outputs : figure?.inputs;
  const signal = handleType === "source" ? get().check.signals.get(dotted(...get().path, id, name)) : undefined;
  const kind = signal?.kind ?? ports?.find((port) => port.name === name)?.kind ?? "any";
  return [`from-${handleType}`, ...KINDS.filter((other) => !fits(kind, other)).map((other) => `no-${other}`)].join(" ");
}

export function Canvas() {
  const elements = useElements();
  const focus = useEditor((state) => state.focus);
  const { screenToFlowPosition } = useReactFlow();
  const { show } = useView();
  const far = useViewportStore((state) => state.transform[2] < LEGIBLE_ZOOM);
  const [ready, setReady] = useState(false);
  const [wiring, setWiring] = useState("");

  useEffect(() => {
    if (ready) show(focus.ids);
  }, [ready, focus, show]);

  function drop(event: DragEvent) {
    event.preventDefault();
    const { x, y } = screenToFlowPosition({ x: event.clientX, y: event.clientY });
    add(event.dataTransfer.getData(DRAGGED_BLOCK), [snap(x - WIDTH / 2), snap(y - 16)]);
  }

  return (
    <div
      className={`canvas ${wiring} ${far ? "far" : ""}`}
      onDragOver={(event) => event.preventDefault()}
      onDrop={drop}
    >
      <ReactFlow
        {...SETTINGS}
        {...elements}
        onInit={() => setReady(true)}
        onConnectStart={(...start) => setWiring(misfits(...start))}
        onConnectEnd={() => setWiring("")}
      >
        <Background gap={2 * GRID} color="#cfd5dc" />
        <Controls showInteractive={false} showFitView={false} orientation="horizontal" position="top-right">
          <button className="react-flow__controls-button" title="Fit the diagram (F)" onClick={() => show([])}>
            Fit
          </button>
        </Controls>
      </ReactFlow>
      <Overlay />
    </div>
  );
}
