"""An area as the planners see it: a task for each lane, and on a patrol for each round too."""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import shapely
from shapely.ops import substring

from controller.tasking.mission.entries import MOST_TASKS
from controller.tasking.mission.lane_legs import lane_seconds, lane_waypoints
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.place_definition import Place
from controller.tasking.mission.task_definition import Area, Lane, Option, Task
from controller.tasking.mission.vehicle_definition import Vehicle
from controller.tasking.sweeping.sweep import MOST_LANES, SweepPace, TooManyLanes, sweep_paths
from messaging.errors import InputError
from plant.arrays import Array

PATROL_PACE = 0.6  # of the longest gap, before which a lane is not flown again

_MOST_CORNERS = 60  # of one lane, which keeps the messages about it small
_SHARE_OF_RANGE = 0.2  # that a lane may take, so that sorties can be filled
_SHORTEST_SHARE = 400.0  # metres of a corridor, that are worth a vehicle of their own
_ROUNDS_WITH_NO_END = 3
_TIGHTEST = 0.9  # of the longest gap, for a patrol's round


def with_lanes(mission: Mission) -> Mission:
    if not mission.areas or mission.has_lanes:
        return mission
    lanes = tuple(task for area in mission.areas for task in _tasks_of(mission, area))
    if len(lanes) > MOST_LANES or len(lanes) + len(mission.tasks) > MOST_TASKS:
        raise InputError(
            f"area: needs {len(lanes):,} lanes, with those of every round, and the limit is "
            f"{MOST_LANES:,}; widen the swath, lengthen longest_gap, or split the mission"
        )
    return replace(mission, tasks=mission.tasks + lanes)


def lanes_of(mission: Mission, area: Area, unseen: Any = None) -> list[Lane]:
    """In the order of their flight. With `unseen`, only over that."""
    able, shape = _able(mission, area), area.shape
    if unseen is not None:
        shape = shapely.line_merge(shape.intersection(unseen)) if not shape.area else unseen
    elif shape.area:
        shape = mission.target_of(area)
    if shape.is_empty:
        return []
    slowest = min(able, key=lambda vehicle: vehicle.speed)
    halt = slowest.speed * (slowest.speed / slowest.acceleration + slowest.margin)
    bases = np.array([vehicle.base.point[:2] for vehicle in able if vehicle.base.point])
    away = shapely.distance(shape, shapely.points(bases))
    router, pace = (
        mission.zones.router(area.down),
        SweepPace(slowest.speeds, mission.wind, 2 * halt),
    )
    try:
        paths = sweep_paths(shape, area.swath, router, bases[away.argmin()], pace)
    except TooManyLanes:
        raise InputError(
            f"area[{area.id}].swath: needs over {MOST_LANES:,} lanes, which is the limit; "
            "widen it, or split the area"
        ) from None
    longest = _SHARE_OF_RANGE * min(v.speed * v.endurance - 2 * away.min() for v in able)
    if not shape.area:
        longest = min(longest, max(shape.length / (2 * len(able)), _SHORTEST_SHARE))
    whole = sum(shapely.LineString(path).length for path in paths)
    longest = max(longest, 5 * area.swath, 2 * whole / MOST_LANES)
    pieces = (piece for path in paths for piece in _cut(path, longest))
    return [lane_along(area, piece) for piece in pieces]


def lane_along(area: Area, path: Array) -> Lane:
    corners = tuple((north, east) for north, east in path.round(3).tolist())
    return Lane(area.id, corners, area.swath, area.height, area.down, area.is_patrolled)


def lane_task(mission: Mission, area: Area, name: str, lane: Lane, value: float) -> Task:
    """It must start in time for the slowest vehicle to end it before the area closes."""
    north, east, down = lane_waypoints(mission.sweep_level(lane), lane)[0].tolist()
    latest = (
        area.task.closes - _seconds(mission, area, lane)
        if area.task.closes < math.inf
        else math.inf
    )
    return Task(
        id=name,
        place=Place((north, east, down), has_height=True),
        options=(Option(1, 0.0, value),),
        earliest=area.task.earliest,
        latest=latest,
        capabilities=area.task.capabilities,
        closes=area.task.closes,
        lane=lane,
    )


def lane_name(area: str, number: int) -> str:
    return f"{area}#{number}"


def _able(mission: Mission, area: Area) -> list[Vehicle]:
    able = [v for v in mission.vehicles if area.task.capabilities <= v.capabilities and v.max_tasks]
    return able or list(mission.vehicles)


def _seconds(mission: Mission, area: Area, lane: Lane) -> float:
    paces = {(v.speeds, v.acceleration): v for v in _able(mission, area)}.values()
    seconds = (lane_seconds(mission, vehicle, lane) for vehicle in paces)
    return max((own for own in seconds if own < math.inf), default=0.0)


def _cut(path: Array, longest: float) -> Iterator[Array]:
    for first in range(0, len(path) - 1, _MOST_CORNERS):
        line = shapely.LineString(path[first : first + _MOST_CORNERS + 1])
        ends = np.linspace(0, line.length, max(math.ceil(line.length / longest), 1) + 1)
        yield from (
            shapely.get_coordinates(substring(line, *pair)) for pair in itertools.pairwise(ends)
        )


def _tasks_of(mission: Mission, area: Area) -> list[Task]:
    if not (lanes := lanes_of(mission, area)):
        raise InputError(f"area[{area.id}]: the zones leave no room for a lane in it; move it")
    windows = (
        _rounds(mission, area, lanes) if area.is_patrolled else [[(0.0, math.inf)] * len(lanes)]
    )
    per_metre = area.task.value / sum(lane.metres for lane in lanes) / len(windows)
    names = map(functools.partial(lane_name, area.id), itertools.count(1))
    tasks: list[Task] = []
    for own in windows:
        for lane, (earliest, latest) in zip(lanes, own, strict=True):
            task = lane_task(mission, area, next(names), lane, per_metre * lane.metres)
            earliest, latest = max(earliest, task.earliest), min(latest, task.latest)
            if not (area.is_patrolled and tasks and earliest > min(latest, area.task.last_visit)):
                tasks.append(replace(task, earliest=earliest, latest=latest))
    scale = area.task.value / (sum(task.value for task in tasks) or 1.0)
    tasks = [replace(task, options=(Option(1, 0.0, task.value * scale),)) for task in tasks]
    if area.task.latest == math.inf:
        return tasks
    first, *others = tasks
    first = replace(first, latest=min(first.latest, area.task.latest))
    return [first, *(replace(task, after=(first.id,)) for task in others)]


def _rounds(mission: Mission, area: Area, lanes: list[Lane]) -> list[list[tuple[float, float]]]:
    """Each lane's windows are a round apart, and so narrow that no two starts are over the gap."""
    gap, able = area.task.longest_gap or 0.0, _able(mission, area)
    slowest = min(able, key=lambda vehicle: vehicle.speed)
    pairs = zip(lanes, [*lanes[1:], lanes[0]], strict=True)
    hops = (slowest.seconds(math.dist(one.path[-1], other.path[0])) for one, other in pairs)
    seconds = np.cumsum(
        [0.0, *(_seconds(mission, area, a) + b for a, b in zip(lanes, hops, strict=True))]
    )
    loop = seconds[-1] / math.ceil(seconds[-1] / (_TIGHTEST * gap))
    period = max(loop, PATROL_PACE * gap)
    away = max(
        math.dist(v.base.point[:2], lane.path[0])
        for v in able[:1]
        for lane in lanes
        if v.base.point
    )
    arrival = min(v.available for v in able) + slowest.seconds(away) + mission.handover_seconds * 2
    first, until = max(area.task.earliest, arrival), area.task.watched_until
    count = (
        _ROUNDS_WITH_NO_END if until == math.inf else max(math.ceil((until - first) / period), 1)
    )
    opens = first + period * np.arange(min(count, MOST_LANES + 1))[:, None] + seconds[:-1] % loop
    return [[(start, start + gap - period) for start in own] for own in opens.tolist()]
