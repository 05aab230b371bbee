"""The autopilot's own fence: the shapes that it stores, and the limits in its parameters."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from messaging.payloads.vehicle_messages import FenceZone
from plant.bridge.commands import Send

_REFRESH_SECONDS, _RETRY_SECONDS, _TRIES = 10.0, 0.5, 3
MOST_ITEMS = 1000
_POLYGONS = (
    mavlink.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_INCLUSION,
    mavlink.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_EXCLUSION,
)
_CIRCLES = (mavlink.MAV_CMD_NAV_FENCE_CIRCLE_INCLUSION, mavlink.MAV_CMD_NAV_FENCE_CIRCLE_EXCLUSION)
_FENCE = mavlink.MAV_MISSION_TYPE_FENCE
_CEILING_BIT, _CIRCLE_BIT, _SHAPES_BIT, _FLOOR_BIT = 1, 2, 4, 8  # of ArduCopter's FENCE_TYPE


class FenceItem(NamedTuple):
    command: int
    size: float  # a polygon's corners, or a circle's radius
    latitude: float
    longitude: float


class FenceLimits(NamedTuple):
    """From home. `shapes` says whether the stored ones are in force."""

    shapes: bool = False
    radius: float | None = None
    floor: float | None = None
    ceiling: float | None = None


def fence_limits(px4: bool, values: Mapping[str, float]) -> FenceLimits:
    """A PX4 fence that only warns, or does nothing, still says where its owner means to fly."""
    if px4:
        radius, ceiling = values.get("GF_MAX_HOR_DIST", 0), values.get("GF_MAX_VER_DIST", 0)
        return FenceLimits(True, radius if radius > 0 else None, None, ceiling or None)
    kinds = int(values.get("FENCE_TYPE", 7)) if values.get("FENCE_ENABLE") else 0
    return FenceLimits(
        shapes=bool(kinds & _SHAPES_BIT),
        radius=values.get("FENCE_RADIUS") if kinds & _CIRCLE_BIT else None,
        floor=values.get("FENCE_ALT_MIN") if kinds & _FLOOR_BIT else None,
        ceiling=values.get("FENCE_ALT_MAX") if kinds & _CEILING_BIT else None,
    )


def zones(
    items: list[FenceItem], place: Callable[[float, float], tuple[float, float]]
) -> list[FenceZone]:
    """`place` takes degrees to metres north and east."""
    found: list[FenceZone] = []
    corners: list[tuple[float, float]] = []
    for item in items:
        if item.command in _CIRCLES and 0 < item.size < 1e7:
            centre = place(item.latitude, item.longitude)
            found.append(FenceZone((centre,), item.size, keep_out=item.command == _CIRCLES[1]))
        elif item.command in _POLYGONS:
            corners.append(place(item.latitude, item.longitude))
            if len(corners) >= max(item.size, 3):
                found.append(FenceZone(tuple(corners), keep_out=item.command == _POLYGONS[1]))
                corners = []
    return found


class FenceDownload:
    """By the mission protocol, again and again: a ground station may upload another at any time.

    `items` is None until one download has ended, and `has_failed` says that the latest did not.
    """

    def __init__(self, system: int, send: Send) -> None:
        self._target, self._send = (system, mavlink.MAV_COMP_ID_AUTOPILOT1), send
        self.items: list[FenceItem] | None = None
        self.has_failed = False
        self._coming: list[FenceItem] = []
        self._count: int | None = None
        self._tries, self._due = 0, -math.inf

    def receive(self, message: Any, now: float) -> None:
        is_ours = message.target_component in (0, mavlink.MAV_COMP_ID_ONBOARD_COMPUTER)
        if not (self._tries and is_ours and message.mission_type == _FENCE):
            return
        if message.get_type() == "MISSION_COUNT":
            if message.count > MOST_ITEMS:
                return
            self._count, self._coming = message.count, []
        elif self._count is not None and message.seq == len(self._coming):
            place = message.x / 1e7, message.y / 1e7
            self._coming.append(FenceItem(message.command, message.param1, *place))
        else:
            return
        if len(self._coming) == self._count:
            self._send(mavlink.MAVLink_mission_ack_message(*self._target, 0, _FENCE))
            self.items = self._coming
            self._end(now, has_failed=False)
        else:
            self._tries = 0
            self._ask(now)

    def tick(self, now: float) -> None:
        if now >= self._due and self._tries >= _TRIES:
            self._end(now, has_failed=True)
        elif now >= self._due:
            self._ask(now)

    def _ask(self, now: float) -> None:
        self._tries, self._due = self._tries + 1, now + _RETRY_SECONDS
        if self._count is None:
            self._send(mavlink.MAVLink_mission_request_list_message(*self._target, _FENCE))
        else:
            seq = len(self._coming)
            self._send(mavlink.MAVLink_mission_request_int_message(*self._target, seq, _FENCE))

    def _end(self, now: float, has_failed: bool) -> None:
        self.has_failed, self._count, self._coming = has_failed, None, []
        self._tries, self._due = 0, now + _REFRESH_SECONDS
