"""The least change of one key that gets a task served.

It is first found for the plan as it is. New plans then look for a smaller one: each that serves the
task shows, by its own routes alone, how much less would do.
"""

import time
from collections.abc import Callable
from dataclasses import replace

from controller.tasking.advice.amounts import fewest, least
from controller.tasking.advice.relaxation import Relaxation
from controller.tasking.mission.mission import Mission
from controller.tasking.routing.draft import Draft
from controller.tasking.routing.insertion import Inserter
from controller.tasking.routing.radio import keeps_contact
from controller.tasking.routing.timetable import as_draft, as_plan

Replan = Callable[[Mission], Draft | None]  # None when there is no time for it


class NoReplan(Exception):
    pass


class LeastChange:
    def __init__(self, draft: Draft, deadline: float, replan: Replan) -> None:
        self._draft, self._deadline, self._replan = draft, deadline, replan
        self.inserter = Inserter(draft, deadline=deadline)

    def serves(self, draft: Draft | None, task: int) -> bool:
        """Whether it fits in. `inserter` then has the larger draft."""
        if not draft or time.monotonic() >= self._deadline:
            return False
        self.inserter.draft = draft
        return self.inserter.add(task)

    def in_this_plan(self, task: int, relaxation: Relaxation) -> int | None:
        def works(steps: int) -> bool:
            has_time = time.monotonic() < self._deadline
            return has_time and self.serves(relaxation.applied(self._draft, steps), task)

        return least(works, relaxation.probes)

    def in_any_plan(
        self, task: int, relaxation: Relaxation, known: int | None
    ) -> tuple[int | None, bool]:
        """And whether it is sure to go to this task, and not to a better one."""
        sure = None if relaxation.helps_others else known
        tries = [steps for steps in relaxation.probes if not known or steps < known]
        if known:
            tries += [known - 1] if sure else [known, relaxation.probes[-1]]
        try:
            for steps in dict.fromkeys(filter(None, tries)):
                while steps and (best := self._planned(task, relaxation, steps)):
                    sure = self._for_these_routes(task, relaxation, best, steps)
                    steps = sure - 1
                if sure and (sure != known or relaxation.helps_others):
                    break
        except NoReplan:
            return sure or known, sure is not None
        return sure, True

    def _changed(self, task: int, relaxation: Relaxation, steps: int) -> Mission | None:
        if not (eased := relaxation.applied(self._draft, steps)):
            return None
        mission = eased.mission.with_same_legs(tasks=tuple(eased.tasks))
        return ties_against(mission, task) if relaxation.helps_others else mission

    def _planned(self, task: int, relaxation: Relaxation, steps: int) -> Draft | None:
        """The best plan with the change, if that serves the task because of it."""
        if time.monotonic() > self._deadline:
            raise NoReplan
        mission = self._changed(task, relaxation, steps)
        if not mission or _is_out_of_reach(mission, task):
            return None
        if not (best := self._replan(mission)):
            raise NoReplan
        return best if task in best.served and self._gains(best, relaxation) else None

    def _gains(self, draft: Draft, relaxation: Relaxation) -> bool:
        return relaxation.helps_others or draft.value > self._draft.value * (1 + 1e-9)

    def _for_these_routes(self, task: int, relaxation: Relaxation, best: Draft, steps: int) -> int:
        plan = as_plan(best)

        def still_best(fewer: int) -> bool:
            mission = self._changed(task, relaxation, fewer)
            if not mission or time.monotonic() > self._deadline:
                return False
            if mission.fades and relaxation.helps_others:  # another plan may lose less by it
                return bool(self._planned(task, relaxation, fewer))
            same = as_draft(mission, plan, deadline=0.0)
            whole = len(same.served) == len(best.served)
            return whole and self._gains(same, relaxation) and keeps_contact(same)

        below = max((probe for probe in relaxation.probes if probe < steps), default=0)
        return fewest(still_best, below, steps)


def ties_against(mission: Mission, number: int) -> Mission:
    """With the task worth a little less, as a tie could go the other way for the user."""
    tasks = list(mission.tasks)
    options = (o._replace(value=o.value * (1 - 1e-5)) for o in tasks[number].options)
    tasks[number] = replace(tasks[number], options=tuple(options))
    return mission.with_same_legs(tasks=tuple(tasks))


def _is_out_of_reach(mission: Mission, task: int) -> bool:
    """Even for an idle fleet, where an insertion is sure to tell."""
    is_sure = not (mission.table or mission.demands_radio or mission.before[task])
    if not is_sure or mission.tasks[task].longest_gap is not None:
        return False
    return not Inserter(Draft(mission)).add(task)
