"""From accelerations to MAVLink setpoints, in the vehicle's own local frame."""

import math
from typing import Any

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from messaging.payloads.vehicle_messages import Order
from plant.arrays import Array
from plant.mavlink_dialect import ACCELERATION_ONLY, POSITION_ONLY, TRAJECTORY, VELOCITY_ONLY

# How far the reference may run from a vehicle that cannot follow it: metres, and then m/s.
_MOST_LEAD = np.array([4.0, 4.0, 2.0, 3.0, 3.0, 1.5])
_TRAVELLING = 1.0  # m/s; at less, the direction is mostly the gusts'
_SLOW, _TO_STOP = 1.0, 0.5  # m/s, and the seconds of flight in which it stops from that
_TURN_RATE = math.radians(60)


class Setpoints:
    """A trajectory's position and velocity are the integrals of the commands since the handover."""

    def __init__(self, system: int) -> None:
        self._system = system
        self._reference: Array | None = None
        self._acceleration, self._since = np.zeros(3), 0.0
        self._yaw: float | None = None
        self._stopped_at: Array | None = None
        self._flew_a_trajectory = False
        self._is_outrun = np.zeros(3, bool)  # by axis, whether the lead has met its limit

    def let_go(self) -> None:
        self._reference = self._yaw = self._stopped_at = None
        self._is_outrun[:] = False

    def shift(self, jump: Array) -> None:
        """The estimate has jumped, and the vehicle has not."""
        if self._reference is not None:
            self._reference[:3] += jump
        if self._stopped_at is not None:
            self._stopped_at += jump

    def command(self, u: Array, order: Order, x: Array, heading: float | None, t: float) -> Any:
        """`x` and `heading` are the vehicle's at its time t."""
        elapsed = 0.0 if self._reference is None else max(t - self._since, 0.0)
        reference = x.copy() if self._reference is None else self._reference
        reference[:3] += (reference[3:] + self._acceleration * elapsed / 2) * elapsed
        reference[3:] += self._acceleration * elapsed
        self._reference = np.clip(reference, x - _MOST_LEAD, x + _MOST_LEAD)
        self._is_outrun |= (self._reference != reference).reshape(2, 3).any(axis=0)
        # Or a vehicle that a headwind holds back would first have to catch up, and only then brake.
        eases = self._is_outrun & (u * (self._reference - x)[3:] < 0)
        self._reference = np.where(np.tile(eases, 2), x, self._reference)
        self._is_outrun &= ~eases
        self._acceleration, self._since = u, t
        yaw = self._steer_nose(x, heading, elapsed) if order.face_travel else None
        self._flew_a_trajectory, self._stopped_at = order.setpoint == "trajectory", None
        if self._flew_a_trajectory:
            return self._message(TRAJECTORY, np.append(self._reference, u), t, yaw)
        return self._message(ACCELERATION_ONLY, np.append(np.zeros(6), u), t, yaw)

    def stop(self, t: float, x: Array | None = None) -> Any:
        """With `x`, a vehicle that flew a trajectory is held at a place once it is slow. On a zero
        velocity PX4 drifts by the error of its estimate, which can be 1 m/s."""
        place = self._stopped_at
        self.let_go()
        if x is not None and self._flew_a_trajectory:
            is_slow = np.linalg.norm(x[3:]) < _SLOW
            self._stopped_at = x[:3] + _TO_STOP * x[3:] if place is None and is_slow else place
        if self._stopped_at is None:
            return self._message(VELOCITY_ONLY, np.zeros(9), t, None)
        return self._message(TRAJECTORY, np.append(self._stopped_at, np.zeros(6)), t, None)

    def fly_to(self, position: Array, t: float) -> Any:
        return self._message(POSITION_ONLY, np.append(position, np.zeros(6)), t, None)

    def _steer_nose(self, x: Array, heading: float | None, elapsed: float) -> float | None:
        if self._yaw is None:
            self._yaw = heading
        if math.hypot(x[3], x[4]) > _TRAVELLING:
            course = math.atan2(x[4], x[3])
            yaw = course if self._yaw is None else self._yaw
            most = _TURN_RATE * elapsed
            self._yaw = yaw + min(max(math.remainder(course - yaw, math.tau), -most), most)
        return None if self._yaw is None else math.remainder(self._yaw, math.tau)

    def _message(self, mask: int, motion: Array, t: float, yaw: float | None) -> Any:
        return mavlink.MAVLink_set_position_target_local_ned_message(
            int(max(t, 0.0) * 1000) % 2**32,
            self._system,
            mavlink.MAV_COMP_ID_AUTOPILOT1,
            mavlink.MAV_FRAME_LOCAL_NED,
            mask if yaw is None else mask & ~mavlink.POSITION_TARGET_TYPEMASK_YAW_IGNORE,
            *motion.tolist(),
            yaw or 0.0,
            0.0,
        )
