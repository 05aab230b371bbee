"""Where each vehicle of a plan is over time, closely enough to tell what its radio reaches."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from controller.tasking.mission.definition import Point
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.plan import Sortie
from controller.tasking.mission.rest_to_rest import one_leg_seconds
from controller.tasking.mission.sortie_legs import NO_PLACE, Halt, halts_of, leg_size, point_of
from plant.arrays import Array

Row = tuple[float, float, float, float]  # time, north, east and down


def with_way_home(mission: Mission, vehicle: int, sorties: Sequence[Sortie]) -> tuple[Sortie, ...]:
    """One that is in the air with nothing to do has to fly home all the same."""
    aircraft = mission.vehicles[vehicle]
    if sorties or not aircraft.aloft:
        return tuple(sorties)
    home = leg_size(mission, vehicle, Halt(mission.start(vehicle)), Halt(mission.base(vehicle)))
    seconds = home.seconds if home.seconds < math.inf else 0.0
    return (Sortie(aircraft.available, (), aircraft.available + seconds),)


def tracks_of(mission: Mission, vehicle: int, sorties: Sequence[Sortie]) -> list[Array]:
    """For each stretch in the air, rows between which it flies straight and steadily, or hovers."""
    under_way = mission.vehicles[vehicle].under_way
    tracks = [np.array(under_way)] if under_way else []
    for number, sortie in enumerate(with_way_home(mission, vehicle, sorties)):
        halts = halts_of(mission, vehicle, number, sortie)
        rows: list[Row] = []
        departures = [sortie.takeoff, *(visit.end for visit in sortie.visits)]
        for departure, leg in zip(departures, itertools.pairwise(halts), strict=True):
            arrival = sortie.landing
            if leg[1] is not halts[-1]:
                arrival = min(departure + leg_size(mission, vehicle, *leg).seconds, arrival)
            ends = (hovering_point(mission, vehicle, halt) for halt in leg)
            rows += leg_rows(mission, vehicle, departure, arrival, *ends)
        tracks.append(np.array(rows))
        np.maximum.accumulate(tracks[-1][:, 0], out=tracks[-1][:, 0])
    return tracks


def hovering_point(mission: Mission, vehicle: int, halt: Halt) -> Point:
    north, east, down = point_of(mission, vehicle, halt)
    layer = mission.vehicles[vehicle].layer
    has_height = halt.place != NO_PLACE and mission.places[halt.place].has_height
    return north, east, down if has_height or layer is None or not mission.climbs else layer


def leg_rows(
    mission: Mission, vehicle: int, departure: float, arrival: float, first: Point, last: Point
) -> list[Row]:
    """Up to its layer, round the zones, and down."""
    aircraft, begin, end = mission.vehicles[vehicle], (departure, *first), (arrival, *last)
    if not (mission.climbs or mission.zones) or first[:2] == last[:2]:
        return [begin, end]
    downs = first[2], last[2]
    if frame := aircraft.airframe:
        pace = frame.climb, frame.climb_acceleration or math.inf, 0.0
        up, down = (one_leg_seconds(abs(height - frame.layer), *pace) for height in downs)
        departure = min(departure + up, arrival)
        arrival, downs = max(arrival - down, departure), (frame.layer, frame.layer)
    way = mission.zones.router(aircraft.layer).way(first, last)
    corners = np.array([first[:2], last[:2]]) if way is None else way
    metres = np.minimum(aircraft.speeds.calm_metres(np.diff(corners, axis=0), mission.wind), 1e12)
    shares = np.append(0.0, metres.cumsum()) / max(metres.sum(), 1e-12)
    level = (
        (departure + s * (arrival - departure), north, east, downs[0] + s * (downs[1] - downs[0]))
        for s, (north, east) in zip(shares.tolist(), corners.tolist(), strict=True)
    )
    return [begin, *level, end]
