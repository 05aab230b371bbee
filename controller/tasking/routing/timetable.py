"""From a draft to sorties with times, and how good they are."""

import itertools
import math
import time
from typing import Any, NamedTuple

from controller.tasking.mission import contact
from controller.tasking.mission.definition import Option
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.ordering import in_order
from controller.tasking.mission.plan import MissionPlan, Sortie, Visit
from controller.tasking.routing.draft import SLACK, Draft


class Score(NamedTuple):
    """What is minimised, in this order."""

    lost: float  # the value served, negated
    aim: float  # the objective's own figure, where it has one
    effort: float  # flight time, or cost

    def beats(self, other: "Score") -> bool:
        for index, (ours, theirs) in enumerate(zip(self, other, strict=True)):
            if abs(ours - theirs) > (1e-6 if index else 0.0) + 1e-11 * abs(theirs):
                return ours < theirs
        return False


def sorties_of(draft: Draft, vehicle: int) -> tuple[Sortie, ...]:
    """Each takes off just in time. For time on station, each then stays as long as it can."""
    cache, mission = draft.cache[vehicle], draft.mission
    if "sorties" not in cache:
        aircraft, sorties = mission.vehicles[vehicle], []
        back_by = math.inf
        for number, (jobs, legs) in reversed(list(enumerate(draft.legs(vehicle)))):
            visits = [
                Visit(mission.tasks[draft.task_of[j]].id, t, t + draft.duration[j])
                for j, t in ((job, draft.start[job]) for job in jobs)
            ]
            takeoff = max(visits[0].start - legs[0], aircraft.available)
            if aircraft.aloft and number == 0:
                takeoff = aircraft.available
            if mission.objective == "station-time":
                leave = min(takeoff + aircraft.endurance_of(number), back_by) - legs[-1]
                visits[-1] = visits[-1]._replace(end=max(visits[-1].end, leave))
            sorties.append(Sortie(takeoff, tuple(visits), visits[-1].end + legs[-1]))
            back_by = takeoff - (aircraft.turnaround or 0.0)
        cache["sorties"] = tuple(reversed(sorties))
    return cache["sorties"]


def keeps_contact(draft: Draft) -> bool:
    mission = draft.mission
    if not mission.least_contact:
        return True
    for vehicle, cache in enumerate(draft.cache):
        if "spans" not in cache:
            cache["spans"] = contact.spans(mission, vehicle, sorties_of(draft, vehicle))
    return contact.share(cache["spans"] for cache in draft.cache) >= mission.least_contact - 1e-10


class Flown(NamedTuple):
    sorties: int
    metres: float
    flight_time: float  # between places
    station_time: float  # at them
    cost: float


def flown(mission: Mission, vehicle: int, sorties: tuple[Sortie, ...]) -> Flown:
    aircraft, legs = mission.vehicles[vehicle], list[tuple[int, int]]()
    for number, sortie in enumerate(sorties):
        tasks = [mission.numbers[visit.task] for visit in sortie.visits]
        places = [mission.start(vehicle, number), *tasks, mission.base(vehicle)]
        legs += itertools.pairwise(places)
    metres = math.fsum(mission.legs.length(vehicle, *leg) for leg in legs)
    seconds = math.fsum(mission.legs.time(vehicle, *leg) for leg in legs)
    aloft = math.fsum(sortie.landing - sortie.takeoff for sortie in sorties)
    return Flown(
        sorties=len(sorties),
        metres=metres,
        flight_time=seconds,
        station_time=aloft - seconds,
        cost=metres * (aircraft.cost_per_metre or 0),
    )


def score(draft: Draft) -> Score:
    mission, effort = draft.mission, 0.0
    for vehicle, cache in enumerate(draft.cache):
        if "flown" not in cache:
            sorties = sorties_of(draft, vehicle)
            if mission.vehicles[vehicle].aloft and not sorties:  # it has to fly home all the same
                sorties = (Sortie(0.0, (), 0.0),)
            cache["flown"] = flown(mission, vehicle, sorties)
        effort += cache["flown"].cost if mission.priced else cache["flown"].flight_time
    aim = 0.0
    if mission.objective == "sorties":
        aim = sum(map(len, draft.routes))
    elif mission.objective == "station-time":
        aim = -sum(cache["flown"].station_time for cache in draft.cache)
    elif mission.objective == "first-visit":
        aim = max((draft.start[draft.first_job[task]] for task in draft.served), default=0.0)
    return Score(-draft.value, aim, effort)


def as_plan(draft: Draft, **details: Any) -> MissionPlan:
    tasks, vehicles = draft.mission.tasks, draft.mission.vehicles
    return MissionPlan(
        {vehicle.id: sorties_of(draft, number) for number, vehicle in enumerate(vehicles)},
        {tasks[task].id: option for task, (option, _) in sorted(draft.served.items())},
        tuple(task.id for number, task in enumerate(tasks) if number not in draft.served),
        **details,
    )


class _Call(NamedTuple):
    """One vehicle's part in a visit, and where its route has it."""

    start: float
    vehicle: int
    sortie: int
    position: int


def as_draft(mission: Mission, plan: MissionPlan, deadline: float = math.inf) -> Draft:
    """As much of a plan for another mission as can be flown in this one, in the same order."""
    draft = Draft(mission)
    job_of: dict[_Call, int] = {}
    for name, calls in _calls(mission, plan).items():
        task = mission.numbers.get(name)
        if task is None:
            continue
        if option := _same_option(mission, task, plan.served[name], calls):
            draft.accept(task, option, len(calls) // option.vehicles)
            for seat, call in enumerate(sorted(calls)):
                job_of[call] = draft.first_job[task] + seat // option.vehicles
    routes: list[dict[int, list[int]]] = [{} for _ in mission.vehicles]
    for call in sorted(job_of, key=lambda call: (call.sortie, call.position)):
        routes[call.vehicle].setdefault(call.sortie, []).append(job_of[call])
    for vehicle, sorties in enumerate(routes):
        draft.reroute(vehicle, sorties.values())
    return _flyable_part(draft, _unfit(draft), deadline)


def _calls(mission: Mission, plan: MissionPlan) -> dict[str, list[_Call]]:
    """For each served task, the calls of those vehicles that this mission has too."""
    calls: dict[str, list[_Call]] = {name: [] for name in plan.served}
    for vehicle, aircraft in enumerate(mission.vehicles):
        for number, sortie in enumerate(plan.sorties.get(aircraft.id, ())):
            for position, visit in enumerate(sortie.visits):
                calls[visit.task].append(_Call(visit.start, vehicle, number, position))
    return calls


def _same_option(mission: Mission, task: int, earlier: Option, calls: list[_Call]) -> Option | None:
    """The way in which these calls serve the task as it is now; None if they no longer do."""
    wanted = mission.tasks[task]
    option = wanted.options[0] if len(wanted.options) == 1 else earlier
    if option not in wanted.options or option.vehicles != earlier.vehicles:
        return None
    if any(wanted.capabilities - mission.vehicles[call.vehicle].capabilities for call in calls):
        return None
    visits, left_over = divmod(len(calls), option.vehicles)
    return option if not left_over and visits in wanted.visit_counts(option.duration) else None


def _unfit(draft: Draft) -> set[int]:
    """Tasks that follow one that is not served, or lie in a sortie that cannot be repeated."""
    mission = draft.mission
    unfit = {task for task in draft.served if {*mission.before[task]} - draft.served.keys()}
    for aircraft, route in zip(mission.vehicles, draft.routes, strict=True):
        if aircraft.turnaround is None:
            unfit.update(draft.task_of[job] for job in itertools.chain(*route[1:]))
    return unfit


def _flyable_part(draft: Draft, unfit: set[int], deadline: float) -> Draft:
    """All of it if that works; or else route by route, and failing that task by task."""
    kept = Draft(draft.mission)
    rank = {task: k for k, task in enumerate(in_order(draft.mission))}

    def keep(tasks: set[int]) -> bool:
        nonlocal kept
        kept = _with_part(kept, draft, sorted(tasks - unfit, key=rank.__getitem__)) or kept
        return tasks - unfit <= kept.served.keys()

    if not keep(set(draft.served)):
        for route in draft.routes:
            tasks = {draft.task_of[job] for jobs in route for job in jobs}
            if time.monotonic() < deadline and not keep(tasks):
                for task in sorted(tasks, key=lambda task: -draft.served[task][0].value):
                    if time.monotonic() < deadline:
                        keep({task})
    return kept


def _with_part(kept: Draft, whole: Draft, tasks: list[int]) -> Draft | None:
    """With these tasks where `whole` has them. Only what they touch is timed again."""
    trial, before, jobs = kept.copy(), kept.mission.before, list[int]()
    for task in tasks:
        if task not in trial.served and all(other in trial.served for other in before[task]):
            trial.accept(task, *whole.served[task])
            jobs += trial.jobs(task)
    if not jobs or any(trial.start[job] > trial.due[job] + SLACK for job in jobs):
        return None
    vehicles = {vehicle for job in jobs for vehicle in whole.team[job]}
    for vehicle in sorted(vehicles):
        route = whole.routes[vehicle]
        trial.reroute(vehicle, ([j for j in s if trial.task_of[j] in trial.served] for s in route))
    return trial if _timed(trial, vehicles, jobs) and keeps_contact(trial) else None


def _timed(draft: Draft, vehicles: set[int], added: list[int]) -> bool:
    """Time the routes that gained these jobs, and say whether all can be flown."""
    if not draft.linked:
        return draft.retime(vehicles)
    before = draft.mission.before
    ends = [draft.jobs(other)[-1] for job in added for other in before[draft.task_of[job]]]
    rounds = sum(visits for _, visits in draft.served.values()) + 2
    return draft.settle(vehicles, added + ends, rounds)
