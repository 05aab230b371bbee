"""A problem's plant, cost and rows, as the tapes of the nonlinear solver."""

import math
from typing import NamedTuple

import numpy as np

from controller.feedback.nonlinear.stage_cost import NodeVariables, StageCost
from controller.problem.plant_graph import PlantGraph
from controller.problem.problem import Problem
from controller.problem.time_breaks import TimeBreaks
from controller.solvers.nonlinear import nonlinear_program
from controller.solvers.nonlinear.nonlinear_program import (
    AT_END,
    AT_LAST,
    AT_START,
    Formulas,
    Registers,
)
from controller.solvers.nonlinear.runge_kutta import RightSide, jacobian_entries
from controller.solvers.nonlinear.tape import record
from plant.arrays import Indices
from plant.models.derivatives import Derivatives
from plant.models.expression import Expression, Graph


class _Row(NamedTuple):
    value: Expression
    holds: int
    rank: int
    input: int = -1


class Transcription:
    """`kinds` gives the kinds of row in each group. With `strict`, no row has a penalty."""

    def __init__(self, problem: Problem, strict: bool) -> None:
        model, graph, track = problem.model, Graph(), problem.track
        n, m = model.states, model.inputs
        remembers = problem.input.has_rate or bool(track and track.S.any())
        starts: dict[str, int] = {}

        def variables(group: str, count: int) -> list[Expression]:
            starts[group] = len(graph.variables)
            return graph.new_variables(count)

        x, u, before = (graph.new_variables(count) for count in (n, m, m * remembers))
        (time,), (running, reached) = variables("time", 1), variables("running", 2)
        pull, d = variables("pull", m), variables("disturbance", problem.disturbances)
        resolutions, costates = variables("resolution", n + m), variables("costate", n)
        plant = PlantGraph(problem, x + u, d, time, resolutions)
        node = NodeVariables(x, u, before, d, pull, running, reached)
        cost = StageCost(problem, node, plant.known)
        self.known_columns, self.reference_at = plant.known.count, cost.reference_at
        self.has_cost_to_go, self.carried = cost.has_cost_to_go, n + len(before)
        groups = _rows(problem, node, plant, strict)
        ends = np.cumsum([len(group) for group in groups.values()]).tolist()
        self.kinds = {
            name: slice(end - len(group), end)
            for (name, group), end in zip(groups.items(), ends, strict=True)
        }
        rows = [row for group in groups.values() for row in group]
        multipliers = variables("multiplier", len(rows))

        place = np.array(
            [*range(n), *range(self.carried, self.carried + m), *range(n, self.carried)]
        )
        derivatives = Derivatives(x + u + before)
        gradient = derivatives.gradient(cost.total)
        hessian = _both_triangles(derivatives.hessian(cost.total))
        slopes = [derivatives.gradient(row.value) for row in rows]
        bends = _both_triangles(
            derivatives.hessian(
                graph.total(y * row.value for y, row in zip(multipliers, rows, strict=True))
            )
        )
        flow_bends = _both_triangles(
            derivatives.hessian(
                graph.total(weight * f for weight, f in zip(costates, plant.slopes, strict=True))
            )
        )
        jacobian_row, jacobian_column, jacobian = jacobian_entries(plant.slopes, x + u)
        outputs = [cost.total, *(row.value for row in rows), *gradient.values(), *hessian.values()]
        outputs += [entry for slope in slopes for entry in slope.values()]
        motion, nodes, row_curvature, flow_curvature = record(
            graph,
            [*x, time],
            plant.slopes + jacobian,
            outputs,
            list(bends.values()),
            list(flow_bends.values()),
        )
        self.breaks = TimeBreaks(model)
        self.dynamics = RightSide(
            tape=motion,
            row=jacobian_row,
            column=jacobian_column,
            states=n,
            inputs=m,
            time=starts["time"],
            discrete=model.discrete,
            breaks=self.breaks.times,
        )
        self.formulas = Formulas(
            at=Registers(**starts, known=plant.known.first),
            uses_time=time in graph.needed_for(plant.slopes + outputs),
            nodes=nodes,
            row_curvature=row_curvature,
            flow_curvature=flow_curvature,
            place=place,
            gradient_at=place[list(gradient)],
            hessian_row=place[_axis(hessian, 0)],
            hessian_column=place[_axis(hessian, 1)],
            slope_start=np.cumsum([0, *map(len, slopes)]),
            slope_at=place[[variable for slope in slopes for variable in slope]],
            bend_row=place[_axis(bends, 0)],
            bend_column=place[_axis(bends, 1)],
            flow_row=_axis(flow_bends, 0),
            flow_column=_axis(flow_bends, 1),
            holds=[row.holds for row in rows],
            rank=[row.rank for row in rows],
            input_of=[row.input for row in rows],
        )
        self.plant_uses_time = time in graph.needed_for(plant.slopes)


def _rows(
    problem: Problem, node: NodeVariables, plant: PlantGraph, strict: bool
) -> dict[str, list[_Row]]:
    graph, limits, target, inputs = (
        node.running.graph,
        problem.limits,
        problem.target,
        problem.input,
    )
    x, u = node.x, node.u

    def rank(penalty: float, of_strict: int) -> int:
        return of_strict if strict or penalty == math.inf else nonlinear_program.PRICED

    def limit(row: int) -> _Row:
        if formula := problem.limit_formulas.get(row):
            value = plant.formulas.of(formula)
        else:
            value = graph.weighted(np.append(limits.H[row], limits.D[row]), x + u)
        holds = AT_START if problem.limit_at_start[row] else AT_END
        return _Row(value, holds, rank(limits.penalty[row], nonlinear_program.LIMIT))

    def level(value: Expression) -> _Row:
        has_input = not set(u).isdisjoint(graph.needed_for([value]))
        return _Row(
            value, AT_START if has_input else nonlinear_program.THROUGHOUT, nonlinear_program.LIMIT
        )

    return {
        "fuel": [_Row(u[i], AT_START, nonlinear_program.FUEL, i) for i in fuel_inputs(problem)],
        "bound": [_Row(one, AT_START, nonlinear_program.BOUND, i) for i, one in enumerate(u)],
        "rate": [
            _Row(u[i] - node.before[i], AT_START, nonlinear_program.RATE)
            for i in np.flatnonzero(np.isfinite(inputs.rate))
        ],
        "limit": [limit(row) for row in range(len(limits))],
        "level": [level(value) for value in plant.roots.levels],
        "target": [
            _Row(graph.weighted(row, x), AT_LAST, rank(penalty, nonlinear_program.TARGET))
            for row, penalty in zip(target.H, target.penalty, strict=True)
        ],
    }


def fuel_inputs(problem: Problem) -> list[int]:
    return np.flatnonzero((problem.cost.fuel > 0) | problem.cost.signals[1].varies).tolist()


def _both_triangles(upper: dict[tuple[int, int], Expression]) -> dict[tuple[int, int], Expression]:
    return upper | {(column, row): entry for (row, column), entry in upper.items()}


def _axis(entries: dict[tuple[int, int], Expression], axis: int) -> Indices:
    return np.array([place[axis] for place in entries], np.int64)
