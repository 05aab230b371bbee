"""The wind, from how a vehicle's velocity differs from what its commands would give in calm air."""

import numpy as np

from controller.problem.problem import Problem
from controller.tasking.airspace.wind import Wind
from messaging.payloads.fleet_messages import Vector
from plant.arrays import Array

_MEMORY, _FEWEST_SECONDS = 40.0, 10.0  # long enough for gusts to cancel
_LEAST_DRAG = 0.01  # per second; with less, the wind leaves no trace
_LONGEST_STEP = 1.0
_STEP = 0.5  # m/s to which it is rounded, so that plans stay put


class WindEstimate:
    def __init__(self, problem: Problem) -> None:
        A, B = problem.linear_model.generator(0.0)
        velocity = problem.target.H[3:5]
        self._gain, self._drag = velocity @ B, -np.diag(velocity @ A @ velocity.T)
        self._is_visible = self._gain.any(axis=1).all() and self._drag.min() >= _LEAST_DRAG
        self._mean, self._seconds = np.zeros(2), 0.0
        self._before: tuple[float, Array, Array] | None = None

    @property
    def wind(self) -> Wind | None:
        if self._seconds < _FEWEST_SECONDS:
            return None
        north, east = (_STEP * round(part / _STEP) for part in self._mean.tolist())
        return north, east

    def add(self, t: float, velocity: Vector, u: Array) -> None:
        """`u` is the command that follows this velocity."""
        if not self._is_visible or (self._before and t == self._before[0]):
            return
        level = np.array(velocity[:2])
        before, self._before = self._before, (t, level, u)
        if before and 0 < (elapsed := t - before[0]) <= _LONGEST_STEP:
            push = (level - before[1]) / elapsed - self._gain @ before[2]
            self._seconds = min(self._seconds + elapsed, _MEMORY)
            self._mean += (push / self._drag + level - self._mean) * (elapsed / self._seconds)

    def pause(self) -> None:
        """It is on the ground, or something else flies it."""
        self._before = None
