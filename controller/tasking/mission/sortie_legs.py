"""Legs between any two points: a sensor's spots and the relays' posts are in no table."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.tasking.airspace.wind import Wind
from controller.tasking.mission.legs import paced_steps, steepness
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.place_definition import Offset, Point
from controller.tasking.mission.plan import POST, Sortie, Visit
from controller.tasking.mission.rest_to_rest import one_leg_seconds
from controller.tasking.mission.vehicle_definition import Vehicle
from plant.arrays import Array

NO_PLACE = -1


class Halt(NamedTuple):
    """A place of the mission, or a post; and its north and east, unless they are the place's."""

    place: int
    position: Offset | None = None


class LegSize(NamedTuple):
    seconds: float
    metres: float


def halt_of(mission: Mission, visit: Visit) -> Halt:
    return Halt(NO_PLACE if visit.task == POST else mission.numbers[visit.task], visit.position)


def halts_of(mission: Mission, vehicle: int, number: int, sortie: Sortie) -> list[Halt]:
    """From its start to its landing."""
    visits = (halt_of(mission, visit) for visit in sortie.visits)
    return [Halt(mission.start(vehicle, number)), *visits, Halt(mission.base(vehicle))]


def point_of(mission: Mission, vehicle: int, halt: Halt) -> Point:
    """A post lies at the level of the vehicle's base, as a task with no height does."""
    point = mission.places[mission.base(vehicle) if halt.place == NO_PLACE else halt.place].point
    assert point
    return (*halt.position, point[2]) if halt.position else point


def leg_sizes(mission: Mission, vehicle: int, halts: Sequence[Halt]) -> list[LegSize]:
    return [leg_size(mission, vehicle, *leg) for leg in itertools.pairwise(halts)]


def leg_size(mission: Mission, vehicle: int, origin: Halt, end: Halt) -> LegSize:
    """From the end of a lane, if `origin` is one."""
    aircraft, legs = mission.vehicles[vehicle], mission.legs
    if not (origin.position or end.position):
        places, lane = (vehicle, origin.place, end.place), mission.lanes.get(origin.place)
        seconds = legs.time(*places) - min(legs.sweep_time(vehicle, origin.place), 1e300)
        return LegSize(seconds, legs.length(*places) - (lane.metres if lane else 0.0))
    origin = origin._replace(place=mission.exit(origin.place))
    first, last = point_of(mission, vehicle, origin), point_of(mission, vehicle, end)
    metres, paced = _level_metres(mission, vehicle, first, last)
    if not mission.climbs:  # it rises evenly
        metres, paced = (math.hypot(level, last[2] - first[2]) for level in (metres, paced))
    seconds = aircraft.seconds(paced)
    if not legs.climbs:
        return LegSize(seconds, metres)
    known = [halt.place for halt in (origin, end) if halt.place != NO_PLACE]
    if not metres and len(known) == 2:
        more = legs.climbs.without_level_flight(vehicle, origin.place, end.place)
    else:
        more = legs.climbs.by_way_of_layer(vehicle, known)
    rise = sum(_further_rise(mission, aircraft, halt) for halt in (origin, end))
    if rise and aircraft.airframe:
        seconds += one_leg_seconds(
            rise, aircraft.airframe.climb, aircraft.airframe.climb_acceleration or math.inf, 0.0
        )
    return LegSize(seconds + more[0], metres + more[1] + rise)


def _further_rise(mission: Mission, vehicle: Vehicle, halt: Halt) -> float:
    """Over terrain, the layer may lie farther from a task's height at a spot than at the task."""
    place = mission.places[halt.place]
    if not (mission.terrain and halt.position and halt.place != NO_PLACE and place.has_height):
        return 0.0
    assert place.point
    spot, task = abs(
        mission.level(vehicle).of(np.array([halt.position, place.point[:2]])) - place.point[2]
    )
    return max(float(spot - task), 0.0)


def _level_metres(mission: Mission, vehicle: int, first: Point, last: Point) -> tuple[float, float]:
    """As they are, and as they count at full speed in calm air."""
    aircraft, straight = mission.vehicles[vehicle], math.dist(first[:2], last[:2])
    if not straight or not (mission.zones or any(mission.wind) or mission.terrain):
        return straight, straight
    way = mission.zones.router(aircraft.layer).way(first, last)
    if way is None:
        return math.inf, math.inf
    return float(np.hypot(*np.diff(way, axis=0).T).sum()), paced_way(
        mission, aircraft, way, mission.wind
    )


def paced_way(mission: Mission, vehicle: Vehicle, way: Array, wind: Wind) -> float:
    """What these corners count as, along its layer."""
    metres = float(paced_steps(vehicle, np.diff(way, axis=0), wind).sum())
    if not mission.terrain:
        return metres
    return metres + float(
        mission.terrain.climbing_metres(way[:-1], way[1:], steepness(vehicle)).sum()
    )
