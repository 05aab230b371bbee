"""How long each vehicle takes between each two places, and how far it flies."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from controller.tasking.airspace.router import Router, Ways, lengths, turn_radii
from controller.tasking.airspace.wind import Speeds, Wind
from controller.tasking.mission.climbs import Climbs
from controller.tasking.mission.definition import MissionDefinition
from controller.tasking.mission.rest_to_rest import leg_seconds, one_leg_seconds
from controller.tasking.mission.vehicle_definition import Vehicle
from messaging.errors import InputError
from plant.arrays import AnyArray, Array

MOST_TABLE_ENTRIES = 150_000_000
_SMALL_TABLE = 400_000
_SLOPE_ROOM = 1.25


def turn_metres(vehicle: Vehicle, radii: Array) -> Array:
    """What slowing down for turns of these radii costs, in metres at full speed."""
    speed, acceleration = vehicle.speed, vehicle.acceleration
    if not (vehicle.airframe and vehicle.airframe.follows_lines):  # it stops at each corner
        return np.full(len(radii), speed * (speed / acceleration + vehicle.margin))
    return np.asarray(np.maximum(speed - np.sqrt(acceleration * radii), 0.0) ** 2 / acceleration)


def paced_steps(vehicle: Vehicle, steps: Array, wind: Wind) -> Array:
    """For each step of a path that is flown through, the metres that it counts as at full speed."""
    metres = vehicle.speeds.calm_metres(steps, wind)
    if vehicle.airframe and steps.shape[1] > 2 and steps[:, 2].any():
        level = np.maximum(np.hypot(steps[:, 0], steps[:, 1]), 1e-9)
        metres = np.maximum(metres, np.abs(steps[:, 2]) * vehicle.speed / vehicle.airframe.climb)
        lost = (vehicle.speed * (1 - level / metres)) ** 2 / (2 * vehicle.acceleration)
        metres[:-1] += np.abs(np.diff(lost))  # in slowing down for a slope, or speeding up after it
    if len(steps) > 1:
        metres[:-1] += turn_metres(vehicle, turn_radii(steps[:-1], steps[1:]))
    return metres


def steepness(vehicle: Vehicle) -> float:
    """The level metres that it flies while it climbs one, with room for changing its speed."""
    return _SLOPE_ROOM * vehicle.speed / vehicle.airframe.climb if vehicle.airframe else 1.0


class _Class(NamedTuple):
    """Vehicles that share their tables."""

    router: "Router | None"
    speeds: Speeds | None  # if the wind slows them
    turning: tuple[Any, ...]
    sensor_range: float = 0.0
    steepness: float = 0.0  # over terrain


class Legs:
    """Vehicles and places are numbers, or arrays of them that broadcast. No way takes infinity.

    A leg is the way from one place to the vehicle's layer, along that, and to the other place.
    Zones, turns and wind make the level part longer, and all are counted in metres at full speed.
    For a vehicle with a sensor these are the least possible; `sortie_legs` has the real ones.
    """

    def __init__(self, mission: MissionDefinition) -> None:
        self._mission, vehicles = mission, mission.vehicles
        self._motions = [(v.speed, v.acceleration, v.margin) for v in vehicles]
        self._motion = np.array(self._motions).reshape(-1, 3).T
        self._rate = np.array([v.cost_per_metre or 0.0 for v in vehicles])
        keys = [self._class_of(vehicle) for vehicle in vehicles]
        classes = dict(zip(keys, vehicles, strict=True))
        self._class = np.array([list(classes).index(key) for key in keys], int)
        self._length, self._paced = self._tables(classes)
        self._own_table = [self._paced[k] for k in self._class]
        self.climbs = Climbs(mission) if mission.has_layers else None

    def time(self, vehicle: int, origin: int, end: int) -> float:
        level = one_leg_seconds(self._own_table[vehicle].item(origin, end), *self._motions[vehicle])
        return self.climbs.time(level, vehicle, origin, end) if self.climbs else level

    def sweep_time(self, vehicle: int, task: int) -> float:
        """The part of each leg from this task that is the flight along its lane."""
        return 0.0

    def _level_time(self, vehicle: int, origin: int, end: int) -> float:
        return one_leg_seconds(self._own_table[vehicle].item(origin, end), *self._motions[vehicle])

    def length(self, vehicle: int, origin: int, end: int) -> float:
        if self.climbs:
            return float(self.metres(vehicle, origin, end))
        return float(self._length.item(self._class.item(vehicle), origin, end))

    def seconds(self, vehicles: Any, origins: Any, ends: Any) -> Array:
        if self._all_seconds is None:
            return self._seconds(vehicles, origins, ends)
        return self._all_seconds[vehicles, origins, ends]

    @cached_property
    def _all_seconds(self) -> Array | None:
        """In a small mission with climbs, NumPy's overhead for each few legs would dominate."""
        shape = len(self._motions), *self._paced.shape[1:]
        if not self.climbs or math.prod(shape) > _SMALL_TABLE:
            return None
        return self._seconds(*np.indices(shape, sparse=True))

    def _seconds(self, vehicles: Any, origins: Any, ends: Any) -> Array:
        paced = self._paced[self._classes(vehicles), origins, ends]
        level: Array = leg_seconds(paced, *self._motion[:, vehicles])
        return self.climbs.seconds(level, vehicles, origins, ends) if self.climbs else level

    def metres(self, vehicles: Any, origins: Any, ends: Any) -> Array:
        level: Array = self._length[self._classes(vehicles), origins, ends]
        return self.climbs.metres(level, vehicles, origins, ends) if self.climbs else level

    def effort(self, vehicles: Any, origins: Any, ends: Any) -> Array:
        """What legs add to the last of the things that are minimised."""
        seconds = self.seconds(vehicles, origins, ends)
        if not self._mission.priced:
            return seconds
        way = np.isfinite(seconds)
        metres = np.where(way, self.metres(vehicles, origins, ends), 0.0)
        return np.where(way, metres * self._rate[vehicles], math.inf)

    @cached_property
    def longest(self) -> list[float]:
        """For each vehicle, seconds that no leg which it can fly exceeds."""
        farthest = np.max(self._paced, axis=(1, 2), where=self._paced < math.inf, initial=0.0)
        seconds = leg_seconds(farthest[self._class], *self._motion)
        return list((seconds + 2 * self.climbs.longest if self.climbs else seconds).tolist())

    def profile(self, vehicle: int) -> tuple[Any, ...]:
        """Vehicles with the same one take the same times. It sorts by speed."""
        own = self._mission.vehicles[vehicle]
        layer = own.layer if self.climbs and own.layer is not None else 0.0
        frame = own.airframe
        climbing = (frame.climb, frame.climb_acceleration or 0.0) if frame else ()
        return *self._motions[vehicle], self._class.item(vehicle), layer, *climbing

    def _classes(self, vehicles: Any) -> Any:
        return self._class[vehicles] if len(self._paced) > 1 else 0

    def _class_of(self, vehicle: Vehicle) -> _Class:
        mission = self._mission
        router = mission.zones.router(vehicle.layer) if mission.zones else None
        speeds = vehicle.speeds if vehicle.speeds.is_slowed_by(mission.wind) else None
        is_a_bound = vehicle.sensor_range and not mission.has_lanes  # between lanes it is exact
        steep = steepness(vehicle) if mission.terrain and not is_a_bound else 0.0
        if not router or router.is_open or is_a_bound:
            return _Class(None, speeds, (), vehicle.sensor_range, steep)
        turning = tuple(turn_metres(vehicle, np.array([0.0, 1.0])))
        return _Class(router, speeds, turning, vehicle.sensor_range, steep)

    def _tables(self, classes: dict[_Class, Vehicle]) -> tuple[AnyArray, AnyArray]:
        """For each class, the metres of the level part, and those at full speed."""
        mission = self._mission
        if not mission.climbs and all(key == _Class(None, None, ()) for key in classes):
            return mission.metres[None], mission.metres[None]
        points = mission.points
        if 2 * len(classes) * len(points) ** 2 > MOST_TABLE_ENTRIES:
            raise InputError(
                f"vehicle: {len(classes)} different speeds, layers or ranges are too many for "
                f"{len(points):,} places with zones, wind or sensors; give like vehicles the same"
            )
        ways = {key.router: key.router.ways(points[:, :2]) for key in classes if key.router}
        length, paced = np.empty((2, len(classes), len(points), len(points)))
        for k, (key, vehicle) in enumerate(classes.items()):
            length[k], paced[k] = self._level_tables(key, vehicle, ways)
        if not mission.climbs:  # each leg rises evenly
            rise = np.subtract.outer(points[:, 2], points[:, 2])
            return np.hypot(length, rise), np.hypot(paced, rise)
        return length, paced

    def _level_tables(
        self, key: _Class, vehicle: Vehicle, ways: dict["Router", "Ways"]
    ) -> tuple[Array, Array]:
        mission, points = self._mission, self._mission.points[:, :2]

        def paced(starts: Array, ends: Array) -> Array:
            metres = vehicle.speeds.calm_metres(ends - starts, mission.wind)
            if not (mission.terrain and key.steepness):
                return metres
            return metres + mission.terrain.climbing_metres(starts, ends, key.steepness)

        if not (router := key.router):
            tables = lengths(points[:, None], points), paced(points[:, None], points)
        else:
            turns, stop = turn_metres(vehicle, router.turn_radii), key.turning[0]
            length = router.costs(ways[router], lengths, np.zeros(len(turns)), 0.0)
            is_plain = not (key.speeds or stop or key.steepness)
            tables = length, length if is_plain else router.costs(ways[router], paced, turns, stop)
        return self._less_the_sensor(vehicle, *tables) if key.sensor_range else tables

    def _less_the_sensor(
        self, vehicle: Vehicle, length: Array, paced: Array
    ) -> tuple[Array, Array]:
        mission, angles = self._mission, np.linspace(0, math.tau, 721)
        sees = np.zeros(len(length))
        sees[: len(mission.tasks)] = [
            0 if task.lane else vehicle.sensor_range for task in mission.tasks
        ]
        saved, circle = np.add.outer(sees, sees), np.column_stack([np.cos(angles), np.sin(angles)])
        worst = min(vehicle.speeds.calm_metres(circle, mission.wind).max(), 1e9)
        worst = 1.001 * worst if vehicle.speeds.is_slowed_by(mission.wind) else 1.0
        return (length - saved).clip(0), (paced - worst * saved).clip(0)
