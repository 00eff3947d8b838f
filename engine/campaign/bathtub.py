"""A bathtub: the error rate across an eye, estimated at every point, and the opening at a target rate."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, ClassVar

from tailwave.engine.campaign.campaign import Campaign, Interrupted
from tailwave.engine.campaign.crossing import depth
from tailwave.engine.campaign.curve import Curve, Point
from tailwave.engine.contract.units import format_quantity
from tailwave.engine.diagram.graph import Graph
from tailwave.engine.estimation.result import Result

#: The rate down to which the walls are followed, unless the target is lower.
FLOOR = 1e-15


@dataclass(frozen=True)
class Bathtub:
    """The eye is open between its `edges`, where the BER is the `target`. They are None if it is closed.

    quantity: "width" or "height".
    curve:    every estimate that was made.
    """

    #: Draws it. The plots set it, as the engine cannot know them.
    painter: ClassVar[Callable[..., Any]]

    quantity: str
    unit: str
    target: float
    edges: tuple[float, float] | None
    trusted: bool
    warnings: tuple[str, ...]
    curve: Curve

    @property
    def opening(self) -> float:
        return self.edges[1] - self.edges[0] if self.edges else 0.0

    @property
    def headline(self) -> str:
        size = (
            f"{self.opening:.3f} UI" if self.unit == "UI" else format_quantity(float(f"{self.opening:.3g}"), self.unit)
        )
        eye = f"eye {self.quantity} {size}" if self.edges else "eye closed"
        return f"{eye} at a BER of {self.target:g}, {'trusted' if self.trusted else 'NOT TRUSTED'}"

    def plot(self, ax: Any = None) -> Any:
        """Draw it as `plots.bathtub` does, and return the matplotlib Axes."""
        return Bathtub.painter(self, ax=ax)

    def __str__(self) -> str:
        return "\n".join([self.headline, *(f"warning: {warning}" for warning in self.warnings)])

    def __repr__(self) -> str:
        return f"<Bathtub {self.headline}>"


@dataclass(frozen=True)
class Scan:
    """The `setting` that moves a decision across the eye, within `reach` of the `centre`."""

    quantity: str
    setting: str
    unit: str
    centre: float
    reach: float


class Walls:
    """Walks down both walls from outside, so that no time goes on the depths between them, and then fills them in."""

    def __init__(self, graph: Graph, scan: Scan, target: float, points: int) -> None:
        self._graph, self._scan, self._target, self._points = graph, scan, target, points
        self._floor = depth(min(FLOOR, target))
        self._results: dict[float, Result] = {}

    def run(self, campaign: Campaign, on_point: Callable[[int], None]) -> Bathtub:
        self._campaign, self._on_point = campaign, on_point
        try:
            self._descend()
            while len(self._results) < self._points - 2 and self._estimate(self._widest_gap()):
                pass
            for wall in self._walls() or ():
                self._estimate(self._between(*wall, depth(self._target)))
            while len(self._results) < self._points and self._estimate(self._widest_gap()):
                pass
        except KeyboardInterrupt:
            raise Interrupted(self._curve()) from None
        return self._conclude()

    def _descend(self) -> None:
        steps = 2 * (self._points // 4)
        places = [
            self._rounded(self._scan.centre + self._scan.reach * (2 * step / steps - 1)) for step in range(steps + 1)
        ]
        left, right = 0, steps
        while True:
            self._estimate(places[left])
            self._estimate(places[right])
            depths = self._depth(places[left]), self._depth(places[right])
            if right - left < 2 or min(depths) > self._floor:
                return
            left, right = (left + 1, right) if depths[0] <= depths[1] else (left, right - 1)

    def _widest_gap(self) -> float:
        """The middle of the longest stretch of the curve above the floor, as it looks on a logarithmic scale."""
        gaps = []
        for low, high in pairwise(sorted(self._results)):
            one, other = sorted(min(self._depth(place), self._floor) ** 2 for place in (low, high))
            if one < self._floor**2:
                length = math.hypot((high - low) / self._scan.reach / 2, (other - one) / self._floor**2)
                falls_through = other == self._floor**2
                middle = self._between(low, high, math.sqrt((one + other) / 2)) if falls_through else (low + high) / 2
                # The bottom of a shallow tub is level between its points, and yet it is what matters.
                gaps.append((length * (1 + one / self._floor**2), middle))
        return max(gaps)[1] if gaps else self._scan.centre

    def _walls(self) -> list[tuple[float, float]] | None:
        """The neighbours between which the rate passes the target, on either side of the best point."""
        places = sorted(self._results)
        closed = [index for index, place in enumerate(places) if self._depth(place) < depth(self._target)]
        best = max(range(len(places)), key=lambda index: self._depth(places[index]))
        if best in closed:
            return None
        left = max((index for index in closed if index < best), default=None)
        right = min((index for index in closed if index > best), default=None)
        return [
            (places[0], places[0]) if left is None else (places[left], places[left + 1]),
            (places[-1], places[-1]) if right is None else (places[right - 1], places[right]),
        ]

    def _conclude(self) -> Bathtub:
        scan, walls = self._scan, self._walls()
        bearing = [place for wall in walls for place in wall] if walls else sorted(self._results, key=self._depth)[-3:]
        results = [self._results[place] for place in bearing]
        doubts = []
        if walls and any(low == high for low, high in walls):
            doubts.append(f"The eye is still open at the end of the scan of {scan.setting}, so it is larger than this.")
        if any(result.ber is None for result in results):
            doubts.append("No error was seen next to an edge, so its place is rough. Ask for more points.")
        trusted = not doubts and all(result.trusted for result in results)
        warnings = dict.fromkeys([*doubts, *(warning for result in results for warning in result.warnings)])
        edges = [self._between(*wall, depth(self._target)) for wall in walls or ()]
        ends = (edges[0], edges[1]) if edges else None
        return Bathtub(scan.quantity, scan.unit, self._target, ends, trusted, tuple(warnings), self._curve())

    def _estimate(self, place: float) -> bool:
        """Whether that is a new place."""
        if (place := self._rounded(place)) in self._results:
            return False
        settings = {self._scan.setting: place}
        self._results[place] = self._campaign.estimate(self._graph.with_settings(settings), settings)
        self._on_point(len(self._results))
        return True

    def _depth(self, place: float) -> float:
        result = self._results[place]
        return depth(result.ber or result.interval[1])

    def _between(self, low: float, high: float, level: float) -> float:
        """Where the depth is at that level. A Gaussian wall is nearly straight on this scale."""
        rise = self._depth(high) - self._depth(low)
        return low + (high - low) * (level - self._depth(low)) / rise if rise else low

    def _rounded(self, place: float) -> float:
        return round(place, 4 - math.floor(math.log10(self._scan.reach))) + 0.0

    def _curve(self) -> Curve:
        setting = self._scan.setting
        points = (Point({setting: place}, "done", self._results[place]) for place in sorted(self._results))
        return Curve(self._graph.name, {setting: self._scan.unit}, tuple(points))
