"""Why each task is not served, and the smallest changes that would get it served.

A change to a task counts only when a plan is at hand that serves it and has more value than
before. Every best plan for the changed mission must then use the change.
"""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.tasking.mission.model import Task
from controller.tasking.mission.plan import Advice, Change
from controller.tasking.planning.draft import Draft
from controller.tasking.planning.insertion import Inserter, prerequisites
from controller.tasking.reasons import reason_for
from controller.tasking.reinforcements import Reinforcements, Replan

_MOST_OWNERS = 3  # the task, and the nearest of those that it waits for


class _Dial(NamedTuple):
    """One key of a task, turned by 1 to `most` whole steps. `whole` steps are a change of 100%."""

    owner: int
    key: str
    most: int
    whole: float
    turned: Callable[[int], Task]


Steps = dict[tuple[int, str], int]  # by a dial's owner and key


def advise(draft: Draft, deadline: float, replan: Replan) -> dict[str, Advice]:
    """First each change must fit into the plan as it is. Then `replan` may find smaller ones."""
    adviser = _Adviser(draft, deadline)
    unserved = [task for task in range(len(draft.tasks)) if task not in draft.served]
    wanted = [task for task in unserved if draft.tasks[task].value > 0]
    wanted.sort(key=lambda task: -draft.tasks[task].value)
    extra = Reinforcements(draft, wanted, time.monotonic() + (deadline - time.monotonic()) / 3)
    steps = {task: adviser.steps(task, {}) for task in wanted if time.monotonic() < deadline}
    for task in steps:
        extra.confirm(task, replan)
    steps = {task: adviser.steps(task, known, replan) for task, known in steps.items()}
    advice = {}
    for task in unserved:
        sized = list(adviser.changes(task, steps[task])) if steps.get(task) else []
        sized += [extra.changes[task]] if task in extra.changes else []
        reason = reason_for(draft, task)
        if not sized and draft.tasks[task].value > 0:
            hurried = task not in steps
            reason += "; raise the time limit for advice" if hurried else "; no one change helps"
        changes = tuple(change for _, change in sorted(sized, key=lambda pair: pair[0]))
        advice[draft.tasks[task].id] = Advice(reason, changes)
    return advice


class _Adviser:
    def __init__(self, draft: Draft, deadline: float) -> None:
        self._draft, self._deadline, self._inserter = draft, deadline, Inserter(draft)
        mission = draft.mission
        farthest = float(np.max(mission.metres, where=mission.metres < math.inf, initial=0.0))
        ends = (draft.start[j] + draft.duration[j] for t in draft.served for j in draft.jobs(t))
        self._horizon = max(ends, default=0.0) + max(
            v.available + 2 * v.seconds(farthest) + (v.turnaround or 0.0) for v in mission.vehicles
        )

    def steps(self, task: int, known: Steps, replan: Replan | None = None) -> Steps:
        """The fewest steps of each dial that do it, by bisection."""
        found = dict(known)
        for dial in self._dials(task):
            low, high = 0, known.get(dial[:2], dial.most + 1)
            middle = high - 1  # most often nothing less will do, which this one try shows
            while high - low > 1 and time.monotonic() < self._deadline:
                if self._serves(task, dial.owner, dial.turned(middle), replan):
                    found[dial[:2]] = high = middle
                else:
                    low = middle
                middle = (low + high) // 2
        return found

    def changes(self, task: int, steps: Steps) -> Iterator[tuple[float, Change]]:
        for dial in (dial for dial in self._dials(task) if dial[:2] in steps):
            step = steps[dial[:2]]
            changed = dial.turned(step)
            its = "its" if dial.owner == task else f"{changed.id}'s"
            if dial.key == "latest":
                to: object = changed.latest
                words = f"close {its} window {step:,} s later, at {changed.latest:,.10g} s"
            else:
                column = [getattr(option, dial.key) for option in changed.options]
                to = column if len(column) > 1 else column[0]
                words = f"shorten {its} visit by {step:,} s, to {min(column):,.10g} s"
                if dial.key == "vehicles":
                    words = f"cut {its} team by {step}, to {min(column)}"
            yield step / dial.whole, Change("task", changed.id, dial.key, to, words)

    def _serves(self, task: int, owner: int, changed: Task, replan: Replan | None) -> bool:
        draft = self._draft.supposing(owner, changed)
        if replan is None:
            self._inserter.draft = draft
            return self._inserter.add(task)
        best = replan(replace(draft.mission, tasks=tuple(draft.tasks)))
        return bool(best and task in best.served and best.value > draft.value * (1 + 1e-9))

    def _dials(self, number: int) -> Iterator[_Dial]:
        owners = prerequisites(self._draft, number)
        chain = [self._draft.tasks[owner] for owner in owners]
        horizon = max(t.earliest if t.longest_gap is None else t.last_visit for t in chain)
        horizon += sum(self._horizon + max(o.duration for o in t.options) for t in chain)
        for owner, task in list(zip(owners, chain, strict=True))[-_MOST_OWNERS:]:
            if task.latest < task.last_visit:
                most = math.ceil(min(horizon, task.last_visit) - task.latest)
                yield _Dial(owner, "latest", most, max(task.latest, 1.0), _postponing(task))
            for key in ("duration", "vehicles"):
                least = min(getattr(option, key) for option in task.options)
                if key == "vehicles" or task.longest_gap is None:  # or it would need more visits
                    yield _Dial(owner, key, math.ceil(least) - 1, least, _lowering(task, key))


def _postponing(task: Task) -> Callable[[int], Task]:
    return lambda steps: replace(task, latest=task.latest + steps)


def _lowering(task: Task, key: str) -> Callable[[int], Task]:
    def lowered(steps: int) -> Task:
        options = (o._replace(**{key: getattr(o, key) - steps}) for o in task.options)
        return replace(task, options=tuple(options))

    return lowered
