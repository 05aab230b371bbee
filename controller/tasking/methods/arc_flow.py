"""The general integer program: a binary variable for each leg that each vehicle may fly."""

import itertools
import math
import time
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import csgraph_from_dense, floyd_warshall

from controller.tasking.methods.jobs import Job, add_jobs
from controller.tasking.methods.milp import Milp, Terms, times, total
from controller.tasking.methods.tours import TooMany
from controller.tasking.mission.contact import in_range
from controller.tasking.mission.mission import Mission
from controller.tasking.routing.draft import SLACK, Draft, within_endurance
from plant.arrays import Array

MOST_PAIRS = 60_000  # of jobs, over all vehicles
_BASE = -1
_BRIEF = 1.0  # seconds; a circle of shorter legs could hide in the solver's tolerances


class Arc(NamedTuple):
    origin: int  # a job, or _BASE
    end: int
    lands: bool  # on the way, for a turnaround
    binary: int
    legs: tuple[tuple[int, int], ...]  # between places


class ArcFlow:
    """`aims` are the terms of each part of a score; None where the objective has no such part."""

    presolve = True

    def __init__(self, mission: Mission, deadline: float) -> None:
        self._mission, self._empty, self.milp = mission, Draft(mission), Milp()
        if len(mission.vehicles) * len(self._empty.task_of) ** 2 > MOST_PAIRS:
            raise TooMany
        self._jobs = jobs = add_jobs(self.milp, self._empty)
        self._fleet: list[_VehicleRows] = []
        for vehicle in range(len(mission.vehicles)):
            self._fleet.append(_VehicleRows(self.milp, mission, vehicle, jobs))
            if time.monotonic() > deadline:
                raise TooMany
        self._add_teams()
        self._break_symmetry()
        if mission.least_contact and _has_plain_contact(mission):
            self._bound_contact()
        firsts = [jobs[job] for job in self._empty.first_job[:-1]]
        lost = [(binary, -option.value) for job in firsts for option, binary in job.ways.items()]
        self.aims = [lost, self._aim(firsts), [t for rows in self._fleet for t in rows.effort]]
        self.choices = [arc.binary for rows in self._fleet for arc in rows.arcs]
        self.choices += [binary for job in firsts for binary in job.ways.values()]

    def draft(self, x: Array) -> Draft | None:
        draft = self._empty.copy()
        for task, (first, end) in enumerate(itertools.pairwise(draft.first_job)):
            ways = [o for job in self._jobs[first:end] for o, k in job.ways.items() if x[k] > 0.5]
            if ways:
                draft.accept(task, ways[0], len(ways))
        for vehicle, rows in enumerate(self._fleet):
            flown = {arc.origin: arc for arc in rows.arcs if x[arc.binary] > 0.5}
            route: list[list[int]] = [[]]
            arc = flown.pop(_BASE, None)
            while arc and arc.end != _BASE:
                if arc.lands:
                    route.append([])
                route[-1].append(arc.end)
                arc = flown.pop(arc.end)
            if flown:
                return None
            draft.reroute(vehicle, route)
        return draft if draft.retime() else None

    def _add_teams(self) -> None:
        """A job gets as many vehicles as its chosen option needs."""
        for number, job in enumerate(self._jobs):
            team = [term for rows in self._fleet for term in rows.visits.get(number, [])]
            needed = [(binary, -option.vehicles) for option, binary in job.ways.items()]
            self.milp.row(team + needed, 0, 0)

    def _break_symmetry(self) -> None:
        """Like vehicles in order of their work, or each plan would come up many times."""
        for kind in self._mission.kinds:
            for one, other in itertools.pairwise(self._fleet[vehicle] for vehicle in kind):
                self.milp.row(one.work + times(-1, other.work), 0)

    def _aim(self, firsts: list[Job]) -> Terms | None:
        objective = self._mission.objective
        if objective == "sorties":
            return [term for rows in self._fleet for term in rows.sorties]
        if objective == "station-time":
            return [t for f in self._fleet for stay in f.stays.values() for t in times(-1, stay)]
        if objective == "first-visit":
            worst = self.milp.variable(0, max(job.latest for job in firsts) + 1)
            for job in firsts:
                self.milp.at_least_if(job.happens, [(worst, 1), (job.start, -1)], 0)
            return [(worst, 1.0)]
        return self._makespan() if objective == "makespan" else None

    def _makespan(self) -> Terms:
        tasks, milp = self._mission.tasks, self.milp
        ends = (max(j.latest + tasks[j.task].longest_option, 0.0) for j in self._jobs)
        watches = (task.watched_until for task in tasks if task.is_handed_over)
        finish = milp.variable(0, max([*ends, *watches]) + 1)
        for job in self._jobs:
            milp.at_least_if(job.happens, [(finish, 1), *times(-1, job.end)], 0)
        for rows in self._fleet:  # implied, but the relaxation is far tighter with it
            milp.row([(finish, 1), *times(-1, rows.time_to_finish())], 0)
        return [(finish, 1.0)]

    def _bound_contact(self) -> None:
        """Needed, but not enough: the fleet's time in range must make up for anyone's out of it."""
        share = self._mission.least_contact
        parts = [rows.in_and_out_of_range(self._empty.linked) for rows in self._fleet]
        for own, (_, outside) in enumerate(parts):
            heard = (
                times(1 - share if k == own else 1, inside) for k, (inside, _) in enumerate(parts)
            )
            self.milp.row([*itertools.chain(*heard), *times(-share, outside)], -1e-6)


def _has_plain_contact(mission: Mission) -> bool:
    """Whether legs run straight between the places, and no relay or longer visit adds contact."""
    handed_over = any(task.is_handed_over for task in mission.tasks)
    bent = mission.zones or mission.climbs or mission.has_sensors
    return not (bent or mission.datalink or handed_over)


class _VehicleRows:
    """One vehicle's variables and rows."""

    def __init__(self, milp: Milp, mission: Mission, vehicle: int, jobs: list[Job]) -> None:
        self._milp, self._mission, self._jobs = milp, mission, jobs
        self._aircraft, self._base = mission.vehicles[vehicle], len(mission.tasks)
        self._places = [*range(self._base), mission.base(vehicle)]
        legs = vehicle, *np.ix_(self._places, self._places)
        self._seconds, effort = mission.legs.seconds(*legs), mission.legs.effort(*legs)
        self._least = floyd_warshall(csgraph_from_dense(self._seconds, null_value=math.inf))
        able = [number for number, job in enumerate(jobs) if self._can_serve(job)]
        self.arcs = [
            Arc(origin, end, lands, milp.binary(), legs)
            for origin, end in itertools.permutations([_BASE, *able], 2)
            for lands in (False, True)
            if (legs := self._legs(origin, end, lands))
        ]
        into, out_of = defaultdict(list), defaultdict(list)
        for arc in self.arcs:
            into[arc.end].append(arc.binary)
            out_of[arc.origin].append(arc.binary)
        milp.row(total(out_of[_BASE]), upper=1)
        self.visits = {number: total(into[number]) for number in able}
        for number, visit in self.visits.items():
            milp.row(visit + total(out_of[number], -1), 0, 0)
            milp.row(visit + times(-1, jobs[number].happens), upper=0)
        self.work = [term for visit in self.visits.values() for term in visit]
        self.sorties = total(arc.binary for arc in self.arcs if arc.lands or arc.origin == _BASE)
        self.effort = [(arc.binary, effort[leg]) for arc in self.arcs for leg in arc.legs]
        self.stays = {number: self._stay(number) for number in able}
        self._add_timing()
        if self._aircraft.endurance < math.inf:
            self._add_endurance()
        if self._aircraft.max_tasks < math.inf:
            self._limit_tasks()
        if mission.objective == "station-time":
            self._end_stays_in_time()

    def time_to_finish(self) -> Terms:
        """Without waiting, up to the end of its last visit."""
        aircraft, terms = self._aircraft, [t for stay in self.stays.values() for t in stay]
        for arc in (arc for arc in self.arcs if arc.end != _BASE):
            seconds = sum(self._seconds[leg] for leg in arc.legs)
            seconds += aircraft.available * (arc.origin == _BASE)
            terms.append((arc.binary, seconds + arc.lands * (aircraft.turnaround or 0.0)))
        return terms

    def _limit_tasks(self) -> None:
        serves: dict[int, int] = defaultdict(lambda: self._milp.variable(0, 1))
        for number, visit in self.visits.items():
            self._milp.row([(serves[self._jobs[number].task], 1), *times(-1, visit)], 0)
        self._milp.row(total(serves.values()), upper=self._aircraft.max_tasks)

    def _end_stays_in_time(self) -> None:
        """Before a landing. Any other stay may go on as a wait at the next task."""
        for arc in self.arcs:
            if arc.origin != _BASE and (arc.lands or arc.end == _BASE):
                job, flown = self._jobs[arc.origin], [(arc.binary, 1.0)]
                task, stay = self._mission.tasks[job.task], self.stays[arc.origin]
                self._milp.at_least_if(flown, times(-1, [(job.start, 1), *stay]), -task.closes)
                self._milp.at_least_if(flown, times(-1, stay), -task.last_end(0.0))

    def _soonest(self, job: Job) -> float:
        return max(job.earliest, self._aircraft.available + self._least[self._base, job.task])

    def _can_serve(self, job: Job) -> bool:
        trip = self._least[self._base, job.task] + job.shortest + self._least[job.task, self._base]
        able = self._mission.tasks[job.task].capabilities <= self._aircraft.capabilities
        within = within_endurance(trip, self._aircraft.endurance)
        return able and within and self._soonest(job) <= job.latest + SLACK

    def _legs(self, origin: int, end: int, lands: bool) -> tuple[tuple[int, int], ...]:
        """None at all if no plan could use this arc."""
        base, turnaround = self._base, self._aircraft.turnaround
        here, there = (base if job == _BASE else self._jobs[job].task for job in (origin, end))
        legs = ((here, base), (base, there)) if lands else ((here, there),)
        seconds = sum(self._seconds[leg] for leg in legs)
        if seconds == math.inf or (lands and (turnaround is None or _BASE in (origin, end))):
            return ()
        if _BASE in (origin, end):
            return legs
        one, other = self._jobs[origin], self._jobs[end]
        backwards = (here == there and end < origin) or there in self._mission.before[here]
        if backwards and one.shortest + other.shortest + seconds > 0:
            return ()
        arrival = self._soonest(one) + one.shortest + seconds
        if lands:
            arrival += turnaround or 0.0
        trip = self._least[base, here] + one.shortest + seconds + other.shortest
        within = lands or trip + self._least[there, base] <= self._aircraft.endurance + SLACK
        return legs if within and arrival <= other.latest + SLACK else ()

    def _stay(self, number: int) -> Terms:
        """The seconds that the vehicle spends at a job, if it goes there."""
        job, visit, milp = self._jobs[number], self.visits[number], self._milp
        lingers = self._mission.objective == "station-time"
        task = self._mission.tasks[job.task]
        if not (lingers or task.is_handed_over) and len({o.duration for o in job.ways}) == 1:
            return times(job.shortest, visit)
        most = self._aircraft.endurance if lingers else max(option.duration for option in job.ways)
        if task.is_handed_over and not lingers:
            most = max(most, min(task.longest(most), task.watched_until - task.earliest))
        stay = milp.variable(0, most)
        milp.row([(stay, 1), *times(-job.shortest, visit)], 0)
        milp.row([(stay, 1), *times(-most, visit)], upper=0)
        milp.at_least_if(visit, [(stay, 1), *times(-1, job.duration)], 0)
        return [(stay, 1.0)]

    def _busy(self, number: int) -> Terms:
        """The stay, as short as the row allows where the vehicle is known to be there."""
        lingers = self._mission.objective == "station-time"
        return self.stays[number] if lingers else self._jobs[number].duration

    def _add_timing(self) -> None:
        milp, jobs, count = self._milp, self._jobs, len(self._jobs)
        ranks: dict[int, int] = defaultdict(lambda: milp.variable(0, count))
        for number, visit in self.visits.items():
            milp.at_least_if(visit, [(jobs[number].start, 1)], self._soonest(jobs[number]))
        direct: dict[frozenset[int], list[int]] = {}
        for arc in (arc for arc in self.arcs if arc.end != _BASE):
            seconds = sum(self._seconds[leg] for leg in arc.legs)
            flown, end = [(arc.binary, 1.0)], jobs[arc.end]
            if arc.origin == _BASE:
                milp.at_least_if(flown, [(end.start, 1)], self._aircraft.available + seconds)
                continue
            if arc.lands:
                seconds += self._aircraft.turnaround or 0.0
            between = end.after(jobs[arc.origin]) + times(-1, self._busy(arc.origin))
            milp.at_least_if(flown, between, seconds)
            if seconds + jobs[arc.origin].shortest < _BRIEF:
                milp.at_least_if(flown, [(ranks[arc.end], 1), (ranks[arc.origin], -1)], 1)
            direct.setdefault(frozenset((arc.origin, arc.end)), []).append(arc.binary)
        for pair, binaries in direct.items():
            for number in pair if len(binaries) > 1 else ():
                milp.row(total(binaries) + times(-1, self.visits[number]), upper=0)

    def _add_endurance(self) -> None:
        milp, endurance = self._milp, self._aircraft.endurance + SLACK
        flying = [(arc.binary, self._seconds[leg]) for arc in self.arcs for leg in arc.legs]
        staying = [term for stay in self.stays.values() for term in stay]
        milp.row(flying + staying + times(-endurance, self.sorties), upper=0)
        aloft = {number: milp.variable(0, endurance) for number in self.visits}  # at its start
        for arc in self.arcs:
            flown = [(arc.binary, 1.0)]
            if arc.origin != _BASE and (arc.lands or arc.end == _BASE):
                used = [(aloft[arc.origin], 1.0), *self._busy(arc.origin)]
                milp.at_least_if(flown, times(-1, used), self._seconds[arc.legs[0]] - endurance)
            if arc.origin == _BASE or arc.lands:
                milp.at_least_if(flown, [(aloft[arc.end], 1)], self._seconds[arc.legs[-1]])
            elif arc.end != _BASE:
                passed = self._jobs[arc.origin].after(self._jobs[arc.end])
                grown = [(aloft[arc.end], 1.0), (aloft[arc.origin], -1.0)]
                milp.at_least_if(flown, grown + passed, 0)
                leg = self._seconds[arc.legs[0]] + self._jobs[arc.origin].shortest
                milp.at_least_if(flown, grown, leg)

    def in_and_out_of_range(self, linked: bool) -> tuple[Terms, Terms]:
        """The most time that the vehicle can spend in range, and the least out of it."""
        points = self._mission.points[self._places]
        begin, end = in_range(self._mission, points[:, None], points[None])
        inside: Terms = []
        outside: Terms = []
        for arc in self.arcs:
            for leg in arc.legs:
                inside.append((arc.binary, self._seconds[leg] * (end - begin)[leg]))
                outside.append((arc.binary, self._seconds[leg] - inside[-1][1]))
            if _BASE not in (arc.origin, arc.end) and not arc.lands:
                origin, job = self._jobs[arc.origin], self._jobs[arc.end]
                arrival = self._soonest(origin) + origin.shortest + self._seconds[arc.legs[0]]
                wait = min(
                    (job.latest if linked else job.earliest) - arrival, self._aircraft.endurance
                )
                inside.append((arc.binary, max(wait, 0.0) * (end - begin)[job.task, job.task]))
        for number, stay in self.stays.items():
            task = self._jobs[number].task
            (inside if end[task, task] > begin[task, task] else outside).extend(stay)
        return inside, outside
