"""The goal that stops a plant: the steady state nearest to where braking will leave it."""

import numpy as np
from scipy.linalg import null_space

from controller.problem.problem import Problem
from plant.arrays import Array
from plant.models.linear import LinearModel
from plant.models.state_formula import Point

_BRAKING = 0.5  # of what the inputs can do
_NEWTON_STEPS = 10


def stopping_goal(problem: Problem, state: Array, t: float) -> Array:
    """`state` is the planning model's, with its disturbances, at time t."""
    states, rows = problem.model.states, problem.track.C if problem.track else problem.target.H
    x, is_linear = state[:states], isinstance(problem.model, LinearModel)

    def linearised(x: Array) -> tuple[Array, Array, Array]:
        return _linearised(problem, np.append(x, state[states:]), t)

    def steady(x: Array) -> Array:
        for _ in range(1 if is_linear else _NEWTON_STEPS):
            A, B, slope = linearised(x)
            # At rest, the slope must be something that the inputs can cancel.
            beyond = null_space(B.T).T
            x = x - np.linalg.pinv(beyond @ A, 1e-15 if is_linear else 1e-7) @ beyond @ slope
        return x

    try:
        (A, B, _), motion = linearised(x), x - steady(x)
        lower, upper = problem.input.bounds(np.array([t]))
        room = np.where(np.isfinite(upper - lower), (upper - lower) / 2, problem.input.scale)[0]
        authority = _BRAKING * np.abs(B) @ room
        driven = authority > 0
        seconds = (np.abs(motion[driven]) / authority[driven]).max(initial=0.0)
        return rows @ steady(x + A @ motion * seconds / 2)
    except FloatingPointError:  # its formulas know no rest, so it is held where it is
        return rows @ x


def _linearised(problem: Problem, state: Array, t: float) -> tuple[Array, Array, Array]:
    """A, B, and the state's rate of change under the idle input."""
    model, n = problem.model, problem.model.states
    if isinstance(model, LinearModel):
        A, B = (matrix[:n] for matrix in problem.planning_model.generator(t))
        return A[:, :n], B, A @ state
    right_side, point = model.right_side(), np.append(state[:n], problem.input.idle_at(t))
    push = problem.estimation.E @ state[n:] if problem.estimation else 0.0

    def slope(values: Array) -> Array:
        value = right_side(Point(np.float64(t), values, np.inf)) + push
        return (value - values[:n]) / model.period if model.discrete else value

    steps = 1e-6 * np.maximum(np.abs(point), np.append(np.ones(n), problem.input.scale))
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        changes = [slope(point + step) - slope(point - step) for step in np.diag(steps)]
        jacobian = np.transpose(changes) / (2 * steps)
        return jacobian[:, :n], jacobian[:, n:], slope(point)
