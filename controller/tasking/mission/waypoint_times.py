"""When a sortie that is flown from waypoint to waypoint is where, and how long it holds."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from controller.tasking.airspace.wind import Wind
from controller.tasking.mission.climbs import pause_between_pieces
from controller.tasking.mission.legs import paced_steps
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.paths import Paths
from controller.tasking.mission.plan import POST, MissionPlan, Sortie, Visit
from controller.tasking.mission.rest_to_rest import one_leg_seconds
from controller.tasking.mission.sortie_legs import Halt, halt_of, leg_size
from controller.tasking.mission.vehicle_definition import Vehicle
from plant.arrays import Array


class TimedLeg(NamedTuple):
    waypoints: Array
    track: Array  # time, north, east and down; between rows the speed is nearly steady
    hold: float  # seconds at its end


def timed_legs(
    paths: Paths, timed: Mission, plan: MissionPlan, sortie: Sortie
) -> Iterator[TimedLeg]:
    """To each visit, and then home. `timed` is what the plan was made for.

    A plan allows for the longest way round a mast. A hold takes up what this vehicle does not need
    of that, so that it leaves on time, and a team is there together.
    """
    number, vehicle = paths.number, paths.vehicle
    clock, place, left = sortie.takeoff, Halt(timed.base(number)), sortie.takeoff
    calls: list[Visit | None] = []
    for call in sortie.visits:  # at a lane it may hold at the start, and never at the end
        is_lane = call.task != POST and timed.tasks[timed.numbers[call.task]].lane
        calls += [call.until(call.start), None] if is_lane else [call]
    for path, visit in itertools.zip_longest(paths.of_sortie(plan, sortie), calls):
        track = _track(vehicle, path, timed.wind)
        track[:, 0] += clock
        hold = 0.0
        if visit and timed.climbs:
            hold = max(visit.end - track[-1, 0], visit.end - visit.start)
        elif visit:  # its timetable leaves out the climbs, so the flight falls behind that
            flight = leg_size(timed, number, place, place := halt_of(timed, visit)).seconds
            hold, left = max(visit.end - left - flight, 0.0), visit.end
            left += timed.legs.sweep_time(number, max(place.place, 0)) * (place.place >= 0)
        yield TimedLeg(path, track, round(float(hold), 3))
        clock = track[-1, 0] + hold


def _track(vehicle: Vehicle, path: Array, wind: Wind) -> Array:
    """From the time 0. Each climb and each level stretch is flown from rest to rest."""
    frame, steps = vehicle.airframe, np.diff(path, axis=0)
    assert frame
    rows = [np.append(0.0, path[0])[None]]
    if not np.abs(steps).max() > 0:
        return rows[0]
    is_level, pause = (
        np.abs(steps[:, 2]) < 1e-6 + 1e3 * np.hypot(*steps[:, :2].T),
        pause_between_pieces(frame),
    )
    ends = [0, *(np.flatnonzero(np.diff(is_level)) + 1).tolist(), len(steps)]
    clock = 0.0
    for first, last in itertools.pairwise(ends):
        stretch = steps[first:last]
        if is_level[first]:
            metres = paced_steps(vehicle, stretch, wind)
            pace = vehicle.speed, vehicle.acceleration
        else:
            metres = np.abs(stretch[:, 2])
            pace = frame.climb, frame.climb_acceleration or math.inf
        rows.append(_stretch(path[first : last + 1], metres, *pace))
        rows[-1][:, 0] += clock
        clock = rows[-1][-1, 0] + pause
    return np.vstack([*rows, np.append(clock - pause + frame.settle, path[-1])])


def _stretch(points: Array, metres: Array, speed: float, acceleration: float) -> Array:
    along = np.append(0.0, metres.cumsum())
    whole = along[-1]
    seconds = one_leg_seconds(whole, speed, acceleration, 0.0)
    if acceleration == math.inf:
        return np.column_stack([along / speed, points])
    ramp = min(speed**2 / (2 * acceleration), whole / 2)
    knots = np.union1d(along, [ramp / 4, ramp, whole - ramp, whole - ramp / 4])
    to_an_end = np.maximum(np.minimum(knots, whole - knots), 0.0)
    times = np.sqrt(2 * np.minimum(to_an_end, ramp) / acceleration)
    times += np.maximum(to_an_end - ramp, 0.0) / speed
    times = np.where(knots <= whole / 2, times, seconds - times)
    return np.column_stack([times, *(np.interp(knots, along, axis) for axis in points.T)])
