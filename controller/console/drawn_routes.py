"""The ways round a layout's zones, so that a route is not drawn through one."""

import contextlib
import functools
import itertools
from typing import Any

import shapely

from controller.console.task_shapes import MapPoint
from controller.tasking.airspace.router import Router
from messaging.payloads.view_messages import MissionLayout, Ring

_MOST_CORNERS, _MOST_KEPT = 600, 4096
_ROUNDED = 16.0  # metres, so that a moving vehicle finds its way again


class Detours:
    def __init__(self, layout: MissionLayout | None) -> None:
        self.layout, self._router = layout, None
        self._corners = functools.lru_cache(_MOST_KEPT)(self._corners_between)
        zones = [zone.rings for zone in layout.no_fly if not zone.has_heights] if layout else []
        if 0 < sum(len(ring) for rings in zones for ring in rings) <= _MOST_CORNERS:
            with contextlib.suppress(ValueError, shapely.errors.ShapelyError):
                shapes = [shape for shape in map(_shape, zones) if shape.area]
                self._blocked = shapely.union_all(shapes)
                shapely.prepare(self._blocked)
                self._router = Router(
                    shapes, _shape(layout.fence) if layout and layout.fence else None
                )

    def along(self, points: list[MapPoint]) -> list[MapPoint]:
        if not self._router or len(points) < 2:
            return points
        legs, way = list(itertools.pairwise(points)), points[:1]
        crosses = shapely.intersects(self._blocked, shapely.linestrings(legs))
        for ((north, east), end), is_blocked in zip(legs, crosses, strict=True):
            start = _ROUNDED * round(north / _ROUNDED), _ROUNDED * round(east / _ROUNDED)
            way += [*self._corners(start, end), end] if is_blocked else [end]
        return way

    def _corners_between(self, start: MapPoint, end: MapPoint) -> list[MapPoint]:
        assert self._router
        way = self._router.way(self._router.nearest_free(start).tolist(), end)
        return [] if way is None else [(north, east) for north, east in way[1:-1].tolist()]


def _shape(rings: list[Ring]) -> Any:
    return shapely.build_area(shapely.MultiLineString(rings))
