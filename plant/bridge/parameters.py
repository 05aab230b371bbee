"""Reading an autopilot's parameters, over and over so that a change is seen. None is written."""

import math
import struct
from collections.abc import Sequence
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from plant.bridge.commands import Send

_BETWEEN_REQUESTS = 0.03  # seconds; ArduPilot drops what its short queue cannot hold
_FIRST_ROUNDS, _QUICK_ROUND, _SLOW_ROUND = 3, 0.3, 4.0


class Parameters:
    """An autopilot does not answer for a name that it lacks, so silence must be waited out."""

    def __init__(self, system: int, send: Send, names: Sequence[str]) -> None:
        self._system, self._send, self._names = system, send, names
        self.values: dict[str, float] = {}
        self._waiting: list[str] = []
        self._rounds, self._asked_at = 0, -math.inf

    @property
    def are_read(self) -> bool:
        """Whether each has been answered, or asked for several times."""
        return len(self.values) == len(self._names) or self._rounds > _FIRST_ROUNDS

    def receive(self, message: Any) -> None:
        if message.param_id in self._names and math.isfinite(value := _value(message)):
            self.values[message.param_id] = value

    def tick(self, now: float) -> None:
        pause = _SLOW_ROUND if self.are_read else _QUICK_ROUND
        if not self._waiting and now - self._asked_at > pause:
            missing = [name for name in self._names if name not in self.values]
            self._waiting = list(self._names) if self.are_read else missing
            self._rounds += 1
        if self._waiting and now - self._asked_at > _BETWEEN_REQUESTS:
            self._asked_at = now
            self._send(
                mavlink.MAVLink_param_request_read_message(
                    self._system, mavlink.MAV_COMP_ID_AUTOPILOT1, self._waiting.pop(0).encode(), -1
                )
            )


def _value(message: Any) -> float:
    """PX4 puts an integer's bytes in the float, and ArduPilot its value."""
    value = message.param_value
    if message.param_type < mavlink.MAV_PARAM_TYPE_REAL32 and not value.is_integer():
        return struct.unpack("<i", struct.pack("<f", value))[0]
    return value
