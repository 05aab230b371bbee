"""The observer of a nonlinear plant: an extended Kalman filter, and prediction over the delay."""

import numpy as np

from controller.estimation import kalman
from controller.estimation.kalman import Transition
from controller.estimation.observer import Observer
from controller.estimation.plant_flow import PlantFlow
from controller.problem.problem import Problem
from controller.solvers.jit.compiler import entry
from messaging.errors import InputError
from plant.arrays import Array

_ACCURACY = 1e-7


class ExtendedObserver(Observer):
    """`sizes` are usual ones for the plant's states and inputs."""

    def __init__(self, problem: Problem, state: Array, sizes: Array) -> None:
        self._flow, size = PlantFlow(problem), len(state)
        self._flow.set_accuracy(sizes, _ACCURACY)
        self._linearised = Transition(
            F=np.zeros((size, size)), G=np.zeros((size, problem.model.inputs))
        )
        super().__init__(problem, state)

    def forget_signals(self) -> None:
        pass

    def _prepare_transitions(self) -> None:
        pass

    def _predict(self, start: int, stop: int) -> None:
        mean, step = self._filter.mean, self._linearised
        for first, last in self._within_periods(start, stop):
            flow = self._follow(mean, first, last)
            if not np.isfinite(flow).all():  # the next measurement starts it afresh
                self._restart()
                return
            step.F[:], step.G[:] = flow[:, 1 : 1 + len(mean)], flow[:, 1 + len(mean) :]
            step.seconds = (last - first) * self._tick
            entry(kalman.predict)(self._filter.address, step.address)
            mean[:] = flow[:, 0]

    def _look_ahead(self, start: int, stop: int) -> None:
        ahead = self._filter.ahead
        for first, last in self._within_periods(start, stop):
            flow = self._follow(ahead, first, last)
            if not np.isfinite(flow[:, 0]).all():
                raise InputError("model.dynamics: cannot be followed from this state")
            ahead[:] = flow[:, 0]

    def _follow(self, x: Array, start: int, stop: int) -> Array:
        when, seconds = start * self._tick, (stop - start) * self._tick
        return self._flow.advance(x[:, None], self._filter.u[:, None], when, seconds)[:, :, 0]

    def _within_periods(self, start: int, stop: int) -> list[tuple[int, int]]:
        ticks = self._ticks
        starts = range(start - start % ticks, stop, ticks)
        return [(max(first, start), min(first + ticks, stop)) for first in starts]
