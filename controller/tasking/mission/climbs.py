"""What the ways between each place and a vehicle's layer add to its legs."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from controller.tasking.mission.legs import leg_seconds
from controller.tasking.mission.spots import ring_radius, seat_radius
from plant.arrays import Array

if TYPE_CHECKING:
    from controller.tasking.mission.mission import Mission, Vehicle


class Climbs:
    """Where a mission does not count climbs, they only say which places a zone cuts off."""

    def __init__(self, mission: "Mission") -> None:
        self._mission = mission
        self._down = mission.points[:, 2]
        self._has_height = np.array([place.has_height for place in mission.places], bool)
        padding = (0, len(mission.places) - len(mission.tasks))
        teams = np.pad([task.largest_team for task in mission.tasks], padding).astype(int)
        self._gate = np.pad([math.hypot(*task.gate) for task in mission.tasks], padding)
        self._seat = np.array([seat_radius(mission.fleet, team) for team in teams])
        rings = (ring_radius(mission.fleet, *pair) for pair in zip(teams, self._gate, strict=True))
        self._ring = np.array(list(rings)) * self._has_height
        self._verticals = mission.verticals
        self._column_of: list[int] = mission.verticals.number.tolist()
        own = [self._of(vehicle) for vehicle in mission.vehicles]
        self._seconds, self._metres = np.reshape(own, (-1, 2, len(teams))).swapaxes(0, 1)
        self._pace = np.array([_vertical_pace(v) for v in mission.vehicles]).reshape(-1, 3).T

    @property
    def longest(self) -> Array:
        return np.asarray(np.max(self._seconds, axis=1, where=self._seconds < np.inf, initial=0.0))

    def time(self, level: float, vehicle: int, origin: int, end: int) -> float:
        if self._column_of[origin] == self._column_of[end]:
            return float(self.seconds(np.array(level), vehicle, origin, end))
        return level + float(self._seconds.item(vehicle, origin) + self._seconds.item(vehicle, end))

    def seconds(self, level: Array, vehicles: Any, origins: Any, ends: Any) -> Array:
        whole = level + self._seconds[vehicles, origins] + self._seconds[vehicles, ends]
        if not (
            self._mission.climbs and (direct := self._verticals.is_direct(origins, ends)).any()
        ):
            return whole
        rise = np.abs(self._down[origins] - self._down[ends]) * self._has_height[origins]
        return np.where(
            direct & (whole < np.inf), leg_seconds(rise, *self._pace[:, vehicles]), whole
        )

    def metres(self, level: Array, vehicles: Any, origins: Any, ends: Any) -> Array:
        if not self._mission.climbs:
            return level
        whole = level + self._metres[vehicles, origins] + self._metres[vehicles, ends]
        rise = np.abs(self._down[origins] - self._down[ends]) * self._has_height[origins]
        return np.where(self._verticals.is_direct(origins, ends), rise, whole)

    def _of(self, vehicle: "Vehicle") -> tuple[Array, Array]:
        """The seconds and the metres between each place and its layer."""
        mission, layer = self._mission, vehicle.layer
        assert layer is not None
        points = mission.points.copy()
        points[~self._has_height, 2] = layer
        rise = np.abs(points[:, 2] - layer)
        if vehicle.aloft:
            in_flight = np.arange(len(rise)) >= mission.base(len(mission.vehicles))
            rise[in_flight & (rise < mission.fleet.reach)] = 0.0
        aside, seconds = np.zeros((2, len(rise)))
        if mission.climbs:
            level = vehicle.speed, vehicle.acceleration, vehicle.margin
            around = (
                np.pi
                * self._ring
                / np.minimum(
                    vehicle.speed, np.sqrt(min(vehicle.acceleration, 1e9) * self._ring + 1e-9)
                )
            )
            inward = np.maximum(self._ring - self._seat - self._gate, 0.0)
            seconds = leg_seconds(rise, *_vertical_pace(vehicle)) + around
            seconds += leg_seconds(self._gate, *level) + leg_seconds(inward, *level)
            seconds += (self._ring == 0) * self._seat / vehicle.speed
            aside = self._gate + inward
        if mission.zones:
            tasks = slice(len(mission.tasks))
            blocked = mission.zones.blocked_columns(points[tasks], layer, self._seat[tasks])
            seconds[tasks][blocked] = np.inf
        return seconds, rise + aside


def _vertical_pace(vehicle: "Vehicle") -> tuple[float, float, float]:
    if not (frame := vehicle.airframe):
        return vehicle.speed, vehicle.acceleration, vehicle.margin
    return frame.climb, frame.climb_acceleration or math.inf, frame.settle
