"""The entries of a problem's A and B as parameters, each with a scale that suits the log."""

import math

import numpy as np

from controller.identification.likelihood import Parameter, Values
from controller.problem.problem import Problem
from plant.arrays import Array
from plant.logs.response import Response


class Entries:
    """Of the matrix [A B offset], named as in "A[2][1]". The offset is what the problem's lacks.

    A discrete model's are counted as rates too: (A - I) / period, and B / period.
    """

    def __init__(self, problem: Problem, response: Response) -> None:
        model, C = problem.linear_model, problem.scenario.C
        self._period, self.states = model.period if model.discrete else 0.0, model.states
        self.own = np.hstack([*model.generator(0.0), np.zeros((model.states, 1))])
        self.places = {
            self._name(i, j, model.inputs): (i, j) for i, j in np.ndindex(self.own.shape)
        }
        fastest = np.abs(np.linalg.eigvals(self.own[:, : model.states])).max()
        self.rate = float(min(max(fastest, 20 / response.seconds), 0.5 / response.usual_step))
        self.is_measured = C.any(axis=0)
        readings = np.ma.masked_invalid(response.y)
        self.reading_sizes = _positive(readings.std(axis=0).filled(1.0))
        self.sizes = self._state_sizes(np.abs(np.linalg.pinv(C)) @ self.reading_sizes)
        self.levels = np.linalg.pinv(C) @ readings.mean(axis=0).filled(0.0)
        causes = np.concatenate([self.sizes, _positive(response.commands.std(axis=0)), [1.0]])
        scales = np.maximum(self.rate * self.sizes[:, None] / causes, np.abs(self.own)) / 2
        usual = np.concatenate([self.levels, response.commands.mean(axis=0)])
        scales[:, -1] += scales[:, :-1] @ np.abs(usual)
        self.parameters = {name: Parameter(scales[place]) for name, place in self.places.items()}
        self.start: Values = {name: float(self.own[place]) for name, place in self.places.items()}

    def is_kinematic(self, row: int) -> bool:
        """Whether it only says that one state is the rate of another."""
        entries = self.own[row, self.own[row] != 0]
        return len(entries) == 1 and self.own[row, : self.states].max() == 1 and not self._period

    def is_offset(self, name: str) -> bool:
        return self.places[name][1] == self.own.shape[1] - 1

    def matrices(self, values: Values) -> tuple[Array, Array, Array]:
        """A, B and the offset, in the problem's own form."""
        A, B, offset = self.split(
            np.reshape([values[name] for name in self.places], self.own.shape)
        )
        return A + np.eye(self.states) if self._period else A, B, offset

    def split(self, rates: Array) -> tuple[Array, Array, Array]:
        whole = rates * (self._period or 1.0)
        return whole[:, : self.states], whole[:, self.states : -1], whole[:, -1]

    def _name(self, i: int, j: int, inputs: int) -> str:
        if j == self.states + inputs:
            return f"offset[{i + 1}]"
        return f"A[{i + 1}][{j + 1}]" if j < self.states else f"B[{i + 1}][{j - self.states + 1}]"

    def _state_sizes(self, measured: Array) -> Array:
        """A state that is not measured gets the size at which it would matter to one that is."""
        sizes, A = np.where(self.is_measured, measured, 0.0), np.abs(self.own[:, : self.states])
        for _ in range(self.states):
            for j in np.flatnonzero(sizes == 0):
                if len(driven := np.flatnonzero(A[:, j] * sizes)):
                    sizes[j] = self.rate * (sizes[driven] / A[driven, j]).min()
        return _positive(sizes)


def known_offset(problem: Problem, response: Response) -> Array:
    """The problem's own, over the step to each measurement."""
    offset = problem.linear_model.offset
    if not offset.varies:
        return offset.constant
    steps = response.steps if problem.model.discrete else response.steps / 2
    return offset.sample(np.maximum(response.elapsed - steps * (1 - 1e-6), 0.0))


def unwrapped(problem: Problem, y: Array) -> Array:
    """With angles that go on smoothly past a whole turn."""
    y = y.copy()
    for column, turn in zip(y.T, problem.scenario.turn, strict=True):
        if turn and math.isfinite(turn):
            known = ~np.isnan(column)
            column[known] = np.unwrap(column[known], period=abs(turn))
    return y


def _positive(sizes: Array) -> Array:
    return np.where(sizes > 1e-12, sizes, 1.0)
