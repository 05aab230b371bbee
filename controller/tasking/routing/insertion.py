"""Adding a task to a draft, where it costs least and everything else can still be flown."""

import math
import operator
import time
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from controller.tasking.mission.task_definition import Option
from controller.tasking.relays.posts import MANY_TASKS
from controller.tasking.routing import openings
from controller.tasking.routing.draft import FOREVER, SLACK, Draft, windows
from controller.tasking.routing.handovers import with_watch
from controller.tasking.routing.knock_on import KnockOn
from controller.tasking.routing.radio import keeps_contact
from plant.arrays import AnyArray

_ROUNDS = 16  # of pushing starts, after which vehicles are taken to be waiting for each other
_SPARE_TRIES = 12
_TRIES_PER_RELAY_PLAN = 4  # what one that fails counts as, since it takes long
_MOST_UNLINKED = 24  # of those, after which a large mission is taken to be full
_OUTWEIGHS = 1e9


class Inserter:
    """Holds a draft, and replaces it with each success.

    `noise` blurs the choice of opening. `fewest_vehicles` leaves vehicles on the ground if it can,
    and `ignore_contact` leaves the share of contact to the caller. Nothing fits after `deadline`,
    once it has also had `grace` seconds on the processor.
    """

    def __init__(
        self,
        draft: Draft,
        rng: np.random.Generator | None = None,
        noise: float = 0.0,
        fewest_vehicles: bool = False,
        ignore_contact: bool = False,
        deadline: float = math.inf,
        grace: float = 0.0,
    ) -> None:
        self.draft, self._rng, self._noise = draft, rng, noise
        self._fewest_vehicles, self._ignore_contact = fewest_vehicles, ignore_contact
        self._known: tuple[Draft, openings.Openings] | None = None
        self._tries, self._deadline = 0, deadline
        self._unlinked = 0
        self._grace_ends = time.thread_time() + grace

    def fill(self, tasks: Iterable[int]) -> Draft:
        hopeless: set[int] = set()  # or each task of a long chain would try all of it again
        for task in tasks:
            if task in self.draft.served or task in hopeless or not self.draft.tasks[task].value:
                continue
            needed = prerequisites(self.draft, task)
            draft, count = self._with_tasks(needed)
            if self._late or self._unlinked > _MOST_UNLINKED:  # no time for the rest of a chain
                self.draft = draft if draft.value > self.draft.value else self.draft
                break
            if count == len(needed):
                self._keep_if_it_gains(draft)
            elif len(prerequisites(self.draft, needed[count])) == count + 1:  # nothing in its way
                waiting = [needed[count]]
                while waiting:
                    if (other := waiting.pop()) not in hopeless:
                        hopeless.add(other)
                        waiting += draft.mission.later[other]
        return self.draft

    def add(self, task: int) -> bool:
        """With those that it must follow: all of them, or none."""
        needed = prerequisites(self.draft, task)
        draft, count = self._with_tasks(needed)
        return count == len(needed) and self._keep_if_it_gains(draft)

    def _keep_if_it_gains(self, draft: Draft) -> bool:
        """Where values fade, a task may cost the others more than it earns."""
        if gains := not draft.mission.fades or draft.value >= self.draft.value:
            self.draft = draft
        return gains

    @property
    def _late(self) -> bool:
        return time.monotonic() > self._deadline and time.thread_time() >= self._grace_ends

    def _with_tasks(self, tasks: list[int]) -> tuple[Draft, int]:
        """Up to the first that does not fit, and how many that is."""
        draft = self.draft
        for count, task in enumerate(tasks):
            if self._late or not (larger := self._with_task(draft, task)):
                return draft, count
            draft = larger
        return draft, len(tasks)

    def _with_task(self, draft: Draft, task: int) -> Draft | None:
        if draft.tasks[task].is_handed_over and (watched := self._with_watch(draft, task)):
            return watched
        for option, visits in self._ways(draft, task):
            first = windows(draft.tasks[task], option.duration, visits)[0]
            ends = [draft.jobs(other)[-1] for other in draft.mission.before[task]]
            start = max([first[0], *map(draft.end, ends)])
            if start > first[1] + SLACK:
                continue
            at = self._openings(draft)
            found, _, _ = openings.fits(draft, at, task, (start, first[1]), option.duration)
            if len(found) < option.vehicles:
                continue
            trial = draft.copy()
            trial.accept(task, option, visits)
            if trial.settle((), [*trial.jobs(task), *ends], _ROUNDS):
                self._tries = _SPARE_TRIES + 3 * visits * option.vehicles
                if done := self._seat(trial, task, option):
                    return done
        return None

    def _with_watch(self, draft: Draft, task: int) -> Draft | None:
        for option in self._options(draft, task):
            trial = with_watch(draft, task, option, self._blur)
            if trial and (self._ignore_contact or keeps_contact(trial)):
                return trial
        return None

    def _blur(self, count: int) -> AnyArray:
        if not (self._rng and self._noise):
            return np.ones(count)
        return np.exp(self._noise * self._rng.standard_normal(count))

    def _options(self, draft: Draft, task: int) -> list[Option]:
        options = sorted(
            draft.tasks[task].options, key=lambda o: (-o.value, o.vehicles, o.duration)
        )
        if self._rng and len(options) > 1 and self._rng.random() < 0.6:
            return options[self._rng.integers(len(options)) :]
        return options

    def _ways(self, draft: Draft, task: int) -> Iterator[tuple[Option, int]]:
        wanted, room = draft.tasks[task], draft.first_job[task + 1] - draft.first_job[task]
        for option in self._options(draft, task):
            counts: Sequence[int] = wanted.visit_counts(option.duration)
            if wanted.is_handed_over and len(counts) > 4:
                counts = counts[:4]
            if len(counts) > 4:
                counts = [*counts[:2], *counts[-2:]]
            yield from ((option, visits) for visits in counts if visits <= room)

    def _seat(self, draft: Draft, task: int, option: Option) -> Draft | None:
        """Depth first, over each seat of each visit."""
        seats = [job for job in draft.jobs(task) for _ in range(option.vehicles)]
        stack = [self._seated(draft, task, seats[0])]
        while stack and self._tries > 0 and not self._late:
            trial = next(stack[-1], None)
            if trial is None:
                stack.pop()
            elif len(stack) < len(seats):
                stack.append(self._seated(trial, task, seats[len(stack)]))
            elif self._ignore_contact or keeps_contact(trial):
                self._unlinked = max(self._unlinked - 4, 0)
                return trial
            elif draft.mission.sends_relays:
                self._tries -= _TRIES_PER_RELAY_PLAN
                self._unlinked += len(draft.tasks) > MANY_TASKS
        return None

    def _seated(self, draft: Draft, task: int, job: int) -> Iterator[Draft]:
        at = self._openings(draft)
        window = draft.start[job], draft.due[job]
        found, start, cost = openings.fits(draft, at, task, window, draft.duration[job])
        cost = self._costs(draft, at, job, found, start, cost)
        earlier: set[int] | None = None
        order = found[np.argsort(cost, kind="stable")]
        if draft.mission.sends_relays:  # few are tried, and relays are likeliest to be free last
            last = order[(openings.is_new(at) & (at.due >= FOREVER))[order]]
            order = np.array([*dict.fromkeys([*order[:2], *last[:1], *order])], int)
        for index in order:
            fit = openings.fit_at(at, index)
            if fit.vehicle in draft.team[job] or (earlier and fit.next_job(draft) in earlier):
                continue
            self._tries -= 1
            trial = draft.copy()
            fit.into(trial, job)
            if trial.settle([fit.vehicle], [], _ROUNDS):
                yield trial
            elif earlier is None and draft.linked:
                earlier = draft.awaited(job)  # openings ahead of these would use up the tries
            if self._tries <= 0 or self._late:
                return

    def _costs(
        self,
        draft: Draft,
        at: openings.Openings,
        job: int,
        found: AnyArray,
        start: AnyArray,
        effort: AnyArray,
    ) -> AnyArray:
        """By which the openings that were `found` are tried."""
        mission, task = draft.mission, draft.task_of[job]
        if mission.has_sensors and not (mission.priced or mission.has_lanes):
            effort = np.maximum(effort, openings.detours(draft, at, found, task))
        cost = (effort + 1e-6) * self._blur(len(effort)) if self._noise else effort
        if self._fewest_vehicles:
            return cost + _OUTWEIGHS * (at.vehicle * openings.is_new(at))[found]
        if mission.objective == "sorties":
            cost = cost + _OUTWEIGHS * openings.is_new(at)[found]
        elif mission.objective == "station-time":
            cost = cost - (at.endurance * openings.is_new(at))[found]
        elif mission.objective == "first-visit":
            cost = start + 0.1 * cost
        if not (mission.fades or mission.objective == "makespan"):
            return cost
        chosen = openings.Openings(*(column[found] for column in at))
        knock_on = KnockOn(draft, chosen, task, start, draft.duration[job])
        if mission.objective == "makespan":  # of equals, the one that leaves the least time idle
            cost = knock_on.finish + 0.1 * cost + 1e-6 * (start - chosen.ready)
            cost = cost * self._blur(len(cost)) ** 0.1
        if not mission.fades:
            return cost
        wanted = draft.tasks[task]
        left = np.exp2((wanted.fades_from - start) / wanted.half_life)
        own = draft.served[task][0].value * (1 - left) * (job == draft.first_job[task])
        lost = (own + knock_on.faded) * self._blur(len(cost)) ** 0.3
        return np.asarray(np.argsort(np.lexsort((cost, lost))))

    def _openings(self, draft: Draft) -> openings.Openings:
        if not self._known or any(map(operator.is_not, self._known[0].cache, draft.cache)):
            self._known = draft, openings.openings(draft)
        return self._known[1]


def prerequisites(draft: Draft, task: int) -> list[int]:
    """What must yet be served for this task to be, in an order that works, ending with itself."""
    before, order = draft.mission.before, {}
    stack = [(task, iter(before[task]))]
    while stack:
        other = next(stack[-1][1], None)
        if other is None:
            order[stack.pop()[0]] = True
        elif other not in draft.served and other not in order:
            stack.append((other, iter(before[other])))
    return list(order)


def by_worth(draft: Draft, tasks: Iterable[int]) -> list[int]:
    """Most value for the vehicles' time first."""
    mission = draft.mission
    count, fastest = len(mission.tasks), max(vehicle.speed for vehicle in mission.vehicles)
    some = mission.metres[: min(count, 200), :]
    near = np.where(some > 0, some, math.inf).min(axis=1, initial=math.inf)
    near = near[np.isfinite(near)]
    leg = 2 * float(np.median(near)) / fastest if len(near) else 1.0

    def worth(number: int) -> float:
        task = draft.tasks[number]
        if task.lane:  # last, and in their own order
            return -task.earliest * task.lane.is_patrolled - 1e-4 * number
        visits, most = max(task.most_visits - 1, 1), task.longest_option
        if task.is_handed_over:  # many short visits would overstate what it takes
            visits = max(min(visits, int((task.watched_until - task.earliest) / (most + leg))), 1)
        return max(o.value / (o.vehicles * visits * (o.duration + leg)) for o in task.options)

    return sorted(tasks, key=worth, reverse=True)
