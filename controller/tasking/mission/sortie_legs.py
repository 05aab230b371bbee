"""Legs between any two points: a sensor's spots and the relays' posts are in no table."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.tasking.airspace.router import turn_radii
from controller.tasking.mission.definition import Offset, Point
from controller.tasking.mission.legs import turn_metres
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.plan import POST, Sortie, Visit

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
    aircraft, legs = mission.vehicles[vehicle], mission.legs
    if not (origin.position or end.position or aircraft.sensor_range):
        places = vehicle, origin.place, end.place
        return LegSize(legs.time(*places), legs.length(*places))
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
    return LegSize(seconds + more[0], metres + more[1])


def _level_metres(mission: Mission, vehicle: int, first: Point, last: Point) -> tuple[float, float]:
    """As they are, and as they count at full speed in calm air."""
    aircraft, straight = mission.vehicles[vehicle], math.dist(first[:2], last[:2])
    if not straight or not (mission.zones or any(mission.wind)):
        return straight, straight
    way = mission.zones.router(aircraft.layer).way(first, last)
    if way is None:
        return math.inf, math.inf
    steps = np.diff(way, axis=0)
    paced = float(aircraft.speeds.calm_metres(steps, mission.wind).sum())
    if len(steps) == 1:
        return straight, paced
    paced += float(turn_metres(aircraft, turn_radii(steps[:-1], steps[1:])).sum())
    return float(np.hypot(*steps.T).sum()), paced
