"""The method `dp`: one vehicle's best tour, or the best shares of vehicles or of endurance."""

import math
from dataclasses import replace

import numpy as np

from controller.tasking.methods.knapsack import share, value_unit
from controller.tasking.methods.outcome import (
    MethodOutcome,
    OutOfTime,
    SearchBudget,
    Unsuited,
    refuse,
)
from controller.tasking.methods.reach import can_chain, round_trips
from controller.tasking.methods.tours import TooMany, Tours
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.task_definition import Option
from controller.tasking.mission.vehicle_definition import Vehicle
from controller.tasking.routing.draft import FOREVER, Draft

_MOST_LABELS = 4_000_000

Tour = list[tuple[int, Option]]


def dp(mission: Mission, budget: SearchBudget) -> MethodOutcome:
    try:
        if len(mission.vehicles) > 1:
            tours, note = _share_vehicles(mission, budget), "the vehicles shared among the tasks"
        elif _in_one_place(mission):
            tours = [_share_endurance(mission, budget)]
            note = "the endurance shared among the tasks"
        else:
            tours, note = [_best_tour(mission, budget)], "the best of all tours"
    except TooMany:
        if not budget.left:
            raise OutOfTime from None
        raise Unsuited("dp", "a mission of this size within its memory") from None
    draft = Draft(mission)
    for vehicle, tour in enumerate(tours):
        for task, option in tour:
            if task not in draft.served:
                draft.accept(task, option)
        draft.reroute(vehicle, [[draft.first_job[task] for task, _ in tour]])
    draft.retime()
    if len(mission.kinds) > 1:
        return MethodOutcome(draft, f"{note}, as if each had the slowest one's pad and layer")
    return MethodOutcome(draft, note, optimal=True)


def _as_written(vehicle: Vehicle) -> object:
    """Those of one entry count as alike, though each has its own pad and layer."""
    return replace(vehicle, id="", entry="") if vehicle.layer is None else vehicle.entry


def _best_tour(mission: Mission, budget: SearchBudget) -> Tour:
    refuse("dp", mission, {"teams", "benefit tables", "ordered tasks"})
    tours = Tours(mission, 0, _MOST_LABELS, budget.deadline)
    unit = value_unit(option.value for task in mission.tasks for option in task.options)
    return tours.order(int(np.lexsort((tours.effort, -(tours.value / unit).round(9)))[0]))


def _in_one_place(mission: Mission) -> bool:
    """Whether neither travel between the tasks nor their order matters."""
    count = len(mission.tasks)
    free = all(t.earliest == 0 and t.latest == t.closes == math.inf for t in mission.tasks)
    if not count or not free or mission.features & {"ordered tasks", "max_tasks"}:
        return False
    tasks = np.arange(count)
    out, back = mission.legs.seconds(0, count, tasks), mission.legs.seconds(0, tasks, count)
    alike = (out == out[0]).all() and (back == back[0]).all() and out[0] + back[0] < math.inf
    return bool(alike and not mission.legs.seconds(0, *np.ix_(tasks, tasks)).any())


def _share_endurance(mission: Mission, budget: SearchBudget) -> Tour:
    refuse("dp", mission, {"teams", "benefit tables"})
    aircraft, base = mission.vehicles[0], mission.base(0)
    left = aircraft.endurance - mission.legs.time(0, base, 0) - mission.legs.time(0, 0, base)
    ways = [
        [o for o in task.options if o.vehicles == 1 and task.capabilities <= aircraft.capabilities]
        for task in mission.tasks
    ]
    if left < 0:
        return []
    tables = [[(o.duration, o.value, 0.0) for o in options] for options in ways]
    rows = share(tables, left, budget.deadline)
    return [(task, ways[task][row]) for task, row in enumerate(rows) if row is not None]


def _share_vehicles(mission: Mission, budget: SearchBudget) -> list[Tour]:
    refuse("dp", mission, {"teams", "benefit tables"})
    if len({_as_written(vehicle) for vehicle in mission.vehicles}) > 1:
        raise Unsuited("dp", "vehicles that differ")
    if can_chain(mission):
        raise Unsuited("dp", "several vehicles that may each serve several tasks")
    tables: list[list[tuple[float, float, float]]] = [[] for _ in mission.tasks]
    for row in range(max((len(task.options) for task in mission.tasks), default=0)):
        options = [task.options[min(row, len(task.options) - 1)] for task in mission.tasks]
        durations = np.array([option.duration for option in options])
        trips = np.max([round_trips(mission, kind[0], durations) for kind in mission.kinds], axis=0)
        for table, option, trip in zip(tables, options, trips, strict=True):
            vehicles = option.vehicles if trip < math.inf else math.inf
            table.append((vehicles, option.value, option.vehicles * min(trip, FOREVER)))
    tours = []
    for task, taken in enumerate(share(tables, len(mission.vehicles), budget.deadline)):
        if taken is not None:
            offered = mission.tasks[task].options
            option = offered[min(taken, len(offered) - 1)]
            tours += [[(task, option)]] * option.vehicles
    return tours
