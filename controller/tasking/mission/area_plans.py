"""A plan for users, where a visit names its area, and for planners, with a task for each lane."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from controller.tasking.mission.lane_tasks import lane_name
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.plan import MissionPlan, Visit
from controller.tasking.mission.task_definition import Area, Option
from controller.tasking.sweeping.coverage import Coverage, nothing_seen


def by_areas(mission: Mission, plan: MissionPlan) -> MissionPlan:
    """An area is served once all of its lanes are. Otherwise it earns the share that is swept."""
    if not mission.has_lanes:
        return plan
    area_of = {task.id: task.lane.area for task in mission.tasks if task.lane}
    seconds: dict[str, float] = defaultdict(float)
    for visit in (
        visit for route in plan.routes.values() for visit in route if visit.task in area_of
    ):
        seconds[area_of[visit.task]] += visit.end - visit.start
    short = {area_of[name] for name in plan.unserved if name in area_of}
    whole = {
        a.id: Option(1, seconds[a.id], a.task.value) for a in mission.areas if a.id not in short
    }

    def gathered(visit: Visit) -> Visit:
        if visit.task not in area_of:
            return visit
        other = Visit(area_of[visit.task], visit.start, visit.end)
        other.lane = int(visit.task.rpartition("#")[2])
        return other

    return replace(
        _with_visits(plan, gathered),
        served={name: option for name, option in plan.served.items() if name not in area_of}
        | whole,
        unserved=(*(name for name in plan.unserved if name not in area_of), *sorted(short)),
        in_part={
            area: math.fsum(o.value for name, o in plan.served.items() if area_of.get(name) == area)
            for area in sorted(short)
        },
    )


def by_lanes(mission: Mission, plan: MissionPlan) -> MissionPlan:
    """It keeps an area as served that is said to be, but is not, so that the checker finds it."""
    areas = {area.id for area in mission.areas}
    if not areas & {*plan.served, *plan.unserved}:
        return plan
    lanes = {task.id: task for task in mission.tasks if task.lane}

    def parted(visit: Visit) -> Visit:
        return visit if visit.lane is None else Visit(lane_name(visit.task, visit.lane), *visit[1:])

    plan = _with_visits(plan, parted)
    flown = {visit.task for route in plan.routes.values() for visit in route}
    claimed = {name for name, task in lanes.items() if task.lane and task.lane.area in plan.served}
    served = {name: task.options[0] for name, task in lanes.items() if name in flown | claimed}
    return replace(
        plan,
        served={name: option for name, option in plan.served.items() if name not in areas} | served,
        unserved=(
            *(n for n in plan.unserved if n not in areas),
            *(n for n in lanes if n not in served),
        ),
        in_part={},
    )


def planned_coverage(mission: Mission, plan: MissionPlan, area: Area) -> Coverage:
    """For a plan by lanes."""
    lanes = {
        t.lane for t in mission.tasks if t.lane and t.lane.area == area.id and t.id in plan.served
    }
    paths = (np.array(lane.path) for lane in sorted(lanes))
    return nothing_seen(mission.target_of(area)).after(paths, area.swath)


def _with_visits(plan: MissionPlan, change: Callable[[Visit], Any]) -> MissionPlan:
    sorties = {
        name: tuple(sortie._replace(visits=tuple(map(change, sortie.visits))) for sortie in own)
        for name, own in plan.sorties.items()
    }
    return replace(plan, sorties=sorties)
