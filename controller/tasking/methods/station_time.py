"""For time on station, a later sortie can be worth delaying so that the one before stays longer."""

import itertools
import math

from controller.tasking.methods.milp import Milp, total
from controller.tasking.routing.draft import SLACK, Draft, windows
from controller.tasking.routing.timetable import score

_EARLY_WEIGHT = 1e-6  # among equal timetables, prefer the early one


def lengthened(draft: Draft, seconds: float = 5.0) -> Draft:
    """The same routes with the best times, from a linear program."""
    mission = draft.mission
    waits = draft.linked or any(len(route) > 1 for route in draft.routes)
    if mission.objective != "station-time" or mission.demands_radio:
        return draft
    if not waits and all(task.last_end(0.0) == math.inf for task in mission.tasks):
        return draft
    milp, vehicles = Milp(), range(len(mission.vehicles))
    start, end = _add_jobs(milp, draft)
    _add_order(milp, draft, start, end)
    cost = total(start.values(), _EARLY_WEIGHT)
    for vehicle in vehicles:
        for takeoff, landing in _add_sorties(milp, draft, vehicle, start, end):
            cost += [(takeoff, 1.0), (landing, -1.0)]
    solved, other = milp.minimise(cost, seconds), draft.copy()
    if solved.x is None:
        return draft
    for job, variable in start.items():
        other.start[job] = float(solved.x[variable])
    valid = other.settle(vehicles, list(start), 2 * len(start) + 2)
    return other if valid and score(other).beats(score(draft)) else draft


def _apart(milp: Milp, earlier: int, later: int, least: float, most: float = math.inf) -> None:
    milp.row([(later, 1), (earlier, -1)], least, most)


def _add_jobs(milp: Milp, draft: Draft) -> tuple[dict[int, int], dict[int, int]]:
    """The variables of each job's start and end. One whose value would fade keeps its start."""
    start, end = {}, {}
    for task, (option, visits) in draft.served.items():
        wanted, jobs = draft.tasks[task], draft.jobs(task)
        longest = wanted.longest(option.duration) if wanted.is_handed_over else option.duration
        for job, (earliest, latest) in zip(
            jobs, windows(wanted, option.duration, visits), strict=True
        ):
            latest = -math.inf if wanted.fades and job == jobs[0] else latest
            start[job] = milp.variable(earliest, max(latest, draft.start[job]))
            end[job] = milp.variable(draft.end(job) if job == jobs[-1] else 0.0)
            _apart(milp, start[job], end[job], option.duration, longest)
    return start, end


def _add_order(milp: Milp, draft: Draft, start: dict[int, int], end: dict[int, int]) -> None:
    """The gaps between revisits, and tasks that follow others."""
    for task in draft.served:
        jobs, gap = draft.jobs(task), draft.mission.tasks[task].longest_gap or 0.0
        for job, following in itertools.pairwise(jobs):
            _apart(milp, end[job], start[following], 0.0, gap)
        for other in draft.mission.before[task]:
            _apart(milp, end[draft.jobs(other)[-1]], start[jobs[0]], 0.0)


def _add_sorties(
    milp: Milp, draft: Draft, vehicle: int, start: dict[int, int], end: dict[int, int]
) -> list[tuple[int, int]]:
    """Returns the variables of each sortie's take-off and landing."""
    aircraft = draft.mission.vehicles[vehicle]
    sorties: list[tuple[int, int]] = []
    for jobs, legs in draft.legs(vehicle):
        takeoff, landing = milp.variable(aircraft.available), milp.variable()
        if sorties:
            _, landed = sorties[-1]
            _apart(milp, landed, takeoff, aircraft.turnaround or 0.0)
        _apart(milp, takeoff, start[jobs[0]], legs[0], legs[0])
        arrivals = [*(start[job] for job in jobs[1:]), landing]
        for job, arrival, leg in zip(jobs, arrivals, legs[1:], strict=True):
            _apart(milp, end[job], arrival, leg)
        last = draft.tasks[draft.task_of[jobs[-1]]]
        milp.row([(landing, 1)], upper=last.closes + legs[-1] + SLACK)
        _apart(milp, start[jobs[-1]], landing, 0, last.last_end(0.0) + legs[-1] + SLACK)
        _apart(milp, takeoff, landing, 0, aircraft.endurance)
        sorties.append((takeoff, landing))
    return sorties
