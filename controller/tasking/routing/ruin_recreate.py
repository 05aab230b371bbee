"""Ruin and recreate: take some tasks out of a draft, and insert them and their neighbours anew."""

import functools
import math
import time

import numpy as np

from controller.tasking.routing.draft import Draft
from controller.tasking.routing.insertion import Inserter, by_worth
from controller.tasking.routing.radio import keeps_contact
from controller.tasking.routing.timetable import Score, score

_MOST_REMOVED, _MOST_NEIGHBOURS = 12, 16
_ROUNDS_PER_COOLING = 150


def filled(draft: Draft, deadline: float = math.inf, grace: float = 0.0) -> Draft:
    """With every further task that fits, in order of worth."""
    order = by_worth(draft, range(len(draft.tasks)))
    _ = draft.mission.legs  # built here, or its tables would use up the grace
    inserter = Inserter(draft, deadline=deadline, grace=grace)
    while True:
        before = len(inserter.draft.served)
        inserter.fill(order)
        # Near tasks raise the share of contact, and so may let far ones in.
        if not draft.mission.demands_radio or len(inserter.draft.served) == before:
            return inserter.draft


def improve(
    draft: Draft, seed: int, patience: float, deadline: float = math.inf, most: float = math.inf
) -> Draft:
    """Until `patience` rounds in a row have found nothing better, or for `most` rounds."""
    if not draft.tasks or time.monotonic() >= deadline:
        return draft
    rng = np.random.default_rng(seed)
    rank = np.argsort(by_worth(draft, range(len(draft.tasks))))
    worth = float(np.mean([task.value for task in draft.tasks]))
    best = current = draft
    best_score = current_score = score(draft)
    idle = 0
    while idle < patience and most > 0 and time.monotonic() < deadline:
        idle, most = idle + 1, most - 1
        temperature = 1 - idle % _ROUNDS_PER_COOLING / _ROUNDS_PER_COOLING
        if temperature == 1:
            current, current_score = best, best_score
        trial = _recreated(current, rng, rank, deadline)
        if trial is None:
            continue
        trial_score = score(trial)
        threshold = temperature * rng.exponential()
        if _acceptable(trial_score, current_score, worth, len(trial.served), threshold):
            current, current_score = trial, trial_score
        if trial_score.beats(best_score):
            best, best_score, idle = trial, trial_score, 0
    return best


def _acceptable(trial: Score, current: Score, worth: float, served: int, threshold: float) -> bool:
    """Simulated annealing: a draft may be worse by a share of what one task is worth or costs."""
    scales = (
        0.15 * worth,
        0.1 * abs(current.aim) / (served + 1),
        0.3 * current.effort / (served + 1),
    )
    for ours, theirs, scale in zip(trial, current, scales, strict=True):
        if not math.isclose(ours, theirs, rel_tol=1e-11):
            return ours < theirs + threshold * scale
    return True


def _recreated(
    draft: Draft, rng: np.random.Generator, rank: np.ndarray, deadline: float
) -> Draft | None:
    count = len(draft.tasks)
    centre = int(rng.integers(count))
    near = np.argsort(draft.mission.metres[centre, :count], kind="stable").tolist()
    removed = _to_remove(draft, rng, near)
    ruined = draft.without(removed)
    if ruined is None:
        return None
    freed = sorted(draft.served.keys() - ruined.served.keys())
    waiting = [task for task in near if task not in draft.served]
    if len(waiting) > _MOST_NEIGHBOURS:
        far = rng.choice(waiting[_MOST_NEIGHBOURS:], 4).tolist()
        waiting = waiting[:_MOST_NEIGHBOURS] + far
    tasks = np.array(waiting + freed, int)
    style = rng.random()
    if style < 0.5:
        tasks = tasks[np.argsort(rank[tasks] * rng.uniform(0.3, 1.7, len(tasks)))]
    elif style < 0.7:
        tasks = np.array([*rng.permutation(waiting), *rng.permutation(freed)], int)
    else:
        tasks = rng.permutation(tasks)
    noise = float(rng.choice([0.0, 0.0, 0.3, 1.5]))
    inserter = functools.partial(Inserter, rng=rng, noise=noise, deadline=deadline)
    if not draft.mission.demands_radio:
        return inserter(ruined).fill(tasks.tolist())
    # A far task may keep contact only together with near ones that come after it.
    trial: Draft | None = inserter(ruined, ignore_contact=rng.random() < 0.5).fill(tasks.tolist())
    for task in rng.permutation(tasks).tolist():
        if trial and task in trial.served and not keeps_contact(trial):
            trial = trial.without([task])
    trial = trial and inserter(trial).fill(tasks.tolist())
    return trial if trial and keeps_contact(trial) else None


def _to_remove(draft: Draft, rng: np.random.Generator, near: list[int]) -> list[int]:
    """Neighbours, or a stretch of one sortie, or any."""
    served = [task for task in near if task in draft.served]
    if not served:
        return []
    size, style = int(rng.integers(1, min(len(served), _MOST_REMOVED) + 1)), rng.random()
    if style < 0.5:
        return served[:size]
    if style < 0.8:
        job = draft.first_job[served[0]]
        sortie = next(jobs for jobs in draft.routes[draft.team[job][0]] if job in jobs)
        first = max(sortie.index(job) - int(rng.integers(size)), 0)
        return [draft.task_of[other] for other in sortie[first : first + size]]
    return rng.choice(served, size, replace=False).tolist()
