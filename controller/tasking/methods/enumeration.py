"""Branch and bound over drafts, for values that fade, which no linear program can state.

Each task in turn is left out, or tried in every way and every opening. An insertion can only delay
the others, so a draft's value and the best that each further task could earn bound what follows.
"""

import math
import time
from collections.abc import Iterator

import numpy as np

from controller.tasking.methods.outcome import OutOfTime
from controller.tasking.methods.station_time import lengthened
from controller.tasking.mission.mission import Mission
from controller.tasking.routing import openings
from controller.tasking.routing.draft import SLACK, Draft
from controller.tasking.routing.insertion import by_worth, prerequisites
from controller.tasking.routing.radio import keeps_contact
from controller.tasking.routing.timetable import score


def no_detour_is_quicker(mission: Mission) -> bool:
    places = np.arange(len(mission.places))
    for vehicle, *_ in mission.kinds:
        seconds = mission.legs.seconds(vehicle, *np.ix_(places, places))
        for task in range(len(mission.tasks)):
            if (seconds[:, task, None] + seconds[task] < seconds - 1e-6).any():
                return False
    return True


class Enumeration:
    """`best` is kept when `run` ends in `OutOfTime`."""

    def __init__(self, best: Draft, deadline: float, value_only: bool) -> None:
        self._mission, self._deadline, self._value_only = best.mission, deadline, value_only
        self.best, self._score = best, score(best)
        empty = Draft(best.mission)
        tasks = by_worth(empty, range(len(empty.tasks)))
        self._order = list(dict.fromkeys(k for task in tasks for k in prerequisites(empty, task)))

    def run(self) -> None:
        self._branch(Draft(self._mission), 0)

    def bound(self, draft: Draft, depth: int = 0) -> float:
        """On the value of a draft with any of the tasks from this depth on."""
        most, at = draft.value, openings.openings(draft)
        for task in self._order[depth:]:
            wanted = draft.tasks[task]
            shortest = wanted.shortest_option
            window = wanted.earliest, wanted.last_start(shortest)
            _, start, _ = openings.fits(draft, at, task, window, shortest)
            if len(start):
                most += wanted.value * wanted.share_left(float(start.min()))
        return most

    def _branch(self, draft: Draft, depth: int) -> None:
        if time.monotonic() > self._deadline:
            raise OutOfTime
        if not self._is_promising(draft, depth):
            return
        if depth == len(self._order):
            if keeps_contact(draft := draft.copy()):
                draft = lengthened(draft)
                if (reached := score(draft)).beats(self._score):
                    self.best, self._score = draft, reached
            return
        for larger in sorted(self._with_task(draft, self._order[depth]), key=lambda d: -d.value):
            self._branch(larger, depth + 1)
        self._branch(draft, depth + 1)

    def _is_promising(self, draft: Draft, depth: int) -> bool:
        """With no more value to be had, the other aims can only get worse too."""
        most, value = self.bound(draft, depth), -self._score.lost
        if not math.isclose(most, value, rel_tol=1e-10):
            return most > value
        if self._value_only:
            return False
        gains = self._mission.objective == "station-time" or self._mission.demands_radio
        return gains or score(draft)._replace(lost=self._score.lost).beats(self._score)

    def _with_task(self, draft: Draft, task: int) -> Iterator[Draft]:
        before, wanted = self._mission.before[task], draft.tasks[task]
        if not all(other in draft.served for other in before):
            return
        for option in wanted.options:
            for visits in wanted.visit_counts(option.duration):
                trial = draft.copy()
                trial.accept(task, option, visits)
                jobs, ends = trial.jobs(task), [trial.jobs(other)[-1] for other in before]
                in_windows = all(trial.start[job] <= trial.due[job] + SLACK for job in jobs)
                if in_windows and trial.settle((), [*jobs, *ends], len(trial.task_of) + 2):
                    yield from self._seated(
                        trial, [j for j in jobs for _ in range(option.vehicles)]
                    )

    def _seated(self, draft: Draft, seats: list[int]) -> Iterator[Draft]:
        """Of like vehicles that are idle, only the first is tried."""
        if not seats:
            yield draft
            return
        if time.monotonic() > self._deadline:
            raise OutOfTime
        job, at = seats[0], openings.openings(draft)
        window = draft.start[job], draft.due[job]
        found, _, _ = openings.fits(draft, at, draft.task_of[job], window, draft.duration[job])
        idle = ([k for k in kind if not draft.routes[k]] for kind in self._mission.kinds)
        twins = {vehicle for kind in idle for vehicle in kind[1:]}
        for fit in (openings.fit_at(at, index) for index in found):
            if fit.vehicle not in twins and fit.vehicle not in draft.team[job]:
                trial = draft.copy()
                fit.into(trial, job)
                if trial.settle([fit.vehicle], [], len(draft.task_of) + 2):
                    yield from self._seated(trial, seats[1:])
