"""A person at a ground station, on a link of their own to a real or stand-in autopilot.

It sends no heartbeat, so to the autopilot there is no ground station until it gives a command.
The numbers are the protocol's, written out.
"""

import math
import struct
from typing import NamedTuple

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mavlink
from pyproj import Geod

WGS84 = Geod(ellps="WGS84")
SITE = (46.8, 9.83, 1000.0)
MODES = {
    "px4": {"opora": (6, 0), "hold": (4, 3), "takeoff": (4, 2), "return": (4, 5), "land": (4, 6)},
    "arducopter": {"opora": (4, 0), "hold": (17, 0), "return": (6, 0), "land": (9, 0)},
}
_PX4_INTEGERS = ("COM_OBL_RC_ACT", "COM_RC_OVERRIDE", "GF_ACTION", "SIM_GPS_USED")


def degrees(north, east, origin=SITE):
    bearing, metres = math.degrees(math.atan2(east, north)), math.hypot(north, east)
    longitude, latitude, _ = WGS84.fwd(origin[1], origin[0], bearing, metres)
    return latitude, longitude


def metres(latitude, longitude, origin=SITE):
    bearing, _, distance = WGS84.inv(origin[1], origin[0], longitude, latitude)
    return distance * math.cos(math.radians(bearing)), distance * math.sin(math.radians(bearing))


class Moment(NamedTuple):
    """The simulator's truth, from the site's ground. `yaw` and `estimate` are the autopilot's."""

    t: float
    position: np.ndarray
    velocity: np.ndarray
    yaw: float
    estimate: np.ndarray
    mode: str
    armed: bool

    @property
    def height(self):
        return -self.position[2]

    @property
    def speed(self):
        return np.linalg.norm(self.velocity)


class GroundStation:
    def __init__(self, kind, system, send, rig):
        self.kind, self.system, self._send, self._rig = kind, system, send, rig
        self.track, self.texts, self.latest = [], [], {}
        self.mode, self.armed, self._acks, self._fence = "", False, {}, []

    @property
    def now(self):
        return self.track[-1]

    def since(self, moment):
        return [later for later in self.track if later.t >= moment.t]

    def was_told(self, words):
        return any(words in text for text in self.texts)

    def hear(self, message, t):
        kind = message.get_type()
        if kind == "STATUSTEXT":
            self.texts.append(message.text)
        if message.get_srcComponent() != 1:
            return
        self.latest[kind] = message
        if kind == "HEARTBEAT":
            mode = message.custom_mode
            numbers = (mode >> 16 & 255, mode >> 24) if self.kind == "px4" else (mode, 0)
            names = {numbers: name for name, numbers in MODES[self.kind].items()}
            self.mode, self.armed = names.get(numbers, "other"), bool(message.base_mode & 128)
        elif kind == "COMMAND_ACK":
            self._acks[message.command] = message.result
        elif kind in ("MISSION_REQUEST", "MISSION_REQUEST_INT"):
            self._send(self._fence[message.seq])
        elif kind in ("SIM_STATE", "HIL_STATE_QUATERNION"):
            self._see_truth(message, t)

    def _see_truth(self, message, t):
        if message.get_type() == "SIM_STATE":
            place = message.lat_int / 1e7, message.lon_int / 1e7
            altitude, velocity = message.alt, [message.vn, message.ve, message.vd]
        else:
            place, altitude = (message.lat / 1e7, message.lon / 1e7), message.alt / 1e3
            velocity = [message.vx / 100, message.vy / 100, message.vz / 100]
        fix = self.latest.get("GLOBAL_POSITION_INT")
        yaw = math.radians(fix.hdg / 100) if fix else math.nan
        local = self.latest.get("LOCAL_POSITION_NED")
        estimate = np.array([local.x, local.y, local.z] if local else [math.nan] * 3)
        position = np.array([*metres(*place), SITE[2] - altitude])
        self.track.append(
            Moment(t, position, np.array(velocity), yaw, estimate, self.mode, self.armed)
        )

    def attempt(self, number, *parameters):
        self._acks.pop(number, None)
        padded = [*parameters, *[0] * 7][:7]
        self._send(mavlink.MAVLink_command_long_message(self.system, 1, number, 0, *padded))
        self._rig.until(lambda: number in self._acks, 1, must=False)
        return self._acks.get(number) == 0

    def command(self, number, *parameters, seconds=10):
        for _ in range(seconds):
            if self.attempt(number, *parameters):
                return
            self._rig.wait(1)
        raise AssertionError(f"command {number} got {self._acks.get(number)}: {self.texts[-4:]}")

    def connect(self):
        """Until the estimator has a position."""
        self._rig.until(lambda: self.mode, 60)
        truth, status = (115, 230) if self.kind == "px4" else (108, 193)
        for number in (truth, 32, 33, status, 245):
            self.command(511, number, 100_000)

        def located():
            report = self.latest.get("ESTIMATOR_STATUS") or self.latest.get("EKF_STATUS_REPORT")
            return report and report.flags & 16 and "LOCAL_POSITION_NED" in self.latest

        self._rig.until(lambda: self.track and located(), 90)

    def select(self, mode, seconds=10):
        self.command(176, 1, *MODES[self.kind][mode], seconds=seconds)
        self._rig.until(lambda: self.mode == mode, 3)

    def begin_takeoff(self, height):
        if self.kind == "px4":
            self.command(22, *[math.nan] * 6, SITE[2] + height)
            self.command(400, 1, seconds=40)
        else:
            self.select("opora", seconds=40)
            self.command(400, 1, seconds=40)
            self.command(22, 0, 0, 0, 0, 0, 0, height)

    def take_off(self, height):
        self.begin_takeoff(height)
        self._rig.until(lambda: self.now.height > height - 2 and self.now.speed < 0.3, 60)
        self._rig.wait(1)

    def hand_over(self):
        """As a pilot does, from another mode."""
        self.select("hold")
        self._rig.wait(1.5)
        self.select("opora")

    def fly_to(self, north, east, height):
        latitude, longitude = (round(1e7 * angle) for angle in degrees(north, east))
        yaw, place = math.nan, (latitude, longitude, SITE[2] + height)
        self._send(
            mavlink.MAVLink_command_int_message(self.system, 1, 0, 192, 0, 0, -1, 1, 0, yaw, *place)
        )

    def set(self, **parameters):
        for name, value in parameters.items():
            kind = 6 if self.kind == "px4" and name in _PX4_INTEGERS else 9
            number = struct.unpack("<f", struct.pack("<i", value))[0] if kind == 6 else value
            self._send(
                mavlink.MAVLink_param_set_message(self.system, 1, name.encode(), number, kind)
            )
            self._rig.wait(0.1)

    def switch_gps(self, on):
        self.set(**{"SIM_GPS_USED": 10 * on} if self.kind == "px4" else {"SIM_GPS1_ENABLE": on})

    def upload_fence(self, inside, keep_out=()):
        """A polygon to stay in, and circles as (north, east, radius)."""
        items = [(5001, len(inside), corner) for corner in inside]
        items += [(5004, radius, centre) for *centre, radius in keep_out]
        self._fence = [
            mavlink.MAVLink_mission_item_int_message(
                *(self.system, 1, seq, 0, command, 0, 0, size, 0, 0, 0),
                *(round(1e7 * angle) for angle in degrees(*place)),
                *(0, 1),
            )
            for seq, (command, size, place) in enumerate(items)
        ]
        self.latest.pop("MISSION_ACK", None)
        self._send(mavlink.MAVLink_mission_count_message(self.system, 1, len(items), 1))
        assert self._rig.until(lambda: self.latest.get("MISSION_ACK"), 5).type == 0
        self.set(**{"GF_ACTION": 2} if self.kind == "px4" else {"FENCE_ENABLE": 1})
