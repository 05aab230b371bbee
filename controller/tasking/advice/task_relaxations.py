"""The ways to ask less of a task."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from controller.tasking.advice.amounts import Amounts
from controller.tasking.advice.relaxation import Relaxation
from controller.tasking.mission.entries import LATEST_TIME, needs_too_many_visits
from controller.tasking.mission.plan import Change
from controller.tasking.mission.task_definition import Task
from controller.tasking.routing.draft import Draft
from controller.tasking.routing.insertion import prerequisites

_MOST_OWNERS = 3  # the task, and the nearest of those that it waits for
_MOST_COUNTS = 3  # of visits, more or fewer than now, that another duration is tried for
_COMBINED = {("capabilities", -1), ("vehicles", -1), ("duration", -1), ("latest", 1), ("closes", 1)}
_WORDS = {
    ("latest", 1): "close {its} window {by} s later, at {to} s",
    ("earliest", -1): "open {its} window {by} s sooner, at {to} s",
    ("duration", -1): "shorten {its} visit by {by} s, to {to} s",
    ("duration", 1): "lengthen {its} visits by {by} s, to {to} s",
    ("longest_duration", 1): "let {its} visits last up to {to} s, with longest_duration",
    ("longest_gap", 1): "lengthen {its} longest_gap by {by} s, to {to} s",
    ("last_visit", -1): "bring {its} last_visit {by} s forward, to {to} s",
    ("closes", 1): "put off {its} end by {by} s, with closes at {to} s",
    ("closes", -1): "end {its} watch {by} s sooner, with closes at {to} s",
    ("half_life", 1): "lengthen {its} half_life by {by} s, to {to} s",
    ("vehicles", -1): "cut {its} team by {by}, to {to}",
}


class TaskRelaxation(Relaxation):
    helps_others = False

    def __init__(self, owner: int, key: str, amounts: Amounts, *limits: float, whole: float = 0):
        super().__init__(key, amounts, limits, whole or max(amounts.old, 1.0))
        self._owner = owner

    @property
    def only_eases(self) -> bool:
        """Whether it can be pushed to its limit together with others."""
        return len(self.probes) == 1 and (self.key, self.amounts.sign) in _COMBINED

    def applied(self, draft: Draft, steps: int) -> Draft | None:
        task = self._eased(draft.tasks[self._owner], steps)
        return None if needs_too_many_visits(task) else draft.supposing(self._owner, task)

    def change(self, draft: Draft, steps: int, waiting: int) -> Change:
        before, amounts = draft.tasks[self._owner], self.amounts
        its = "its" if self._owner == waiting else f"{before.id}'s"
        if self.key == "capabilities":
            words = f"drop {its} need for {' and '.join(sorted(before.capabilities))}"
            return Change("task", before.id, self.key, [], words)
        to: Any = amounts.to(steps)
        numbers = {"by": f"{amounts.size(steps):,.10g}", "to": f"{to:,.10g}"}
        words = _WORDS[self.key, amounts.sign].format(its=its, **numbers)
        if self.key in ("vehicles", "duration") and len(before.options) > 1:
            to = [getattr(option, self.key) for option in self._eased(before, steps).options]
        return Change("task", before.id, self.key, to, words)

    def _eased(self, task: Task, steps: int) -> Task:
        key, to = self.key, self.amounts.to(steps)
        if key == "capabilities":
            return replace(task, capabilities=frozenset()) if steps else task
        if key in ("vehicles", "duration"):
            olds = (self.amounts._replace(old=getattr(option, key)) for option in task.options)
            changes: list[Any] = [{key: old.to(steps)} for old in olds]
            pairs = zip(task.options, changes, strict=True)
            return replace(task, options=tuple(option._replace(**own) for option, own in pairs))
        change: Any = {key: to}
        task = replace(task, **change)
        if key == "earliest":
            task = replace(task, fades_from=to)
        if task.latest_follows_gap and key in ("earliest", "longest_gap"):
            task = replace(task, latest=task.earliest + (task.longest_gap or 0.0))
        return task


def all_done(draft: Draft) -> float:
    """A time by which any vehicle has ended its route and could be anywhere."""
    mission = draft.mission
    ends = (draft.end(job) for task in draft.served for job in draft.jobs(task))
    return max(ends, default=0.0) + max(
        v.available + 2 * longest + (v.turnaround or 0.0)
        for v, longest in zip(mission.vehicles, mission.legs.longest, strict=True)
    )


def horizon_of(draft: Draft, number: int, done: float) -> float:
    """A time by which the task, and those that it waits for, could be served after all else."""
    chain = [draft.tasks[owner] for owner in prerequisites(draft, number)]
    horizon = max(t.earliest if t.longest_gap is None else t.watched_until for t in chain)
    return min(horizon + sum(done + task.longest_option for task in chain), LATEST_TIME)


def task_relaxations(draft: Draft, number: int, done: float) -> list[TaskRelaxation]:
    """From the change that users like least to the one that they mind least."""
    horizon = horizon_of(draft, number, done)
    owners = prerequisites(draft, number)[-_MOST_OWNERS:]
    found = (one for owner in owners for one in _of_task(owner, draft.tasks[owner], horizon))
    return [relaxation for relaxation in found if relaxation.probes]


def _of_task(owner: int, task: Task, horizon: float) -> Iterator[TaskRelaxation]:
    team = min(option.vehicles for option in task.options)
    duration = task.shortest_option
    if task.capabilities:
        yield TaskRelaxation(owner, "capabilities", Amounts(1, -1, 0), 1, whole=0.1)
    yield TaskRelaxation(owner, "vehicles", Amounts(team, -1, 0), team - 1)
    if task.longest_gap is None or task.is_handed_over:
        yield TaskRelaxation(owner, "duration", Amounts(duration, -1), duration - 1)
    last = min(horizon, task.watched_until)
    yield TaskRelaxation(owner, "latest", Amounts(task.latest, 1), last - task.latest)
    halves = [
        task.earliest / 2**k for k in range(4 if task.fades or task.longest_gap is not None else 1)
    ]
    yield TaskRelaxation(owner, "earliest", Amounts(task.earliest, -1), *halves)
    if task.closes < math.inf and (task.longest_gap is None or task.last_visit < math.inf):
        yield TaskRelaxation(owner, "closes", Amounts(task.closes, 1), horizon - task.closes)
    if task.fades:
        longer = min(100 * horizon, LATEST_TIME - task.half_life)
        yield TaskRelaxation(owner, "half_life", Amounts(task.half_life, 1), longer)
    if task.longest_gap is not None:
        yield from _of_revisits(owner, task, duration, task.longest_gap)


def _of_revisits(owner: int, task: Task, duration: float, gap: float) -> Iterator[TaskRelaxation]:
    span, longest = task.watched_until - task.earliest, task.longest(task.longest_option)
    yield TaskRelaxation(owner, "longest_gap", Amounts(gap, 1), span - gap, whole=duration + gap)
    key = "last_visit" if task.last_visit <= task.closes else "closes"
    sooner = span if key == "last_visit" else span - duration
    yield TaskRelaxation(owner, key, Amounts(task.watched_until, -1), sooner, whole=span)
    yield TaskRelaxation(owner, "longest_duration", Amounts(longest, 1), span + 1 - longest)
    if task.is_handed_over:
        return
    # Between the durations at which the number of visits changes, shorter ones are easier.
    counts = task.visit_counts(duration)
    counts = range(max(counts[0] - _MOST_COUNTS, 1), counts[-1] + _MOST_COUNTS)
    spans = {span, task.watched_until - min(task.latest, task.watched_until)}
    edges = {
        max(whole / count - gap, 1.0) for whole in spans for count in counts[: 4 * _MOST_COUNTS]
    }
    shorter = TaskRelaxation(
        owner, "duration", Amounts(duration, -1), *(duration - e for e in edges)
    )
    longer = TaskRelaxation(owner, "duration", Amounts(duration, 1), *(e - duration for e in edges))
    longer.probes = sorted({*longer.probes, *(steps + 1 for steps in longer.probes)})
    yield from (shorter, longer)
