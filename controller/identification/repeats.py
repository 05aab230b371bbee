"""Readings that a sensor slower than the log only repeats. They tell nothing new, and are late."""

import math
from dataclasses import replace

import numpy as np

from plant.arrays import AnyArray, Array
from plant.logs.response import Response

_FEWEST_RUNS = 20
_LEAST_SHARE = 0.03  # of the values, that are repeated


def without_repeats(response: Response) -> tuple[Response, AnyArray]:
    """And which measurements had any. The commands stay as they are."""
    y = response.y.copy()
    for column in y.T:
        known = np.flatnonzero(~np.isnan(column))
        column[known[_repeats(column[known])]] = np.nan
    is_held = (np.isnan(y) != np.isnan(response.y)).any(axis=0)
    if not is_held.any():
        return response, is_held
    kept = np.asarray(~np.isnan(y).all(axis=1))
    rest = replace(response, y=y).thinned(kept)
    stretch = np.cumsum(response.starts)[kept]
    return replace(rest, starts=np.diff(stretch, prepend=-1) > 0), is_held


def _repeats(values: Array) -> AnyArray:
    firsts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    lengths = np.diff(firsts, append=len(values))
    hold = _rows_per_reading(lengths, np.abs(np.diff(values[firsts])))
    if hold == 1:
        return np.zeros(len(values), bool)
    place = np.arange(len(values)) - np.repeat(firsts, lengths)
    # A value that outlasts two readings was read again, as that of a plant at rest is.
    is_read_again = (place % hold == 0) & (place + hold <= np.repeat(lengths, lengths))
    return np.asarray((place > 0) & ~is_read_again)


def _rows_per_reading(lengths: AnyArray, changes: Array) -> int:
    """From the lengths of the runs of equal values, and the changes between them."""
    repeated = int((lengths > 1).sum())
    if repeated < max(_FEWEST_RUNS, _LEAST_SHARE * len(lengths)):
        return 1
    # Rounding repeats a value too, but it then moves on by a single count about as often.
    if repeated > 3 * (changes < 1.5 * changes.min()).sum():
        return math.ceil(np.median(lengths[lengths > 1]))
    shortest = int(np.quantile(lengths, 0.1, method="lower"))
    return shortest if (lengths % shortest == 0).mean() > 0.9 else 1
