"""Corners as people write or draw them, as shapes in the mission's metres."""

import math
from typing import Any

import numpy as np
import shapely

from controller.config.section import Section
from controller.tasking.mission.place_definition import Point
from controller.tasking.mission.places import MOST_METRES, MOST_METRES_ON_THE_GLOBE
from plant.arrays import Array
from plant.geodesy import north_east_down

_LONGEST_SIDE = 0.01  # degrees; a longer one would bend on the map


def in_metres(degrees: Array, origin: Point) -> Array:
    return north_east_down(np.pad(degrees, ((0, 0), (0, 1))), origin)[:, :2]


def projected(corners: Array, origin: Point, is_ring: bool = True) -> Array:
    if len(corners) < 3 or not is_ring:
        return in_metres(corners, origin)
    ring = np.column_stack([corners[:, 0], np.unwrap(corners[:, 1], period=360)])
    closed = shapely.LineString(np.vstack([ring, ring[:1]]))
    if closed.length < 10:  # a larger one is a mistake, or far larger than any site
        ring = shapely.get_coordinates(closed.segmentize(_LONGEST_SIDE))
    return in_metres(ring, origin)


def check_near(section: Section, key: str, points: Array, origin: Point | None) -> None:
    most = MOST_METRES_ON_THE_GLOBE if origin else MOST_METRES
    if not np.hypot(*points.T).min(initial=math.inf) <= most:
        raise section.error(
            key,
            f"lies over {most / 1000:,.0f} km from the first base; check the signs, and that "
            "latitude and longitude are not swapped",
        )


def mended(rings: list[Array]) -> Any:
    """An outline that crosses itself covers all of its loops."""

    def filled(ring: Array) -> Any:
        if len(np.unique(ring, axis=0)) < 3:
            return shapely.Polygon()
        sides = shapely.node(shapely.LineString(np.vstack([ring, ring[:1]])))
        return shapely.union_all(shapely.get_parts(shapely.polygonize([sides])))

    return polygons(filled(rings[0]).difference(shapely.union_all(list(map(filled, rings[1:])))))


def polygons(geometry: Any) -> Any:
    return shapely.MultiPolygon([part for part in shapely.get_parts(geometry) if part.area])
