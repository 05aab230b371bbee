"""The mission's clock, which starts with the first state of any vehicle."""

import math

from messaging.payloads.fleet_messages import Report
from plant.clock import longest_skip, ran_on, rollover

_LONGEST_ABSENCE = 300.0  # seconds, across which a rollover is told from a restart
_QUIET = 1.0  # seconds of real time, after which a state from the past begins a new count


class MissionClock:
    """It follows the vehicle that is furthest ahead, and under the wall clock runs by itself."""

    def __init__(self, runs: bool) -> None:
        self.runs = runs
        self._t = 0.0
        self._noted_at: float | None = None

    @property
    def has_begun(self) -> bool:
        return self._noted_at is not None

    def time(self, now: float) -> float:
        if self.runs and self._noted_at is not None:
            return self._t + max(now - self._noted_at, 0.0)
        return self._t

    def note(self, t: float, now: float) -> None:
        if t >= self.time(now):
            self._t, self._noted_at = t, now


class VehicleClock:
    """Where the mission's start lies on one vehicle's own clock, which may restart or leap."""

    def __init__(self, mission: MissionClock, lag: float) -> None:
        self._mission = mission
        self._lag = lag  # the most that the vehicle may fall behind the mission's clock
        self.origin = 0.0
        self._behind = 0.0  # what the origin was moved by for states that may only have been late
        self._latest, self._arrived = math.nan, -math.inf

    def resume(self, report: Report, arrived: float) -> None:
        """`arrived` is minus infinity if that is not known. The vehicle's clock then tells."""
        self.origin = report.origin
        self._latest, self._arrived = report.origin + report.t, arrived

    def time(self, own: float, now: float) -> float | None:
        """None for a state that is not the newest."""
        waited = now - self._arrived
        lost = rollover(self._latest, own, min(waited, _LONGEST_ABSENCE) + longest_skip(0.0))
        self._latest, self.origin = self._latest - lost, self.origin - lost
        if own <= self._latest and waited < _QUIET:
            return None
        mission_time = self._mission.time(now)
        ahead, step = own - self.origin - mission_time, own - self._latest
        self._latest, self._arrived = own, now
        if not ran_on(step, waited):
            self.origin, self._behind = own - mission_time, 0.0
        elif ahead < -self._lag:
            self.origin, self._behind = own - mission_time, self._behind - ahead
        elif self._mission.runs and (made_up := min(ahead, self._behind)) > 0:
            self.origin, self._behind = self.origin + made_up, self._behind - made_up
            if made_up > step / 2:  # one of a backlog
                return None
        self._mission.note(own - self.origin, now)
        return own - self.origin
