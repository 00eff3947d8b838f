import { Handle, type NodeProps, Position } from "@xyflow/react";
import { memo } from "react";

import { portY } from "../model/geometry";
import { nameOf, sideOf } from "../model/sheet";
import type { Port } from "../model/types";
import { type BlockElement, escaped } from "./elements";

const KINDS: Record<string, string> = {
  number: "real or complex",
  any: "any kind",
  lost: "the block has no such port",
};

/** Only text that may not fit is clipped, since each clip costs the browser time in every frame of a drag. */
const clipped = (text: string, most: number) => (text.length > most ? "long" : undefined);

function Ports({ ports, side, fed }: { ports: Port[]; side: "input" | "output"; fed?: string[] }) {
  return ports.map((port, index) => (
    <Handle
      key={port.name}
      id={escaped(port.name)}
      type={side === "input" ? "target" : "source"}
      position={side === "input" ? Position.Left : Position.Right}
      className={`port ${side} kind-${port.kind} ${fed && !fed.includes(port.name) ? "open" : ""}`}
      style={{ top: portY(index) }}
      title={`${port.name || side}: ${KINDS[port.kind] ?? port.kind}${port.unit && `, in ${port.unit}`}`}
    >
      <span className={clipped(port.name, 8)}>{port.name}</span>
    </Handle>
  ));
}

function Block({ data: { figure } }: NodeProps<BlockElement>) {
  const problems = [...figure.faults, ...figure.warnings];
  const wrong = figure.faults.some((fault) => !fault.open);
  const state = wrong ? "faulty" : figure.faults.length ? "unfinished" : problems.length ? "warned" : "";
  return (
    <div className={`block ${state} ${figure.subsystem ? "subsystem" : ""} ${sideOf(figure.id) && "terminal"}`}>
      <header title={figure.subsystem ? "Double-click to open" : `${figure.id} (${figure.caption})`}>
        <b className={clipped(nameOf(figure.id), 17)}>{nameOf(figure.id)}</b>
        <small className={clipped(figure.caption, 20)}>{figure.caption}</small>
      </header>
      {problems.length > 0 && (
        <span className="badge" title={problems.map((problem) => problem.message).join("\n")}>
          !
        </span>
      )}
      <Ports ports={figure.inputs} side="input" fed={figure.fed} />
      <Ports ports={figure.outputs} side="output" />
      <footer>
        {figure.lines.map((line) => (
          <div key={line} className={clipped(line, 20)}>
            {line}
          </div>
        ))}
      </footer>
    </div>
  );
}

/** React Flow moves the box, so a drag need not draw its inside again. */
export const BlockNode = memo(Block, (before, now) => before.data === now.data);
