import { BaseEdge, type EdgeProps } from "@xyflow/react";
import { memo } from "react";

import { plainRoute } from "../model/routing";
import type { Point } from "../model/types";
import type { WireElement } from "./elements";

const near = (a: Point | undefined, b: Point) => !!a && Math.hypot(a[0] - b[0], a[1] - b[1]) < 3;

export const WireEdge = memo(function WireEdge({ sourceX, sourceY, targetX, targetY, data }: EdgeProps<WireElement>) {
  const [from, to]: [Point, Point] = [
    [sourceX, sourceY],
    [targetX, targetY],
  ];
  const points =
    data && near(data.points[0], from) && near(data.points.at(-1), to) ? data.points : plainRoute(from, to);
  return (
    <>
      <BaseEdge path={`M${points.join("L")}`} interactionWidth={14} />
      <path className="arrow" d={`M${to.join()}l-7,-3.5v7z`} />
      <text x={sourceX + 3} y={sourceY - 4}>
        {data?.label}
      </text>
    </>
  );
});
