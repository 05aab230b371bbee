"""What the ways between each place and a vehicle's layer add to its legs."""

import math
from typing import Any

import numpy as np

from controller.tasking.mission.definition import MissionDefinition
from controller.tasking.mission.rest_to_rest import leg_seconds
from controller.tasking.mission.spots import STRAIGHT_OUT, ring_radius, seat_radius
from controller.tasking.mission.vehicle_definition import Vehicle
from controller.tasking.mission.verticals import Verticals
from messaging.recording.records import Airframe
from plant.arrays import AnyArray, Array


class Climbs:
    """Where a mission does not count climbs, they only say which places a zone cuts off."""

    def __init__(self, mission: MissionDefinition) -> None:
        self._mission = mission
        self._down = mission.points[:, 2]
        self._has_height = np.array([place.has_height for place in mission.places], bool)
        padding = (0, len(mission.places) - len(mission.tasks))
        teams = np.pad([task.largest_team for task in mission.tasks], padding).astype(int)
        self._gate = np.pad([math.hypot(*task.gate) for task in mission.tasks], padding)
        self._seat = np.array([seat_radius(mission.fleet, team) for team in teams])
        rings = (ring_radius(mission.fleet, *pair) for pair in zip(teams, self._gate, strict=True))
        self._ring = np.array(list(rings)) * self._has_height
        self._verticals = Verticals(mission)
        self._column_of: list[int] = self._verticals.number.tolist()
        own = np.reshape([self._of(vehicle) for vehicle in mission.vehicles], (-1, 3, len(teams)))
        self._seconds, self._circling, self._metres = own.swapaxes(0, 1)
        self._circled = self._shares_of_circling(teams) if self._circling.any() else None
        self._pace = np.array([_vertical_pace(v) for v in mission.vehicles]).reshape(-1, 3).T

    @property
    def longest(self) -> Array:
        seconds = self._seconds + self._circling
        return np.asarray(np.max(seconds, axis=1, where=seconds < np.inf, initial=0.0))

    def time(self, level: float, vehicle: int, origin: int, end: int) -> float:
        if self._column_of[origin] == self._column_of[end]:
            return float(self.seconds(np.array(level), vehicle, origin, end))
        level += self._seconds.item(vehicle, origin) + self._seconds.item(vehicle, end)
        if self._circled is not None:
            level += self._circling.item(vehicle, origin) * self._circled.item(origin, end)
            level += self._circling.item(vehicle, end) * self._circled.item(end, origin)
        return level

    def by_way_of_layer(self, vehicle: int, places: list[int]) -> tuple[float, float]:
        """The seconds and metres that these ends add to a leg that may come from any side."""
        seconds = sum(
            self._seconds.item(vehicle, k) + self._circling.item(vehicle, k) for k in places
        )
        return seconds, sum(self._metres.item(vehicle, k) for k in places) * self._mission.climbs

    def without_level_flight(self, vehicle: int, origin: int, end: int) -> tuple[float, float]:
        metres = float(self.metres(np.array(0.0), vehicle, origin, end))
        return self.time(0.0, vehicle, origin, end), metres

    def seconds(self, level: Array, vehicles: Any, origins: Any, ends: Any) -> Array:
        whole = level + self._seconds[vehicles, origins] + self._seconds[vehicles, ends]
        if self._circled is not None:
            whole = whole + self._circling[vehicles, origins] * self._circled[origins, ends]
            whole = whole + self._circling[vehicles, ends] * self._circled[ends, origins]
        if not (
            self._mission.climbs and (direct := self._verticals.is_direct(origins, ends)).any()
        ):
            return whole
        rise = np.abs(self._down[origins] - self._down[ends]) * self._has_height[origins]
        straight = leg_seconds(rise, *self._pace[:, vehicles])
        return np.where(direct & (whole < np.inf), straight, whole)

    def metres(self, level: Array, vehicles: Any, origins: Any, ends: Any) -> Array:
        if not self._mission.climbs:
            return level
        whole = level + self._metres[vehicles, origins] + self._metres[vehicles, ends]
        rise = np.abs(self._down[origins] - self._down[ends]) * self._has_height[origins]
        return np.where(self._verticals.is_direct(origins, ends), rise, whole)

    def _shares_of_circling(self, teams: AnyArray) -> Array:
        """At each place, for a leg to or from each other. A gate that faces it needs none."""
        mission, points = self._mission, self._mission.points[:, :2]
        shares = np.ones((len(points),) * 2)
        if mission.zones.no_fly or mission.zones.fence:  # the leg may come from any side
            return shares
        for task in np.flatnonzero((self._gate > 0) & (teams == 1)).tolist():
            gate = np.array(mission.tasks[task].gate)
            onward = points - points[task] - gate
            cosine = onward @ gate / np.maximum(np.hypot(*onward.T) * self._gate[task], 1e-9)
            angle = np.arccos(np.clip(cosine, -1, 1))
            shares[task] = np.where(cosine >= STRAIGHT_OUT, 0.0, 0.5 + angle / math.tau)
        return shares

    def _of(self, vehicle: Vehicle) -> tuple[Array, Array, Array]:
        """Between each place and its layer: the seconds, those round a mast, and the metres."""
        mission, layer = self._mission, vehicle.layer
        assert layer is not None
        points = mission.points.copy()
        cruising = mission.level(vehicle).of(points)
        points[~self._has_height, 2] = cruising[~self._has_height]
        rise = np.abs(points[:, 2] - cruising)
        if vehicle.aloft:
            in_flight = np.arange(len(rise)) >= mission.base(len(mission.vehicles))
            in_flight[len(rise) - len(mission.lanes) :] = False
            rise[in_flight & (rise < mission.fleet.reach)] = 0.0
        aside, seconds, circling = np.zeros((3, len(rise)))
        if mission.climbs and vehicle.airframe:
            settle = pause_between_pieces(vehicle.airframe)
            level = vehicle.speed, vehicle.acceleration, settle
            seconds = leg_seconds(rise, *_vertical_pace(vehicle)[:2], settle)
            seconds += (
                leg_seconds(self._gate, *level) + (self._ring == 0) * self._seat / vehicle.speed
            )
            turning = np.sqrt(min(vehicle.acceleration, 1e9) * self._ring + 1e-9)
            inward = np.maximum(self._ring - self._seat - self._gate, 0.0)
            circling = np.pi * self._ring / np.minimum(vehicle.speed, turning)
            circling += leg_seconds(inward, *level)
            aside = self._gate + inward
        if mission.zones:
            tasks = slice(len(mission.tasks))
            blocked = mission.zones.blocked_columns(points[tasks], layer, self._seat[tasks])
            seconds[tasks][blocked] = np.inf
            exits = slice(len(rise) - len(mission.lanes), None)
            seconds[exits][mission.zones.blocked_columns(points[exits], layer)] = np.inf
        return seconds, circling, rise + aside


def pause_between_pieces(frame: Airframe) -> float:
    """One that follows lines goes straight on, and settles only at the end of a leg."""
    return 0.0 if frame.follows_lines else frame.settle


def _vertical_pace(vehicle: Vehicle) -> tuple[float, float, float]:
    if not (frame := vehicle.airframe):
        return vehicle.speed, vehicle.acceleration, vehicle.margin
    return frame.climb, frame.climb_acceleration or math.inf, frame.settle
