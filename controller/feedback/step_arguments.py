"""Checking what a caller gives the controller."""

import numbers
from typing import Any

import numpy as np

from messaging.errors import InputError
from plant.arrays import Array

_LATEST_PERIOD = 10**15


def checked_vector(name: str, content: Any, length: int, allows_missing: bool = False) -> Array:
    if allows_missing and isinstance(content, list | tuple):
        content = [np.nan if entry is None else entry for entry in content]
    try:
        vector = np.asarray(content)
    except (ValueError, TypeError):
        vector = np.array(None)
    if vector.dtype.kind not in "fiu" or vector.shape != (length,):
        got = f"shape {vector.shape}" if vector.dtype.kind in "fiu" else "something else"
        raise InputError(f"{name}: must be {length} numbers, but got {got}")
    vector = vector.astype(float)
    bad = np.isinf(vector) if allows_missing else ~np.isfinite(vector)
    if bad.any():
        dead = name == "state" and np.isnan(vector[bad][0])
        mend = "; for a sensor that may fail, set estimator.missing = true" if dead else ""
        raise InputError(f"{name}: entry {np.argmax(bad) + 1} is not finite{mend}")
    return vector


def checked_periods(name: str, seconds: Any, period: float) -> int:
    if isinstance(seconds, np.ndarray) and not seconds.ndim:
        seconds = seconds.item()
    number = type(seconds) is float or isinstance(seconds, numbers.Real)
    if not (number and -1e-6 * period <= seconds <= _LATEST_PERIOD * period):
        raise InputError(f"{name}: got {seconds!r:.40}; give a finite time, not below zero")
    return int(seconds / period + 0.5)
