"""The filter's transitions between two ticks, kept so that a step seldom has to discretise."""

from weakref import WeakValueDictionary

import numpy as np

from controller.estimation.kalman import Transition
from controller.problem.problem import Problem
from messaging.errors import InputError
from plant.arrays import Array
from plant.models.signal import instants

_TICKS = 256  # per period. Whole ticks let uneven samples share transition matrices.
_MOST_KEPT, _MOST_AHEAD = 1024, 64


class _ByLength(dict[int, Transition]):
    """A plain dictionary can have no weak reference."""


_tables: WeakValueDictionary[object, _ByLength] = WeakValueDictionary()


def ticks_per_period(problem: Problem) -> int:
    return 1 if problem.model.discrete else _TICKS


class Transitions:
    def __init__(self, problem: Problem) -> None:
        self._model, self._period = problem.planning_model, problem.horizon.period
        self._has_offset, self._varies = problem.model.has_offset, self._model.varies
        self.ticks = ticks_per_period(problem)
        self.tick = self._period / self.ticks
        self._delay = round(problem.input.delay / self._period)
        self._by_length = _ByLength() if self._model.varies else self._shared_table()
        self._by_period: dict[int, Transition] = {}
        self._ahead = 1

    def between(self, start: int, stop: int) -> Transition:
        length = stop - start
        if not self._varies:
            if length not in self._by_length:
                if len(self._by_length) == _MOST_KEPT:
                    self._by_length = _ByLength()
                self._by_length[length] = self._discretise(np.array([0, length]) * self.tick)[0]
            return self._by_length[length]
        if length != self.ticks or start % length:
            return self._discretise(np.array([start, stop]) * self.tick)[0]
        if start // length not in self._by_period:
            self._sample_from(start // length)
        return self._by_period[start // length]

    def forget(self) -> None:
        """A signal has changed."""
        self._by_period, self._ahead = {}, 1

    def _shared_table(self) -> _ByLength:
        """Jitter brings hundreds of lengths, and each of a fleet's like vehicles would meet all."""
        matrices = tuple((part.shape, part.tobytes()) for part in self._model.generator(0.0))
        key = matrices, self.tick, self._has_offset, self._model.discrete
        return _tables.setdefault(key, _ByLength())

    def _sample_from(self, period: int) -> None:
        """Many periods cost little more than one, so each batch is twice the last."""
        try:
            batch = self._discretise(
                instants(self._period, period, period + self._delay + self._ahead)
            )
        except InputError:  # perhaps only later on
            batch = self._discretise(instants(self._period, period, period + 1))
        self._ahead = min(2 * self._ahead, _MOST_AHEAD)
        recent = range(period - self._delay - 2, period)
        self._by_period = {k: self._by_period[k] for k in recent if k in self._by_period}
        self._by_period.update(enumerate(batch, period))

    def _discretise(self, times: Array) -> list[Transition]:
        F, G = self._model.transitions(times)
        if self._has_offset:  # the last state stays 1, whatever the exponential's rounding
            F[:, -1, :-1], F[:, -1, -1], G[:, -1] = 0.0, 1.0, 0.0
        return [
            Transition(F=F[k], G=G[k], seconds=seconds) for k, seconds in enumerate(np.diff(times))
        ]
