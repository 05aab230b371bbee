"""How good a draft is, and the way from a draft to a plan and back."""

import itertools
import math
import time
from collections.abc import Iterable
from typing import Any, NamedTuple

from controller.tasking.mission.mission import Mission
from controller.tasking.mission.ordering import in_order
from controller.tasking.mission.plan import POST, MissionPlan, RelayStay, Sortie
from controller.tasking.mission.sortie_legs import LegSize, halts_of, leg_sizes
from controller.tasking.mission.task_definition import Option
from controller.tasking.routing.draft import SLACK, Draft
from controller.tasking.routing.radio import flights_of, keeps_contact

_SHARING = 0.5  # seconds by which a second of further flight must bring a sweep's end forward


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


class Flown(NamedTuple):
    sorties: int
    metres: float
    flight_time: float  # between places
    station_time: float  # at them
    cost: float


def flown(mission: Mission, vehicle: int, sorties: tuple[Sortie, ...]) -> Flown:
    aircraft, legs = mission.vehicles[vehicle], list[LegSize]()
    for number, sortie in enumerate(sorties):
        legs += leg_sizes(mission, vehicle, halts_of(mission, vehicle, number, sortie))
    metres, seconds = math.fsum(leg.metres for leg in legs), math.fsum(leg.seconds for leg in legs)
    lanes = (mission.lanes.get(mission.numbers.get(v.task, -1)) for s in sorties for v in s.visits)
    metres += math.fsum(lane.metres for lane in lanes if lane) if mission.has_lanes else 0.0
    relaying = sum(v.end - v.start for s in sorties for v in s.visits if v.task == POST)
    aloft = math.fsum(sortie.landing - sortie.takeoff for sortie in sorties)
    return Flown(
        sorties=len(sorties),
        metres=metres,
        flight_time=seconds,
        station_time=aloft - seconds - relaying,
        cost=metres * (aircraft.cost_per_metre or 0),
    )


def score(draft: Draft) -> Score:
    mission, flights, totals = draft.mission, flights_of(draft), []
    for vehicle, (cache, sorties) in enumerate(zip(draft.cache, flights, strict=True)):
        if cache.get("flown", (None,))[0] is not sorties:
            home = mission.vehicles[vehicle].aloft and not sorties  # it has to fly all the same
            cache["flown"] = (
                sorties,
                flown(mission, vehicle, (Sortie(0.0, (), 0.0),) if home else sorties),
            )
        totals.append(cache["flown"][1])
    aim = 0.0
    if mission.objective == "sorties":
        aim = sum(map(len, flights))
    elif mission.objective == "station-time":
        aim = -sum(total.station_time for total in totals)
    elif mission.objective == "first-visit":
        aim = max((draft.start[draft.first_job[task]] for task in draft.served), default=0.0)
    elif mission.objective == "makespan":
        aim = _last_end(draft, range(len(draft.tasks)))
    effort = sum(total.cost if mission.priced else total.flight_time for total in totals)
    if mission.sweeps and mission.objective == "value" and not mission.priced:
        now = min(vehicle.available for vehicle in mission.vehicles)
        aim = max(_last_end(draft, mission.sweeps) - now, 0.0) + _SHARING * effort
    return Score(-draft.value, aim, effort)


def _last_end(draft: Draft, tasks: Iterable[int]) -> float:
    sweep, ends = draft.mission.legs.sweep_time, [0.0]
    for task in draft.served.keys() & tasks:
        job = draft.jobs(task)[-1]
        ends.append(draft.end(job) + max((sweep(k, task) for k in draft.team[job]), default=0.0))
    return max(ends)


def as_plan(draft: Draft, **details: Any) -> MissionPlan:
    tasks, sorties, relays = draft.mission.tasks, {}, []
    for vehicle, flights in zip(draft.mission.vehicles, flights_of(draft), strict=True):
        posts = [visit for sortie in flights for visit in sortie.visits if visit.task == POST]
        relays += [RelayStay(vehicle.id, p.position, p.start, p.end) for p in posts if p.position]
        sorties[vehicle.id] = tuple(
            sortie._replace(visits=()) if any(v.task == POST for v in sortie.visits) else sortie
            for sortie in flights
        )
    return MissionPlan(
        sorties,
        {tasks[task].id: option for task, (option, _) in sorted(draft.served.items())},
        tuple(task.id for number, task in enumerate(tasks) if number not in draft.served),
        relays=tuple(sorted(relays, key=lambda relay: relay.start)),
        faded={tasks[task].id: draft.earned(task) for task in draft.served if tasks[task].fades},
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
                calls.get(visit.task, []).append(_Call(visit.start, vehicle, number, position))
    return calls


def _same_option(mission: Mission, task: int, earlier: Option, calls: list[_Call]) -> Option | None:
    """The way in which these calls serve the task as it is now; None if they no longer do."""
    wanted = mission.tasks[task]
    alike = (option for option in wanted.options if option[:2] == earlier[:2])  # values may fade
    option = wanted.options[0] if len(wanted.options) == 1 else max(alike, default=earlier)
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
    rounds = sum(visits for _, visits in draft.served.values()) * 2 + 2
    return draft.settle(vehicles, added + ends, rounds)
