"""The pace at which a vehicle's legs are planned: its own, cut to what its controller can keep."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from controller.problem.cruise import has_positions_and_velocities
from controller.problem.horizon import MOST_PERIODS
from controller.problem.vehicle_state import STATE_LAYOUT, can_fly_a_vehicle
from controller.tasking.mission.vehicle_definition import Vehicle
from messaging.errors import InputError
from messaging.recording.records import Airframe
from plant.arrays import Array

if TYPE_CHECKING:
    from controller.problem.problem import Problem

_SHARE_OF_LIMIT = 0.8  # of a controller's speed limit, at which legs are planned
_NOTICEABLE = 0.9  # of a vehicle's own speed, below which a cut is worth a warning
_FOR_GUSTS = 0.1  # the share of the controls that a wind which is known may not use up
_NO_DRAG = 1e6  # m/s
_LOOKAHEAD = 24.0  # seconds, which keeps a step quick where it grows with the leg


class Pace(NamedTuple):
    """Speeds and accelerations are by axis: north, east and down."""

    speeds: Array
    accelerations: Array
    settle: float  # seconds that each leg is given to end
    lookahead: float | None  # seconds; a much longer leg is flown in pieces
    airspeed: float  # the most
    airspeed_per_axis: bool = False
    follows_lines: bool = False


def pace_of(vehicle: Vehicle, problem: "Problem | None", reserve: float) -> Pace:
    speeds = np.full(3, vehicle.speed)
    speeds[2] = vehicle.climb or vehicle.speed
    accelerations = np.full(3, vehicle.acceleration)
    if not problem:
        return Pace(speeds, accelerations, 0.0, None, airspeed=vehicle.airspeed or vehicle.speed)
    if problem.track:
        raise InputError(
            f"vehicle[{vehicle.entry}].problem: {problem.source} has [track], which cannot arrive "
            "at a given time; give it [target] and [hold], as in `opora init quadrotor`"
        )
    if not problem.hold or not can_fly_a_vehicle(problem):
        raise InputError(
            f"vehicle[{vehicle.entry}].problem: {problem.source} must measure and target "
            f"{STATE_LAYOUT}, and have [hold]; start from `opora init quadrotor`"
        )
    authority, drag = _authority_and_drag(problem, reserve)
    speeds = np.minimum(speeds, _sustained_speeds(authority, drag))
    if authority.all():
        accelerations = np.minimum(accelerations, authority)
    if np.isinf(accelerations).any():
        raise InputError(
            f"vehicle[{vehicle.entry}].acceleration: missing, and {problem.source} does not "
            "show it; give what the vehicle can keep up in wind"
        )
    settle = max(problem.hold.settle, problem.hold.steps) * problem.horizon.period
    lookahead = _LOOKAHEAD
    if problem.grades_long_legs:  # then only a leg that is too long for one goal is cut
        lookahead = MOST_PERIODS * problem.horizon.period / 2
    if cruise := problem.cruise:
        most = [cruise.acceleration, cruise.acceleration, cruise.vertical_acceleration]
        accelerations = np.minimum(accelerations, most)
    against_wind = _sustained_speeds(*_authority_and_drag(problem, min(reserve, _FOR_GUSTS)))
    airspeed = float(against_wind[:2].min())
    return Pace(
        speeds=np.minimum(speeds, _speed_limits(problem)),
        accelerations=accelerations,
        settle=settle,
        lookahead=lookahead,
        airspeed=vehicle.airspeed or (airspeed if airspeed < _NO_DRAG else math.inf),
        airspeed_per_axis=not vehicle.airspeed,
        follows_lines=has_positions_and_velocities(problem.linear_model, problem.target),
    )


def cruising(problem: "Problem", frame: Airframe) -> "Problem":
    """The controller as a fleet flies it: on straight lines, at the pace that is planned."""
    if not frame.follows_lines:
        return problem
    pace = {
        "speed": frame.speed,
        "acceleration": frame.acceleration,
        "climb": frame.climb,
        "descent": frame.climb,
        "vertical_acceleration": frame.climb_acceleration,
    }
    return problem.replace(cruise=pace)


def speed_cut(vehicle: Vehicle, problem: "Problem", reserve: float) -> str | None:
    """A warning, if the controller makes level flight noticeably slower than the file says."""
    speed = pace_of(vehicle, problem, reserve).speeds[:2].min()
    enough = _NOTICEABLE * vehicle.speed
    if speed >= enough:
        return None
    causes, mends = [], []
    if (sustained := _sustained_speeds(*_authority_and_drag(problem, reserve))[:2].min()) < enough:
        causes.append(
            f"its input bounds and drag allow {sustained:.3g} m/s with fleet.reserve = {reserve:g}"
        )
        mends.append("[input] bounds and drag")
    if (limited := _speed_limits(problem)[:2].min()) < enough:
        if problem.cruise:
            causes.append(f"its cruise.speed is {limited:.3g} m/s")
            mends.append("[cruise] speed")
        else:
            causes.append(f"{_SHARE_OF_LIMIT:.0%} of its speed limit is {limited:.3g} m/s")
            mends.append("[[limit]] on speed")
    return (
        f"vehicle[{vehicle.entry}].speed: is {vehicle.speed:g} m/s, but legs are flown at "
        f"{speed:.3g} m/s, because of its controller {Path(problem.source).name}: "
        f"{', and '.join(causes)}. Give it a problem file with the real vehicle's "
        f"{' and '.join(mends)}, or set speed = {speed:.3g} so that `opora assign` plans with that"
    )


def _sustained_speeds(authority: Array, drag: Array) -> Array:
    """No bound, unless the inputs act on every axis's velocity directly."""
    return authority / drag if authority.all() else np.full(3, math.inf)


def _authority_and_drag(problem: "Problem", reserve: float) -> tuple[Array, Array]:
    """By axis: the acceleration that the inputs give either way, less the reserve; and the drag."""
    velocity = problem.target.H[3:]
    A, B = problem.linear_model.generator(0.0)
    lower, upper = (bound[0] for bound in problem.first_bounds)
    gain, room = np.abs(velocity @ B), np.maximum(np.minimum(-lower, upper), 0)
    authority = (1 - reserve) * gain @ np.where(np.isinf(room), 0.0, room)
    authority[gain @ np.isinf(room) > 0] = math.inf
    return authority, np.maximum(-np.diag(velocity @ A @ velocity.T), 1e-12)


def _speed_limits(problem: "Problem") -> Array:
    """From [cruise], or else from the limits that are on one axis's velocity alone."""
    if cruise := problem.cruise:
        return np.array([cruise.speed, cruise.speed, min(cruise.climb, cruise.descent)])
    velocity, limits = problem.target.H[3:], problem.limits
    speeds = np.full(3, math.inf)
    alone = (velocity[:, None] == limits.H).all(axis=2) & ~limits.D.any(axis=1)
    for axis, row in np.argwhere(alone):
        limit = _SHARE_OF_LIMIT * min(-limits.lower[row], limits.upper[row])
        if limit > 0:
            speeds[axis] = min(speeds[axis], limit)
    return speeds
