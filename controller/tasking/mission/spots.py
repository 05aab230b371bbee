"""Where exactly a vehicle serves a task, and by which way it comes and goes.

A team sits on a ring round the place. Where tasks lie one above the other, each has a gate beside
them, in which its vehicle climbs or descends, so that it passes none of the others.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.tasking.mission.definition import Fleet, MissionDefinition
from controller.tasking.mission.place_definition import Offset, Point
from controller.tasking.mission.task_definition import Task
from controller.tasking.mission.vehicle_definition import Vehicle

STRAIGHT_OUT = 0.85  # the cosine up to which a leg may leave a column slantwise

_SEEN_HEIGHT = 1.0  # metres above a task, of the point that a sensor must see
_GATE_BEARINGS = (0, 1, -1, 2, -2, 3)  # in sixths of a turn from the way to the first base


class Spot(NamedTuple):
    """A vehicle hovers at `point`, and passes between that height and its layer at `column`.

    Until it is abreast of that, it keeps `ring` metres from `centre`.
    """

    point: Point
    column: Offset
    centre: Offset
    ring: float = 0.0


def seat_radius(fleet: Fleet, team: int) -> float:
    return fleet.spacing / (2 * math.sin(math.pi / team)) if team > 1 else 0.0


def seat_offset(fleet: Fleet, team: int, seat: int) -> Offset:
    radius, angle = seat_radius(fleet, team), math.tau * seat / max(team, 1)
    return radius * math.cos(angle), radius * math.sin(angle)


def relief_step(fleet: Fleet, task: Task, team: int) -> float:
    """At a watch with a height, visits stand so far north and south in turn, to overlap in time."""
    shares_a_height = task.is_handed_over and task.place.has_height
    return seat_radius(fleet, team) + fleet.spacing / 2 if shares_a_height else 0.0


def sensor_sees(mission: MissionDefinition, vehicle: Vehicle, task: Task, spot: Offset) -> bool:
    """Over the terrain, from a spot at which it may hover."""
    terrain, point = mission.terrain, task.place.point
    if not terrain or not point or math.dist(spot, point[:2]) < 1e-6:
        return True
    own = np.array(
        [*spot, point[2]] if task.place.has_height else mission.level(vehicle).over(spot)
    )
    is_allowed = terrain.covers(own) and -own[2] >= terrain.floor(own) + terrain.clearance
    return bool(is_allowed and terrain.sees(own, np.subtract(point, [0, 0, _SEEN_HEIGHT])))


def ring_radius(fleet: Fleet, team: int, gate: float) -> float:
    """Of the circle that clears all columns of a task with a height; zero if it has just one."""
    columns = seat_radius(fleet, team) + gate
    return columns + fleet.spacing if columns else 0.0


def plain_spot(point: Point) -> Spot:
    return Spot(point, point[:2], point[:2])


def spot_at(fleet: Fleet, point: Point, team: int, seat: int, gate: Offset) -> Spot:
    """For the vehicle whose own place, at a task with a height, is `point`."""
    north, east = seat_offset(fleet, team, seat)
    centre, width = (point[0] - north, point[1] - east), math.hypot(*gate)
    if team > 1:  # each member's gate lies behind its seat
        gate = north * width / math.hypot(north, east), east * width / math.hypot(north, east)
    column = point[0] + gate[0], point[1] + gate[1]
    return Spot(point, column, centre, ring_radius(fleet, team, width))


def with_gates(mission: MissionDefinition, tasks: Sequence[Task]) -> list[Task]:
    raised = [k for k, task in enumerate(tasks) if task.place.has_height and not task.lane]
    gated = list(tasks)
    if len(mission.vehicles) < 2 or len(raised) < 2 or mission.table:
        return gated
    from scipy.spatial import KDTree

    points = np.array([tasks[k].place.point for k in raised])
    order = np.argsort(points[:, 2], kind="stable")
    points, raised = points[order], [raised[k] for k in order]
    stacks = KDTree(points[:, :2]).query_ball_point(points[:, :2], mission.fleet.keep_apart)
    for k, stack in enumerate(stacks):
        if len(stack) > 1:
            gate = _gate(mission, points[k], rank=sum(other < k for other in stack))
            gated[raised[k]] = replace(tasks[raised[k]], gate=gate)
    return gated


def _gate(mission: MissionDefinition, point: np.ndarray, rank: int) -> Offset:
    """The first that no zone is near, beginning with that of its rank."""
    base, layers = mission.vehicles[0].base.point, [v.layer or 0.0 for v in mission.vehicles]
    assert base
    towards = math.atan2(base[1] - point[1], base[0] - point[0])
    bearings = towards + np.roll(_GATE_BEARINGS, -rank) * math.tau / 6
    gates = mission.fleet.spacing * np.column_stack([np.cos(bearings), np.sin(bearings)])
    blocked = np.zeros(len(gates), bool)
    for layer in (min(layers), max(layers)) if mission.zones else ():
        blocked |= mission.zones.blocked_columns(point + np.pad(gates, ((0, 0), (0, 1))), layer)
    north, east = gates[np.argmin(blocked)].tolist()
    return (0.0, 0.0) if blocked.all() else (north, east)
