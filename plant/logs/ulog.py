"""PX4's ULog."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pyulog import ULog

from plant.arrays import Array
from plant.logs.flight_log import FlightLog

_FIELDS = ("x", "y", "z", "vx", "vy", "vz")
_POSITION, _SETPOINT = "vehicle_local_position", "vehicle_local_position_setpoint"
_LANDING = "vehicle_land_detected"


def read(path: Path) -> FlightLog:
    flight, whole = FlightLog("PX4 ULog"), _whole_length(path)
    flight.cut = whole < path.stat().st_size
    log = ULog(str(path), [_POSITION, _SETPOINT, _LANDING])
    topics = {topic.name: topic.data for topic in log.data_list if topic.multi_id == 0}
    if _POSITION not in topics:
        if not flight.cut:
            flight.why_no_position = f"it lacks the topic {_POSITION}, so log that (SDLOG_PROFILE)"
        return flight
    data = topics[_POSITION]
    rows, valid = _rows(data), np.ones(len(data["timestamp"]), bool)
    for flag in ("xy_valid", "z_valid", "v_xy_valid", "v_z_valid"):
        valid &= data.get(flag, 1) != 0
    if not valid.any():
        flight.why_no_position = "the estimator marked every one invalid, so log once it has one"
    for t in rows[~valid, 0]:
        flight.skip(t, "position marked invalid")
    for axes, deltas in (("xy", ("delta_xy[0]", "delta_xy[1]")), ("z", ("delta_z",))):
        for k in np.flatnonzero(np.diff(data.get(f"{axes}_reset_counter", [0]))) + 1:
            distance = np.linalg.norm([data[name][k] for name in deltas if name in data])
            flight.note(rows[k, 0], "reset", f"the estimator moved {axes} by {distance:.2f} m")
    for dropout in log.dropouts:
        flight.note(dropout.timestamp / 1e6, "dropout", f"the logger lost {dropout.duration} ms")
    if log.file_corruption:
        flight.skip(rows[0, 0], "damaged stretch of the file")
    if _SETPOINT in topics:
        flight.add_boot(rows[valid], _rows(topics[_SETPOINT]), _commands(topics))
    else:
        flight.add_boot(rows[valid], [], [])
    return flight


def _commands(topics: dict[str, Any]) -> Array:
    """What the position controller turns into thrust, whoever gives it its setpoints."""
    rows = _rows(topics[_SETPOINT], [f"acceleration[{axis}]" for axis in range(3)])
    if landing := topics.get(_LANDING):
        touches = (landing["landed"] != 0) | (landing.get("ground_contact", 0) != 0)
        latest = np.searchsorted(landing["timestamp"] / 1e6, rows[:, 0], "right") - 1
        rows[touches[np.maximum(latest, 0)], 1:] = np.nan
    return rows


def _rows(data: dict[str, Any], fields: Sequence[str] = _FIELDS) -> Array:
    absent = np.full(len(data["timestamp"]), np.nan)
    return np.column_stack([data["timestamp"] / 1e6, *(data.get(name, absent) for name in fields)])


def _whole_length(path: Path) -> int:
    """Where the last complete message ends. pyulog does not say whether a file was cut."""
    size, end = path.stat().st_size, 16
    with path.open("rb") as file:
        while file.seek(end) and len(head := file.read(3)) == 3:
            if (following := end + 3 + int.from_bytes(head[:2], "little")) > size:
                break
            end = following
    return end
