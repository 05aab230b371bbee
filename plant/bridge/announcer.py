"""Telling people: a line in the log, and a short message to the ground station."""

import logging

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from plant.bridge.commands import Send

_LONGEST_TEXT = 50  # bytes in a STATUSTEXT
_SEVERITIES = {
    logging.INFO: mavlink.MAV_SEVERITY_NOTICE,
    logging.WARNING: mavlink.MAV_SEVERITY_WARNING,
    logging.ERROR: mavlink.MAV_SEVERITY_CRITICAL,
}


class Announcer:
    """The autopilot passes the messages on to its other links. With no `send`, it only logs."""

    def __init__(self, name: str, send: Send | None) -> None:
        self._name, self._send = name, send
        self._said: dict[str, float] = {}

    def say(self, level: int, brief: str, now: float, full: str = "", every: float = 1.0) -> None:
        """The same `brief` is left out if it comes again within `every` seconds."""
        if brief in self._said and now - self._said[brief] < every:
            return
        self._said[brief] = now
        logging.getLogger("opora").log(level, "%s: %s", self._name, full or brief)
        if self._send:
            text = f"Opora: {brief}".encode("ascii", "replace")[:_LONGEST_TEXT]
            self._send(mavlink.MAVLink_statustext_message(_SEVERITIES[level], text))
