"""The ways to ask less of a task, each in whole steps."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from controller.tasking.mission.definition import Task
from controller.tasking.mission.plan import Change
from controller.tasking.routing.draft import Draft
from controller.tasking.routing.insertion import prerequisites

_MOST_OWNERS = 3  # the task, and the nearest of those that it waits for


class Relaxation(NamedTuple):
    """One key of a task, eased by up to `most` steps. `whole` steps are a change of 100%."""

    owner: int
    key: str
    most: int
    whole: float

    def applied(self, task: Task, steps: int) -> Task:
        if self.key == "latest":
            return replace(task, latest=task.latest + steps)
        if self.key == "capabilities":
            return replace(task, capabilities=frozenset()) if steps else task
        options = (o._replace(**{self.key: getattr(o, self.key) - steps}) for o in task.options)
        return replace(task, options=tuple(options))

    def change(self, draft: Draft, steps: int, waiting: int) -> Change:
        task = self.applied(draft.tasks[self.owner], steps)
        its = "its" if self.owner == waiting else f"{task.id}'s"
        to: object
        if self.key == "latest":
            to = task.latest
            words = f"close {its} window {steps:,} s later, at {task.latest:,.10g} s"
        elif self.key == "capabilities":
            to, needs = [], sorted(draft.tasks[self.owner].capabilities)
            words = f"drop {its} need for {' and '.join(needs)}"
        else:
            column = [getattr(option, self.key) for option in task.options]
            to = column if len(column) > 1 else column[0]
            words = f"shorten {its} visit by {steps:,} s, to {min(column):,.10g} s"
            if self.key == "vehicles":
                words = f"cut {its} team by {steps}, to {min(column)}"
        return Change("task", task.id, self.key, to, words)


def relaxed(draft: Draft, amounts: dict[Relaxation, int]) -> Draft:
    for relaxation, steps in amounts.items():
        draft = draft.supposing(
            relaxation.owner, relaxation.applied(draft.tasks[relaxation.owner], steps)
        )
    return draft


def all_done(draft: Draft) -> float:
    """A time by which any vehicle has ended its route and could be anywhere."""
    mission = draft.mission
    ends = (draft.start[j] + draft.duration[j] for t in draft.served for j in draft.jobs(t))
    return max(ends, default=0.0) + max(
        v.available + 2 * longest + (v.turnaround or 0.0)
        for v, longest in zip(mission.vehicles, mission.legs.longest, strict=True)
    )


def relaxations(draft: Draft, number: int, done: float) -> Iterator[Relaxation]:
    """From the change that users like least to the one that they mind least."""
    owners = prerequisites(draft, number)
    chain = [draft.tasks[owner] for owner in owners]
    horizon = max(t.earliest if t.longest_gap is None else t.last_visit for t in chain)
    horizon += sum(done + max(option.duration for option in t.options) for t in chain)
    for owner, task in list(zip(owners, chain, strict=True))[-_MOST_OWNERS:]:
        if task.capabilities:
            yield Relaxation(owner, "capabilities", 1, 0.1)
        for key in ("vehicles", "duration"):
            least = min(getattr(option, key) for option in task.options)
            if least > 1 and (key == "vehicles" or task.longest_gap is None):  # or visits multiply
                yield Relaxation(owner, key, math.ceil(least) - 1, least)
        if task.latest < min(horizon, task.last_visit):
            most = math.ceil(min(horizon, task.last_visit) - task.latest)
            yield Relaxation(owner, "latest", most, max(task.latest, 1.0))


def fewest(works: Callable[[int], bool], fails: int, enough: int) -> int:
    """By bisection. Most often nothing less than `enough` will do, which the first try shows."""
    middle = enough - 1
    while enough - fails > 1:
        fails, enough = (fails, middle) if works(middle) else (middle, enough)
        middle = (fails + enough) // 2
    return enough
