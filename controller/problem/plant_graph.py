"""A problem's plant as a graph of operations, for the nonlinear solver and the extended filter."""

from collections.abc import Sequence

import numpy as np

from controller.problem.problem import Problem
from messaging.errors import InputError
from plant.arrays import Array
from plant.models.expression import Expression, Graph
from plant.models.linear import LinearModel
from plant.models.roots import Roots
from plant.models.signal import FormulaSignal, Signal
from plant.models.translation import Translation


class KnownColumns:
    """Variables of a graph that are known ahead for each period. Nothing else may make variables
    between the first of them and the last."""

    def __init__(self, graph: Graph) -> None:
        self._graph, self.first = graph, len(graph.variables)
        self.count = 0

    def add(self, count: int) -> list[Expression]:
        self.count += count
        return self._graph.new_variables(count)


class PlantGraph:
    """`slopes` is the right side of the model, with the estimated disturbances `d` in it."""

    def __init__(
        self,
        problem: Problem,
        variables: Sequence[Expression],
        d: Sequence[Expression],
        time: Expression,
        resolutions: Sequence[Expression],
    ) -> None:
        self._graph = graph = time.graph
        self.known = KnownColumns(graph)
        names = problem.signals.names
        signals = dict(zip(names, self.known.add(len(names)), strict=True))
        self.formulas = Translation(variables, time, signals)
        self.roots = Roots({v.index: size for v, size in zip(variables, resolutions, strict=True)})
        if isinstance(model := problem.model, LinearModel):
            A, B, offset = (self._entries(part) for part in (model.A, model.B, model.offset))
            self.slopes = [
                graph.total(a * v for a, v in zip(row, variables, strict=True)) + push
                for row, push in zip(np.hstack([A, B]), offset, strict=True)
            ]
        else:
            guarded = Translation(variables, time, signals, self.roots.power)
            self.slopes = [guarded.of(formula) for formula in model.formulas]
        if problem.estimation:
            pushes = (graph.weighted(row, d) for row in problem.estimation.E)
            self.slopes = [slope + push for slope, push in zip(self.slopes, pushes, strict=True)]

    def _entries(self, signal: Signal) -> np.ndarray:
        entries = np.full(signal.shape, None)
        for place in np.ndindex(signal.shape):
            entries[place] = self._graph.of(signal.constant.item(place))
        if isinstance(signal, FormulaSignal):
            for place, formula in signal.formulas.items():
                entries[place] = self.formulas.of(formula)
        elif signal.varies:
            raise InputError(
                f"{signal.key}: with limit.formula it takes numbers and formulas only; put the "
                "function or the array under [signals], and use its name"
            )
        return entries


def sample_signals(problem: Problem, times: Array) -> Array:
    """The first of the known columns, with a row for each time."""
    values = np.empty((len(times), len(problem.signals)))
    for column, name in enumerate(problem.signals.names):
        with np.errstate(all="ignore"):
            values[:, column] = problem.signals.value(name, times)
    if not (is_finite := np.isfinite(values)).all():
        k, column = np.argwhere(~is_finite)[0]
        raise InputError(
            f"signals.{problem.signals.names[column]}: not finite at t = {times[k]:.6g}; give it "
            "a finite value throughout"
        )
    return values
