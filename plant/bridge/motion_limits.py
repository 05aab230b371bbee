"""The bridge's limits on a flight, judged at the point where the vehicle could come to rest."""

import math
from dataclasses import dataclass

import numpy as np

from messaging.payloads.plant_messages import Control
from plant.airspace import GROUND, MAX_DISTANCE, MAX_HEIGHT, MIN_HEIGHT, Airspace
from plant.arrays import Array

_COMMITTED = 0.4  # seconds for which a command acts before a stop can undo it
_GROUND_CLEARANCE, _UNDER_A_LOW_GOAL = 1.0, 1.5  # metres
_SLACK = 1.0  # metres past the bridge's own limits, so that a goal on one can be held
_NEGLIGIBLE = 0.1  # metres towards a limit
_LANDING_SPEED = 2.0  # m/s, the most with which a goal on the ground is approached
# Horizontally and vertically, in m/s^2: how each autopilot stops under its default parameters.
_PX4_BRAKING, _ARDUCOPTER_BRAKING = (3.0, 2.5), (2.5, 1.0)


@dataclass(frozen=True)
class Limits:
    """Pairs are horizontal and vertical. Heights and the distance count from home."""

    acceleration: tuple[float, float] = (4.0, 3.0)  # on each axis
    speed: tuple[float, float] = (15.0, 5.0)
    min_height: float = 0.0
    max_height: float = 120.0
    distance: float = 2000.0


class LimitMonitor:
    """A vehicle handed over outside a limit may stay there or come in, but go no further."""

    def __init__(self, limits: Limits, px4: bool) -> None:
        self._limits = limits
        self._braking = _PX4_BRAKING if px4 else _ARDUCOPTER_BRAKING
        self._best: dict[str, float] = {}  # the widest margin to each limit since the handover

    def hand_over(self) -> None:
        self._best = {}

    def breach(self, command: Control, x: Array, airspace: Airspace, timeout: float) -> str | None:
        """The limit that this command would break. `timeout` is the autopilot's for setpoints:
        the vehicle must stop in time even if the bridge dies now."""
        position, velocity, u = x[:3], x[3:], np.array(command.u)
        coming = velocity + _COMMITTED * u
        level, vertical = math.hypot(*coming[:2]), abs(coming[2])
        if (level > self._limits.speed[0] and u[:2] @ coming[:2] >= 0) or (
            vertical > self._limits.speed[1] and u[2] * coming[2] >= 0
        ):
            return "the bridge's --max-speed"
        braking = np.array([level, level, vertical]) / (2 * np.repeat(self._braking, (2, 1)))
        rest = position + velocity * timeout + coming * (_COMMITTED + braking)
        here, there = airspace.margins(position), airspace.margins(position, rest)
        for limit, margin in here.items():
            self._best[limit] = best = max(self._best.get(limit, margin), margin)
            allowed = min(self._least_margin(limit, command, coming, airspace), best - _SLACK)
            if there[limit] < min(allowed, margin - _NEGLIGIBLE):
                return limit
        return None

    def _least_margin(
        self, limit: str, command: Control, coming: Array, airspace: Airspace
    ) -> float:
        if limit == GROUND:
            down = command.order.goal_down if command.order else None
            if down is None or coming[2] > _LANDING_SPEED:
                return _GROUND_CLEARANCE
            envelope = airspace.envelope
            height = max(envelope.home[2] - down - min(envelope.min_height, 0.0), 0.0)
            return min(_GROUND_CLEARANCE, height - _UNDER_A_LOW_GOAL)
        return -_SLACK if limit in (MIN_HEIGHT, MAX_HEIGHT, MAX_DISTANCE) else 0.0
