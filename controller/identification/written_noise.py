"""The noise that a fit gives the estimator. Too much is safe, and too little is not."""

from dataclasses import replace

import numpy as np

from controller.identification.airborne import scatter
from controller.identification.noisy_model import LogFilter
from controller.identification.prediction import as_estimated
from controller.problem.problem import Problem
from plant.arrays import AnyArray, Array

_SMOOTHED = 0.02  # of the noise that the problem gives
_STRIDE, _ORDER = 4, 4  # of the differences that tell white noise from filtered
_WHITE = 1.3  # the most by which those of white noise grow with the stride


def noise_to_write(fitted: Problem, measured: Array, log: LogFilter, is_held: AnyArray) -> Array:
    """More than was measured where the estimator would take the model's own error for outliers.

    That error is largest after a step of the command, where a delay stands in for a lag.
    """
    assert fitted.estimation
    given, model = fitted.estimation.noise, as_estimated(fitted, log.response)
    # A reading with next to no noise has been through a filter, and is not as good as it looks.
    is_smoothed = measured <= _SMOOTHED * given
    if is_smoothed.mean() > 0.5:  # one filter made them all
        return given
    is_smoothed |= np.array([_is_smooth(column) for column in log.response.y.T])
    is_flattered = is_smoothed | is_held | (is_smoothed.mean() > 0.5)
    noise = np.where(is_flattered | np.isnan(measured), np.fmax(given, measured), measured)
    while True:
        innovations, variances, _ = log.run(replace(model, noise=noise))
        outliers = np.abs(innovations) > 0.75 * fitted.estimation.gate * np.sqrt(variances)
        too_fine = (outliers.sum(axis=0) > 1) & (noise < given)
        if not too_fine.any():
            return noise
        noise = np.where(too_fine, np.minimum(1.5 * noise, given), noise)


def _is_smooth(readings: Array) -> bool:
    """Whether neighbours share their errors, or the motion hides whether they do."""
    near = far = readings[~np.isnan(readings)]
    for _ in range(_ORDER):
        near, far = np.diff(near), far[_STRIDE:] - far[:-_STRIDE]
    return scatter(far) > _WHITE * scatter(near)
