/** A tidy layout: Dagre's columns, folded into rows like text so that a long link fits the screen. */
import { graphlib, layout } from "@dagrejs/dagre";

import { move } from "./edits";
import { type Figure, figuresOf, type Knowledge } from "./figures";
import { PITCH, snap, WIDTH } from "./geometry";
import type { Point, Sheet } from "./types";

/** The canvas of a laptop. A fixed size gives everyone the same layout. */
const SCREEN = { width: 900, height: 440 };
const [BETWEEN_BOXES, BETWEEN_ROWS] = [32, 48];

export function tidy(sheet: Sheet, figures: Figure[]): Sheet {
  const columns = columnsOf(sheet, figures);
  const folds = columns.map((_, fewer) => fold(columns, columns.length - fewer));
  const best = folds.reduce((best, other) => (other.zoom > 1.05 * best.zoom ? other : best), folds[0] ?? fold([], 1));
  return move(sheet, best.positions);
}

/** Give a position to every node that has none, in subsystems too. */
export function placeAll(sheet: Sheet, path: string[], known: Knowledge): Sheet {
  const nodes = sheet.nodes.map((node) =>
    node.sheet ? { ...node, sheet: placeAll(node.sheet, [...path, node.id], known) } : node,
  );
  const whole = { ...sheet, nodes };
  const figures = figuresOf(whole, path, known);
  const missing = nodes.filter((node) => !node.position);
  const below = snap(Math.max(...figures.map((figure) => figure.y + figure.height)) + BETWEEN_ROWS);
  const row = new Map(missing.map((node, index): [string, Point] => [node.id, [index * PITCH, below]]));
  return { ...(missing.length === nodes.length ? tidy(whole, figures) : move(whole, row)), placed: sheet.placed };
}

function columnsOf(sheet: Sheet, figures: Figure[]): Figure[][] {
  // Dagre is given numbers, since it keeps names as the keys of plain objects.
  const numbers = new Map(figures.map((figure, index) => [figure.id, `n${index}`]));
  const graph = new graphlib.Graph().setGraph({ rankdir: "LR" }).setDefaultEdgeLabel(() => ({}));
  const boxes = figures.map((figure) => ({ figure, width: WIDTH, height: figure.height, x: 0, y: 0 }));
  boxes.forEach((box, index) => graph.setNode(`n${index}`, box));
  for (const wire of sheet.wires) {
    const [from, to] = [numbers.get(wire.source[0]), numbers.get(wire.target[0])];
    if (from && to && from !== to) graph.setEdge(from, to);
  }
  // Parallel branches keep their order. Reordering knows nothing of ports, and crosses the wires to them.
  if (boxes.length) layout(graph, { disableOptimalOrderHeuristic: true });
  const columns = new Map<number, Figure[]>();
  for (const { x, figure } of boxes.sort((a, b) => a.x - b.x || a.y - b.y))
    columns.set(x, [...(columns.get(x) ?? []), figure]);
  return [...columns.values()];
}

function fold(columns: Figure[][], across: number) {
  const positions = new Map<string, Point>();
  let [top, bottom] = [0, 0];
  columns.forEach((column, index) => {
    if (index && index % across === 0) top = snap(bottom + BETWEEN_ROWS);
    let y = top;
    for (const figure of column) {
      positions.set(figure.id, [(index % across) * PITCH, y]);
      bottom = Math.max(bottom, y + figure.height);
      y = snap(y + figure.height + BETWEEN_BOXES);
    }
  });
  return { positions, zoom: Math.min(1, SCREEN.width / (across * PITCH), SCREEN.height / bottom) };
}
