"""The waypoints of a leg. Exports, the search for conflicts and the live fleet all use these."""

import copy
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import shapely

from controller.tasking.airspace.detours import Obstacle, detoured
from controller.tasking.airspace.levels import Level
from controller.tasking.airspace.router import STANDOFF
from controller.tasking.mission.lane_legs import hops, lane_waypoints
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.place_definition import Offset, Point
from controller.tasking.mission.plan import POST, MissionPlan, Sortie, Visit
from controller.tasking.mission.sortie_legs import NO_PLACE
from controller.tasking.mission.spots import (
    STRAIGHT_OUT,
    Spot,
    plain_spot,
    seat_offset,
    spot_at,
)
from plant.arrays import Array

_SAME = 1e-6  # metres


class Paths:
    """For one vehicle of a mission that is flown."""

    def __init__(self, mission: Mission, vehicle: int) -> None:
        self._mission, self.number = mission, vehicle
        self.vehicle = mission.vehicles[vehicle]
        layer = self.vehicle.layer
        assert layer is not None
        self.layer, self.cruising = layer, mission.level(self.vehicle)
        self.router = mission.zones.router(layer)
        # As far out as leaves the filter on its commands nothing to do.
        self.berth = max(mission.fleet.keep_apart + 1.0, 0.8 * mission.fleet.spacing)

    def between(self, start: Spot, end: Spot, others: Sequence[Obstacle] = ()) -> Array | None:
        """Out to its column, to its layer, along that, and so in. None if zones leave no way."""
        level = self.level(start, end, others)
        if level is None:
            return None
        points = [
            start.point,
            (*start.column, start.point[2]),
            *self.cruising.along(level).tolist(),
            (*end.column, end.point[2]),
            end.point,
        ]
        return distinct(np.array(points))

    def level(self, start: Spot, end: Spot, others: Sequence[Obstacle] = ()) -> Array | None:
        """North and east, from one column to the other."""
        ends = [self._outside(start, end.column), self._outside(end, start.column)]
        way = self.router.way(*ends)
        if way is None:
            return None
        rings = [Obstacle(shapely.Point(s.centre), s.ring) for s in (start, end) if s.ring]
        way = detoured(way, [*self._pads_near(way), *rings, *others], self.router)
        return distinct(np.array([start.column, *way, end.column]))

    def of_sortie(self, plan: MissionPlan, sortie: Sortie) -> Iterator[Array]:
        """To each visit, along it if it is a lane, and then home."""
        mission, vehicle = self._mission, self.vehicle
        assert vehicle.base.point
        pad = mission.base(self.number), plain_spot(vehicle.base.point)
        (origin, start), before = pad, None
        for place, end in [*(self._spot(plan, visit) for visit in sortie.visits), pad]:
            lane = mission.lanes.get(place)
            is_above = math.dist(start.point[:2], end.point[:2]) < 0.02
            if (
                is_above
                and NO_PLACE not in (origin, place)
                and mission.verticals.is_direct(origin, place)
            ):
                yield np.array([start.point, end.point])
            else:
                is_hop = lane and hops(mission, vehicle, before, lane)
                paths = self.at_level(mission.sweep_level(lane)) if lane and is_hop else self
                path = paths.between(start, end)
                yield np.full((2, 3), math.nan) if path is None else path
            origin, start, before = mission.exit(place), end, lane
            if lane:
                yield (waypoints := lane_waypoints(mission.sweep_level(lane), lane))
                north, east, down = waypoints[-1].tolist()
                start = plain_spot((north, east, down))

    def at_level(self, level: Level) -> "Paths":
        other = copy.copy(self)
        other.cruising = level
        return other

    def _spot(self, plan: MissionPlan, visit: Visit) -> tuple[int, Spot]:
        mission, (name, start, _) = self._mission, visit
        if name == POST and visit.position:
            return NO_PLACE, plain_spot(self.cruising.over(visit.position))
        task, team = mission.tasks[mission.numbers[name]], plan.served[name].vehicles
        assert task.place.point
        seat = 0
        for other in mission.vehicles[: self.number] if team > 1 else ():
            visits = (visit for sortie in plan.sorties[other.id] for visit in sortie.visits)
            seat += any(v.task == name and abs(v.start - start) < 1e-3 for v in visits)
        centre = visit.position or task.place.point[:2]
        north, east = np.add(centre, seat_offset(mission.fleet, team, seat)).tolist()
        spot = plain_spot(self.cruising.over((north, east)))
        if task.place.has_height:
            spot = spot_at(mission.fleet, (north, east, task.place.point[2]), team, seat, task.gate)
        return mission.numbers[name], spot

    def _outside(self, spot: Spot, other_end: Offset) -> Offset:
        """Abreast of the column, on the ring. A leg that runs straight outward needs none."""
        outward = np.subtract(spot.column, spot.centre)
        if not spot.ring or not outward.any():
            return spot.column
        outward /= np.hypot(*outward)
        onward = np.subtract(other_end, spot.column)
        if onward @ outward >= STRAIGHT_OUT * np.hypot(*onward):
            return spot.column
        north, east = (spot.centre + spot.ring * outward).tolist()
        line = shapely.linestrings([[spot.column, (north, east)]])
        return (north, east) if self.router.distances(line)[0] > STANDOFF / 2 else spot.column

    def _pads_near(self, way: Array) -> list[Obstacle]:
        if not len(self._pads):
            return []
        near = shapely.distance(self._pads, shapely.linestrings(way)) < 4 * self.berth
        return [Obstacle(core, self.berth) for core in self._pads[near]]

    @cached_property
    def _pads(self) -> Array:
        """Those of the vehicles that climb through this layer, with each row of them as one."""
        mission, keep_apart = self._mission, self._mission.fleet.keep_apart
        own = self.vehicle.base.point
        assert own
        rows: dict[tuple[float, bool], list[Point]] = defaultdict(list)
        for number, other in enumerate(mission.vehicles):
            pad = other.base.point
            if pad and number != self.number and (other.layer or 0.0) < self.layer + keep_apart:
                rows[pad[0], pad[1] > own[1]].append(pad)
        cores = []
        for row in rows.values():
            points = np.array(sorted(row))[:, :2]
            gaps = np.flatnonzero(np.diff(points[:, 1]) > 2.5 * mission.fleet.spacing) + 1
            cores += [shapely.MultiPoint(part).convex_hull for part in np.split(points, gaps)]
        return np.array(cores)


def distinct(points: Array) -> Array:
    """Without those that repeat the one before, but with two at least."""
    moves = np.abs(np.diff(points, axis=0)).max(axis=1) > _SAME
    return points[np.append(True, moves)] if moves.any() else points[[0, -1]]
