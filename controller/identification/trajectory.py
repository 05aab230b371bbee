"""Whether an autopilot's own loops held the vehicle to the integral of the commands.

They do under `autopilot.setpoint = "trajectory"`. Over seconds the drag is then 0 and the gain 1,
whatever the airframe and the wind. A free fit would mistake the loops' transients for both.
"""

import numpy as np

from controller.identification.airborne import filled
from plant.arrays import Array
from plant.logs.response import Response

_DELAYS = np.arange(0.0, 1.0, 0.05)
_MOST_DRAG, _MOST_GAIN_ERROR = 0.04, 0.05
_MOST_MISS = 0.6  # m/s, root mean square
_LEAST_SPREAD = 0.8  # m/s; an axis with less motion tells nothing of drag and gain


def follows_integral(response: Response, slack: float = 1.0) -> bool:
    """Whether velocity = gain * integral - drag * position holds with gain 1, and with no wind."""
    moves = False
    for k in range(3):
        position, velocity = (_centred(response, response.y[:, j]) for j in (k, k + 3))
        integrals = (_centred(response, _integral(response, k, delay)) for delay in _DELAYS)
        integral = min(integrals, key=lambda one: float(np.std(velocity - one)))
        if np.std(velocity - integral) > slack * _MOST_MISS:
            return False
        if velocity.std() > _LEAST_SPREAD:
            gain, drag = np.linalg.lstsq(np.column_stack([integral, -position]), velocity)[0]
            if abs(drag) > slack * _MOST_DRAG or abs(gain - 1) > slack * _MOST_GAIN_ERROR:
                return False
            moves = True
    return moves


def _integral(response: Response, axis: int, delay: float) -> Array:
    times = response.command_t
    totals = np.append(0.0, np.cumsum(response.u[:-1, axis] * np.diff(times)))
    return np.asarray(np.interp(response.t - delay, times, totals))


def _centred(response: Response, values: Array) -> Array:
    """Less the mean of each stretch, since the integral begins anew in each."""
    values, stretch = filled(response.t, values), np.cumsum(response.starts) - 1
    return np.asarray(values - (np.bincount(stretch, values) / np.bincount(stretch))[stretch])
