"""Routes in the making, and the earliest timetable that they allow.

A job is one visit of a task. Every rule of time says that one job starts at least so long after
another, so the earliest timetable is found by pushing starts later until all rules hold. A visit
that is handed over has an end of its own, which is pushed in the same way.
"""

import copy
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from controller.tasking.mission.mission import Mission
from controller.tasking.mission.task_definition import Option, Task
from controller.tasking.routing.sensor_spots import SpotRequest, Spots, best_spots

SLACK = 1e-7  # seconds; so that rounding does not lose an exact fit
FOREVER = 1e30  # seconds; stands for infinity where differences must stay finite

Route = tuple[tuple[int, ...], ...]  # the jobs of each sortie


def within_endurance(seconds: Any, endurance: float) -> Any:
    """For one time or an array. A flight with no end fails even if the endurance has no limit."""
    return seconds < min(endurance + SLACK, FOREVER)


class Draft:
    """Copies are cheap, so a change is tried on one, which is dropped if `settle` fails."""

    def __init__(self, mission: Mission) -> None:
        self.mission, self.tasks = mission, list(mission.tasks)
        counts = [task.most_visits for task in mission.tasks]
        self.first_job = [0, *itertools.accumulate(counts)]
        self.task_of = [task for task, count in enumerate(counts) for _ in range(count)]
        self.routes: list[Route] = [()] * len(mission.vehicles)
        self.served: dict[int, tuple[Option, int]] = {}  # with the number of visits
        self.start = [0.0] * len(self.task_of)
        self.due, self.duration = self.start.copy(), self.start.copy()
        self.leave: dict[int, float] = {}  # the earliest end of each job that is handed over
        self.team: list[tuple[int, ...]] = [()] * len(self.task_of)
        self.lingers = mission.objective == "station-time"  # at the last task of each sortie
        self.linked = bool(mission.features & {"teams", "ordered tasks", "revisits"})
        self.cache: list[dict[str, Any]] = [{} for _ in mission.vehicles]  # until a route changes

    def copy(self) -> "Draft":
        other = copy.copy(self)
        other.routes, other.served = self.routes.copy(), self.served.copy()
        other.start, other.due = self.start.copy(), self.due.copy()
        other.duration, other.team = self.duration.copy(), self.team.copy()
        other.cache, other.leave = self.cache.copy(), self.leave.copy()
        return other

    def supposing(self, number: int, task: Task) -> "Draft":
        """A copy in which a task that is not served has other times or options."""
        other = self.copy()
        other.tasks = [*self.tasks[:number], task, *self.tasks[number + 1 :]]
        if (more := task.most_visits - self.first_job[number + 1] + self.first_job[number]) > 0:
            other._make_room(number, more)
        return other

    def _make_room(self, task: int, more: int) -> None:
        """For further visits of a task, which moves the jobs of the later tasks up."""
        at = self.first_job[task + 1]
        self.first_job = [job + more * (k > task) for k, job in enumerate(self.first_job)]
        self.task_of = [*self.task_of[:at], *[task] * more, *self.task_of[at:]]
        for times in (self.start, self.due, self.duration):
            times[at:at] = [0.0] * more
        self.team[at:at] = [()] * more
        self.leave = {job + more * (job >= at): t for job, t in self.leave.items()}
        self.routes = [
            tuple(tuple(job + more * (job >= at) for job in jobs) for jobs in route)
            for route in self.routes
        ]

    def within(self, mission: Mission) -> "Draft":
        """A copy for a mission with the same tasks, and further vehicles after these."""
        other, more = self.copy(), len(mission.vehicles) - len(self.routes)
        other.mission, other.routes = mission, self.routes + [()] * more
        other.cache = [{} for _ in mission.vehicles]
        other.lingers = self.lingers and mission.objective == "station-time"
        return other

    @property
    def value(self) -> float:
        if self.mission.fades:
            return sum(map(self.earned, sorted(self.served)))
        return sum(option.value for option, _ in self.served.values())

    def earned(self, task: int) -> float:
        left = self.tasks[task].share_left(self.start[self.first_job[task]])
        return self.served[task][0].value * left

    def end(self, job: int) -> float:
        return max(self.start[job] + self.duration[job], self.leave.get(job, -math.inf))

    def room_for(self, vehicle: int, task: int | None = None) -> bool:
        """Whether `max_tasks` lets it take this task too; with None, those that it has."""
        aircraft = self.mission.vehicles[vehicle]
        if aircraft.max_tasks == math.inf:
            return True
        tasks = {self.task_of[job] for jobs in self.routes[vehicle] for job in jobs}
        names = {self.tasks[k].counts_as for k in (tasks if task is None else {task, *tasks})}
        return len(names | aircraft.begun) <= max(aircraft.max_tasks, len(aircraft.begun))

    def jobs(self, task: int) -> range:
        return range(self.first_job[task], self.first_job[task] + self.served[task][1])

    def accept(self, task: int, option: Option, visits: int = 1) -> None:
        """Count a task as served. Its jobs have yet to be put into routes."""
        self.served[task] = option, visits
        for job, (start, due) in zip(
            self.jobs(task), windows(self.tasks[task], option.duration, visits), strict=True
        ):
            self.start[job], self.due[job], self.duration[job] = start, due, option.duration
            self.team[job] = ()
        self._reset_ends(task)

    def _reset_ends(self, task: int) -> None:
        wanted = self.tasks[task]
        for job in range(self.first_job[task], self.first_job[task + 1]) if self.leave else ():
            self.leave.pop(job, None)
        if wanted.is_handed_over:
            self.leave[self.jobs(task)[-1]] = wanted.watched_until - (wanted.longest_gap or 0.0)

    def reroute(self, vehicle: int, route: Iterable[Iterable[int]]) -> None:
        for job in itertools.chain(*self.routes[vehicle]):
            self.team[job] = tuple(other for other in self.team[job] if other != vehicle)
        self.routes[vehicle] = tuple(filter(None, map(tuple, route)))
        for job in itertools.chain(*self.routes[vehicle]):
            self.team[job] += (vehicle,)

    def without(self, tasks: Iterable[int]) -> "Draft | None":
        """A copy without these tasks or any that follow them; None if that cannot be flown."""
        gone, waiting = set(), [task for task in tasks if task in self.served]
        while waiting:
            if (task := waiting.pop()) not in gone:
                gone.add(task)
                waiting += [other for other in self.mission.later[task] if other in self.served]
        other = self.copy()
        changed = {v for task in gone for job in self.jobs(task) for v in self.team[job]}
        for vehicle in changed:
            route = self.routes[vehicle]
            other.reroute(vehicle, ([j for j in s if self.task_of[j] not in gone] for s in route))
        for task in gone:
            del other.served[task]
        other.leave = {job: t for job, t in self.leave.items() if self.task_of[job] not in gone}
        return other if other.retime(None if self.linked else changed) else None

    def retime(self, vehicles: Iterable[int] | None = None) -> bool:
        """Work out these vehicles' times afresh, or everyone's."""
        vehicles = range(len(self.routes)) if vehicles is None else list(vehicles)
        tasks = {self.task_of[job] for v in vehicles for job in itertools.chain(*self.routes[v])}
        for task in tasks:
            option, visits = self.served[task]
            bounds = windows(self.tasks[task], option.duration, visits)
            for job, (start, due) in zip(self.jobs(task), bounds, strict=True):
                if start > due + SLACK:
                    return False
                self.start[job], self.due[job] = start, due
            if self.leave:
                self._reset_ends(task)
        moved = [job for task in tasks for job in self.jobs(task)] if self.linked else []
        return self.settle(vehicles, moved, len(moved) + len(self.leave) + 2)

    def settle(self, vehicles: Iterable[int], moved: list[int], rounds: int) -> bool:
        """Push starts later, beginning with these vehicles and with what hangs on moved jobs.

        False if a window closes, or if the pushing has not ended after so many rounds, as when
        two vehicles wait for each other.
        """
        waiting = set(vehicles)
        for _ in range(rounds + 1):
            while moved:
                job = moved.pop()
                if self._awaits_its_relief(job - 1):
                    moved.append(job - 1)
                    waiting.update(self.team[job - 1])
                for other, earliest in self._links(job):
                    if self.start[other] < earliest - SLACK / 10:
                        self.start[other] = earliest
                        if self.start[other] > self.due[other] + SLACK:
                            return False
                        moved.append(other)
                        waiting.update(self.team[other])
            if not waiting:
                return True
            flying, waiting = sorted(waiting), set()
            for vehicle in flying:
                pushed = self._fly(vehicle)
                if pushed is None:
                    return False
                if self.linked:
                    moved += pushed
                    waiting.update(v for job in pushed for v in self.team[job] if v != vehicle)
        return False

    def awaited(self, job: int) -> set[int]:
        """The jobs that must be over before this one, by the rules and by the routes."""
        ahead: dict[int, list[int]] = defaultdict(list)
        for route in self.routes:
            for first, second in itertools.pairwise(itertools.chain(*route)):
                ahead[second].append(first)
        found, waiting = set(), [job]
        while waiting:
            task = self.task_of[job := waiting.pop()]
            ends = [self.jobs(other)[-1] for other in self.mission.before[task]]
            for other in ahead[job] + ([job - 1] if job > self.first_job[task] else ends):
                if other not in found:
                    found.add(other)
                    waiting.append(other)
        return found

    def legs(self, vehicle: int) -> Iterator[tuple[tuple[int, ...], list[float]]]:
        """Each sortie's jobs, and the seconds to each of them and then back."""
        time = self.mission.legs.time
        for number, jobs in enumerate(self.routes[vehicle]):
            if self.mission.vehicles[vehicle].sensor_range:
                yield jobs, self.spots(vehicle, number).legs
                continue
            places = itertools.pairwise(self.places(vehicle, number))
            yield jobs, [time(vehicle, origin, end) for origin, end in places]

    def spots(self, vehicle: int, sortie: int) -> Spots:
        """For a vehicle with a sensor."""
        visits = []
        for job in self.routes[vehicle][sortie]:
            task = self.task_of[job]
            times = self.tasks[task].earliest, self.due[job], self.duration[job]
            visits.append(SpotRequest(task, *times, self.served[task][0].vehicles))
        return best_spots(self.mission, vehicle, min(sortie, 1), tuple(visits))

    def places(self, vehicle: int, sortie: int) -> list[int]:
        tasks = (self.task_of[job] for job in self.routes[vehicle][sortie])
        return [self.mission.start(vehicle, sortie), *tasks, self.mission.base(vehicle)]

    def _awaits_its_relief(self, job: int) -> bool:
        """Lengthen a job that is handed over to the next, if that has moved, and say if it did."""
        task = self.tasks[self.task_of[job]]
        if job < 0 or not task.is_handed_over or self.task_of[job] != self.task_of[job + 1]:
            return False
        needed = self.start[job + 1] - (task.longest_gap or 0.0)
        if is_longer := self.end(job) < needed - SLACK / 10:
            self.leave[job] = needed
        return is_longer

    def _links(self, job: int) -> Iterator[tuple[int, float]]:
        """The jobs that hang on this one, and the earliest start that it allows each."""
        task = self.task_of[job]
        jobs, wanted = self.jobs(task), self.tasks[task]
        if job > jobs[0]:
            cycle = wanted.longest(self.duration[job]) + (wanted.longest_gap or 0.0)
            yield job - 1, self.start[job] - cycle
        if job < jobs[-1]:
            yield job + 1, self.end(job)
        else:
            for other in self.mission.later[task]:
                if other in self.served:
                    yield self.first_job[other], self.end(job)

    def _fly(self, vehicle: int) -> list[int] | None:
        """Push one vehicle's starts. Returns the jobs that moved, or None if it cannot fly."""
        self.cache[vehicle] = {}
        aircraft, pushed = self.mission.vehicles[vehicle], []
        start, due, duration = self.start, self.due, self.duration
        ready, leave = aircraft.available, self.leave
        if not self.room_for(vehicle):
            return None
        for number, (jobs, legs) in enumerate(self.legs(vehicle)):
            endurance = aircraft.endurance_of(number)
            if not within_endurance(sum(legs) + sum(duration[job] for job in jobs), endurance):
                return None
            takeoff = ready
            for _ in range(2):
                clock = takeoff
                for job, leg in zip(jobs, legs, strict=False):
                    if start[job] < clock + leg - SLACK / 10:
                        start[job] = clock + leg
                        if start[job] > due[job] + SLACK:
                            return None
                        pushed.append(job)
                    clock = self.end(job) if leave else start[job] + duration[job]
                landing = clock + legs[-1]
                if landing - takeoff <= endurance + SLACK:
                    break
                if aircraft.aloft and number == 0:
                    return None
                takeoff = landing - endurance  # waiting on the ground costs no endurance
            ready = landing + (aircraft.turnaround or 0.0)
        return pushed


def windows(task: Task, duration: float, visits: int) -> list[tuple[float, float]]:
    """The earliest and latest start of each visit, by the task's own rules."""
    if task.longest_gap is None:
        return [(task.earliest, task.last_start(duration))]
    cycle, until = min(task.longest(duration) + task.longest_gap, FOREVER), task.watched_until
    last_end = min(until + duration, task.closes)
    return [
        (
            max(task.earliest + k * duration, until - (visits - k) * cycle),
            min(task.latest + k * cycle, last_end - (visits - k) * duration),
        )
        for k in range(visits)
    ]
