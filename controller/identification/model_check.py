"""A quick test of a problem's model against a log: would other entries predict it far better?

For a multirotor that only raises a suspicion. Wind and the autopilot's loops can mislead so quick a
test either way, and the whole fit decides.
"""

from dataclasses import dataclass, replace

import numpy as np

from controller.identification.airborne import airborne
from controller.identification.kinematics import AXES
from controller.identification.likelihood import Likelihood, Parameter, Part, Values, log_parameter
from controller.identification.model_entries import Entries, unwrapped
from controller.identification.multirotor import MultirotorFitter, is_multirotor
from controller.identification.noisy_model import LogFilter, NoisyModel
from controller.identification.prediction import Windows, as_estimated
from controller.identification.trajectory import settle_setpoints
from controller.problem.problem import Problem
from messaging.errors import InputError
from plant.arrays import Array
from plant.logs.response import Response

MOST_CHECKED = 6_000  # measurements
_MOST_STATES, _MOST_ENTRIES = 24, 30
_FEWEST_MEASUREMENTS, _FEWEST_WINDOWS = 60, 4
# The share of the error that other entries leave at most, and the least error that is a fault, as
# a share of the measurement's standard deviation.
_WRONG, _SUSPECT = (0.6, 0.1), (0.85, 0.04)
_EVIDENCE = 20.0  # a gain in log-likelihood
_DRAG_FAULT, _GAIN_FAULT, _DELAY_FAULT = 0.15, 0.15, 0.1  # 1/s, a share, and seconds
_SIGNIFICANT = 4.0  # standard errors


@dataclass(frozen=True)
class ModelCheck:
    """Root mean square errors so many seconds ahead. `refitted` is empty for a large model."""

    seconds: float
    errors: Array
    refitted: Array
    is_wrong: bool
    t: Array
    misses: Array  # the prediction less each measurement; NaN between two predictions
    faults: tuple[str, ...] = ()  # a multirotor's, in words


def check_model(problem: Problem, response: Response, by_trajectory: bool) -> ModelCheck | None:
    """None if the model varies in time or is too large, or the log is too short."""
    if problem.model.varies or problem.disturbed_model.states > _MOST_STATES:
        return None
    if is_multirotor(problem) and (~response.starts).sum() >= _FEWEST_MEASUREMENTS:
        response = airborne(response)
    if (~response.starts).sum() < _FEWEST_MEASUREMENTS:
        return None
    response = replace(response, y=unwrapped(problem, response.y))
    windows, log = Windows.of(problem, response), LogFilter(response)
    if len(windows.first) < _FEWEST_WINDOWS:
        return None
    own, entries = as_estimated(problem, response), Entries(problem, response)
    predicted = windows.predict(log, own)
    errors, misses = windows.errors(response, predicted), predicted - response.y
    misses[windows.first + 1] = np.nan
    check = ModelCheck(windows.seconds, errors, np.empty(0), False, response.t, misses)
    free = [
        name
        for name, (i, j) in entries.places.items()
        if (entries.own[i, j] or i == j) and not entries.is_kinematic(i)
    ]
    if len(free) > _MOST_ENTRIES:
        return check

    def model(values: Values) -> NoisyModel:
        A, (own_A, B, _) = own.A.copy(), entries.matrices(values)
        A[: len(B), : len(B)] = own_A
        noise, drift = (np.exp(values[name]) for name in sizes)
        return replace(
            own, A=A, B=B, delay=values["delay"], noise=own.noise * noise, drift=own.drift * drift
        )

    # The estimator's tuning may be far from the true noise, which would bias the comparison.
    sizes = {"log noise": log_parameter(0.5, 1e3), "log drift": log_parameter(1e-3, 30)}
    parameters = entries.parameters | sizes | {"delay": Parameter(4 * response.usual_step, 0.0)}
    likelihood = Likelihood([Part(log, model, parameters)])
    start = entries.start | dict.fromkeys(sizes, 0.0) | {"delay": own.delay}
    before = likelihood.maximise(start, list(sizes), steps=6)
    after = likelihood.maximise(before.values, [*free, *sizes, "delay"], steps=6)
    tuned = model(after.values | dict.fromkeys(sizes, 0.0))
    refitted = windows.errors(response, windows.predict(log, tuned))
    shares = [np.nan_to_num(e / entries.reading_sizes) for e in (errors, refitted)]
    better, notable = _SUSPECT if is_multirotor(problem) else _WRONG
    is_better = (shares[1] < better * shares[0]) & (shares[0] > notable)
    is_wrong = bool(is_better.any() and after.cost < before.cost - _EVIDENCE)
    if is_wrong and is_multirotor(problem):
        faults = _faults(problem, response, by_trajectory)
        return replace(check, refitted=refitted, is_wrong=bool(faults), faults=faults)
    return replace(check, refitted=refitted, is_wrong=is_wrong)


def _faults(problem: Problem, response: Response, by_trajectory: bool) -> tuple[str, ...]:
    """Where a multirotor's fit is sure that the problem is far off."""
    try:
        integrates = settle_setpoints(problem, response, by_trajectory).integrates
    except InputError:  # the autopilot's loops hide the airframe that this problem describes
        integrates = True
    try:
        found = MultirotorFitter(problem, response, lambda: None, integrates).fit()
    except InputError:  # too little motion
        return ()
    A, B = problem.model.A.constant, problem.model.B.constant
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
