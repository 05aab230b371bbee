"""ArduPilot's DataFlash log, with the message names of old and current firmware."""

import contextlib
import math
from pathlib import Path

import numpy as np
from pymavlink.DFReader import DFReader_binary

from plant.arrays import Array
from plant.clock import rebooted
from plant.logs.flight_log import FlightLog

_ESTIMATORS = ("XKF1", "NKF1", "EKF1")  # newest first; some firmware logs two
_TARGETS = {"PSCN": "N", "PSCE": "E", "PSCD": "D"}
_BY_ACCELERATION = 5  # the kind of Guided's target in GUIP
_ARMED, _DISARMED, _LANDED, _NOT_LANDED = 10, 11, 18, 28  # events
_BLOCK, _LONGEST_MESSAGE = 512, 255  # bytes
_FEW_FIXES = 10  # by then an estimator that is logged would have shown
_NO_ESTIMATOR = (
    f"it has none of the estimator's messages, {', '.join(_ESTIMATORS)}, and GPS alone is not "
    "read, so turn on attitude logging in LOG_BITMASK, or use the ground station's .tlog"
)


def read(path: Path) -> FlightLog:
    flight, t = FlightLog("ArduPilot DataFlash log", stamps_commands=True), 0.0
    samples: list[list[float]] = []
    setpoints: list[list[float]] = []
    commands: list[list[float]] = []
    shaped: list[list[float]] = []
    wanted, desired = [math.nan] * 6, [math.nan] * 3
    armed = landed = False
    with contextlib.closing(DFReader_binary(str(path))) as log:
        logged = [name for name in _ESTIMATORS if log.counts[log.name_to_id.get(name, 0)]]
        source = logged[0] if logged else ""
        log.rewind()
        end = 0
        while (m := log.recv_msg()) is not None:
            kind, start, end = m.get_type(), end, log.offset
            if end - start > m.fmt.len:
                flight.skip(t, "damaged stretch of the file")
            if kind == source and not getattr(m, "C", 0):  # the first core
                now = m.TimeUS / 1e6 if hasattr(m, "TimeUS") else m.TimeMS / 1e3
                if rebooted(t, now):
                    flight.add_boot(samples, setpoints, _in_si_units(commands, shaped))
                    samples, setpoints, commands, shaped = [], [], [], []
                t = now
                samples.append([t, m.PN, m.PE, m.PD, m.VN, m.VE, m.VD])
            elif axis := _TARGETS.get(kind):
                k = "NED".index(axis)
                wanted[k], wanted[k + 3] = (getattr(m, f"T{v}{axis}", math.nan) for v in "PV")
                desired[k] = getattr(m, f"DA{axis}", math.nan)
                if axis == "E":  # the vertical controller also runs while the pilot steers
                    setpoints.append([m.TimeUS / 1e6, *wanted])
                    shaped.append([m.TimeUS / 1e6, *desired])
            elif kind == "GUIP" and hasattr(m, "aZ"):
                acts = m.Type == _BY_ACCELERATION and not landed
                commands.append([m.TimeUS / 1e6, *((m.aX, m.aY, m.aZ) if acts else [math.nan] * 3)])
            elif kind == "EV":
                armed = m.Id in (_ARMED, _NOT_LANDED) or (armed and m.Id != _DISARMED)
                landed = m.Id == _LANDED or (landed and m.Id != _NOT_LANDED)
        # ArduPilot writes whole blocks, so the log of a finished flight ends in mid-message too.
        ends_with_block = log.data_len % _BLOCK == 0 and log.data_len - end < _LONGEST_MESSAGE
        flight.cut = end < log.data_len and (armed or not ends_with_block)
        if not logged and log.counts[log.name_to_id.get("GPS", 0)] > _FEW_FIXES:
            flight.why_no_position = _NO_ESTIMATOR
    flight.add_boot(samples, setpoints, _in_si_units(commands, shaped))
    return flight


def _in_si_units(commands: list[list[float]], shaped: list[list[float]]) -> Array:
    """Firmware versions log Guided's target in m or in cm, and with z up or down.

    The position controller's smoothed copy of it is always in m with z down, and so tells which.
    """
    rows, copies = (np.array(table).reshape(-1, 4) for table in (commands, shaped))
    copies, known = copies[np.isfinite(copies).all(axis=1)], np.isfinite(rows).all(axis=1)
    if not len(copies) or not known.any():
        return rows[:0]
    beside = np.column_stack([np.interp(rows[known, 0], copies[:, 0], c) for c in copies.T[1:]])
    if np.abs(rows[known, 1:]).sum() > 10 * np.abs(beside).sum():
        rows[:, 1:] /= 100
    if rows[known, 3] @ beside[:, 2] < 0:
        rows[:, 3] *= -1
    return rows
