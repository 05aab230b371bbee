"""Where a whole fit is sure that a problem's model is far off, in words."""

from functools import partial

import numpy as np

from controller.identification.command_timing import fitter_with_timing
from controller.identification.fitted import FittedModel
from controller.identification.kinematics import AXES
from controller.identification.linear_plant import MOST_INPUTS, MOST_STATES, LinearPlantFitter
from controller.identification.model_entries import Entries
from controller.identification.multirotor import MultirotorFitter
from controller.identification.trajectory import settle_setpoints
from controller.problem.problem import Problem
from messaging.errors import InputError
from plant.logs.response import Response

_DRAG_FAULT, _GAIN_FAULT, _DELAY_FAULT = 0.15, 0.15, 0.1  # 1/s, a share, and seconds
_SHARE_FAULT, _PERIODS_FAULT = 0.25, 4  # for any other plant
_SIGNIFICANT = 4.0  # standard errors


def multirotor_faults(problem: Problem, response: Response, by_trajectory: bool) -> tuple[str, ...]:
    try:
        integrates = settle_setpoints(problem, response, by_trajectory).integrates
    except InputError:  # the autopilot's loops hide the airframe that this problem describes
        integrates = True
    fitter_for = partial(MultirotorFitter, problem, progress=lambda: None, integrates=integrates)
    try:
        fitter, _, timing = fitter_with_timing(fitter_for, response, problem.horizon.period)
    except InputError:  # too little motion
        return ()
    found = timing.widened(fitter.fit())
    A, B = problem.linear_model.A.constant, problem.linear_model.B.constant
    values = []
    for k, axis in enumerate(AXES):
        drag, gain = (3 + k, 3 + k), (3 + k, k)
        values.append((f"{axis} drag", -found.A[drag], -A[drag], found.A_error[drag], _DRAG_FAULT))
        values.append((f"{axis} gain", found.B[gain], B[gain], found.B_error[gain], _GAIN_FAULT))
    delay = found.dead_time + found.lag
    values.append(("delay", delay, problem.input.delay, found.delay_error, _DELAY_FAULT))
    return tuple(
        f"{name} is about {value + 0.0:.2f}, not {own + 0.0:g}"
        for name, value, own, error, least in values
        if abs(value - own) > least and abs(value - own) > _SIGNIFICANT * error
    )


def linear_plant_faults(problem: Problem, response: Response) -> tuple[str, ...]:
    model, period = problem.model, problem.horizon.period
    if model.states > MOST_STATES or model.inputs > MOST_INPUTS:
        return ()
    if model.discrete and response.usual_step < 0.75 * model.period:
        return ()
    fitter_for = partial(LinearPlantFitter, problem, progress=lambda: None)
    try:
        fitter, _, timing = fitter_with_timing(fitter_for, response, period)
    except InputError:  # too little motion
        return ()
    found = timing.widened(fitter.fit())
    faults = _entry_faults(problem, response, found)
    delay, own = found.dead_time + found.lag, problem.input.delay
    least = max(_PERIODS_FAULT * period, _SHARE_FAULT * own, _SIGNIFICANT * found.delay_error)
    if abs(delay - own) > least:
        faults.append(f"delay is about {delay:.3g}, not {own:g}")
    return tuple(faults)


def _entry_faults(problem: Problem, response: Response, found: FittedModel) -> list[str]:
    """An entry's error counts against the largest term of its row, so a small term is no fault."""
    model, entries = problem.linear_model, Entries(problem, response)
    own, new = np.hstack([model.A.constant, model.B.constant]), np.hstack([found.A, found.B])
    causes = np.append(entries.sizes, response.commands.std(axis=0))
    at_rest = np.eye(*own.shape) if model.discrete else 0.0
    terms = np.maximum(np.abs(own - at_rest), np.abs(new - at_rest)) * causes
    apart = np.abs(new - own)
    is_fault = apart * causes > _SHARE_FAULT * terms.max(axis=1, keepdims=True)
    is_fault &= apart > _SIGNIFICANT * np.hstack([found.A_error, found.B_error])
    return [
        f"{name} is about {new[place]:.4g}, not {own[place]:.4g}"
        for name, place in entries.places.items()
        if not entries.is_offset(name) and is_fault[place]
    ]
