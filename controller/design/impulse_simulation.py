"""Impulses tried on the simulator's integrator, which shares no tables with their design."""

import numpy as np

from controller.design.impulse_correction import Correction
from controller.problem.problem import Problem
from plant.arrays import Array
from plant.models.signal import Signal, split_at_breaks
from plant.simulation.integrator import responses

_POINTS = 400


def fly(problem: Problem, correction: Correction) -> tuple[Array, Array]:
    """Times and states, with no disturbance. An impulse's time comes twice: before, and after."""
    assert correction.times is not None
    model, grid = problem.linear_model, np.linspace(0, problem.horizon.duration, _POINTS + 1)
    edges = np.union1d(split_at_breaks(grid, [model.A]), correction.times)
    flows = responses(model, Signal("", np.zeros(model.states)), edges)[0]
    t, x = [0.0], [problem.start]
    for k, edge in enumerate(edges):
        for impulse in correction.impulses[correction.times == edge]:
            t.append(edge)
            x.append(x[-1] + model.B.at(edge) @ impulse)
        if k < len(flows):
            t.append(edges[k + 1])
            x.append(flows[k] @ x[-1])
    return np.array(t), np.array(x)
