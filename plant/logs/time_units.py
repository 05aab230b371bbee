"""The unit of a log's times where nothing names it, judged by the problem's period."""

import logging
from pathlib import Path

import numpy as np

from messaging.errors import InputError
from messaging.files.notations import SERIAL_DAYS
from plant.arrays import Array

_SMALL_UNITS = {"milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
_UNIX_SECONDS = 1e9, 4e9  # from 2001 to 2096
_DAY = 86_400.0
# Periods between rows: as good as one; odd; and too many, or too few, for a log of this plant.
_NEAR, _ODD, _FAR = 5, 30, 200


def seconds_per_count(path: Path, column: str, times: Array, period: float) -> float:
    """Seconds are taken unless they make no sense. Where two units could, it refuses."""
    times = times[np.isfinite(times)]
    steps = np.abs(np.diff(times))
    if not steps.any():
        return 1.0
    step, first = float(np.median(steps[steps > 0])), float(times[0])

    def is_within(ratio: float, factor: float) -> bool:
        return period / ratio <= step * factor <= period * ratio

    def advice(factor: float) -> str:
        return f"--map 't={column}*{factor:g}'"

    warn = logging.getLogger("opora").warning
    side = "further apart" if step > period else "closer"
    seen = f"{path}: {column} steps by {step:.3g}: as seconds, rows are far {side} than the period"
    seen += f" of {period:g} s"
    if step < period / _FAR:
        if SERIAL_DAYS[0] <= first <= SERIAL_DAYS[1] and is_within(_ODD, _DAY):
            warn(f"{seen}. It is read as a spreadsheet's days; for seconds, use {advice(1)}")
            return _DAY
        warn(f"{seen}. If it is in hours or another unit, give that, as in {advice(3600)}")
    if step <= period * _ODD and first < _UNIX_SECONDS[1]:
        return 1.0
    for factor in _SMALL_UNITS.values():
        if _UNIX_SECONDS[0] <= first * factor <= _UNIX_SECONDS[1] and is_within(_FAR, factor):
            return factor
    if step <= period * _ODD:
        return 1.0
    unit, factor = min(_SMALL_UNITS.items(), key=lambda u: abs(np.log(step * u[1] / period)))
    if factor < 1e-3 and is_within(_NEAR, factor):
        warn(f"{seen}. It is read as {unit}; for another unit, change {advice(factor)}")
        return factor
    mend = f"If it is in {unit}, use {advice(factor)}; for seconds, {advice(1)}"
    is_slow_unix_log = _UNIX_SECONDS[0] <= first <= _UNIX_SECONDS[1] and step < 1000
    if step > max(period * _FAR, 1.0) and not is_slow_unix_log:
        raise InputError(f"{seen}. {mend}")
    warn(f"{seen}. {mend}")
    return 1.0
