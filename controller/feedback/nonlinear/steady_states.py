"""The steady inputs of a nonlinear plant, outside any controller."""

import numpy as np

from controller.feedback.nonlinear.nonlinear_horizon import NonlinearHorizon
from controller.problem.problem import Problem
from plant.arrays import Array
from plant.models.signal import TableSignal


def steady_inputs(problem: Problem, reference: Array) -> Array:
    """For a reference in each period from 0, as the solver finds them with no disturbance."""
    stages = min(len(reference), problem.horizon.steps)
    solver, inputs = (
        NonlinearHorizon(problem).solver,
        np.empty((len(reference), problem.model.inputs)),
    )
    solver.known.reference = TableSignal("track.reference", reference, problem.horizon.period)
    for first in range(0, len(reference), stages):
        count = min(stages, len(reference) - first)
        solver.lay_out(first, count)
        solver.linearise_at_rest(first)
        inputs[first : first + count] = solver.program.linear.pull[:count]
    return inputs
