"""The tasks' side of the general integer program: which visits happen, in which way, and when."""

import itertools
import math
from typing import NamedTuple

from controller.tasking.methods.milp import Milp, Terms, times, total
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.task_definition import Option
from controller.tasking.routing.draft import SLACK, Draft


class Job(NamedTuple):
    task: int
    start: int  # a variable
    earliest: float
    latest: float
    ways: dict[Option, int]  # a binary variable for each
    longer: int | None = None  # a variable: by how much it outlasts its duration, if it may

    @property
    def happens(self) -> Terms:
        return total(self.ways.values())

    @property
    def duration(self) -> Terms:
        least = [(binary, option.duration) for option, binary in self.ways.items()]
        return least if self.longer is None else [*least, (self.longer, 1.0)]

    @property
    def end(self) -> Terms:
        return [(self.start, 1.0), *self.duration]

    @property
    def shortest(self) -> float:
        return min(option.duration for option in self.ways)

    def after(self, other: "Job") -> Terms:
        """From the other's start to this one's."""
        return [(self.start, 1.0), (other.start, -1.0)]


def add_jobs(milp: Milp, empty: Draft) -> list[Job]:
    """One for each job of a draft."""
    mission, horizon, jobs = empty.mission, _horizon(empty), []
    for number, task in enumerate(mission.tasks):
        shortest = task.shortest_option
        longest = min(task.longest(task.longest_option), horizon)
        cycle = longest + (task.longest_gap or 0.0)
        for visit in range(task.most_visits):
            latest = min(task.latest + visit * cycle, task.watched_until, horizon)
            earliest = min(task.earliest + visit * shortest, latest)
            ways = [o for o in task.options if visit < task.visit_counts(o.duration)[-1]]
            start = milp.variable(earliest, latest + SLACK)
            longer = milp.variable(0, longest - shortest) if task.is_handed_over else None
            job = Job(number, start, earliest, latest, {o: milp.binary() for o in ways}, longer)
            if task.is_handed_over:
                milp.row(job.duration + times(-longest, job.happens), upper=0)
            if task.closes < math.inf:
                milp.at_least_if(job.happens, times(-1, job.end), -task.closes - SLACK)
            jobs.append(job)
    visits = [jobs[first:end] for first, end in itertools.pairwise(empty.first_job)]
    for number, (first, *_) in enumerate(visits):
        milp.row(first.happens, upper=1)
        if mission.tasks[number].longest_gap is not None:
            _add_revisits(milp, mission, visits[number])
        for earlier in (visits[other] for other in mission.before[number]):
            milp.row([*earlier[0].happens, *times(-1, first.happens)], 0)
            for job in earlier:
                both = milp.variable(0, 1)
                milp.row([(both, 1), *times(-1, job.happens + first.happens)], -1)
                milp.at_least_if([(both, 1)], first.after(job) + times(-1, job.duration), 0)
    return jobs


def _add_revisits(milp: Milp, mission: Mission, visits: list[Job]) -> None:
    task = mission.tasks[visits[0].task]
    gap = task.longest_gap or 0.0
    for count, (job, following) in enumerate(itertools.zip_longest(visits, visits[1:]), 1):
        is_last = job.happens + times(-1, following.happens if following else [])
        milp.at_least_if(is_last, job.end, task.watched_until - gap)
        if following:
            for option, binary in following.ways.items():
                needed = count < task.visit_counts(option.duration)[0]
                milp.row([(job.ways[option], 1), (binary, -1)], 0, 0 if needed else 1)
            idle = following.after(job) + times(-1, job.duration)
            milp.at_least_if(following.happens, idle, 0)
            milp.at_least_if(following.happens, times(-1, idle), -gap)


def _horizon(empty: Draft) -> float:
    """No earliest timetable starts a job later."""
    mission = empty.mission
    between = max(
        longest if v.turnaround is None else 2 * longest + v.turnaround
        for v, longest in zip(mission.vehicles, mission.legs.longest, strict=True)
    )
    if mission.objective == "station-time":
        between += max(vehicle.endurance for vehicle in mission.vehicles)
    opening = [vehicle.available for vehicle in mission.vehicles]
    opening += [t.earliest if t.longest_gap is None else t.watched_until for t in mission.tasks]
    longest = [task.longest_option for task in mission.tasks]
    return max(opening) + sum(longest[task] + between for task in empty.task_of)
