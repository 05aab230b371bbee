"""A problem's free motion, at any instant and not only at its sampling instants."""

import numpy as np

from controller.problem.problem import Problem
from messaging.errors import InputError
from plant.arrays import Array

_KNOTS = 400


class FreeMotion:
    """With no input, x(t) is `since_start` times x(0), and x(end) is `until_end` times x(t)."""

    def __init__(self, problem: Problem, end: float) -> None:
        if problem.model.discrete:
            raise InputError("model.discrete: this needs the motion at any instant; give dx/dt")
        self._model, self._knots = problem.linear_model, np.linspace(0, end, _KNOTS + 1)
        steps, identity = self._model.transitions(self._knots)[0], np.eye(self._model.states)
        forward, backward = [identity], [identity]
        with np.errstate(all="ignore"):
            for step, later in zip(steps, steps[::-1], strict=True):
                forward.append(step @ forward[-1])
                backward.append(backward[-1] @ later)
        self._forward, self._backward = np.array(forward), np.array(backward[::-1])
        if not np.abs(self._forward).max() < 1e100:
            raise InputError("model.A: the state overflows over the horizon; shorten it")

    def since_start(self, times: Array) -> Array:
        before = np.clip(np.searchsorted(self._knots, times, "right") - 1, 0, _KNOTS)
        return self._between(self._knots[before], times) @ self._forward[before]

    def until_end(self, times: Array) -> Array:
        after = np.clip(np.searchsorted(self._knots, times), 0, _KNOTS)
        return self._backward[after] @ self._between(times, self._knots[after])

    def _between(self, begins: Array, ends: Array) -> Array:
        flows = np.tile(np.eye(self._model.states), (len(ends), 1, 1))
        for k in np.flatnonzero(ends > begins):
            flows[k] = self._model.transitions(np.array([begins[k], ends[k]]))[0][0]
        return flows
