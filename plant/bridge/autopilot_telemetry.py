"""What an autopilot has said of its vehicle, since it last booted."""

import math
from typing import Any

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from plant.arrays import Array
from plant.geodesy import is_a_fix
from plant.mavlink_dialect import has_a_position, is_armed, is_px4

Place = tuple[float, float, float]  # latitude, longitude, altitude

HEARTBEAT_LOST = 2.5  # seconds, here and below
_POSITION_LOST, _ESTIMATOR_LOST = 0.5, 3.0
_AT_REST = 0.4  # m/s, which a vehicle that holds in gusts stays under


class Telemetry:
    """`x` is the position and velocity in the vehicle's own local frame."""

    def __init__(self) -> None:
        self.heartbeat: Any = None
        self.x: Array | None = None
        self.origin: Place | None = None
        self.home: Place | None = None
        self.heading: float | None = None
        self.battery: int | None = None  # percent
        self.heartbeat_at = self.heard_at = self.located_at = self.moving_at = -math.inf
        self.first_heartbeat_at = math.inf
        self.height_over_home: float | None = None
        self._landed_state = mavlink.MAV_LANDED_STATE_UNDEFINED
        self._estimator_is_good: bool | None = None
        self._estimator_at = -math.inf

    def receive(self, message: Any, now: float) -> None:
        kind, self.heard_at = message.get_type(), now
        if kind in ("ESTIMATOR_STATUS", "EKF_STATUS_REPORT"):
            self._estimator_is_good = has_a_position(message.flags, self.is_px4)
            self._estimator_at = now
        elif kind == "EXTENDED_SYS_STATE":
            self._landed_state = message.landed_state
        elif kind == "GPS_GLOBAL_ORIGIN":
            self.origin = _place(message) or self.origin
        elif kind == "HOME_POSITION":
            self.home = _place(message) or self.home
        elif kind == "GLOBAL_POSITION_INT":
            self.height_over_home = message.relative_alt / 1e3
            self.heading = math.radians(message.hdg / 100) if message.hdg <= 36000 else None
        elif kind == "SYS_STATUS":
            self.battery = message.battery_remaining if message.battery_remaining >= 0 else None

    def see_heartbeat(self, message: Any, now: float) -> None:
        self.heartbeat, self.heartbeat_at, self.heard_at = message, now, now
        self.first_heartbeat_at = min(self.first_heartbeat_at, now)

    def see_position(self, x: Array, now: float) -> None:
        if np.linalg.norm(x[3:]) > _AT_REST or not self.is_located(now):
            self.moving_at = now
        self.x, self.located_at, self.heard_at = x, now, now

    @property
    def is_px4(self) -> bool:
        return self.heartbeat is not None and is_px4(self.heartbeat)

    @property
    def is_armed(self) -> bool:
        return self.heartbeat is not None and is_armed(self.heartbeat)

    @property
    def is_landed(self) -> bool:
        if self._landed_state == mavlink.MAV_LANDED_STATE_UNDEFINED:
            low = self.height_over_home is not None and self.height_over_home < 0.3
            return low or not self.is_armed
        return self._landed_state == mavlink.MAV_LANDED_STATE_ON_GROUND or not self.is_armed

    @property
    def is_aloft(self) -> bool:
        """In the air, with no take-off or landing under way."""
        manoeuvres = mavlink.MAV_LANDED_STATE_TAKEOFF, mavlink.MAV_LANDED_STATE_LANDING
        return not self.is_landed and self._landed_state not in manoeuvres

    def is_linked(self, now: float) -> bool:
        return now - self.heartbeat_at < HEARTBEAT_LOST

    def is_located(self, now: float) -> bool:
        return now - self.located_at < _POSITION_LOST

    def seconds_at_rest(self, now: float) -> float:
        return now - self.moving_at if self.is_located(now) else 0.0

    def position_is_valid(self, now: float) -> bool | None:
        """By the autopilot's estimator; None until it has spoken. Positions go on regardless."""
        if self._estimator_is_good and now - self._estimator_at > _ESTIMATOR_LOST:
            return False
        return self._estimator_is_good


def _place(message: Any) -> Place | None:
    latitude, longitude = message.latitude / 1e7, message.longitude / 1e7
    return (latitude, longitude, message.altitude / 1e3) if is_a_fix(latitude, longitude) else None
