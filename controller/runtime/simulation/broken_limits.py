"""Which strict limits a simulated plant broke."""

import math
from dataclasses import dataclass

import numpy as np

from controller.problem.constraints import LinearConstraint
from controller.problem.problem import Problem
from plant.arrays import Array
from plant.simulation.scenario import Scenario

_OF_THE_ROW = 1e-7
_OF_THE_RANGE = 1e-5  # of a plan, to which a nonlinear plant is integrated in flight
_OF_ANY_STATE = 1e-13  # for a row that rests on a bound of zero, and so has no size of its own


@dataclass(frozen=True)
class BrokenLimit:
    """A row's worst miss: positive above its upper bound, and negative below its lower one."""

    row: int  # from 1, through all [[limit]] sections
    quantity: str
    miss: float
    t: float


def rounding(problem: Problem, constraint: LinearConstraint, x: Array) -> Array:
    """For each row, the miss that the solver's own accuracy can cause along these states."""
    return np.asarray(np.abs(constraint.H) @ _accuracy(problem, x))


def _accuracy(problem: Problem, values: Array) -> Array:
    sizes = np.abs(values).max(axis=0)
    of_iterating = 0.0
    if problem.is_nonlinear:
        in_a_plan = problem.horizon.steps * np.abs(np.diff(values, axis=0)).max(axis=0, initial=0.0)
        of_iterating = _OF_THE_RANGE * np.minimum(np.ptp(values, axis=0), in_a_plan)
    return np.asarray(_OF_THE_ROW * sizes + _OF_ANY_STATE * sizes.max() + of_iterating)


def in_force(u: Array, scenario: Scenario) -> Array:
    """The input that the plant has at each sampling instant, when these commands come late."""
    late = math.ceil(round(scenario.delay / scenario.period, 6))
    return np.vstack([np.tile(scenario.start_input, (late, 1)), u])[: len(u)]


def broken_limits(problem: Problem, t: Array, x: Array, u: Array) -> list[BrokenLimit]:
    """`u` is in force at the plant. The first state alone is not judged: no command led to it."""
    if len(x) < 2:
        return []
    worst = problem.worst_limit_misses(x, u, _accuracy(problem, x), _accuracy(problem, u))
    return [
        BrokenLimit(row=row + 1, quantity=problem.describe_limit(row), miss=miss, t=float(t[k]))
        for row, k, miss in worst
        if np.isinf(problem.limits.penalty[row])
    ]
