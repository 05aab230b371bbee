"""Where each vehicle of a plan is over time, closely enough to tell what its radio reaches."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from controller.tasking.airspace.levels import Level
from controller.tasking.mission.lane_legs import hops, lane_waypoints
from controller.tasking.mission.legs import paced_steps
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.place_definition import Point
from controller.tasking.mission.plan import Sortie
from controller.tasking.mission.rest_to_rest import one_leg_seconds
from controller.tasking.mission.sortie_legs import NO_PLACE, Halt, halts_of, leg_size, point_of
from plant.arrays import Array

_SIGHT_SECONDS = 1.5  # between the instants at which the terrain may come between two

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
            before, lane = (mission.lanes.get(halt.place) for halt in leg)
            origin = leg[0]._replace(place=mission.exit(leg[0].place))
            first, last = (hovering_point(mission, vehicle, halt) for halt in (origin, leg[1]))
            if before:
                waypoints = lane_waypoints(mission.sweep_level(before), before)
                begun = departure - mission.legs.sweep_time(vehicle, leg[0].place)
                rows += _steadily(mission, vehicle, begun, departure, waypoints)
            is_hop = lane and hops(mission, mission.vehicles[vehicle], before, lane)
            level = mission.sweep_level(lane) if lane and is_hop else None
            rows += leg_rows(mission, vehicle, departure, arrival, first, last, level)
        tracks.append(np.array(rows))
        np.maximum.accumulate(tracks[-1][:, 0], out=tracks[-1][:, 0])
    return (
        [in_short_steps(track, _SIGHT_SECONDS) for track in tracks] if mission.terrain else tracks
    )


def hovering_point(mission: Mission, vehicle: int, halt: Halt) -> Point:
    north, east, down = point_of(mission, vehicle, halt)
    if not mission.climbs or (halt.place != NO_PLACE and mission.places[halt.place].has_height):
        return north, east, down
    return mission.level(mission.vehicles[vehicle]).over((north, east))


def leg_rows(
    mission: Mission,
    vehicle: int,
    departure: float,
    arrival: float,
    first: Point,
    last: Point,
    level: Level | None = None,
) -> list[Row]:
    """Up to that level or else its layer, round the zones, and down."""
    aircraft, begin, end = mission.vehicles[vehicle], (departure, *first), (arrival, *last)
    if not (mission.climbs or mission.zones) or first[:2] == last[:2]:
        return [begin, end]
    way = mission.zones.router(aircraft.layer).way(first, last)
    corners = np.array([first[:2], last[:2]]) if way is None else way
    if not (frame := aircraft.airframe):
        along = np.append(0.0, np.hypot(*np.diff(corners, axis=0).T).cumsum())
        downs = first[2] + along / along[-1] * (last[2] - first[2])
        return _steadily(mission, vehicle, departure, arrival, np.column_stack([corners, downs]))
    waypoints = (level or mission.level(aircraft)).along(corners)
    pace = frame.climb, frame.climb_acceleration or math.inf, 0.0
    up, down = (
        one_leg_seconds(abs(rise), *pace) for rise in waypoints[[0, -1], 2] - [first[2], last[2]]
    )
    departure = min(departure + up, arrival)
    return [
        begin,
        *_steadily(mission, vehicle, departure, max(arrival - down, departure), waypoints),
        end,
    ]


def _steadily(
    mission: Mission, vehicle: int, begin: float, end: float, waypoints: Array
) -> list[Row]:
    steps = np.diff(waypoints, axis=0)
    metres = np.minimum(paced_steps(mission.vehicles[vehicle], steps, mission.wind), 1e12)
    times = begin + np.append(0.0, metres.cumsum()) / max(metres.sum(), 1e-12) * (end - begin)
    return [(t, n, e, d) for t, (n, e, d) in zip(times.tolist(), waypoints.tolist(), strict=True)]


def in_short_steps(track: Array, seconds: float) -> Array:
    """With further rows, wherever it moves."""
    moves = np.diff(track[:, 1:], axis=0).any(axis=1)
    counts = np.where(moves, np.diff(track[:, 0]) // seconds, 0).astype(int).clip(0, 5000) + 1
    of = np.repeat(np.arange(len(counts)), counts)
    shares = (np.arange(len(of)) - (counts.cumsum() - counts)[of]) / counts[of]
    return np.vstack([track[of] + shares[:, None] * (track[of + 1] - track[of]), track[-1:]])
