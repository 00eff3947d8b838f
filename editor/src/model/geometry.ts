/** The size of a block's box, and where its ports are. The style sheet follows these numbers. */
import type { Node, Point } from "./types";

export const GRID = 8;
export const WIDTH = 144;
/** From one column of blocks to the next, with room for a wire's rate. */
export const PITCH = WIDTH + 80;
const [HEADER, ROW, LINE] = [32, 16, 13];

export interface Box {
  x: number;
  y: number;
  height: number;
}

export const snap = (value: number) => Math.round(value / GRID) * GRID;
export const portY = (index: number) => HEADER + ROW * (index + 0.5);
export const heightOf = (ports: number, lines: number) => HEADER + ROW * ports + LINE * lines + 4;

export function cornerOf(nodes: Node[]): Point {
  const least = (axis: 0 | 1) => (nodes.length ? Math.min(...nodes.map((node) => node.position?.[axis] ?? 0)) : 0);
  return [least(0), least(1)];
}

/** The first free place for a box, reading on from a point like text between two margins. */
export function freePlace(boxes: Box[], [x, y]: Point, [left, right]: Point): Point {
  const taken = () =>
    boxes.some((box) => Math.abs(box.x - x) < WIDTH + 24 && y < box.y + box.height + 24 && box.y < y + 96);
  while (x + WIDTH > right || taken()) {
    [x, y] = x + PITCH + WIDTH <= right ? [x + PITCH, y] : [left, y + 128];
    right = Math.max(right, left + WIDTH);
  }
  return [snap(x), snap(y)];
}
