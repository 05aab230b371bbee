"""No-fly zones and the fence. Shapes have north as x and east as y, in metres."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from controller.tasking.airspace.router import Router
from messaging.payloads.breach_words import CEILING, FENCE
from plant.arrays import AnyArray, Array

MARGIN = 2.0  # metres that a task, a pad or a layer keeps from a zone, the fence and the ceiling

_CIRCLE_ERROR = 0.5  # metres between a circle and its polygon, as far as the corners below allow
_FEWEST_CORNERS, _MOST_CORNERS = 16, 256


@dataclass(frozen=True, eq=False)
class Zone:
    """`floor` and `ceiling` are altitudes. A round one has its north, east and radius too."""

    id: str
    shape: Any
    floor: float = -math.inf
    ceiling: float = math.inf
    circle: tuple[float, float, float] | None = None

    def __post_init__(self) -> None:
        shapely.prepare(self.shape)

    @property
    def name(self) -> str:
        return f"the no-fly zone {self.id}"

    def spans(self, one: float, other: float) -> bool:
        """Whether it comes within the margin of the heights between these two downs."""
        lowest, highest = -max(one, other), -min(one, other)
        return highest > self.floor - MARGIN and lowest < self.ceiling + MARGIN

    def depth(self, points: Array) -> Array:
        """How far inside its outline each point lies; negative outside."""
        if self.circle:
            north, east, radius = self.circle
            return np.asarray(radius - np.hypot(points[:, 0] - north, points[:, 1] - east))
        distance = shapely.distance(self._outline, shapely.points(points[:, :2]))
        return np.where(shapely.contains_xy(self.shape, points[:, :2]), distance, -distance)

    @cached_property
    def _outline(self) -> Any:
        return self.shape.boundary


def round_shape(north: float, east: float, radius: float, keep_out: bool) -> Any:
    """A polygon that errs on the safe side of the circle."""
    corners = math.ceil(math.pi * math.sqrt(radius / (2 * _CIRCLE_ERROR)))
    corners = min(max(corners, _FEWEST_CORNERS), _MOST_CORNERS)
    reach = radius / math.cos(math.pi / corners) if keep_out else radius
    angles = np.arange(corners) * math.tau / corners
    return shapely.Polygon(
        np.column_stack([np.cos(angles), np.sin(angles)]) * reach + [north, east]
    )


@dataclass(frozen=True, eq=False)
class Zones:
    no_fly: Sequence[Zone] = ()
    fence: Zone | None = None
    ceiling: float = math.inf  # an altitude
    _routers: dict[tuple[int, ...], Router] = field(default_factory=dict, repr=False)

    def __bool__(self) -> bool:
        return bool(self.no_fly or self.fence) or self.ceiling < math.inf

    def router(self, layer: float | None) -> Router:
        """For level flight at that down. With None, every zone counts."""
        active = tuple(
            k for k, zone in enumerate(self.no_fly) if layer is None or zone.spans(layer, layer)
        )
        if active not in self._routers:
            shapes = [self.no_fly[k].shape for k in active]
            self._routers[active] = Router(shapes, self.fence.shape if self.fence else None)
        return self._routers[active]

    def intrusions(self, points: Array) -> Iterator[tuple[str, Array]]:
        """For each rule, how far each point is beyond it. Negative is on the allowed side."""
        altitude = -points[:, 2]
        for zone in self._near(points):
            within = np.minimum(altitude - zone.floor, zone.ceiling - altitude)
            yield zone.name, np.minimum(zone.depth(points), within)
        if self.fence:
            yield FENCE, -self.fence.depth(points)
        if self.ceiling < math.inf:
            yield CEILING, altitude - self.ceiling

    def objection(
        self, point: Sequence[float], downs: Sequence[float], margin: float = MARGIN
    ) -> str | None:
        """Why no vehicle may be at this north and east, at any one of these downs."""
        points = np.array([[point[0], point[1], down] for down in downs])
        rules = list(self.intrusions(points))
        if not rules or (np.max([depth for _, depth in rules], axis=0) <= -margin + 1e-9).any():
            return None
        name, depths = max(rules, key=lambda rule: rule[1][0])
        side = {FENCE: "outside", CEILING: "above"}.get(name, "inside")
        return f"lies {side if depths[0] > 0 else f'within {MARGIN:g} m of'} {name}"

    def column_objection(self, point: Array, layer: float) -> str | None:
        """Why no vehicle may climb from this point to that layer."""
        if not self.blocked_columns(point[None], layer)[0]:
            return None
        downs = np.linspace(point[2], layer, 2 + int(min(abs(point[2] - layer), 1e4) / MARGIN))
        found = (self.objection(point.tolist(), [down]) for down in downs)
        return next(filter(None, found), "lies beside a no-fly zone").replace(
            "lies", "or the climb from it lies"
        )

    def blocked_columns(self, points: Array, layer: float, radius: Array | float = 0.0) -> AnyArray:
        """For each point, whether a zone is near the vertical line between it and the layer."""
        lowest, highest = -np.maximum(points[:, 2], layer), -np.minimum(points[:, 2], layer)
        blocked = highest > self.ceiling - MARGIN + 1e-9
        for zone in self._near(points, float(np.max(radius, initial=0.0))):
            spans = (highest > zone.floor - MARGIN) & (lowest < zone.ceiling + MARGIN)
            if spans.any():
                blocked |= spans & (zone.depth(points) > -MARGIN - radius + 1e-9)
        if self.fence:
            blocked |= self.fence.depth(points) < MARGIN + radius - 1e-9
        return np.asarray(blocked)

    def _near(self, points: Array, further: float = 0.0) -> list[Zone]:
        if not self.no_fly or not len(points):
            return []
        low, high = points[:, :2].min(axis=0), points[:, :2].max(axis=0)
        reach, boxes = MARGIN + further, self._boxes
        near = ((boxes[:, :2] <= high + reach) & (boxes[:, 2:] >= low - reach)).all(axis=1)
        return [self.no_fly[k] for k in np.flatnonzero(near).tolist()]

    @cached_property
    def _boxes(self) -> Array:
        return np.array([zone.shape.bounds for zone in self.no_fly])
