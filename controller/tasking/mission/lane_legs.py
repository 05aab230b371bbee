"""Legs in a mission with areas. One that leaves a lane includes the flight along that lane."""

import functools
import math
from typing import Any

import numpy as np

from controller.tasking.airspace.levels import Level
from controller.tasking.airspace.wind import Wind
from controller.tasking.mission.definition import MissionDefinition
from controller.tasking.mission.legs import Legs, paced_steps
from controller.tasking.mission.rest_to_rest import leg_seconds
from controller.tasking.mission.task_definition import Lane
from controller.tasking.mission.vehicle_definition import Vehicle
from plant.arrays import AnyArray, Array

_HOP_SWATHS, _HOP_METRES = 5, 150.0


def longest_hop(swath: float) -> float:
    """From one lane to another of its area at their own height. Farther goes by the layer."""
    return max(_HOP_SWATHS * swath, _HOP_METRES)


def hops(
    mission: MissionDefinition, vehicle: Vehicle, before: Lane | None, lane: Lane | None
) -> bool:
    if not (before and lane and before.area == lane.area):
        return False
    is_near = math.dist(before.path[-1], lane.path[0]) <= longest_hop(lane.swath)
    return is_near and mission.zones.router(vehicle.layer) is mission.zones.router(lane.down)


@functools.lru_cache(maxsize=4096)
def lane_waypoints(level: Level, lane: Lane) -> Array:
    return level.along(np.array(lane.path))


def lane_seconds(mission: MissionDefinition, vehicle: Vehicle, lane: Lane) -> float:
    return _lane_seconds(mission.sweep_level(lane), vehicle.pace_alone, lane, mission.wind)


@functools.lru_cache(maxsize=8192)
def _lane_seconds(level: Level, vehicle: Vehicle, lane: Lane, wind: Wind) -> float:
    steps = np.diff(lane_waypoints(level, lane), axis=0)
    return vehicle.seconds(float(paced_steps(vehicle, steps, wind).sum()))


class LaneLegs(Legs):
    def __init__(self, mission: MissionDefinition) -> None:
        super().__init__(mission)
        lanes, count = mission.lanes, len(mission.places)
        self._exit = np.array([mission.exit(place) for place in range(count)])
        self._sweep, self._along = np.zeros((len(mission.vehicles), count)), np.zeros(count)
        paces: dict[Vehicle, list[float]] = {}
        for k, vehicle in enumerate(mission.vehicles):
            if (pace := vehicle.pace_alone) not in paces:
                paces[pace] = [lane_seconds(mission, pace, lane) for lane in lanes.values()]
            self._sweep[k, list(lanes)] = paces[pace]
        self._along[list(lanes)] = [lane.metres for lane in lanes.values()]
        self._is_hop = self._hop_table()
        self._shares_router = np.ones((len(mission.vehicles), count), bool)
        for k, vehicle in enumerate(mission.vehicles if mission.zones else ()):
            own = mission.zones.router(vehicle.layer)
            same = {
                down: mission.zones.router(down) is own for down in {a.down for a in lanes.values()}
            }
            self._shares_router[k, list(lanes)] = [same[lane.down] for lane in lanes.values()]

    def sweep_time(self, vehicle: int, task: int) -> float:
        return float(self._sweep.item(vehicle, task))

    def time(self, vehicle: int, origin: int, end: int) -> float:
        return self.sweep_time(vehicle, origin) + self.time_from(
            vehicle, self._exit.item(origin), end
        )

    def time_from(self, vehicle: int, origin: int, end: int) -> float:
        if self._is_hop.item(origin, end) and self._shares_router.item(vehicle, end):
            return self._level_time(vehicle, origin, end)
        return super().time(vehicle, origin, end)

    def length(self, vehicle: int, origin: int, end: int) -> float:
        return float(self.metres(vehicle, origin, end))

    def metres(self, vehicles: Any, origins: Any, ends: Any) -> Array:
        exits = self._exit[origins]
        level = self._length[self._classes(vehicles), exits, ends]
        between = np.where(
            self._hops(vehicles, exits, ends), level, super().metres(vehicles, exits, ends)
        )
        return np.asarray(self._along[origins] + between)

    @functools.cached_property
    def longest(self) -> list[float]:
        sweeps = np.max(self._sweep, axis=1, where=self._sweep < math.inf, initial=0.0)
        return list((sweeps + super().longest).tolist())

    def _seconds(self, vehicles: Any, origins: Any, ends: Any) -> Array:
        exits = self._exit[origins]
        level = leg_seconds(
            self._paced[self._classes(vehicles), exits, ends], *self._motion[:, vehicles]
        )
        whole = self.climbs.seconds(level, vehicles, exits, ends) if self.climbs else level
        between = np.where(self._hops(vehicles, exits, ends), level, whole)
        return np.asarray(self._sweep[vehicles, origins] + between)

    def _hops(self, vehicles: Any, origins: Any, ends: Any) -> AnyArray:
        return np.asarray(self._is_hop[origins, ends] & self._shares_router[vehicles, ends])

    def _hop_table(self) -> AnyArray:
        """By the place that is left, and the task."""
        mission, lanes = self._mission, self._mission.lanes
        left = {mission.exit(task): lane.area for task, lane in lanes.items()}
        left |= {mission.start(k): v.aloft.area for k, v in enumerate(mission.vehicles) if v.aloft}
        table, cells = np.zeros((len(mission.places),) * 2, bool), np.ix_(list(left), list(lanes))
        same = np.array(list(left.values()))[:, None] == np.array([a.area for a in lanes.values()])
        apart = mission.points[cells[0], :2] - mission.points[cells[1], :2]
        near = np.hypot(apart[..., 0], apart[..., 1]) <= [
            longest_hop(a.swath) for a in lanes.values()
        ]
        table[cells] = same & near
        return table
