"""A quick test of a problem's model against a log: would other entries predict it far better?"""

from dataclasses import dataclass, replace

import numpy as np

from controller.identification.airborne import airborne
from controller.identification.entries import Entries, unwrapped
from controller.identification.likelihood import Likelihood, Parameter, Part, Values, log_parameter
from controller.identification.multirotor import is_multirotor
from controller.identification.noisy_model import LogFilter, NoisyModel
from controller.identification.prediction import Windows, as_estimated
from controller.problem.problem import Problem
from plant.arrays import Array
from plant.logs.response import Response

MOST_CHECKED = 6_000  # measurements
_MOST_STATES, _MOST_ENTRIES = 24, 30
_FEWEST_MEASUREMENTS, _FEWEST_WINDOWS = 60, 4
_FAR_BETTER = 0.6  # of the error
_NOTABLE = 0.1  # of a measurement's standard deviation; a smaller error is no fault
_EVIDENCE = 20.0  # a gain in log-likelihood


@dataclass(frozen=True)
class ModelCheck:
    """Root mean square errors so many seconds ahead. `refitted` is empty for a large model."""

    seconds: float
    errors: Array
    refitted: Array
    is_wrong: bool
    t: Array
    misses: Array  # the prediction less each measurement; NaN between two predictions


def check_model(problem: Problem, response: Response) -> ModelCheck | None:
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
    is_better = (shares[1] < _FAR_BETTER * shares[0]) & (shares[0] > _NOTABLE)
    is_wrong = is_better.any() and after.cost < before.cost - _EVIDENCE
    return replace(check, refitted=refitted, is_wrong=bool(is_wrong))
