"""Who else uses ArduCopter's Guided: a ground station's take-off and fly-to run in that mode too.

Any setpoint would end them. They show in POSITION_TARGET_LOCAL_NED, where ArduCopter echoes the
target in force, as a bare position: the bridge's own setpoints are never that.
"""

import math
from typing import Any

import numpy as np

from plant.arrays import Array
from plant.bridge.autopilot_telemetry import Telemetry
from plant.mavlink_dialect import NO_ACCELERATION, NO_POSITION, NO_VELOCITY

_ECHO_LOST = 0.3  # seconds, here and below
_TO_FOLLOW = 0.6  # a fly-to may come this long after its ground station has selected Guided
_SETTLED, _AFTER_A_TAKEOFF = 1.5, 1.0


class GuidedWatch:
    def __init__(self, telemetry: Telemetry) -> None:
        self._telemetry = telemetry
        self.echo_at = -math.inf
        self.target: Array | None = None  # of a take-off or a fly-to, while that is in force
        self.has_companions_setpoint = False
        self._is_still = False  # the target in force is a zero velocity
        self._changed_at = self._low_at = -math.inf
        self._has_seen_before = False

    def see_selection(self, now: float) -> None:
        self.target, self._changed_at, self._has_seen_before = None, now, True

    def see_echo(self, message: Any, now: float) -> bool:
        """Returns whether it shows a new fly-to."""
        mask, before, has_seen_before = message.type_mask, self.target, self._has_seen_before
        self.echo_at, self._has_seen_before = now, True
        if not self._telemetry.is_aloft:
            self._low_at = now
        is_position = mask & NO_VELOCITY and not mask & NO_POSITION
        is_velocity = mask & NO_POSITION and not mask & NO_VELOCITY
        self._is_still = bool(is_velocity) and not any((message.vx, message.vy, message.vz))
        self.has_companions_setpoint = not (is_velocity or mask & NO_ACCELERATION)
        self.target = np.array([message.x, message.y, message.z]) if is_position else None
        if self.target is None or (before is not None and math.dist(before, self.target) < 0.01):
            return False
        self._changed_at = now
        return has_seen_before and (before is not None or now - self._low_at > _AFTER_A_TAKEOFF)

    def is_echoing(self, now: float) -> bool:
        return now - self.echo_at < _ECHO_LOST

    def is_free(self, now: float) -> bool:
        """Whether a setpoint would interrupt nothing."""
        quiet = now - self._changed_at
        if not self._telemetry.is_aloft:
            return False
        if self.is_echoing(now) and self._is_still:
            return quiet > _TO_FOLLOW
        return min(quiet, self._telemetry.seconds_at_rest(now)) > _SETTLED
