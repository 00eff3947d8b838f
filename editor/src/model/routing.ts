/** Square wires that go round the blocks, and do not lie on other signals' wires. */
import { type Box, WIDTH } from "./geometry";
import type { Point } from "./types";

/** Where a wire may turn: after its output, past the label if there is room, and before its input. */
const AFTER = [56, 62, 50, 16];
const BEFORE = [14, 20, 26, 32];
const CLEARANCES = [14, 22, 30];
const MOST_CHANNELS = 24;
/** How far above or below its ends a wire may go. */
const REACH = 240;
const COST = { box: 5000, overlap: 300, label: 200, bend: 20 };

const turning = ([sx, sy]: Point, [tx, ty]: Point, x: number): Point[] => [
  [sx, sy],
  [x, sy],
  [x, ty],
  [tx, ty],
];

function detour([sx, sy]: Point, [tx, ty]: Point, y: number, after = 56, before = 14): Point[] {
  return [
    [sx, sy],
    [sx + after, sy],
    [sx + after, y],
    [tx - before, y],
    [tx - before, ty],
    [tx, ty],
  ];
}

/** With no regard for what is in the way, for a block that is being dragged. */
export function plainRoute(from: Point, to: Point): Point[] {
  if (to[0] - from[0] > 24) return turning(from, to, to[0] - 14);
  return detour(from, to, Math.abs(to[1] - from[1]) > 120 ? (from[1] + to[1]) / 2 : Math.max(from[1], to[1]) + 64, 16);
}

export class Router {
  /** By line, the stretches that wires have taken. */
  private readonly taken = new Map<string, { signal: string; low: number; high: number }[]>();

  constructor(private readonly boxes: Box[]) {}

  /** A wire to a lower `input` turns sooner, which leaves room for those above it. */
  route(signal: string, from: Point, to: Point, input: number): Point[] {
    const gaps = [...BEFORE.slice(input % BEFORE.length), ...BEFORE.slice(0, input % BEFORE.length)];
    const [left, right] = [Math.min(from[0], to[0]) - 40, Math.max(from[0], to[0]) + 70];
    const [top, bottom] = [Math.min(from[1], to[1]) - REACH, Math.max(from[1], to[1]) + REACH];
    const near = this.boxes.filter(
      (box) => box.x < right && box.x + WIDTH > left && box.y < bottom && box.y + box.height > top,
    );
    const cheapest = (routes: Point[][]) =>
      routes.map((points) => ({ points, cost: this.cost(signal, points, near) })).sort((a, b) => a.cost - b.cost)[0];

    const turns = [...gaps.map((gap) => to[0] - gap), ...AFTER.map((gap) => from[0] + gap)];
    if (from[1] === to[1]) turns.length = 1;
    let best = cheapest(turns.filter((x) => x > from[0] + 6 && x < to[0] - 6).map((x) => turning(from, to, x)));
    if (!best || best.cost > COST.box) {
      const middle = (from[1] + to[1]) / 2;
      const edges = near.flatMap((box) => CLEARANCES.flatMap((gap) => [box.y - gap, box.y + box.height + gap]));
      const channels = [...new Set(edges)]
        .filter((y) => y > top && y < bottom)
        .sort((a, b) => Math.abs(a - middle) - Math.abs(b - middle));
      const y = cheapest(channels.slice(0, MOST_CHANNELS).map((y) => detour(from, to, y)))?.points[2]?.[1] ?? middle;
      const round = AFTER.flatMap((after) => gaps.map((before) => detour(from, to, y, after, before)));
      best = cheapest([...(best ? [best.points] : []), ...round]);
    }
    const points = best?.points ?? plainRoute(from, to);
    for (const { line, low, high } of stretches(points))
      this.taken.set(line, [...(this.taken.get(line) ?? []), { signal, low, high }]);
    return points;
  }

  private cost(signal: string, points: Point[], boxes: Box[]): number {
    const [[x = 0, y] = [], [turn = 0] = [], [, next] = []] = points;
    let cost = COST.bend * points.length + (next !== y && turn - x < 48 ? COST.label : 0);
    for (const { line, level, at, low, high } of stretches(points)) {
      const [x0, x1, y0, y1] = level ? [low, high, at, at] : [at, at, low, high];
      const hit = boxes.filter(
        (box) => x1 > box.x && x0 < box.x + WIDTH && y1 > box.y - 4 && y0 < box.y + box.height + 4,
      );
      const shared = this.taken
        .get(line)
        ?.filter((other) => other.signal !== signal && other.low < high + 3 && other.high > low - 3);
      cost += high - low + COST.box * hit.length + COST.overlap * (shared?.length ?? 0);
    }
    return cost;
  }
}

function stretches(points: Point[]) {
  return points.slice(1).map(([x, y], index) => {
    const [fromX, fromY] = points[index] ?? [x, y];
    const level = y === fromY;
    const [at, a, b] = level ? [y, x, fromX] : [x, y, fromY];
    return { line: `${level} ${Math.round(at / 5)}`, level, at, low: Math.min(a, b), high: Math.max(a, b) };
  });
}
