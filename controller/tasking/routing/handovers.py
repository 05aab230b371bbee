"""A watch whose visits may be of any length: each stays as long as it can, and then hands over."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from controller.tasking.mission.task_definition import Option
from controller.tasking.routing import openings
from controller.tasking.routing.draft import FOREVER, SLACK, Draft
from controller.tasking.routing.knock_on import next_due
from controller.tasking.routing.radio import keeps_contact
from controller.tasking.routing.timetable import score
from plant.arrays import AnyArray

_TRIES = 6  # for each seat
_ROUNDS = 16


def with_watch(
    draft: Draft, task: int, option: Option, blur: Callable[[int], AnyArray]
) -> Draft | None:
    """`blur` gives factors on the seconds that so many openings are taken to cover."""
    wanted, room = draft.tasks[task], draft.first_job[task + 1] - draft.first_job[task]
    gap = wanted.longest_gap or 0.0
    until, longest = wanted.watched_until - gap, wanted.longest(option.duration)
    ends = [draft.end(draft.jobs(other)[-1]) for other in draft.mission.before[task]]
    window = max([wanted.earliest, *ends]), wanted.latest
    # Until it is whole, the watch must not pull its last visit to its end.
    trial = draft.supposing(task, replace(wanted, longest_gap=FOREVER, last_visit=FOREVER))
    for visit in range(room):
        due = min(window[1], wanted.watched_until, wanted.closes - option.duration)
        job = draft.first_job[task] + visit
        trial = trial.copy()
        trial.served[task], trial.team[job] = (option, visit + 1), ()
        trial.leave[job] = 0.0
        trial.start[job], trial.due[job], trial.duration[job] = window[0], due, option.duration
        if window[0] > due + SLACK or not (manned := _manned(trial, job, until, longest, blur)):
            return None
        trial, end = manned, manned.end(job)
        if end >= until - SLACK:
            trial.tasks = draft.tasks
            return trial if trial.retime() else None
        if visit and end <= window[0] + SLACK and not gap:
            return None
        window = end, end + gap
    return None


def evened(draft: Draft) -> Draft:
    """The earliest timetable has a short first visit, and the others at their vehicles' limits.

    Where it costs nothing, this shares each watch out evenly, so that every visit has time in hand.
    """
    for task in draft.served:
        wanted, jobs = draft.tasks[task], draft.jobs(task)
        for job in jobs[:-1] if wanted.is_handed_over else ():
            cycle = (wanted.watched_until - draft.start[job]) / (jobs[-1] - job + 1)
            more = draft.start[job] + cycle - (wanted.longest_gap or 0.0) - draft.end(job)
            for step in (more / 2**k for k in range(4) if more > 1e-3):
                if longer := _lengthened(draft, job, step):
                    draft = longer
                    break
    return draft


def _lengthened(draft: Draft, job: int, seconds: float) -> Draft | None:
    trial, wanted = draft.copy(), draft.tasks[draft.task_of[job]]
    trial.leave[job] = draft.end(job) + seconds
    if trial.leave[job] > draft.start[job] + wanted.longest(draft.duration[job]):
        return None
    flies = trial.settle(trial.team[job], [job], _ROUNDS + len(trial.leave)) and keeps_contact(
        trial
    )
    return trial if flies and not score(draft).beats(score(trial)) else None


def _manned(
    draft: Draft, job: int, until: float, longest: float, blur: Callable[[int], AnyArray]
) -> Draft | None:
    """With the team that can stay the longest. Of those that last to the end, the cheapest."""
    task, window = draft.task_of[job], (draft.start[job], draft.due[job])
    ends, seats = list[float](), draft.served[task][0].vehicles
    for _ in range(seats):
        at = openings.openings(draft)
        found, _, cost = openings.fits(draft, at, task, window, draft.duration[job])
        chosen = openings.Openings(*(column[found] for column in at))
        pushing = np.minimum(_last_ends(draft, chosen, job, longest), until)
        calm = chosen._replace(due=np.minimum(chosen.due, next_due(draft, chosen)))
        quiet = np.minimum(_last_ends(draft, calm, job, longest), until)
        # A stay that pushes the vehicle's later jobs may well fail, and so counts half.
        pushes = (pushing - window[0]) / 2 > quiet - window[0]
        last = np.where(pushes, pushing, quiet)
        covered = (last - window[0]) * np.where(last < until, blur(len(found)), 1.0) / (1 + pushes)
        for k in np.lexsort((cost, -covered.round(6)))[: _TRIES + len(ends)]:
            fit = openings.fit_at(at, found[k])
            if fit.vehicle in draft.team[job]:
                continue
            trial = draft.copy()
            fit.into(trial, job)
            end = min([float(last[k]), *ends])
            if len(ends) + 1 == seats:
                trial.leave[job] = end
                trial.start[job] = max(trial.start[job], end - longest)
                if end < until:  # the later it begins, the later the next is due
                    trial.start[job] = max(
                        trial.start[job], min(window[1], end - draft.duration[job])
                    )
            if trial.settle(trial.team[job], [job], _ROUNDS):
                draft, ends = trial, [*ends, end]
                break
        else:
            return None
    return draft


def _last_ends(draft: Draft, at: openings.Openings, job: int, longest: float) -> AnyArray:
    """By opening, how long the job could last if it began as late as it may."""
    task, vehicle = draft.task_of[job], at.vehicle.astype(int)
    legs = draft.mission.legs
    there = np.minimum(legs.seconds(vehicle, at.origin.astype(int), task), FOREVER)
    onward = np.minimum(legs.seconds(vehicle, task, at.end.astype(int)), FOREVER)
    takeoff = np.minimum(at.last_takeoff, draft.due[job] - there - at.head)
    by_endurance = takeoff + at.endurance - onward - at.tail
    last = np.minimum(np.minimum(at.due - onward, by_endurance), draft.due[job] + longest)
    return np.minimum(last, draft.tasks[task].closes)
