"""The check on each command as it arrives: is it well formed, in bounds, and fresh?"""

import math
from collections import deque

from messaging.payloads.encoding import Refused
from messaging.payloads.plant_messages import Control
from plant.bridge.motion_limits import Limits

LONGEST_VALIDITY = 0.5  # seconds, whatever a command claims
OLDEST_STATE = 1.5  # seconds: the daemon may coast on a state, but not for ever
_CLOCK_SLACK = 0.1


class Guard:
    """`t` is the vehicle's clock as best we know it; `now` is our own monotonic one."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._states: deque[tuple[int, float]] = deque(maxlen=1000)
        self._command: Control | None = None
        self._expires = -math.inf

    def published(self, seq: int, t: float) -> None:
        self._states.append((seq, t))

    def forget(self) -> None:
        """Commands that answer the states so far are void."""
        self._states.clear()
        self._command, self._expires = None, -math.inf

    def in_force(self, now: float) -> Control | None:
        return self._command if now < self._expires else None

    def admit(self, control: Control, t: float, now: float) -> None:
        """Raises Refused, and leaves the last good command to run out."""
        level, vertical = self._limits.acceleration
        limits = level, level, vertical
        if len(control.u) != 3:
            raise Refused("malformed", "`u` must be three accelerations: north, east, down")
        if not all(abs(value) <= limit for value, limit in zip(control.u, limits, strict=True)):
            raise Refused("beyond_limits", f"{control.u} against {limits}; see --max-acceleration")
        if control.status == "done":
            raise Refused("done", "the horizon has ended, with no feedback; add a [hold] section")
        measured = next((when for seq, when in reversed(self._states) if seq == control.seq), None)
        if measured is None or t - measured > OLDEST_STATE:
            raise Refused("stale", f"seq {control.seq} is no recent state")
        left = min(control.t, t) + min(control.valid_for, LONGEST_VALIDITY) - t
        if left <= 0 or control.t > t + _CLOCK_SLACK:
            raise Refused("expired", f"decided at {control.t:.3f}, and it is {t:.3f}")
        if self._command and control.t < self._command.t and now < self._expires:
            raise Refused("out_of_order", f"decided at {control.t:.3f}, before the one in force")
        self._command, self._expires = control, now + left
