"""The checker's rules for one task: its team, window, order, revisits and value."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from controller.tasking.mission.plan import MissionPlan
from controller.tasking.mission.task_definition import Task

TOLERANCE = 1e-6  # seconds, or metres


class Call(NamedTuple):
    """One vehicle's part in a visit."""

    start: float
    end: float
    vehicle: str


def service_faults(
    plan: MissionPlan,
    tasks: Mapping[str, Task],
    name: str,
    calls: Mapping[str, list[Call]],
    lingers: bool,
) -> Iterator[str]:
    """Where vehicles linger for time on station, a later task need not wait for them to leave."""
    task, option = tasks[name], plan.served[name]
    if option not in task.options:
        yield "is served in a way that it does not offer"
    for team in _teams(calls[name], option.vehicles):
        together = team[-1].start - team[0].start <= TOLERANCE
        if not together or len({call.vehicle for call in team}) != option.vehicles:
            yield f"does not have {option.vehicles} vehicles at once at {team[0].start:g} s"
    visits = _visits(plan, task, calls)
    first = visits[0][0]
    if not task.earliest - TOLERANCE <= first <= task.latest + TOLERANCE:
        yield f"starts at {first:g} s, outside its window"
    earned = option.value * 2.0 ** (-max(first - task.fades_from, 0.0) / task.half_life)
    if not math.isclose(plan.earned(name), earned, rel_tol=1e-6, abs_tol=1e-300):
        yield f"is said to earn {plan.earned(name):g}, and earns {earned:g}"
    for other in task.after:
        if other not in plan.served:
            yield f"comes after {other}, which is not served"
            continue
        start, end = _visits(plan, tasks[other], calls)[-1]
        if lingers and tasks[other].is_handed_over:
            needed = tasks[other].watched_until - (tasks[other].longest_gap or 0.0)
            end = max(start + plan.served[other].duration, min(end, needed))
        if first < end - TOLERANCE:
            yield f"starts before {other} has ended"
    yield from _revisits(task, option.duration, visits)


def _teams(calls: list[Call], size: int) -> list[list[Call]]:
    calls = sorted(calls)
    return [calls[k : k + size] for k in range(0, len(calls), size)]


def _visits(
    plan: MissionPlan, task: Task, calls: Mapping[str, list[Call]]
) -> list[tuple[float, float]]:
    """From when to when each counts."""
    option, visits = plan.served[task.id], []
    for team in _teams(calls[task.id], option.vehicles):
        start, left = team[0].start, min(call.end for call in team)
        visits.append((start, left if task.is_handed_over else start + option.duration))
    return visits


def _revisits(task: Task, duration: float, visits: list[tuple[float, float]]) -> Iterator[str]:
    if task.longest_gap is None:
        if len(visits) > 1:
            yield "is served more than once"
        return
    starts, until = [start for start, _ in visits], min(task.last_visit, task.closes)
    for earlier, later in itertools.pairwise(starts):
        if later < earlier + duration - TOLERANCE:
            yield f"has visits that overlap at {later:g} s"
    ends = itertools.accumulate((end for _, end in visits), max)
    for earlier, end, later in zip(starts, ends, [*starts[1:], until], strict=True):
        if later - end > task.longest_gap + TOLERANCE:
            yield f"is left alone for too long after {earlier:g} s"
    if starts[-1] > task.last_visit + TOLERANCE:
        yield "is visited after its last visit"
