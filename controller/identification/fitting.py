"""A whole fit: choose the data, fit, try the result on held-out data, and say what to write."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from controller.identification.airborne import airborne
from controller.identification.command_timing import CommandTiming, fitter_with_timing
from controller.identification.fitted import FittedModel, Fitter
from controller.identification.kinematics import check_kinematics
from controller.identification.linear_plant import MOST_INPUTS, MOST_STATES, LinearPlantFitter
from controller.identification.model_entries import unwrapped
from controller.identification.multirotor import MultirotorFitter, is_multirotor
from controller.identification.noisy_model import LogFilter
from controller.identification.prediction import Windows, as_estimated
from controller.identification.repeats import without_repeats
from controller.identification.trajectory import SetpointVerdict, settle_setpoints
from controller.identification.written_noise import noise_to_write
from controller.problem.problem import Problem
from messaging.errors import InputError
from plant.arrays import AnyArray, Array
from plant.logs.response import Response

MOST_FITTED, FEWEST_FITTED = 12_000, 60  # measurements
_FOLDS = 3
_DIGITS = 4

Changes = dict[str, dict[str, Any]]  # new values, by section and key


@dataclass(frozen=True)
class ProblemFit:
    """`held_out` is predicted by models that were fitted without the window in question."""

    problem: Problem
    response: Response
    model: FittedModel
    setpoints: SetpointVerdict
    changes: Changes
    fitted: Problem
    windows: Windows
    held_out: Array
    as_given: Array  # predicted by the problem as it was
    timing: CommandTiming
    is_held: AnyArray  # whether each measurement had repeats that were left out


def check_fittable(problem: Problem) -> None:
    model = problem.linear_model
    if model.varies:
        key = "A" if model.A.varies else "B"
        raise InputError(f"model.{key}: varies in time, and a fit finds constants; give numbers")
    if model.states > MOST_STATES or model.inputs > MOST_INPUTS:
        raise InputError(
            f"model: a fit takes up to {MOST_STATES} states and {MOST_INPUTS} inputs; fit the "
            "plant's parts one at a time"
        )


def fit_problem(
    problem: Problem,
    response: Response,
    progress: Callable[[], None],
    by_trajectory: bool = False,
    is_timed: bool = False,
) -> ProblemFit:
    """`by_trajectory` says that the log was flown with trajectory setpoints, if it is known.

    `is_timed` says that the commands' times are known to be those at which they changed.
    """
    _check_length(response)
    if problem.model.discrete and response.usual_step < 0.75 * problem.model.period:
        raise InputError(
            f"has a row every {response.usual_step:.3g} s, and the discrete model steps every "
            f"{problem.model.period:g} s; give one row for each period"
        )
    response, is_held = without_repeats(response)
    _check_length(response)
    response = replace(response, y=unwrapped(problem, response.y))
    if is_multirotor(problem):
        response = airborne(response)
        _check_length(response)
        check_kinematics(response)
    response = _liveliest(response, problem.horizon.period)
    fitter_for: Callable[[Response], Fitter]
    if is_multirotor(problem):
        setpoints = settle_setpoints(problem, response, by_trajectory)
        integrates = setpoints.integrates
        fitter_for = partial(MultirotorFitter, problem, progress=progress, integrates=integrates)
    else:
        setpoints = SetpointVerdict()
        fitter_for = partial(LinearPlantFitter, problem, progress=progress)
    fitter: Fitter
    if is_timed:
        fitter, timing = fitter_for(response), CommandTiming()
    else:
        fitter, response, timing = fitter_with_timing(fitter_for, response, problem.horizon.period)
    log, model = LogFilter(response), timing.widened(fitter.fit())
    changes = _changes(problem, model)
    windows = Windows.of(problem.replace(**changes), response)  # shorter if it turns out unstable
    if setpoints.becomes_acceleration:
        changes["autopilot"] = {"setpoint": "acceleration"}
    if problem.estimation:
        noise = noise_to_write(problem.replace(**changes), model.noise, log, is_held)
        stays = noise == problem.estimation.noise
        changes["estimator"] = {"noise": np.where(stays, noise, _rounded(noise, 2)).tolist()}
    held_out = np.full(response.y.shape, np.nan)
    for fold in range(_FOLDS):
        held = windows.covered(len(response.t), slice(fold, None, _FOLDS))
        partly = problem.replace(**changes | _changes(problem, fitter.fit(~held)))
        held_out[held] = windows.predict(log, as_estimated(partly, response))[held]
    return ProblemFit(
        problem=problem,
        response=response,
        model=model,
        setpoints=setpoints,
        changes=changes,
        fitted=problem.replace(**changes),
        windows=windows,
        held_out=held_out,
        as_given=windows.predict(log, as_estimated(problem, response)),
        timing=timing,
        is_held=is_held,
    )


def _check_length(response: Response) -> None:
    if not len(response.t):
        raise InputError(
            "no measurement follows a known command; check that the log has both, for over ten "
            "periods, and that the commands were applied, which in shadow mode they are not"
        )
    if (count := int((~response.starts).sum())) < FEWEST_FITTED:
        lost = "".join(f", {seconds:.3g} s are {why}" for why, seconds in response.left_out.items())
        raise InputError(
            f"too little motion to tell: {count} measurements follow known commands{lost}, and a "
            f"fit needs {FEWEST_FITTED}; log for longer, with the commands applied"
        )


def _liveliest(response: Response, period: float) -> Response:
    """Of a long log, the part in which the commands vary most."""
    count = len(response.t)
    stride = min(math.ceil(count / MOST_FITTED), int(period / response.usual_step))
    if stride > 1:
        response = response.thinned(response.starts | (np.arange(count) % stride == 0))
    if (count := len(response.t)) <= MOST_FITTED:
        return response
    commands = response.commands - np.median(response.commands, axis=0)
    totals = np.cumsum((commands**2 / np.maximum(commands.var(axis=0), 1e-300)).sum(axis=1))
    first = int(np.argmax(totals[MOST_FITTED:] - totals[:-MOST_FITTED]))
    kept = (first <= np.arange(count)) & (np.arange(count) < first + MOST_FITTED)
    return response.only(kept, f"outside the liveliest {MOST_FITTED:,} measurements")


def _changes(problem: Problem, model: FittedModel) -> Changes:
    own, matrices = problem.linear_model, {}
    for key, found, errors, given in (
        ("A", model.A, model.A_error, own.A.constant),
        ("B", model.B, model.B_error, own.B.constant),
    ):
        # A discrete model's A lies near the identity, and what matters is its distance from it.
        digits = _DIGITS + 3 if own.discrete else _DIGITS
        rounded = np.array(_rounded(found, digits))
        stays = np.isnan(errors) | (rounded == _rounded(given, digits))  # it may be a formula
        matrices[key] = np.where(stays, given, rounded).tolist()
    # A steady push, such as wind, is the estimator's to find if it looks for one.
    is_estimated = problem.estimation is not None and problem.estimation.E.size > 0
    if model.offset.any() and not is_estimated and not own.offset.varies:
        offset = np.array(_rounded(own.offset.constant + model.offset, _DIGITS + 2))
        matrices["offset"] = np.where(model.offset != 0, offset, own.offset.constant).tolist()
    changes: Changes = {"model": matrices}
    if not math.isnan(delay := model.dead_time + model.lag):
        digits = 12 if own.discrete else 2 - math.floor(math.log10(own.period) + 0.5)
        changes["input"] = {"delay": round(float(delay), digits)}
    return changes


def _rounded(values: Array, digits: int) -> Any:
    return np.vectorize(lambda value: float(f"{value:.{digits}g}") + 0.0)(values).tolist()
