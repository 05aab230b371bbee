"""A stand-in autopilot's MAVLink. `stand_in_flight` has its modes and its physics.

python -m tests.helpers.stand_in px4|arducopter SYSTEM LATITUDE LONGITUDE PORT STATION_PORT
"""

import contextlib
import math
import socket
import struct
import sys
import time

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from tests.helpers.ground_station import MODES, SITE, degrees, metres
from tests.helpers.stand_in_flight import ACCEPTED, DENIED, STEP, UNSUPPORTED, ArduCopter, Px4


class Port:
    """One of its links. `send` takes a message."""

    def __init__(self, send):
        self.send, self.intervals, self.due = send, {0: 1.0}, {}


class StandIn:
    def __init__(self, kind, system, place):
        self.kind, self.system, self._origin = kind, system, place
        self.ports, self.received, self.battery = [], [], 90
        self.ignores = set()  # types of message, as if they were lost on the way
        self._fence, self._fence_size, self._random = [], 0, np.random.default_rng(system)
        self.flight = Px4() if kind == "px4" else ArduCopter()
        self._booted = -60.0

    def add_port(self, send):
        self.ports.append(Port(send))
        return self.ports[-1]

    def reboot(self):
        """As for a new battery: its clock starts again, and its links forget their rates."""
        self._booted = self.flight.t
        for port in self.ports[1:]:
            port.intervals = {0: 1.0}

    def step(self):
        self.flight.advance()
        t = self.flight.t
        for port in self.ports:
            for number, interval in list(port.intervals.items()):
                if t >= port.due.setdefault(number, t) - 1e-9:
                    port.due[number] = max(port.due[number] + interval, t - interval)
                    if message := self._report(number):
                        port.send(message)

    def receive(self, message, port):
        kind = message.get_type()
        if kind in self.ignores or getattr(message, "target_system", self.system) != self.system:
            return
        if port is not self.ports[0]:
            self.received.append((self.flight.t, message))
        if kind == "STATUSTEXT":
            self.ports[0].send(message)
        elif kind == "SET_POSITION_TARGET_LOCAL_NED":
            assert message.coordinate_frame == 1
            self.flight.take_setpoint(message)
        elif kind in ("COMMAND_LONG", "COMMAND_INT"):
            result = self._command(message, port)
            sender = message.get_srcSystem(), message.get_srcComponent()
            port.send(mavlink.MAVLink_command_ack_message(message.command, result, 0, 0, *sender))
        elif kind.startswith("PARAM_"):
            self._parameter(message, port)
        elif kind.startswith("MISSION_"):
            self._mission(message, port)

    def _command(self, message, port):
        flight, number = self.flight, message.command
        if number == 511:
            if self.kind == "px4" and message.param1 == 0:
                return DENIED
            port.intervals[int(message.param1)] = message.param2 / 1e6
        elif number == 512:
            port.send(self._report(int(message.param1)))
        elif number == 176:
            modes = {numbers: name for name, numbers in MODES[self.kind].items()}
            return flight.select(modes[message.param2, message.param3])
        elif number == 400:
            return flight.arm(message.param1)
        elif number == 22:
            return flight.take_off(message.param7 - (SITE[2] if self.kind == "px4" else 0))
        elif number in (20, 21):
            return flight.select("return" if number == 20 else "land")
        elif number == 192:
            north, east = metres(message.x / 1e7, message.y / 1e7, self._origin)
            flight.fly_to(np.array([north, east, SITE[2] - message.z]))
        else:
            return UNSUPPORTED
        return ACCEPTED

    def _parameter(self, message, port):
        name, parameters = message.param_id, self.flight.parameters
        if name not in parameters:
            return
        is_whole = isinstance(parameters[name], int)
        as_bytes = is_whole and self.kind == "px4"
        if message.get_type() == "PARAM_SET":
            value = message.param_value
            value = struct.unpack("<i", struct.pack("<f", value))[0] if as_bytes else value
            parameters[name] = type(parameters[name])(value)
            if name.startswith("SIM_GPS"):
                self.flight.gps_lost_at = math.inf if value else self.flight.t
        value = parameters[name]
        value = struct.unpack("<f", struct.pack("<i", value))[0] if as_bytes else float(value)
        kind = 6 if is_whole else 9
        port.send(mavlink.MAVLink_param_value_message(name.encode(), value, kind, 1000, 65535))

    def _mission(self, message, port):
        kind, sender = message.get_type(), (message.get_srcSystem(), message.get_srcComponent())
        if kind == "MISSION_REQUEST_LIST":
            port.send(mavlink.MAVLink_mission_count_message(*sender, len(self._fence), 1))
        elif kind == "MISSION_REQUEST_INT":
            fields = self._fence[message.seq] | {"target_system": sender[0]}
            fields["target_component"] = sender[1]
            port.send(mavlink.MAVLink_mission_item_int_message(**fields))
        elif kind != "MISSION_ACK":
            if kind == "MISSION_COUNT":
                self._fence, self._fence_size = [], message.count
            else:
                self._fence.append({name: getattr(message, name) for name in message.fieldnames})
            if len(self._fence) < self._fence_size:
                port.send(mavlink.MAVLink_mission_request_int_message(*sender, len(self._fence), 1))
            else:
                port.send(mavlink.MAVLink_mission_ack_message(*sender, 0, 1))

    def _degrees(self, position):
        return [round(1e7 * angle) for angle in degrees(*position[:2], self._origin)]

    def _report(self, number):
        flight, px4 = self.flight, self.kind == "px4"
        clock = round(1000 * (flight.t - self._booted))
        if number == 0:
            main, sub = MODES[self.kind][flight.mode]
            mode, status = main << 16 | sub << 24 if px4 else main, 4 if flight.armed else 3
            return mavlink.MAVLink_heartbeat_message(
                2,
                12 if px4 else 3,
                1 + 128 * flight.armed,
                mode,
                5 if flight.in_failsafe else status,
                3,
            )
        if number == 32:
            motion = np.append(flight.estimate, flight.velocity) + self._random.normal(0, 0.02, 6)
            return mavlink.MAVLink_local_position_ned_message(clock, *motion.tolist())
        if number in (230, 193):
            flags = 0b1100111111 if flight.has_position else 0b10100101
            if px4:
                return mavlink.MAVLink_estimator_status_message(clock, flags, *[0] * 8)
            return mavlink.MAVLink_ekf_status_report_message(flags, *[0] * 5)
        if number == 245:
            aloft = 3 if flight.is_taking_off else 4 if flight.mode == "land" else 2
            return mavlink.MAVLink_extended_sys_state_message(0, 1 if flight.is_landed else aloft)
        if number == 1:
            return mavlink.MAVLink_sys_status_message(0, 0, 0, 0, 0, 0, self.battery, *[0] * 6)
        if number == 85 and flight.mode == "opora" and not px4:
            return self._echo(clock)
        return self._place_report(number, clock)

    def _echo(self, clock):
        setpoint, destination = self.flight.setpoint, self.flight.destination
        mask, motion = 3079, [0.0] * 9
        if destination is not None:
            mask, motion[:3] = 3576, destination.tolist()
        elif setpoint and setpoint.type_mask != 3527:
            mask = setpoint.type_mask | 3072
            motion = [
                getattr(setpoint, name)
                for name in ["x", "y", "z", "vx", "vy", "vz", "afx", "afy", "afz"]
            ]
        return mavlink.MAVLink_position_target_local_ned_message(clock, 1, mask, *motion, 0, 0)

    def _place_report(self, number, clock):
        flight = self.flight
        if number == 49:
            place = *self._degrees([0, 0]), round(1e3 * SITE[2])
            return mavlink.MAVLink_gps_global_origin_message(*place)
        if number == 242:
            place = *self._degrees(flight.home), round(1e3 * (SITE[2] - flight.home[2]))
            return mavlink.MAVLink_home_position_message(
                *place, *flight.home, [1, 0, 0, 0], 0, 0, 0
            )
        if number == 33:
            heights = (
                round(-1e3 * (flight.estimate[2] - zero)) for zero in (SITE[2], flight.home[2])
            )
            heading = round(100 * math.degrees(flight.yaw)) % 36000
            place = *self._degrees(flight.estimate), *heights
            return mavlink.MAVLink_global_position_int_message(clock, *place, 0, 0, 0, heading)
        if number in (108, 115):  # the truth
            return mavlink.MAVLink_sim_state_message(
                *(*[0] * 6, flight.yaw, *[0] * 8, SITE[2] - flight.position[2], 0, 0),
                *(*flight.velocity, *self._degrees(flight.position)),
            )
        return None


def serve(kind, system, latitude, longitude, port, station_port):
    """Like PX4, it answers only the first port that speaks to it."""
    autopilot = StandIn(kind, int(system), (float(latitude), float(longitude)))
    own = mavlink.MAVLink(None, int(system), 1)
    links = []
    for local, partner in ((0, [("127.0.0.1", int(station_port))]), (int(port), [])):
        end = socket.socket(type=socket.SOCK_DGRAM)
        end.bind(("127.0.0.1", local))
        end.setblocking(False)

        def send(message, end=end, partner=partner):
            if partner:
                end.sendto(message.pack(own), partner[0])

        links.append((end, partner, mavlink.MAVLink(None), autopilot.add_port(send)))
    began = time.monotonic()
    while True:
        time.sleep(max(began + autopilot.flight.t + STEP - time.monotonic(), 0))
        for end, partner, codec, link in links:
            with contextlib.suppress(BlockingIOError):
                while True:
                    data, sender = end.recvfrom(65536)
                    partner[:] = partner or [sender]
                    for message in codec.parse_buffer(data) or []:
                        autopilot.receive(message, link)
        autopilot.step()


if __name__ == "__main__":
    serve(*sys.argv[1:])
