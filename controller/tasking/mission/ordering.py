"""The critical path of ordered tasks, by Bellman's equation for the longest path."""

import graphlib
from typing import NamedTuple

from controller.tasking.mission.mission import Mission
from controller.tasking.mission.task_definition import Task


class CriticalPath(NamedTuple):
    """What the order alone allows, with any number of vehicles and no time to travel."""

    seconds: float
    tasks: list[str]
    earliest: dict[str, float]
    slack: dict[str, float]  # by how much each task can slip without delaying the end


def in_order(mission: Mission) -> list[int]:
    """The tasks, each after those that it follows."""
    return list(graphlib.TopologicalSorter(dict(enumerate(mission.before))).static_order())


def critical_path(mission: Mission) -> CriticalPath | None:
    """Among the tasks that follow or precede another; None if there are none."""
    order = [k for k in in_order(mission) if mission.before[k] or mission.later[k]]
    order = [k for k in order if k not in mission.lanes]
    if not order:
        return None
    tasks = mission.tasks
    start: dict[int, float] = {}
    end: dict[int, float] = {}
    for k in order:
        start[k] = max([tasks[k].earliest, *(end[other] for other in mission.before[k])])
        end[k] = _earliest_end(tasks[k], start[k])
    path = [max(order, key=end.__getitem__)]
    latest: dict[int, float] = {}
    for k in reversed(order):
        due = min([end[path[0]], *(latest[other] for other in mission.later[k])])
        latest[k] = start[k] if due <= end[k] else due - tasks[k].shortest_option
    while held_by := [other for other in mission.before[path[-1]] if end[other] == start[path[-1]]]:
        path.append(held_by[0])
    return CriticalPath(
        end[path[0]],
        [tasks[k].id for k in reversed(path)],
        {tasks[k].id: start[k] for k in sorted(order)},
        {tasks[k].id: latest[k] - start[k] for k in sorted(order)},
    )


def _earliest_end(task: Task, start: float) -> float:
    watched_until = 0.0 if task.longest_gap is None else task.watched_until - task.longest_gap
    return max(start + task.shortest_option, watched_until)
