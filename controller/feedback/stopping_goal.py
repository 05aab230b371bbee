"""The goal that stops a plant: the steady state nearest to where braking will leave it."""

import numpy as np
from scipy.linalg import null_space

from controller.problem.problem import Problem
from plant.arrays import Array
from plant.models.linear import LinearModel

_BRAKING = 0.5  # of what the inputs can do


def stopping_goal(problem: Problem, state: Array, t: float) -> Array:
    """`state` is the planning model's, with its disturbances, at time t."""
    states, rows = problem.model.states, problem.track.C if problem.track else problem.target.H
    if not isinstance(problem.model, LinearModel):  # it is brought back to where it is now
        return rows @ state[:states]
    A, B = (matrix[:states] for matrix in problem.planning_model.generator(t))
    x, outside = state[:states], A[:, states:] @ state[states:]
    A = A[:, :states]
    # At rest, A x + outside must be something that the inputs can cancel.
    beyond_inputs = null_space(B.T).T
    projection = np.linalg.pinv(beyond_inputs @ A) @ beyond_inputs

    def steady(x: Array) -> Array:
        return x - projection @ (A @ x + outside)

    motion = x - steady(x)
    lower, upper = problem.input.bounds(np.array([t]))
    room = np.where(np.isfinite(upper - lower), (upper - lower) / 2, problem.input.scale)[0]
    authority = _BRAKING * np.abs(B) @ room
    driven = authority > 0
    seconds = (np.abs(motion[driven]) / authority[driven]).max(initial=0.0)
    return rows @ steady(x + A @ motion * seconds / 2)
