/** The part of the sheet that is in sight. */
import { useReactFlow } from "@xyflow/react";
import { useCallback } from "react";

import type { Figure } from "../model/figures";
import { freePlace, PITCH, snap, WIDTH } from "../model/geometry";
import { add, shownFigures } from "../state/editing";
import { get } from "../state/store";

const MARGIN = 16;
/** Kept free for the path above the diagram, and for a wire that turns round on any other side. */
const [ABOVE, BELOW, LEFT, RIGHT] = [24, 16, 20, 52];

const frame = () => document.querySelector(".canvas")?.getBoundingClientRect() ?? new DOMRect();

function boundsOf(figures: Figure[]) {
  const [x, y] = [Math.min(...figures.map((one) => one.x)) - LEFT, Math.min(...figures.map((one) => one.y))];
  const width = Math.max(...figures.map((one) => one.x)) + WIDTH + RIGHT - x;
  return { x, y, width, height: Math.max(...figures.map((one) => one.y + one.height)) + BELOW - y };
}

export function useView() {
  const { getViewport, setViewport } = useReactFlow();

  /** Bring nodes into sight, if they are not. With none named, fit the whole sheet. */
  const show = useCallback(
    (ids: string[]) => {
      const [all, { width, height }, view] = [shownFigures(), frame(), getViewport()];
      if (!all.length) return void setViewport({ x: MARGIN + LEFT, y: MARGIN + ABOVE, zoom: 0.9 });
      const named = all.filter((figure) => ids.includes(figure.id));
      const inSight = ({ x, y, height: own }: Figure) => {
        const [left, top] = [x * view.zoom + view.x, y * view.zoom + view.y];
        return left > 0 && top > 0 && left + WIDTH * view.zoom < width && top + own * view.zoom < height;
      };
      if (named.length && view.zoom > 0.5 && named.every(inSight)) return;
      const zoomFor = (box: { width: number; height: number }) =>
        Math.max(0.1, Math.min(1, (width - 2 * MARGIN) / box.width, (height - 2 * MARGIN - ABOVE) / box.height));
      const box = boundsOf(named.length && zoomFor(boundsOf(all)) < 0.5 ? named : all);
      const zoom = zoomFor(box);
      void setViewport({ x: (width - box.width * zoom) / 2 - box.x * zoom, y: MARGIN + ABOVE - box.y * zoom, zoom });
    },
    [getViewport, setViewport],
  );

  /** Add a block in a free place, after the one that is selected. */
  function addInSight(what: string) {
    const [figures, view] = [shownFigures(), getViewport()];
    const [left, right] = [snap((MARGIN + LEFT - view.x) / view.zoom), (frame().width - view.x) / view.zoom - RIGHT];
    const last = figures.find((figure) => get().selected.has(figure.id));
    const first = Math.max(left, Math.min(last ? Infinity : left, ...figures.map((figure) => figure.x)));
    add(
      what,
      freePlace(figures, last ? [last.x + PITCH, last.y] : [first, snap((MARGIN + ABOVE - view.y) / view.zoom)], [
        first,
        right,
      ]),
    );
    show([...get().selected]);
  }

  return { show, addInSight };
}
