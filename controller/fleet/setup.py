"""A mission with each vehicle's pad, layer and pace, as a live fleet flies it."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import shapely

from controller.fleet.area_keys import lane_of
from controller.fleet.terrain_record import recorded_terrain, terrain_record
from controller.problem.vehicle_state import can_fly_a_vehicle
from controller.tasking.airspace.levels import Level
from controller.tasking.airspace.wind import Wind
from controller.tasking.airspace.zones import Zone, Zones
from controller.tasking.mission.airframes import airframes, as_flown, named_problems
from controller.tasking.mission.lane_legs import hops
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.mission_file import from_sections, require_meant_heights
from controller.tasking.mission.rest_to_rest import one_leg_seconds
from controller.tasking.mission.sortie_legs import paced_way
from controller.tasking.mission.vehicle_definition import Vehicle
from messaging.errors import InputError, blaming
from messaging.payloads.fleet_messages import Stop, Vector
from messaging.payloads.topics import FLEET
from messaging.recording.records import Airframe, MissionRecord, ZoneRecord, for_json
from plant.arrays import Array

if TYPE_CHECKING:
    from controller.problem.problem import Problem

_NOT_RECORDED = ("simulation", "no_fly", "fence")


@dataclass(frozen=True, eq=False)
class Setup:
    mission: Mission  # as it is written
    airframes: dict[str, Airframe]

    @cached_property
    def flown(self) -> Mission:
        """As the planners see it."""
        return as_flown(self.mission, self.airframes)

    @property
    def ground(self) -> float:
        """Down of the highest base, from which layers count."""
        return min(frame.pad[2] for frame in self.airframes.values())

    def vehicle(self, name: str) -> Vehicle:
        return self.mission.vehicles[self._numbers[name]]

    def flown_vehicle(self, name: str) -> Vehicle:
        return self.flown.vehicles[self.number(name)]

    def level(self, name: str) -> Level:
        return Level(self.airframes[name].layer, self.mission.terrain)

    def hops(self, name: str, last: Stop | None, stop: Stop) -> bool:
        """Whether it goes from one lane to the next at their own height."""
        if not (last and last.lane and stop.lane and last.sortie == stop.sortie):
            return False
        return hops(self.flown, self.flown_vehicle(name), lane_of(last.lane), lane_of(stop.lane))

    def too_low_by(self, points: Array, home: Vector) -> Array:
        """Under the terrain's clearance, but for near where a vehicle takes off and lands."""
        terrain, fleet = self.mission.terrain, self.mission.fleet
        assert terrain
        is_away = np.hypot(*(points - home)[..., :2].T) > 4 * fleet.reach + fleet.spacing
        return np.where(is_away, terrain.too_low_by(points), -np.inf)

    def number(self, name: str) -> int:
        return self._numbers[name]

    def seconds_home(
        self, name: str, position: Vector, wind: Wind, home: Vector | None = None
    ) -> float:
        """From rest at that position to its pad, by its layer and round the zones."""
        vehicle, frame = self.flown_vehicle(name), self.airframes[name]
        home = home or frame.pad
        if math.dist(position[:2], home[:2]) <= self.mission.fleet.reach:
            return climb_seconds(frame, position[2] - home[2])
        way = self.mission.zones.router(frame.layer).way(position, home)
        corners = np.array([position[:2], home[:2]]) if way is None else way
        metres, level = paced_way(self.flown, vehicle, corners, wind), self.level(name)
        off_layer = abs(position[2] - level.over(position)[2])
        up = climb_seconds(frame, off_layer) if off_layer > self.mission.fleet.reach else 0.0
        return (
            up + cruise_seconds(frame, metres) + climb_seconds(frame, level.over(home)[2] - home[2])
        )

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return dict(zip((vehicle.id for vehicle in self.mission.vehicles), itertools.count()))


def mission_record(setup: Setup) -> MissionRecord:
    mission, zones = setup.mission, setup.mission.zones
    flown = {key: part for key, part in mission.sections.items() if key not in _NOT_RECORDED}
    return MissionRecord(
        for_json(flown),
        setup.airframes,
        no_fly=[_zone_record(zone) for zone in zones.no_fly],
        fence=_zone_record(zones.fence) if zones.fence else None,
        ceiling=_finite(zones.ceiling),
        terrain=terrain_record(mission.terrain) if mission.terrain else None,
    )


def recorded_setup(record: MissionRecord) -> Setup:
    mission = from_sections(
        record.sections, "", recorded_terrain(record.terrain) if record.terrain else None
    )
    if record.airframes.keys() != {vehicle.id for vehicle in mission.vehicles}:
        raise InputError("its mission and its airframes differ; it is damaged")
    fence = _recorded_zone(record.fence) if record.fence else None
    ceiling = math.inf if record.ceiling is None else record.ceiling
    zones = Zones([_recorded_zone(zone) for zone in record.no_fly], fence, ceiling)
    return Setup(replace(mission, zones=zones), record.airframes)


def cruise_seconds(frame: Airframe, metres: float) -> float:
    return one_leg_seconds(metres, frame.speed, frame.acceleration or math.inf, frame.settle)


def climb_seconds(frame: Airframe, metres: float) -> float:
    acceleration = frame.climb_acceleration or math.inf
    return one_leg_seconds(abs(metres), frame.climb, acceleration, frame.settle)


def vehicle_problems(
    mission: Mission, given: Mapping[str, "Problem"]
) -> tuple[dict[str, "Problem"], list["Problem"]]:
    """Each controlled vehicle's problem under its own name, and the given ones that are left.

    A problem with a vehicle's name is that vehicle's. If the mission names none at all, a lone
    problem that can fly a vehicle serves them all.
    """
    names = [vehicle.id for vehicle in mission.vehicles]
    others = [problem for name, problem in given.items() if name not in names]
    loaded = named_problems(mission)
    if not loaded and len(given) == len(others) == 1 and can_fly_a_vehicle(others[0]):
        loaded = dict.fromkeys(names, others.pop())
    problems = {}
    for name in names:
        if problem := given.get(name) or loaded.get(name):
            problems[name] = problem if problem.name == name else problem.replace(name=name)
    return problems, others


def set_up(mission: Mission, problems: Mapping[str, "Problem"]) -> Setup:
    with blaming(mission.source):
        if mission.table:
            raise InputError("distances: a table does not say where to fly; give positions")
        if any(vehicle.id == FLEET for vehicle in mission.vehicles):
            raise InputError(f"vehicle[{FLEET}].id: the fleet's own topics use it; rename it")
    require_meant_heights(mission)
    return Setup(mission, airframes(mission, problems))


def _zone_record(zone: Zone) -> ZoneRecord:
    outline = shapely.to_wkt(zone.shape, rounding_precision=-1)
    return ZoneRecord(zone.id, outline, _finite(zone.floor), _finite(zone.ceiling), zone.circle)


def _recorded_zone(record: ZoneRecord) -> Zone:
    shape = shapely.from_wkt(record.outline, on_invalid="ignore")
    if shape is None or not (shape.is_valid and shape.area):
        raise InputError(f"its zone {record.id!r:.70} has no outline; it is damaged")
    floor = -math.inf if record.floor is None else record.floor
    ceiling = math.inf if record.ceiling is None else record.ceiling
    return Zone(record.id, shape, floor, ceiling, record.circle)


def _finite(number: float) -> float | None:
    return number if math.isfinite(number) else None
