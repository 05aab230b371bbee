"""Whether a multirotor's logged velocities are the rates of its positions.

If not, a column has the wrong unit or sign, and drag and gain would come out wrong with it.
"""

import numpy as np

from controller.identification.airborne import smoothed
from messaging.errors import InputError
from plant.logs.response import Response

AXES = ("north", "east", "down")
_LEAST_SPEED = 1.5  # m/s; at less, an estimator's own corrections count for too much
_FEWEST_MOVING = 40  # measurements
_RATIOS = 0.6, 1.6


def check_kinematics(response: Response) -> None:
    for k, axis in enumerate(AXES):
        if np.isnan(response.y[:, [k, k + 3]]).all(axis=0).any():
            continue
        position, velocity = (smoothed(response, response.y[:, j]) for j in (k, k + 3))
        rates = np.append(0.0, np.diff(position) / np.diff(response.t))
        rates, speeds = smoothed(response, rates * ~response.starts), smoothed(response, velocity)
        moves = (np.maximum(np.abs(rates), np.abs(speeds)) > _LEAST_SPEED) & (speeds != 0)
        if moves.sum() < _FEWEST_MOVING:
            continue
        ratio = float(np.median(rates[moves] / speeds[moves]))
        if not _RATIOS[0] < ratio < _RATIOS[1]:
            raise InputError(
                f"{axis}: the position changes at {ratio:.3g} times the logged velocity; check the "
                "units and signs of both, and of the time, and mend them with "
                "--map NAME=COLUMN*FACTOR"
            )
