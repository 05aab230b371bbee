"""A quick test of a problem's model against a log: would other entries predict it far better?

Mostly that only raises a suspicion. Disturbances, feedback and a long delay can mislead so quick a
test either way, and the whole fit decides.
"""

from dataclasses import dataclass, replace

import numpy as np

from controller.identification.airborne import airborne
from controller.identification.faults import linear_plant_faults, multirotor_faults
from controller.identification.likelihood import Likelihood, Parameter, Part, Values, log_parameter
from controller.identification.model_entries import Entries, unwrapped
from controller.identification.multirotor import is_multirotor
from controller.identification.noisy_model import LogFilter, NoisyModel
from controller.identification.prediction import Windows, as_estimated
from controller.identification.repeats import without_repeats
from controller.problem.problem import Problem
from plant.arrays import Array
from plant.logs.response import Response
from plant.models.linear import LinearModel

MOST_CHECKED = 6_000  # measurements
_MOST_STATES, _MOST_ENTRIES = 24, 30
_FEWEST_MEASUREMENTS, _FEWEST_WINDOWS = 60, 4
# The share of the error that other entries leave at most, and the least error that is a fault, as
# a share of the measurement's standard deviation.
_WRONG, _SUSPECT = (0.3, 0.1), (0.85, 0.04)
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
    faults: tuple[str, ...] = ()  # in words, where a whole fit found them


def check_model(problem: Problem, response: Response, by_trajectory: bool) -> ModelCheck | None:
    """None if the model is nonlinear, varies in time or is too large, or the log is too short."""
    if not isinstance(problem.model, LinearModel) or problem.model.varies:
        return None
    if problem.disturbed_model.states > _MOST_STATES:
        return None
    response, _ = without_repeats(response)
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
    is_suspect = after.cost < before.cost - _EVIDENCE
    is_wrong = bool(is_better.any() and is_suspect)
    if is_wrong and is_multirotor(problem):
        faults = multirotor_faults(problem, response, by_trajectory)
    elif is_suspect and not is_wrong and not is_multirotor(problem):
        faults = linear_plant_faults(problem, response)
    else:
        return replace(check, refitted=refitted, is_wrong=is_wrong)
    return replace(check, refitted=refitted, is_wrong=bool(faults), faults=faults)
