"""MAVLink's command protocol: each command is repeated until the autopilot acknowledges it."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mavlink

_ACK_SECONDS = 0.4
UNANSWERED = -1

Send = Callable[[Any], None]


@dataclass(eq=False)
class MavCommand:
    """`result` is a MAV_RESULT, or UNANSWERED after the last try, or None until then."""

    number: int
    parameters: tuple[float, ...]
    tries: int = 3
    result: int | None = None
    sent: int = 0
    sent_at: float = -math.inf

    @property
    def is_accepted(self) -> bool:
        return self.result == mavlink.MAV_RESULT_ACCEPTED

    @property
    def answer(self) -> str:
        known = mavlink.enums["MAV_RESULT"].get(self.result)
        return known.name.removeprefix("MAV_RESULT_").lower() if known else "no answer"


class Commands:
    """An acknowledgement names only the command's number, so those of one number take turns."""

    def __init__(self, system: int, send: Send) -> None:
        self._system, self._send = system, send
        self._queues: dict[int, deque[MavCommand]] = {}

    def issue(self, command: MavCommand, now: float) -> MavCommand:
        self._queues.setdefault(command.number, deque()).append(command)
        self.tick(now)
        return command

    def withdraw(self, command: MavCommand) -> None:
        """No more tries: a late one could undo what a pilot has chosen since."""
        if command in (queue := self._queues.get(command.number, deque())):
            queue.remove(command)

    def acknowledge(self, message: Any, now: float) -> None:
        queue = self._queues.get(message.command)
        is_ours = message.target_component in (0, mavlink.MAV_COMP_ID_ONBOARD_COMPUTER)
        if not (queue and is_ours and message.target_system in (0, self._system)):
            return
        if message.result == mavlink.MAV_RESULT_IN_PROGRESS:
            queue[0].sent_at = now
        else:
            queue.popleft().result = message.result
            self.tick(now)

    def tick(self, now: float) -> None:
        for queue in self._queues.values():
            while queue and now - queue[0].sent_at > _ACK_SECONDS:
                if queue[0].sent < queue[0].tries:
                    self._transmit(queue[0], now)
                else:
                    queue.popleft().result = UNANSWERED

    def _transmit(self, command: MavCommand, now: float) -> None:
        parameters = [*command.parameters, *[0.0] * 7][:7]
        self._send(
            mavlink.MAVLink_command_long_message(
                self._system,
                mavlink.MAV_COMP_ID_AUTOPILOT1,
                command.number,
                command.sent,
                *parameters,
            )
        )
        command.sent, command.sent_at = command.sent + 1, now
