"""Asking an autopilot for the messages that the bridge needs, and again when they slow down."""

import math
from collections import Counter
from collections.abc import Callable

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from plant.bridge.commands import UNANSWERED, Commands, MavCommand

_ORIGIN_SECONDS = 2.0
_SHORTEST_WINDOW, _MESSAGES_IN_A_WINDOW = 0.4, 3
_UNHEEDED_SECONDS = 2.0  # between requests that changed nothing


class Streams:
    """A ground station on the same link may reset the rates: MAVProxy does so every 15 s."""

    def __init__(self, commands: Commands, warn: Callable[[str, str], None]) -> None:
        self._commands, self._warn = commands, warn
        self._counts = Counter[int]()
        self._judged_at: dict[int, float] = {}
        self._requests: dict[int, MavCommand] = {}
        self._were_good: set[int] = set()
        self._places: list[MavCommand] = []
        self._places_at = -math.inf

    def count(self, message_id: int) -> None:
        self._counts[message_id] += 1

    def keep_up(self, intervals: dict[int, float], now: float) -> None:
        """`intervals` has the seconds between messages, by id, the most urgent first."""
        for kind, interval in intervals.items():
            request = self._requests.get(kind)
            if request is None:
                self._request(kind, interval, now)
            elif request.result is None:
                self._judged_at[kind], self._counts[kind] = now, 0
            else:
                self._review(kind, interval, request, now)
        answered = all(request.result is not None for request in self._places)
        if answered and now - self._places_at > _ORIGIN_SECONDS:
            self._places_at = now
            self._places = [
                self._commands.issue(MavCommand(mavlink.MAV_CMD_REQUEST_MESSAGE, (kind,), 1), now)
                for kind in (
                    mavlink.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN,
                    mavlink.MAVLINK_MSG_ID_HOME_POSITION,
                )
            ]

    def _review(self, kind: int, interval: float, request: MavCommand, now: float) -> None:
        waited = now - self._judged_at[kind]
        window = max(_SHORTEST_WINDOW, _MESSAGES_IN_A_WINDOW * interval)
        if waited < (window if kind in self._were_good else max(window, _UNHEEDED_SECONDS)):
            return
        if self._counts[kind] > 0.6 * waited / interval and request.parameters[1] == 1e6 * interval:
            self._were_good.add(kind)
            self._judged_at[kind], self._counts[kind] = now, 0
            return
        if not request.is_accepted and request.result != UNANSWERED:
            name = mavlink.mavlink_map[kind].msgname
            self._warn(
                name, f"the autopilot refused {name} at {1 / interval:g} Hz: {request.answer}"
            )
        self._were_good.discard(kind)
        self._request(kind, interval, now)

    def _request(self, kind: int, interval: float, now: float) -> None:
        command = MavCommand(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, (kind, 1e6 * interval), tries=1)
        self._requests[kind] = self._commands.issue(command, now)
        self._judged_at[kind], self._counts[kind] = now, 0


def wanted_intervals(period: float, px4: bool, guided: bool) -> dict[int, float]:
    """ArduCopter echoes its target only in Guided, and only an engaged bridge needs that."""
    intervals = {mavlink.MAVLINK_MSG_ID_LOCAL_POSITION_NED: period}
    if px4:  # it refuses to change its heartbeat's 1 Hz
        intervals[mavlink.MAVLINK_MSG_ID_ESTIMATOR_STATUS] = 0.2
        intervals[mavlink.MAVLINK_MSG_ID_ODOMETRY] = 1.0
    else:
        intervals[mavlink.MAVLINK_MSG_ID_HEARTBEAT] = 0.1
        intervals[mavlink.MAVLINK_MSG_ID_EKF_STATUS_REPORT] = 0.2
        if guided:
            intervals[mavlink.MAVLINK_MSG_ID_POSITION_TARGET_LOCAL_NED] = 0.02
    return intervals | {
        mavlink.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: 0.2,
        mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT: 0.5,
        mavlink.MAVLINK_MSG_ID_SYS_STATUS: 1.0,
    }
