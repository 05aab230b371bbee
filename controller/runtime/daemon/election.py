"""Choosing one daemon to serve a plant, or to plan a mission.

The leader claims its role in a retained status, and repeats that every second. A retained claim
may be a dead daemon's, so a newcomer waits a while for it to be repeated.
"""

import secrets
import time

from messaging.payloads.fleet_messages import FleetStatus
from messaging.payloads.plant_messages import Status
from messaging.throttle import Throttle

STATUS_SECONDS = 1.0
PATIENCE_SECONDS = 2.5 * STATUS_SECONDS
_UNHEARD_CLAIMS = 8


class Election:
    """This daemon's side of it. `instance` and `started` go into its claims."""

    def __init__(self) -> None:
        self.instance = secrets.token_hex(8)
        self.started = time.time()
        self.leading = False

    def lead(self) -> None:
        self.leading = True

    def step_down(self) -> None:
        self.leading = False

    def must_yield_to(self, status: Status | FleetStatus, retained: bool) -> bool:
        """A newcomer yields to any other's claim. A leader yields only to an older, live one."""
        if not status.online or status.instance == self.instance:
            return False
        if not self.leading:
            return True
        return not retained and (status.started, status.instance) < (self.started, self.instance)


class StatusEcho:
    """A broker discards what its access rules forbid in silence. Our claims then never return."""

    def __init__(self, name: str) -> None:
        self._name, self._throttle = name, Throttle()
        self._unheard, self._counted_at = 0, -STATUS_SECONDS

    def hear(self) -> None:
        self._unheard = 0

    def expect(self, now: float) -> None:
        if now >= self._counted_at + STATUS_SECONDS / 2:
            self._unheard, self._counted_at = self._unheard + 1, now
        if self._unheard > _UNHEARD_CLAIMS:
            self._throttle.warn(
                "echo",
                f"{self._name}: the broker does not pass on our status, and may discard all that "
                f"we send; let this user read and write opora/{self._name}/# in its access rules",
            )
