"""Whether an autopilot's own loops held the vehicle to the integral of the commands.

They do under `autopilot.setpoint = "trajectory"`. Over seconds the drag is then 0 and the gain 1,
whatever the airframe and the wind. A free fit would mistake the loops' transients for both.
"""

from typing import NamedTuple

import numpy as np

from controller.identification.airborne import filled
from controller.problem.problem import Problem
from messaging.errors import InputError
from plant.arrays import Array
from plant.logs.response import Response

_DELAYS = np.arange(0.0, 1.0, 0.05)
_MOST_DRAG, _MOST_GAIN_ERROR = 0.04, 0.05
_MOST_MISS = 0.6  # m/s, root mean square
_LEAST_SPREAD = 0.8  # m/s; an axis with less motion tells nothing of drag and gain
_RECORDED_SLACK = 3.0  # where a recording itself says that it was flown by trajectory


class SetpointVerdict(NamedTuple):
    """What the form of the log's setpoints, against the problem's, means for a fit."""

    integrates: bool = False  # then drag and gain are not fitted, but set to 0 and 1
    becomes_acceleration: bool = False  # the airframe's drag and gain hold for that form only
    note: str = ""
    caution: str = ""


def settle_setpoints(problem: Problem, response: Response, by_trajectory: bool) -> SetpointVerdict:
    """The motion decides. A recording's problem may ask for trajectories from a plain simulator."""
    follows = _follows_integral(response, _RECORDED_SLACK if by_trajectory else 1.0)
    wants_trajectory = problem.autopilot.setpoint == "trajectory"
    if follows and wants_trajectory:
        return SetpointVerdict(
            integrates=True,
            note="the vehicle followed the integral of the commands, as trajectory setpoints ask, "
            "so drag is 0 and gain is 1; the airframe's own do not show, and are not needed",
        )
    if follows and by_trajectory:
        raise InputError(
            "was flown by trajectory setpoints, under which the autopilot hides the airframe's "
            f'drag and gain; set autopilot.setpoint = "trajectory" in {problem.source}, or fit a '
            "flight by acceleration alone"
        )
    if follows:
        return SetpointVerdict(
            note="neither drag nor wind shows, as when an autopilot's own loops cancel them; if "
            "this was PX4 with trajectory setpoints, the fit does not hold for acceleration alone"
        )
    if by_trajectory:
        return SetpointVerdict(
            caution="this was recorded with trajectory setpoints, but the vehicle did not follow "
            "them; if an autopilot flew it, it was at its limits, so lower input.lower and "
            "input.upper in size and do not fly this fit"
        )
    if wants_trajectory:
        return SetpointVerdict(
            becomes_acceleration=True,
            caution="the log shows drag, gain or wind that an autopilot hides under trajectory "
            'setpoints, so the fit has autopilot.setpoint = "acceleration"; input bounds, cruise '
            "and estimator must now beat drag and wind, so check them with `opora campaign`",
        )
    return SetpointVerdict()


def _follows_integral(response: Response, slack: float) -> bool:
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
