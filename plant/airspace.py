"""How far a way keeps inside a vehicle's envelope. The daemon and the bridge both go by this."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from messaging.payloads.vehicle_messages import Envelope, FenceZone
from plant.arrays import Array

GROUND = "the ground"
MIN_HEIGHT = "the bridge's --min-height"
MAX_HEIGHT = "the bridge's --max-height"
MAX_DISTANCE = "the bridge's --max-distance"
FENCE = "the autopilot's fence"

_SAMPLE_METRES, _MOST_SAMPLES = 1.0, 4000
_GROUND_TOLERANCE = 0.5  # a goal on the ground may be this far under its estimate
_FENCE_CLEARANCE = 2.0  # for a goal, since holding in gusts must not set off the fence
_STRAY = 0.5  # by which a way may lead further out than its start already is


class Airspace:
    def __init__(self, envelope: Envelope) -> None:
        self.envelope = envelope
        self._zones = [_depth_in(zone) for zone in envelope.fence]

    def margins(self, start: ArrayLike, end: ArrayLike | None = None) -> dict[str, float]:
        """For each limit by name, the least distance to it on the straight way. Negative is out."""
        envelope = self.envelope
        ends = np.array([start, start if end is None else end], float)
        heights = envelope.home[2] - ends[:, 2]
        lowest, highest = float(heights.min()), float(heights.max())
        away = np.hypot(*(ends[:, :2] - envelope.home[:2]).T).max()
        margins = {
            GROUND: lowest - min(envelope.min_height, 0.0),
            MAX_HEIGHT: envelope.max_height - highest,
            MAX_DISTANCE: envelope.distance - float(away),
        }
        if envelope.min_height > 0:
            margins[MIN_HEIGHT] = lowest - envelope.min_height
        if envelope.fence_floor is not None:
            margins["the autopilot's floor"] = lowest - envelope.fence_floor
        if envelope.fence_ceiling is not None:
            margins["the autopilot's ceiling"] = envelope.fence_ceiling - highest
        if self._zones:
            count = min(int(math.dist(*ends[:, :2]) / _SAMPLE_METRES) + 2, _MOST_SAMPLES)
            points = np.linspace(ends[0, :2], ends[1, :2], count)
            margins[FENCE] = min(float(depth(points).min()) for depth in self._zones)
        return margins

    def objection(self, goal: ArrayLike, start: ArrayLike | None = None) -> str | None:
        """Why that goal, or the straight way to it from `start`, must not be flown."""
        for limit, margin in self.margins(goal).items():
            if limit == GROUND and margin < -_GROUND_TOLERANCE:
                return f"it is {-margin:.1f} m under the ground; down is positive"
            if limit != GROUND and margin < 0:
                return f"it is {-margin:.1f} m beyond {limit}"
            if limit.startswith("the autopilot's") and margin < _FENCE_CLEARANCE:
                return f"it is within {_FENCE_CLEARANCE:g} m of {limit}"
        if start is not None and self._zones:
            allowed = min(self.margins(start)[FENCE] - _STRAY, 0.0)
            if self.margins(start, goal)[FENCE] < allowed:
                return f"the straight way there crosses {FENCE}"
        return None


def _depth_in(zone: FenceZone) -> Callable[[Array], Array]:
    """A function of points: their distance from the zone's edge, positive on the allowed side."""
    side = -1.0 if zone.keep_out else 1.0
    if len(zone.corners) < 3:
        return lambda points: side * (zone.radius - np.hypot(*(points - zone.corners[0]).T))
    import shapely  # few vehicles have a polygon, and every command would start more slowly

    polygon = shapely.Polygon(zone.corners)

    def depth(points: Array) -> Array:
        distance = shapely.distance(polygon.exterior, shapely.points(points))
        return side * np.where(shapely.contains_xy(polygon, points), distance, -distance)

    return depth
