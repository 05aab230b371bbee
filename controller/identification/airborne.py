"""The part of a multirotor's log that its model can explain: in the air, between resets."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d, uniform_filter1d

from plant.arrays import AnyArray, Array
from plant.logs.response import Response

_STILL_SPEED, _CRUISE_SPEED = 0.04, 1.0  # m/s
_LEVEL, _LEAST_CLIMB = 0.5, 1.5  # m
_WINDOW = 1.0  # seconds
_LEAST_JUMP = 0.25  # m


def airborne(response: Response) -> Response:
    response = replace(response, starts=response.starts | _jumps(response))
    return response.only(~_on_the_ground(response), "at rest at the lowest height")


def filled(t: Array, values: Array) -> Array:
    """With each missing reading interpolated."""
    known = ~np.isnan(values)
    return np.interp(t, t[known], values[known]) if known.any() else np.zeros(len(t))


def smoothed(response: Response, values: Array) -> Array:
    """Over about a second, and without glitches."""
    values = median_filter(filled(response.t, values), 3, mode="mirror")
    return np.asarray(uniform_filter1d(values, _window(response)))


def _window(response: Response) -> int:
    return max(3, round(_WINDOW / response.usual_step))


def scatter(values: Array) -> float:
    """The standard deviation, if the few large ones are left out."""
    known = np.abs(values[~np.isnan(values)])
    return 1.48 * float(np.median(known)) if len(known) else 0.0


def _jumps(response: Response) -> AnyArray:
    """Where the position moves by far more than the velocity and the noise explain."""
    y, steps = response.y, response.steps[1:, None]
    misses = np.diff(y[:, :3], axis=0) - (y[1:, 3:] + y[:-1, 3:]) / 2 * steps
    allowed = _LEAST_JUMP + 6 * np.array([scatter(miss) for miss in misses.T]) + 2.5 * steps**2
    return np.append(False, (np.abs(misses) > allowed).any(axis=1))


def _on_the_ground(response: Response) -> AnyArray:
    """At rest at the lowest height, in a run that climbs from there and never cruises there.

    A hover at such a height looks the same. The seconds before are included, for the bump.
    """
    window = _window(response)
    down = smoothed(response, response.y[:, 2])
    still = np.ones(len(down), bool)
    for speeds in response.y.T[3:]:
        noise = scatter(np.diff(speeds)) / np.sqrt(2 * window)
        still &= np.abs(smoothed(response, speeds)) < _STILL_SPEED + 3.5 * noise
    cruises = np.hypot(*(smoothed(response, v) for v in response.y.T[3:5])) > _CRUISE_SPEED
    for run in np.unique(response.run):
        own = response.run == run
        is_low = down[own] > down[own].max() - _LEVEL
        is_ground = np.ptp(down[own]) > _LEAST_CLIMB and (is_low & cruises[own]).sum() < 3 * window
        still[own] &= is_low & is_ground
    # A turning point of the path is still too, but only for a moment.
    rests = minimum_filter1d(still, 2 * window + 1, mode="constant")
    rests = maximum_filter1d(rests, 2 * window + 1)
    return np.asarray(maximum_filter1d(rests, 2 * window + 1, origin=-window))
