"""Whether other vehicles are in the way of a place or a path, and where else there is room."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import shapely

from controller.fleet.avoidance.traffic import PARKED, Occupied, Traffic
from controller.fleet.setup import Setup
from controller.tasking.airspace.detours import Obstacle
from controller.tasking.airspace.levels import Level
from controller.tasking.mission.place_definition import Offset
from messaging.payloads.fleet_messages import Claim, Vector

_BEARINGS = 12
_SAMPLE = 0.5  # of the distance to keep, between the points of a path that are tried
_MOST_SAMPLES = 200


class Neighbourhood:
    """As one vehicle sees it. `look` brings it up to date."""

    def __init__(self, setup: Setup, name: str, traffic: Traffic) -> None:
        self._name, self._traffic = name, traffic
        self._zones, self._fleet = setup.mission.zones, setup.mission.fleet
        self._layer = setup.airframes[name].layer
        self._now = 0.0

    def look(self, now: float) -> None:
        self._now = now

    def occupied(self, around: Sequence[float], within: float) -> list[Occupied]:
        centre = around[0], around[1], 0.0
        return self._traffic.occupied(self._name, self._now, centre, within + self._fleet.spacing)

    def occupant(self, point: Vector) -> Occupied | None:
        return self.first_in_the_way([point, point], self.occupied(point, 0.0))

    def silent_above(self, point: Vector, down: float | None = None) -> Occupied | None:
        """One that blocks the way down to it for good, from that height or from the layer."""
        top = point[0], point[1], self._layer if down is None else down
        silent = [one for one in self.occupied(point, 0.0) if one.is_silent and one.role != PARKED]
        return self.first_in_the_way([top, point], silent)

    def has_prior_claim(self, own: Claim) -> bool:
        """Whether another is to be too near that place first. Each breaks a tie the same way."""
        return any(
            (not claim.serving, claim.start, claim.task, name)
            < (True, own.start, own.task, self._name)
            for name, claim in self._claims(own.position, 0.0)
            if math.dist(claim.position, own.position) < self._fleet.keep_apart
        )

    def claimed(self, around: Sequence[float], within: float) -> list[Occupied]:
        """The places that others are on their way to."""
        return [
            Occupied(name, claim.position, 0.0, 0.0, role=-1, is_silent=False)
            for name, claim in self._claims(around, within)
        ]

    def first_in_the_way(
        self, path: Sequence[Sequence[float]], others: Sequence[Occupied]
    ) -> Occupied | None:
        """One that the path only leads away from is not."""
        if not others:
            return None
        points, keep_apart = np.array(path, float), self._fleet.keep_apart
        along = np.append(0.0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum())
        count = min(int(along[-1] / (_SAMPLE * keep_apart)) + 2, _MOST_SAMPLES)
        steps = np.linspace(0, along[-1], count)
        samples = np.column_stack([np.interp(steps, along, axis) for axis in points.T])
        for other in others:
            apart = samples - other.centre
            level = np.maximum(np.hypot(apart[:, 0], apart[:, 1]) - other.radius, 0.0)
            metres = np.hypot(level, np.maximum(np.abs(apart[:, 2]) - other.half_height, 0.0))
            if metres.min() < (min(keep_apart, metres[0] - 0.3) if along[-1] else keep_apart):
                return other
        return None

    def obstacles(self, others: Iterable[Occupied], berth: float, level: Level) -> list[Obstacle]:
        """Those that reach into that level."""
        return [
            Obstacle(shapely.Point(other.centre[:2]), other.radius + berth)
            for other in others
            if abs(other.centre[2] - level.over(other.centre)[2])
            < other.half_height + self._fleet.keep_apart
        ]

    def around(self, centre: Vector, towards: Sequence[float], radius: float) -> Iterator[Offset]:
        """Places on a circle, from the side of `towards` on, from which the zones let the vehicle
        climb to its layer and fly straight to the centre."""
        first = math.atan2(towards[1] - centre[1], towards[0] - centre[0])
        turns = sorted(range(1 - _BEARINGS // 2, 1 + _BEARINGS // 2), key=abs)
        for bearing in (first + turn * math.tau / _BEARINGS for turn in turns):
            place = centre[0] + radius * math.cos(bearing), centre[1] + radius * math.sin(bearing)
            point = np.array([*place, centre[2]])
            if not self._zones or not (
                self._zones.blocked_columns(point[None], self._layer)[0]
                or self._zones.router(centre[2]).crosses(point, np.array(centre))
            ):
                yield place

    def _claims(self, around: Sequence[float], within: float) -> Iterator[tuple[str, Claim]]:
        return self._traffic.claims_near(
            self._name, self._now, around, within + self._fleet.spacing
        )
