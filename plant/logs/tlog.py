"""A ground station's MAVLink telemetry log: each packet follows eight bytes of Unix time."""

import mmap
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from plant.arrays import Array
from plant.clock import rebooted
from plant.geodesy import is_a_fix, north_east_down
from plant.logs.flight_log import FlightLog, gap_threshold
from plant.mavlink_dialect import NO_POSITION, NO_VELOCITY

_STAMP, _CHECKSUM = 8, 2  # bytes
_RECORD = re.compile(rb"\x00[\x00-\x0f].{6}[\xfd\xfe]", re.DOTALL)  # microseconds, until 2112
_SAME_MOMENT, _NEAR = 0.025, 0.5  # seconds


class _Boot:
    def __init__(self) -> None:
        self.local: list[list[float]] = []
        self.fixes: list[list[float]] = []
        self.setpoints: list[list[float]] = []
        self.commands: list[list[float]] = []
        self.t = 0.0


def read(path: Path, system: int | None) -> FlightLog:
    """With no `system`, the first that reports a position."""
    flight, boot = FlightLog("MAVLink telemetry log"), _Boot()
    px4_systems, others, has_fix = set(), set(), False
    for m in _packets(path, flight):
        if m is None:
            flight.skip(boot.t, "bad packet")
        elif m.get_type() in ("LOCAL_POSITION_NED", "GLOBAL_POSITION_INT"):
            system = system or m.get_srcSystem()
            if m.get_srcSystem() != system:
                flight.skipped[f"position of system {m.get_srcSystem()} (see --system)"] += 1
                others.add(m.get_srcSystem())
                continue
            if rebooted(boot.t, m.time_boot_ms / 1000):
                _finish(flight, boot)
                boot = _Boot()
            _add_position(flight, boot, m)
        elif m.get_type() == "POSITION_TARGET_LOCAL_NED" and m.get_srcSystem() == system:
            _add_setpoint(boot, m)
            _add_command(boot, m, is_px4=system in px4_systems)
        elif m.get_type() == "HEARTBEAT" and m.autopilot == mavlink.MAV_AUTOPILOT_PX4:
            px4_systems.add(m.get_srcSystem())
        elif m.get_type() == "GPS_RAW_INT" and m.fix_type >= mavlink.GPS_FIX_TYPE_3D_FIX:
            has_fix = True
    _finish(flight, boot)
    if others:
        listed = " or ".join(map(str, sorted(others)))
        flight.why_no_position = f"system {system} reports none, so use --system {listed}"
    elif has_fix and not flight.cut:
        flight.why_no_position = (
            "it has a GPS fix, but not the estimator's LOCAL_POSITION_NED or GLOBAL_POSITION_INT, "
            "so have the ground station ask for those, or use the autopilot's own log"
        )
    elif flight.skipped["no GPS fix"] and not has_fix and not flight.cut:
        flight.why_no_position = "the GPS never had a fix, so log a flight with one"
    return flight


def _add_position(flight: FlightLog, boot: _Boot, m: Any) -> None:
    boot.t = t = m.time_boot_ms / 1000
    if m.get_type() == "LOCAL_POSITION_NED":
        boot.local.append([t, m.x, m.y, m.z, m.vx, m.vy, m.vz])
    elif is_a_fix(m.lat / 1e7, m.lon / 1e7):
        # Above home, since the absolute altitude leaps when the GPS first supplies one.
        speeds = (m.vx / 100, m.vy / 100, m.vz / 100)
        boot.fixes.append([t, m.lat / 1e7, m.lon / 1e7, m.relative_alt / 1000, *speeds])
    else:
        flight.skip(t, "no GPS fix")


def _add_setpoint(boot: _Boot, m: Any) -> None:
    if m.coordinate_frame != mavlink.MAV_FRAME_LOCAL_NED or m.type_mask & NO_POSITION:
        return
    speeds = (np.nan,) * 3 if m.type_mask & NO_VELOCITY else (m.vx, m.vy, m.vz)
    boot.setpoints.append([m.time_boot_ms / 1000, m.x, m.y, m.z, *speeds])


def _add_command(boot: _Boot, m: Any, is_px4: bool) -> None:
    """PX4 reports the sum that it turns into thrust. ArduPilot reports what it was sent, and its
    own loops add to an acceleration that comes with a position or a velocity."""
    is_alone = m.type_mask & (NO_POSITION | NO_VELOCITY) == NO_POSITION | NO_VELOCITY
    is_given = m.coordinate_frame == mavlink.MAV_FRAME_LOCAL_NED
    is_given &= not m.type_mask & mavlink.POSITION_TARGET_TYPEMASK_AX_IGNORE
    u = (m.afx, m.afy, m.afz) if is_given and (is_px4 or is_alone) else (np.nan,) * 3
    boot.commands.append([m.time_boot_ms / 1000, *u])


def _finish(flight: FlightLog, boot: _Boot) -> None:
    samples, t = _merged(boot), np.array([row[0] for row in boot.local])
    for k in np.flatnonzero(np.diff(t) > gap_threshold(t)):
        if between := ((t[k] < samples[:, 0]) & (samples[:, 0] < t[k + 1])).sum():
            detail = (
                f"no local position for {t[k + 1] - t[k]:.2f} s; {between} global ones stand in"
            )
            flight.note(t[k], "gap", detail)
    flight.add_boot(samples, boot.setpoints, boot.commands)


def _packets(path: Path, flight: FlightLog) -> Iterator[Any]:
    """None for each packet that is damaged."""
    decoder, place = mavlink.MAVLink(None), 0
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        while found := _RECORD.search(data, place):
            if found.start() > place:
                yield None
            start = found.start() + _STAMP
            place = start + _packet_length(data[start : start + 3])
            if place > len(data):
                break
            try:
                yield decoder.decode(bytearray(data[start:place]))
            except mavlink.MAVError:
                if not _RECORD.match(data, place):  # its length was damaged too
                    following = _RECORD.search(data, start)
                    place = following.start() if following else len(data)
                yield None
        flight.cut = place != len(data)


def _packet_length(head: bytes) -> int:
    marker, payload, flags = head.ljust(3, b"\0")
    if marker == mavlink.PROTOCOL_MARKER_V1:
        return mavlink.HEADER_LEN_V1 + payload + _CHECKSUM
    length = mavlink.HEADER_LEN_V2 + payload + _CHECKSUM
    if flags & mavlink.MAVLINK_IFLAG_SIGNED:
        length += mavlink.MAVLINK_SIGNATURE_BLOCK_LEN
    return length


def _merged(boot: _Boot) -> Array:
    """The local positions, and between them the global ones, moved into the local frame."""
    local, fixes = (np.array(rows).reshape(-1, 7) for rows in (boot.local, boot.fixes))
    if not len(fixes):
        return local
    fixes[:, 1:4] = north_east_down(fixes[:, 1:4], fixes[0, 1:4])
    sound = local[np.isfinite(local).all(axis=1)]
    if not len(sound):
        return np.vstack([local, fixes])
    sound, fixes = (rows[np.argsort(rows[:, 0])] for rows in (sound, fixes))
    nearest = sound[np.rint(np.interp(fixes[:, 0], sound[:, 0], np.arange(len(sound)))).astype(int)]
    apart = fixes[:, 0] - nearest[:, 0]
    offsets = nearest[:, 1:4] + nearest[:, 4:] * apart[:, None] - fixes[:, 1:4]
    paired = np.abs(apart) <= max(_NEAR, np.abs(apart).min())
    for axis in range(3):  # the offset moves when the autopilot resets its origin or its altitude
        fixes[:, 1 + axis] += np.interp(fixes[:, 0], fixes[paired, 0], offsets[paired, axis])
    return np.vstack([local, fixes[np.abs(apart) > _SAME_MOMENT]])
