"""The mission that is left at one moment, in a form that the planners take.

A visit that is under way is committed: it is taken out, and its vehicle is available where and
when it ends.
"""

import itertools
import math
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.fleet.dispatch.open_tasks import OpenTasks
from controller.fleet.setup import Setup
from controller.fleet.task_keys import after_visit, is_last
from controller.fleet.task_registry import LATE
from controller.tasking.airspace.levels import Level
from controller.tasking.mission.airframes import with_time_for_handovers
from controller.tasking.mission.definition import HANDOVER_SECONDS
from controller.tasking.mission.place_definition import Place
from controller.tasking.mission.plan import POST, MissionPlan, Sortie, Visit
from controller.tasking.mission.spots import relief_step
from controller.tasking.mission.task_definition import Task
from controller.tasking.mission.tracks import Row, leg_rows
from controller.tasking.mission.vehicle_definition import Aloft, Tally, Vehicle
from controller.tasking.routing.draft import Draft
from controller.tasking.routing.radio import flights_of, forgiven
from messaging.payloads.fleet_messages import Report, Stop, Vector
from messaging.recording.records import Situation

_BESIDE_A_PATROL = 3600.0  # seconds, of the half-life that a request is then given
_LATEST = 1e10  # seconds; messages carry no time far beyond this


class _Availability(NamedTuple):
    t: float  # when a vehicle is free for a new route
    flown: float  # the endurance that it has used by then
    place: Vector | None = None  # None on its pad
    landing: float | None = None  # of a flight that it ends first


class Snapshot:
    """With `steady`, every vehicle in the air also keeps the task that it is flying to.

    A vehicle that the operator holds or has called home is left out. With a `stretch`, a vehicle on
    watch stays so much longer, and it and those on their way home then change their batteries.
    """

    def __init__(
        self, setup: Setup, situation: Situation, steady: bool, stretch: float = 0.0
    ) -> None:
        self._setup = setup
        self._t = situation.t
        self._standings = situation.vehicles
        self._open = OpenTasks(setup, situation, stretch)
        self._stretch, self._radio = stretch, situation.radio
        self.committed = self._open.committed_stops(steady)
        in_turn = sorted(self.committed.values(), key=lambda stop: stop.visit)
        self._committed_ends = {stop.task: stop.start + stop.duration for stop in in_turn}
        self._next_turns = {stop.task: stop.visit + 1 for stop in in_turn}
        self._has_a_patrol = any(t.lane and t.lane.is_patrolled for t in self._open.tasks.values())
        self.blocked: dict[str, str] = {}  # tasks, and the failed one that each waits for
        # A task that outruns a vehicle asks for speed, as if that were a capability.
        slowest = min(setup.airframes.values(), key=lambda frame: frame.speed)
        self._fast = {
            name: f"the speed to follow it at {self._open.speed(name):.4g} m/s"
            for name in self._open.tasks
            if not self._open.can_follow(name, slowest)
        }
        free = {
            name
            for name, standing in self._standings.items()
            if not (standing.report and standing.report.order)
        }
        flown, tasks = setup.flown, self._tasks_left()
        if any(task.is_handed_over for task in tasks):
            flown = with_time_for_handovers(replace(flown, tasks=tasks))
        station = flown.station
        if station and self._radio:
            station = station._replace(so_far=Tally(*self._radio.contact))
        vehicles = tuple(self._vehicle(v) for v in flown.vehicles if v.id in free)
        left = replace(flown, vehicles=vehicles, tasks=tasks, wind=self._open.wind, station=station)
        self.mission = forgiven(left) if vehicles else left

    def value_of(self, draft: Draft) -> float:
        whole = {s.task: s for s in self.committed.values() if s.task not in self.mission.numbers}
        tasks = {
            name: self._task(self._open.tasks[name], s.start, 0.0) for name, s in whole.items()
        }
        left = {name: tasks[name].share_left(stop.start) for name, stop in whole.items()}
        return draft.value + sum(self._open.option(s).value * left[k] for k, s in whole.items())

    def earlier_plan(self) -> MissionPlan:
        """The stops that are not committed, in their order."""
        committed = {(stop.task, stop.visit) for stop in self.committed.values()}
        sorties, served = {}, {}
        for name, standing in self._standings.items():
            flights: dict[int, list[Visit]] = defaultdict(list)
            for stop in standing.stops:
                number = self.mission.numbers.get(stop.task)
                if number is not None and (stop.task, stop.visit) not in committed:
                    flights[stop.sortie].append(Visit(stop.task, stop.start, stop.start))
                    served[stop.task] = self.mission.tasks[number].options[self._open.row(stop)]
            sorties[name] = tuple(Sortie(0.0, tuple(visits), 0.0) for visits in flights.values())
        return MissionPlan(sorties, served, ())

    def stops(self, draft: Draft, number: int) -> list[Stop]:
        """The route of the vehicle with this number, as its assignment lists it."""
        vehicle = self.mission.vehicles[number]
        frame = self._setup.airframes[vehicle.id]
        report = self._standings[vehicle.id].report
        begun = report.sorties if report else 0
        first = begun if vehicle.aloft else begun + 1
        stops = [self.committed[vehicle.id]] if vehicle.id in self.committed else []
        jobs = itertools.chain(*draft.routes[number])
        for k, sortie in enumerate(flights_of(draft)[number], first):
            takeoff = sortie.takeoff if k > begun else None
            if takeoff is not None and self._keeps_a_watch(sortie):
                takeoff -= HANDOVER_SECONDS
            for visit in sortie.visits:
                if visit.task == POST:
                    stops.append(_post(visit, self._setup.level(vehicle.id), k, takeoff))
                    continue
                stop = self._stop(draft, number, next(jobs), visit, sortie=k, takeoff=takeoff)
                stops.append(self._open.placed(stop, frame))
        return stops

    def _keeps_a_watch(self, sortie: Sortie) -> bool:
        return any(v.task and self._open.tasks[v.task].is_handed_over for v in sortie.visits)

    def _stop(
        self, draft: Draft, number: int, job: int, visit: Visit, sortie: int, takeoff: float | None
    ) -> Stop:
        """It has no place or window yet."""
        name, start, end = visit
        task = draft.task_of[job]
        if self.mission.later[task] or job != draft.jobs(task)[-1]:
            end = draft.end(job)  # what follows waits until it is over
        turn = self._next_turns.get(name, self._open.records[name].turn)
        wanted, count = draft.tasks[task], turn + job - draft.first_job[task]
        team, point = draft.served[task][0].vehicles, self.mission.points[task, :2]
        north, east = np.subtract(visit.position, point).tolist() if visit.position else (0.0, 0.0)
        return Stop(
            task=name,
            start=start,
            duration=round(max(end - start, 0.0), 6),
            position=(0.0, 0.0, 0.0),
            earliest=0.0,
            sortie=sortie,
            takeoff=takeoff,
            visit=count,
            team=team,
            offset=(north + (-1) ** count * relief_step(self.mission.fleet, wanted, team), east),
            seat=sorted(draft.team[job]).index(number),
        )

    def _tasks_left(self) -> tuple[Task, ...]:
        ends = self._committed_ends
        planned = {s.task: s.start for v in self._standings.values() for s in reversed(v.stops)}
        margin = max(frame.settle for frame in self._setup.airframes.values())
        tasks = {}
        for name, task in self._open.tasks.items():
            if name in ends:
                if is_last(task, ends[name]):
                    continue
                task = after_visit(task, ends[name])
            tasks[name] = self._task(task, planned.get(name, 0), margin)
        tasks = self._unblocked(tasks)
        return tuple(
            replace(task, after=tuple(other for other in task.after if other in tasks))
            for task in tasks.values()
        )

    def _task(self, task: Task, planned_start: float, margin: float) -> Task:
        """Its revisits keep `margin` seconds from their deadline."""
        ends = self._committed_ends
        known = min(self._open.records[task.id].since, task.latest)
        earliest = max([task.earliest, known, *(ends[k] for k in task.after if k in ends)])
        capabilities = task.capabilities
        if task.id in self._fast:
            capabilities |= {self._fast[task.id]}
        point = self._open.position(task.id, max(planned_start, earliest, self._t))
        if self._has_a_patrol and not (task.lane or task.fades):  # or it would wait for the patrol
            task = replace(task, half_life=_BESIDE_A_PATROL, fades_from=earliest)
        return replace(
            task,
            place=Place(point, has_height=task.place.has_height),
            capabilities=capabilities,
            earliest=earliest,
            latest=min(task.latest, _LATEST),
            longest_gap=task.longest_gap and max(task.longest_gap - margin, 0.0),
        )

    def _unblocked(self, tasks: dict[str, Task]) -> dict[str, Task]:
        """Those that come after a failed task, however indirectly, go into `blocked` instead."""
        failed = {name: name for name in self._open.records if name not in self._open.tasks}
        while blocked := {
            name: failed[other]
            for name, task in tasks.items()
            for other in task.after
            if other in failed
        }:
            failed |= blocked
            self.blocked |= blocked
            tasks = {name: task for name, task in tasks.items() if name not in blocked}
        return tasks

    def _vehicle(self, vehicle: Vehicle) -> Vehicle:
        frame = self._setup.airframes[vehicle.id]
        free = self._availability(vehicle)
        used = free.flown if vehicle.turnaround is None else 0.0
        speeds = {words for k, words in self._fast.items() if self._open.can_follow(k, frame)}
        report, committed = self._standings[vehicle.id].report, self.committed.get(vehicle.id)
        area, aloft = committed.lane.area if committed and committed.lane else "", None
        if free.place:
            place = Place(free.place, has_height=True)
            early = vehicle.turnaround_margin / 2  # what was kept for an early take-off is spent
            aloft = Aloft(place, max(vehicle.endurance + early - free.flown, 0), area)
        begun = [
            *(report.tasks if report else ()),
            *([area or committed.task] if committed else ()),
        ]
        return replace(
            vehicle,
            capabilities=vehicle.capabilities | speeds,
            available=min(free.t, _LATEST),
            endurance=max(vehicle.endurance - used, 0.0) if used < math.inf else 0.0,
            aloft=aloft,
            begun=frozenset(begun if vehicle.max_tasks < math.inf else ()),
            link_so_far=Tally(*self._radio.links.get(vehicle.id, ())) if self._radio else Tally(),
            under_way=self._under_way(vehicle.id, free),
        )

    def _under_way(self, name: str, free: _Availability) -> tuple[Row, ...]:
        """Its track until it is free, where that matters to the radio."""
        flown, report = self._setup.flown, self._standings[name].report
        if not (flown.demands_radio and report) or report.phase == "ground":
            return ()
        number, (rests, place) = self._setup.number(name), self._at_rest(name, report)
        rows = [(self._t, *report.position)]
        if (stop := self.committed.get(name)) and not report.serving:
            there = min(self._open.arrival(name, report, stop), rests)
            rows = leg_rows(flown, number, self._t, there, report.position, stop.position)
        rows.append((rests, *place))
        if free.landing is not None and free.landing < math.inf:
            pad = self._setup.airframes[name].pad
            rows += leg_rows(flown, number, rests, free.landing, place, pad)
        return tuple(rows)

    def _availability(self, vehicle: Vehicle) -> _Availability:
        standing = self._standings[vehicle.id]
        report = standing.report
        if not report:
            return _Availability(max(self._t, vehicle.available), flown=0.0)
        if report.phase == "ground":
            soonest = self._soonest_takeoff(standing.stops)
            return _Availability(max(soonest, vehicle.available, report.ready), report.flown)
        free, place = self._at_rest(vehicle.id, report)
        committed = self.committed.get(vehicle.id)
        later = [stop for stop in standing.stops if not committed or stop.task != committed.task]
        swaps = vehicle.turnaround is not None and later and later[0].sortie > report.sorties
        if self._stretch and vehicle.turnaround is not None:
            swaps = bool(
                swaps or report.phase == "returning" or (committed and committed.handed_over)
            )
        if swaps or report.must_return or report.landing:
            landing = free + self._setup.seconds_home(vehicle.id, place, self._open.wind)
            flown = report.flown + landing - report.t
            return _Availability(landing + (vehicle.turnaround or 0.0), flown, None, landing)
        return _Availability(free, report.flown + free - report.t, place)

    def _soonest_takeoff(self, stops: list[Stop]) -> float:
        """One that has only just come due stands, since no report can show it yet."""
        due = stops[0].takeoff if stops else None
        return due if due is not None and self._t - LATE < due < self._t else self._t

    def _at_rest(self, name: str, report: Report) -> tuple[float, Vector]:
        """When and where: after its committed visit, or else after braking."""
        frame = self._setup.airframes[name]
        if committed := self.committed.get(name):
            free = max(committed.start + committed.duration, self._t)
            north, east, down = self._open.left_at(committed)
        else:
            braking = math.hypot(*report.velocity) / (frame.acceleration or math.inf)
            free = self._t + braking
            axes = zip(report.position, report.velocity, strict=True)
            north, east, down = (p + v * braking / 2 for p, v in axes)
        point = north, east, down
        north, east = self._setup.mission.zones.router(frame.layer).nearest_free(point).tolist()
        return free, (north, east, down)


def _post(visit: Visit, level: Level, sortie: int, takeoff: float | None) -> Stop:
    assert visit.position
    return Stop(
        task=POST,
        start=visit.start,
        duration=visit.end - visit.start,
        position=level.over(visit.position),
        earliest=visit.start,
        sortie=sortie,
        latest=visit.end,
        takeoff=takeoff,
        held=True,
    )
