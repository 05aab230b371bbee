"""Where a task lies, from its keys; and the keys for a place on the map."""

import contextlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from messaging.payloads.fleet_messages import TaskProgress
from messaging.payloads.view_messages import MissionLayout
from plant.geodesy import latitude_longitude, north_east_down

MapPoint = tuple[float, float]  # north and east


def corners_of(task: TaskProgress, layout: MissionLayout | None) -> list[MapPoint]:
    """One for a point, and none where the keys do not say it in plain numbers."""
    keys = {key.lower(): value for key, value in task.keys.items()}
    with contextlib.suppress(KeyError, TypeError, ValueError, IndexError, OverflowError):
        given = keys.get("polygon") or keys.get("line")
        if layout and layout.origin:
            degrees = np.array(given or [[keys["latitude"], keys["longitude"]]], float)[:, :2]
            points = north_east_down(np.pad(degrees, [(0, 0), (0, 1)]), (*layout.origin, 0.0))
        else:
            points = np.array(given or [keys["position"]], float)
        if points.ndim == 2 and (np.abs(points) < 1e7).all():
            return [(north, east) for north, east in points[:, :2].tolist()]
    return []


def moved(task: TaskProgress, point: MapPoint, t: float) -> MapPoint:
    with contextlib.suppress(KeyError, TypeError, ValueError, OverflowError):
        north, east = map(float, task.keys["velocity"][:2])
        seconds = (t if task.end is None else task.end) - task.since
        if math.isfinite(north + east):
            return point[0] + north * seconds, point[1] + east * seconds
    return point


def as_written(points: Sequence[MapPoint], layout: MissionLayout | None) -> list[list[float]]:
    if not (layout and layout.origin):
        return [[round(north, 1), round(east, 1)] for north, east in points]
    degrees = (latitude_longitude(*point, (*layout.origin, 0.0)) for point in points)
    return [[round(latitude, 7), round(longitude, 7)] for latitude, longitude in degrees]


def place_keys(point: MapPoint, layout: MissionLayout | None) -> dict[str, Any]:
    ((first, second),) = as_written([point], layout)
    if layout and layout.origin:
        return {"latitude": first, "longitude": second}
    return {"position": [first, second]}
