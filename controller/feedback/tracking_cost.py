"""What a run costs by [track]."""

import numpy as np

from controller.feedback.steady_input import SteadyInput
from controller.problem.problem import Problem
from plant.arrays import Array
from plant.models.linear import LinearModel
from plant.models.signal import instants


def running_cost(problem: Problem, x: Array, u: Array, reference: Array) -> float:
    """From period 0. `x` and `reference` have one more row than `u`."""
    track, period = problem.track, problem.horizon.period
    assert track
    times, error = instants(period, 0, len(u)), (x @ track.C.T - reference)[1:]
    turn = problem.angles.turns(track.C)
    error -= turn * np.round(error / np.where(turn > 0, turn, np.inf))
    pull = track.input.sample(times[:-1]) if track.input else _steady(problem, times, reference)
    change = np.diff(u, axis=0, prepend=problem.start_input[None])
    terms = (error, track.Q), (u - pull, track.R), (change, track.S)
    return float(period * sum((values @ weight * values).sum() for values, weight in terms))


def _steady(problem: Problem, times: Array, reference: Array) -> Array:
    if not isinstance(model := problem.model, LinearModel):
        from controller.feedback.nonlinear.steady_states import steady_inputs

        return steady_inputs(problem, reference[:-1])
    F, G = model.transitions(times if model.varies else times[:2])
    drift, (lower, upper) = model.drift(times), problem.input.bounds(times[:-1])
    inputs, steady = np.empty(lower.shape), None
    for k in range(len(inputs)):
        if steady is None or k < len(F):
            steady = SteadyInput(problem, F[k], G[k])
        inputs[k] = steady.from_reference @ reference[k] + steady.from_drift @ drift[k]
        change = (
            steady.into_bounds(inputs[k], lower[k], upper[k]) if steady.has_spare_inputs else None
        )
        if change is not None:
            inputs[k] += change
    return inputs
