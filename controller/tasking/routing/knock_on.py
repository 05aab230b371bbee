"""What a job in an opening does to the jobs behind it, for the aims that depend on time."""

import itertools
import math
from typing import Any

import numpy as np

from controller.tasking.routing.draft import FOREVER, Draft
from controller.tasking.routing.openings import Openings, is_new
from plant.arrays import AnyArray


class KnockOn:
    """Estimates, which take every job behind to be delayed as much as the next.

    Tasks, starts and durations are as for `openings.tried`.
    """

    def __init__(self, draft: Draft, at: Openings, task: Any, start: AnyArray, duration: Any):
        vehicle, self._end = at.vehicle.astype(int), start + duration
        next_start, via_base, self._finish, self._value, self._rate = _behind(draft, at)
        onward = draft.mission.legs.seconds(vehicle, task, at.end.astype(int))
        onward = np.minimum(onward, FOREVER) + np.where(is_new(at), via_base, 0.0)
        self._delay = np.maximum(self._end + onward - next_start, 0.0)
        self._has_tail = next_start < FOREVER

    @property
    def finish(self) -> AnyArray:
        """When the vehicle's last visit would end."""
        return np.where(self._has_tail, self._finish + self._delay, self._end)

    @property
    def faded(self) -> AnyArray:
        """The value that the later tasks would lose."""
        per_second = self._rate / np.maximum(self._value, 1e-300)
        return np.asarray(-self._value * np.expm1(-per_second * self._delay))


def next_due(draft: Draft, at: Openings) -> AnyArray:
    """By opening, when the vehicle must be at its `end` if nothing behind is to be delayed."""
    next_start, via_base, *_ = _behind(draft, at)
    return np.asarray(next_start - via_base * is_new(at))


def _behind(draft: Draft, at: Openings) -> AnyArray:
    vehicles = at.vehicle.astype(int).tolist()
    tails = {k: _tails(draft, k) for k in set(vehicles)}
    keys = zip(vehicles, at.sortie.tolist(), at.position.tolist(), strict=True)
    rows = [tails[k][int(sortie), max(int(position), 0)] for k, sortie, position in keys]
    return np.reshape(rows, (-1, 5)).T


def _tails(draft: Draft, vehicle: int) -> dict[tuple[int, int], tuple[float, ...]]:
    """By sortie and position: when the vehicle is next due, the seconds to that from a landing,
    its finish, and the value behind that fades, with how fast it does."""
    cache = draft.cache[vehicle]
    if "tails" not in cache:
        turnaround = draft.mission.vehicles[vehicle].turnaround or 0.0
        sorties = list(draft.legs(vehicle))
        finish = max(map(draft.end, itertools.chain(*draft.routes[vehicle])), default=0.0)
        value, rate, back_by = 0.0, 0.0, FOREVER
        tails = {(len(sorties), 0): (FOREVER, 0.0, finish, 0.0, 0.0)}
        for number, (jobs, legs) in reversed(list(enumerate(sorties))):
            tails[number, len(jobs)] = back_by, 0.0, finish, value, rate
            for position, job in reversed(list(enumerate(jobs))):
                task = draft.task_of[job]
                if draft.tasks[task].fades and job == draft.first_job[task]:
                    value += (earned := draft.earned(task))
                    rate += earned * math.log(2) / draft.tasks[task].half_life
                tails[number, position] = (
                    draft.start[job],
                    turnaround + legs[0],
                    finish,
                    value,
                    rate,
                )
            back_by = draft.start[jobs[0]] - legs[0] - turnaround
        cache["tails"] = tails
    return cache["tails"]
