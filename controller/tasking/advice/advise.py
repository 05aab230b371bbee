"""Why each task is not served, and the smallest changes that would get it served.

A change to a task counts only when a plan is at hand that serves it and has more value than
before. Every best plan for the changed mission must then use the change.
"""

import functools
import time
from dataclasses import replace

from controller.tasking.advice.fleet_relaxations import FleetRelaxations, Replan
from controller.tasking.advice.reasons import reason_for
from controller.tasking.advice.task_relaxations import (
    Relaxation,
    all_done,
    fewest,
    relaxations,
    relaxed,
)
from controller.tasking.mission.definition import Task
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.plan import Advice, Change
from controller.tasking.routing.draft import Draft
from controller.tasking.routing.insertion import Inserter


def advise(draft: Draft, deadline: float, replan: Replan, hurried: bool) -> dict[str, Advice]:
    """First each change must fit into the plan as it is. Then `replan` may find smaller ones.

    A `hurried` plan is one that its method had no time to finish.
    """
    unserved = [task for task in range(len(draft.tasks)) if task not in draft.served]
    wanted = [task for task in unserved if draft.tasks[task].value > 0]
    wanted.sort(key=lambda task: -draft.tasks[task].value)
    adviser = _Adviser(draft, deadline, FleetRelaxations(draft))
    overlooked = {task for task in wanted if adviser.serves(draft, task)}
    changes = adviser.changes([task for task in wanted if task not in overlooked], replan)
    advice = {}
    for task in unserved:
        reason = reason_for(draft, task, hurried)
        if task in overlooked and not hurried:
            reason = "it would fit, but the method left it out; try search, with more time"
        elif task in changes and not changes[task]:
            late = time.monotonic() > deadline
            reason += "; raise the time limit for advice" if late else "; no small change helps"
        advice[draft.tasks[task].id] = Advice(reason, tuple(changes.get(task, ())))
    return advice


class _Adviser:
    def __init__(self, draft: Draft, deadline: float, fleet: FleetRelaxations) -> None:
        self._draft, self._deadline, self._fleet = draft, deadline, fleet
        self._inserter, self._done = Inserter(draft, deadline=deadline), all_done(draft)

    def changes(self, tasks: list[int], replan: Replan) -> dict[int, list[Change]]:
        """For each task its changes, smallest first. The earlier tasks get the time first."""
        fleet, now = self._fleet, time.monotonic()
        if now >= self._deadline:
            return {task: [] for task in tasks}
        fleet.consider(tasks, now + (self._deadline - now) / 3)
        steps = {task: self.steps(task, {}) for task in tasks if time.monotonic() < self._deadline}
        for task in tasks:
            fleet.confirm(task, _ties_against(task, replan))
        several = {
            task: self.together(task, _ties_against(task, replan))
            for task, known in steps.items()
            if not known and task not in fleet.changes
        }
        steps = {task: self.steps(task, known, replan) for task, known in steps.items()}
        return {
            task: self._by_size(task, steps.get(task, {})) or several.get(task, [])
            for task in tasks
        }

    def _by_size(self, task: int, steps: dict[Relaxation, int]) -> list[Change]:
        sized = [
            (n / relaxation.whole, relaxation.change(self._draft, n, task))
            for relaxation, n in steps.items()
        ]
        if task in self._fleet.changes:
            sized.append(self._fleet.changes[task])
        return [change for _, change in sorted(sized, key=lambda pair: pair[0])]

    def steps(
        self, task: int, known: dict[Relaxation, int], replan: Replan | None = None
    ) -> dict[Relaxation, int]:
        """The fewest steps of each relaxation that do it alone."""
        found = {}
        for relaxation in relaxations(self._draft, task, self._done):
            works = functools.partial(self._works, self._draft, task, {}, relaxation, replan)
            steps = fewest(works, 0, known.get(relaxation, relaxation.most + 1))
            if steps <= relaxation.most:
                found[relaxation] = steps
        return found

    def together(self, task: int, replan: Replan) -> list[Change]:
        """Apply every relaxation in full, and then take back as much of each as can be spared."""
        for draft in self._fleet.supposed(task):
            amounts = {
                relaxation: relaxation.most
                for relaxation in relaxations(self._draft, task, self._done)
            }
            if not self.serves(relaxed(draft, amounts), task):
                if time.monotonic() > self._deadline:
                    break
                continue
            for relaxation in amounts:
                works = functools.partial(self._works, draft, task, amounts, relaxation, None)
                amounts[relaxation] = fewest(works, -1, relaxation.most)
            if not self.serves(relaxed(draft, amounts), task):
                break
            tasks = tuple(self._inserter.draft.tasks)
            more = self._fleet.enough(
                task,
                self._fleet.lacking(self._inserter.draft),
                functools.partial(_with_tasks, replan, tasks),
            )
            changes = [relaxation.change(draft, n, task) for relaxation, n in amounts.items() if n]
            if more is not None and (changes := changes + more):
                words = ", and ".join(change.words for change in changes)
                return [changes[0]._replace(words=words, also=tuple(changes[1:]))]
        return []

    def _works(
        self,
        draft: Draft,
        task: int,
        amounts: dict[Relaxation, int],
        relaxation: Relaxation,
        replan: Replan | None,
        steps: int,
    ) -> bool:
        draft = relaxed(draft, amounts | {relaxation: steps})
        if replan is None:
            return self.serves(draft, task)
        best = _with_tasks(replan, tuple(draft.tasks), draft.mission)
        return bool(best and task in best.served and best.value > draft.value * (1 + 1e-9))

    def serves(self, draft: Draft, task: int) -> bool:
        self._inserter.draft = draft
        return time.monotonic() < self._deadline and self._inserter.add(task)


def _ties_against(number: int, replan: Replan) -> Replan:
    """With the task worth a little less, as a tie could go the other way for the user."""

    def planned(mission: Mission) -> Draft | None:
        tasks = list(mission.tasks)
        options = (o._replace(value=o.value * (1 - 1e-3)) for o in tasks[number].options)
        tasks[number] = replace(tasks[number], options=tuple(options))
        return _with_tasks(replan, tuple(tasks), mission)

    return planned


def _with_tasks(replan: Replan, tasks: tuple[Task, ...], mission: Mission) -> Draft | None:
    return replan(replace(mission, tasks=tasks))
