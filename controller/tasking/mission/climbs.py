"""What the ways between each place and a vehicle's layer add to its legs."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from controller.tasking.mission.legs import leg_seconds
from controller.tasking.mission.spots import ring_radius, seat_radius
from plant.arrays import AnyArray, Array

if TYPE_CHECKING:
    from controller.tasking.mission.mission import Mission, Vehicle


class Climbs:
    """Where a mission does not count climbs, they only say which places a zone cuts off."""

    def __init__(self, mission: "Mission") -> None:
        self._mission = mission
        self._down = mission.points[:, 2]
        self._has_height = np.array([place.has_height for place in mission.places], bool)
        self._has_height[len(mission.tasks) :] = True
        padding = (0, len(mission.places) - len(mission.tasks))
        teams = np.pad([task.largest_team for task in mission.tasks], padding).astype(int)
        self._gate = np.pad([math.hypot(*task.gate) for task in mission.tasks], padding)
        self._seat = np.array([seat_radius(mission.fleet, team) for team in teams])
        rings = (ring_radius(mission.fleet, *pair) for pair in zip(teams, self._gate, strict=True))
        self._ring = np.array(list(rings)) * self._has_height
        self._column, self._level = self._columns(teams)
        self._column_of: list[int] = self._column.tolist()
        own = [self._of(vehicle) for vehicle in mission.vehicles]
        self._seconds, self._metres = np.reshape(own, (-1, 2, len(teams))).swapaxes(0, 1)
        self._pace = np.array([_vertical_pace(v) for v in mission.vehicles]).reshape(-1, 3).T

    @property
    def longest(self) -> Array:
        return np.asarray(np.max(self._seconds, axis=1, where=self._seconds < np.inf, initial=0.0))

    def is_direct(self, origins: Any, ends: Any) -> AnyArray:
        """Whether a leg runs straight up or down, and not by way of the layer."""
        neighbours = np.abs(self._level[origins] - self._level[ends]) <= 1
        return np.asarray((self._column[origins] == self._column[ends]) & neighbours)

    def time(self, level: float, vehicle: int, origin: int, end: int) -> float:
        if self._column_of[origin] == self._column_of[end]:
            return float(self.seconds(np.array(level), vehicle, origin, end))
        return level + float(self._seconds.item(vehicle, origin) + self._seconds.item(vehicle, end))

    def seconds(self, level: Array, vehicles: Any, origins: Any, ends: Any) -> Array:
        whole = level + self._seconds[vehicles, origins] + self._seconds[vehicles, ends]
        if not (self._mission.climbs and (direct := self.is_direct(origins, ends)).any()):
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
        return np.where(self.is_direct(origins, ends), rise, whole)

    def _columns(self, teams: AnyArray) -> tuple[AnyArray, AnyArray]:
        """A number for each vertical line with places on it, and where tasks share one with other
        vehicles, each place's rank on it."""
        alone = ~self._has_height | (teams > 1)
        keys = np.column_stack([self._mission.points[:, :2], alone * (1 + np.arange(len(teams)))])
        column = np.unique(keys.round(2), axis=0, return_inverse=True)[1].ravel()
        rank = np.unique(np.column_stack([column, self._down]), axis=0, return_inverse=True)[1]
        return column, rank.ravel() * np.isin(column, column[self._gate > 0])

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
