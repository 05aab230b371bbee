"""How far a vehicle has come along a lane, and how far it is off it."""

import bisect
import itertools
import math

from messaging.payloads.fleet_messages import LaneOrder, Vector

_LOOK_AHEAD = 3  # pieces


def progress_along(lane: LaneOrder, swept: float, position: Vector) -> tuple[float, float, float]:
    """The metres along it, never fewer than `swept`; those beside it; and its whole length."""
    pieces = list(itertools.pairwise(lane.path))
    starts = [0.0, *itertools.accumulate(itertools.starmap(math.dist, pieces))]
    first = min(bisect.bisect_right(starts, swept), len(pieces)) - 1
    found = []
    for k in range(first, min(first + _LOOK_AHEAD, len(pieces))):
        (north, east), (end_north, end_east) = pieces[k]
        length = max(starts[k + 1] - starts[k], 1e-9)
        ahead = (end_north - north) / length, (end_east - east) / length
        along = (position[0] - north) * ahead[0] + (position[1] - east) * ahead[1]
        along = min(max(along, 0.0), length)
        nearest = north + along * ahead[0], east + along * ahead[1]
        found.append((math.dist(position[:2], nearest), starts[k] + along))
    beside, along = min(found)
    return max(along, swept), beside, starts[-1]
