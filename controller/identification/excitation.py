"""Whether one axis of a multirotor moves enough, and of its own accord, to show its model."""

import numpy as np

from controller.identification.airborne import scatter, smoothed
from plant.logs.response import Response

_LEAST_SPEED_CHANGE, _LEAST_COMMAND_CHANGE = 0.5, 0.2  # m/s and m/s^2
_HOVER_RANGE, _HOVER_RANGE_PER_GUST = 4.0, 10.0  # m, and m more for each m/s^2
_LEAST_STEP = 0.4  # m/s^2


def lack_of_motion(response: Response) -> str:
    """Empty if there is none. `response` has one position, its velocity and its command."""
    position, velocity = response.y.T
    if np.isnan(velocity).all():
        velocity = np.gradient(smoothed(response, position), response.t)
    speeds, commands = (smoothed(response, v) for v in (velocity, response.commands[:, 0]))
    if np.ptp(speeds) < _LEAST_SPEED_CHANGE:
        return f"the speed changes by {np.ptp(speeds):.2f} m/s"
    if np.ptp(commands) < _LEAST_COMMAND_CHANGE:
        return f"the command changes by {np.ptp(commands):.2f} m/s^2"
    return ""


def only_hovers(response: Response, gust: float) -> bool:
    """Then the command only answers the wind, and a fit may find the controller, not the plant.

    It does more if the vehicle travels, if the command takes steps, or if it dwarfs the gusts.
    """
    positions, commands = smoothed(response, response.y[:, 0]), response.commands[:, 0]
    stretches = np.split(positions, np.flatnonzero(response.starts)[1:])
    reach = max(np.ptp(stretch) for stretch in stretches)
    changes = np.diff(commands)[~response.starts[1:]]
    steps = np.abs(changes) > _LEAST_STEP + 8 * scatter(changes)
    travels = reach > _HOVER_RANGE + _HOVER_RANGE_PER_GUST * gust
    return not (travels or steps.any() or smoothed(response, commands).std() > 5 * gust)
