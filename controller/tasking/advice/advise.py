"""Why each task is not served, and the smallest changes that would get it served.

A change to a task counts only when a plan is at hand that serves it and has more value than
before. Every best plan for the changed mission must then use the change.
"""

import functools
import math
import time
from dataclasses import replace

from controller.tasking.advice.amounts import Amounts, fewest
from controller.tasking.advice.area_advice import advise_on_areas
from controller.tasking.advice.fleet_relaxations import FleetRelaxations, unconfirmed
from controller.tasking.advice.least_change import LeastChange, Replan, ties_against
from controller.tasking.advice.reasons import reason_for
from controller.tasking.advice.relaxation import Relaxation
from controller.tasking.advice.setting_relaxations import setting_relaxations
from controller.tasking.advice.task_relaxations import all_done, horizon_of, task_relaxations
from controller.tasking.mission.entries import MOST_VALUE
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.plan import Advice, Change
from controller.tasking.mission.task_definition import Task
from controller.tasking.routing.draft import Draft

_SECONDS_FOR_SENSORS = 3.0  # that must be left, as their code may have to be compiled
_SIZE_OF_SEVERAL = 1.0  # changes that are needed together count as one of 100%

Found = dict[Relaxation, int | None]  # the least steps that work


def advise(draft: Draft, deadline: float, replan: Replan, hurried: bool) -> dict[str, Advice]:
    """First each change must fit into the plan as it is. Then `replan` may find smaller ones.

    A `hurried` plan is one that its method had no time to finish.
    """
    unserved = [task for task in range(len(draft.tasks)) if task not in draft.served]
    unserved = [task for task in unserved if task not in draft.mission.lanes]
    of_areas = dict(advise_on_areas(draft, deadline, hurried))
    wanted = [task for task in unserved if draft.tasks[task].value > 0]
    wanted.sort(key=lambda task: -draft.tasks[task].value)
    adviser = _Adviser(draft, deadline, replan)
    overlooked = {task for task in wanted if adviser.least.serves(draft, task)}
    changes = adviser.changes([task for task in wanted if task not in overlooked])
    advice = {}
    for task in unserved:
        reason = reason_for(draft, task, hurried)
        if task in overlooked and not hurried:
            reason = "it would fit, but the method left it out; try search, with more time"
        elif task in changes and not changes[task]:
            late = time.monotonic() > deadline
            reason += "; raise the time limit for advice" if late else "; no small change helps"
        advice[draft.tasks[task].id] = Advice(reason, tuple(changes.get(task, ())))
    return advice | of_areas


class _Adviser:
    def __init__(self, draft: Draft, deadline: float, replan: Replan) -> None:
        self._draft, self._deadline, self._replan = draft, deadline, replan
        self._fleet, self._done = FleetRelaxations(draft), all_done(draft)
        self.least = LeastChange(draft, deadline, replan)

    def changes(self, tasks: list[int]) -> dict[int, list[Change]]:
        """For each task its changes, smallest first. The earlier tasks get the time first."""
        fleet, now = self._fleet, time.monotonic()
        if now >= self._deadline:
            return {task: [] for task in tasks}
        fleet.consider(tasks, now + (self._deadline - now) / 3)
        found = {task: self._of_the_task(task) for task in tasks}
        for task in tasks:
            fleet.confirm(task, self._replanner(task))
        several = {
            task: self._together(task)
            for task in tasks
            if not any(found[task].values()) and task not in fleet.changes and self._left
        }
        for task in tasks:
            found[task] |= self._of_the_settings(task)
        sized = {task: self._refined(task, found[task]) for task in tasks}
        for task, changes in several.items():
            sized[task] += [(_SIZE_OF_SEVERAL, change) for change in changes]
        return {
            task: [change for _, change in sorted(sized[task], key=lambda pair: pair[0])]
            + self._more_value(task)
            for task in tasks
        }

    @property
    def _left(self) -> float:
        return max(self._deadline - time.monotonic(), 0.0)

    def _of_the_task(self, task: int) -> Found:
        relaxations = task_relaxations(self._draft, task, self._done) if self._left else []
        return {one: self.least.in_this_plan(task, one) for one in relaxations}

    def _of_the_settings(self, task: int) -> Found:
        draft, found = self._draft, Found()
        horizon = horizon_of(draft, task, self._done)
        for one in setting_relaxations(draft, task, horizon) if self._left else ():
            is_slow = one.key == "sensor_range" and not draft.mission.has_sensors
            if self._left > _SECONDS_FOR_SENSORS * is_slow:
                found[one] = self.least.in_this_plan(task, one)
        return found

    def _refined(self, task: int, found: Found) -> list[tuple[float, Change]]:
        """Each with its relative size."""
        draft, sized = self._draft, []
        has_rivals = sum(one.value > 0 for one in draft.tasks) > len(draft.served) + 1
        for relaxation, known in found.items():
            steps, is_sure = self.least.in_any_plan(task, relaxation, known)
            if steps:
                change = relaxation.change(draft, steps, task)
                change = unconfirmed(change) if has_rivals and not is_sure else change
                sized.append((relaxation.relative_size(steps), change))
        if own := self._fleet.changes.get(task):
            is_count = own[1].key == "count"
            if is_count or all(change[:3] != own[1][:3] for _, change in sized):
                sized.append(own)
        return sized

    def _more_value(self, number: int) -> list[Change]:
        """Enough to take the place of other tasks."""
        draft, task = self._draft, self._draft.tasks[number]
        weight = 2 * sum(one.value for one in draft.tasks)
        if len(task.options) > 1 or draft.mission.fades or weight > MOST_VALUE or not self._left:
            return []
        heavy = replace(task, options=(task.options[0]._replace(value=weight),))
        tasks = tuple(draft.supposing(number, heavy).tasks)
        best = self._replan(draft.mission.with_same_legs(tasks=tasks))
        if not (best and number in best.served):
            return []
        lost = draft.value - (best.value - weight + task.value)
        amounts = Amounts(task.value, 1, 10.0 ** round(math.log10(task.value)))
        dropped = [draft.tasks[other].id for other in sorted(draft.served.keys() - best.served)]
        if lost <= 1e-6 * weight or not dropped:
            return []
        to = amounts.to(amounts.steps_within(lost) + 1)
        words = f"raise its value to {to:,.10g}, which drops {' and '.join(dropped[:3])}"
        return [Change("task", task.id, "value", to, words + " and others" * (len(dropped) > 3))]

    def _together(self, task: int) -> list[Change]:
        """Apply every relaxation in full, and then take back as much of each as can be spared."""
        relaxations = [r for r in task_relaxations(self._draft, task, self._done) if r.only_eases]
        for draft in self._fleet.supposed(task):
            amounts: dict[Relaxation, int] = {one: one.probes[-1] for one in relaxations}
            if not self._serves(draft, task, amounts):
                if not self._left:
                    break
                continue
            for one in relaxations:
                works = functools.partial(self._serves_with, draft, task, amounts, one)
                amounts[one] = fewest(works, -1, one.probes[-1])
            if not self._serves(draft, task, amounts):
                break
            larger = self.least.inserter.draft
            replan = self._replanner(task, tuple(larger.tasks))
            more = self._fleet.enough(task, self._fleet.lacking(larger), replan)
            changes = [one.change(draft, n, task) for one, n in amounts.items() if n]
            if more is not None and len(changes := changes + more) > 1:
                words = ", and ".join(change.words for change in changes)
                return [changes[0]._replace(words=words, also=tuple(changes[1:]))]
            if more is not None and changes:
                self._fleet.changes[task] = 2.0, changes[0]
                break
        return []

    def _serves(self, draft: Draft, task: int, amounts: dict[Relaxation, int]) -> bool:
        eased: Draft | None = draft
        for relaxation, steps in amounts.items():
            eased = eased and relaxation.applied(eased, steps)
        return self.least.serves(eased, task)

    def _serves_with(
        self, draft: Draft, task: int, amounts: dict[Relaxation, int], one: Relaxation, steps: int
    ) -> bool:
        return self._serves(draft, task, amounts | {one: steps})

    def _replanner(self, task: int, tasks: tuple[Task, ...] | None = None) -> Replan:
        def replan(mission: Mission) -> Draft | None:
            return self._replan(ties_against(replace(mission, tasks=tasks or mission.tasks), task))

        return replan
