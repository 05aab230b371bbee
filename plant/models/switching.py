"""Where a formula jumps or has a corner, and the limits on how often it may."""

import math

import numpy as np

from messaging.errors import InputError
from plant.arrays import AnyArray, Array
from plant.models.formula import Formula

MOST_JUMPS, MOST_CORNERS = 50, 300  # in one period
_MOST_SWITCHES = 4096  # in one period, with those that leave the formula smooth
_BISECTIONS = 49
_QUIET_BATCH, _BUSY_BATCH = 2048, 256  # intervals that are searched at once
_FIRST_BATCH = 16  # of busy ones; small, so that a refusal is quick


def uneven_shares(count: int) -> Array:
    """From 0 to 1, twice as many steps as `count`. No wave keeps time with them."""
    even = np.arange(count + 1.0)
    between = even[:-1] + np.random.default_rng(0).uniform(0.1, 0.9, count)
    return np.union1d(even, between) / count


_COARSE = uneven_shares(16)
_FINE = np.union1d(_COARSE, uneven_shares(512))


class Switching:
    """Each interval is looked at coarsely, and one that switches twice or more finely.

    Bisection follows wherever a switch changes, so even a pulse shorter than a period is found.
    """

    def __init__(self, key: str, formula: Formula, period: float) -> None:
        self._key, self._formula, self._period = key, formula, period

    def times(self, starts: Array, stops: Array) -> Array:
        """Of the jumps and corners within these intervals, in no order."""
        found = [np.empty(0)]
        with np.errstate(all="ignore"):
            for k in range(0, len(starts), _QUIET_BATCH):
                found += self._within(starts[k : k + _QUIET_BATCH], stops[k : k + _QUIET_BATCH])
        return np.concatenate(found)

    def _within(self, starts: Array, stops: Array) -> list[Array]:
        grid = _grid(starts, stops, _COARSE)
        changes = self._changes(grid)
        if not changes.any():
            return []
        busy, long = changes.sum(axis=1) > 1, stops - starts > 1.5 * self._period
        found = [self._located(grid[~busy], changes[~busy])]
        short = np.flatnonzero(busy & ~long)
        for some in np.split(short, range(_FIRST_BATCH, len(short), _BUSY_BATCH)):
            grid = _grid(starts[some], stops[some], _FINE)
            found.append(self._located(grid, self._changes(grid)))
        if (busy := busy & long).any():
            parts = [
                np.linspace(start, stop, round((stop - start) / self._period) + 1)
                for start, stop in zip(starts[busy], stops[busy], strict=True)
            ]
            starts = np.concatenate([edges[:-1] for edges in parts])
            found.append(self.times(starts, np.concatenate([edges[1:] for edges in parts])))
        return found

    def _changes(self, times: Array) -> AnyArray:
        """Whether any switch differs between each time of a row and the next."""
        changes = np.zeros((len(times), times.shape[1] - 1), bool)
        for switch in self._formula.switches:
            if np.ndim(values := switch(times)):
                values = np.where(values == values, values, 0)  # NaN counts as no change
                changes |= values[:, 1:] != values[:, :-1]
        return changes

    def _located(self, grid: Array, changes: AnyArray) -> Array:
        starts, stops = grid[:, :-1][changes], grid[:, 1:][changes]
        if not len(starts):
            return starts
        counted = 0.0
        for _ in range(_BISECTIONS):
            halves = np.array([starts, (starts + stops) / 2, stops]).T
            changes = self._changes(halves)
            starts, stops = halves[:, :-1][changes], halves[:, 1:][changes]
            if len(starts) > counted:
                self._limit(starts, _MOST_SWITCHES, f"jumps more than {MOST_JUMPS} times")
                counted = 1.5 * len(starts)
        return self._checked(np.unique(stops), grid)

    def _checked(self, times: Array, grid: Array) -> Array:
        """A switch need not be a jump, nor even a corner: a factor of zero may hide it."""
        if not (crowded := self._crowded(times, MOST_JUMPS)).any():
            return times
        step = 1e-7 * self._period + 2e-13 * np.abs(times)
        before, across, after = np.diff(
            self._formula(times + np.array([[-3], [-1], [1], [3]]) * step), axis=0
        )
        values = np.abs(self._formula(grid))
        noise = 1e-13 * values.max(where=np.isfinite(values), initial=0.0)
        slopes = np.abs(before) + np.abs(after)
        jumps = np.abs(across) > 10 * slopes + noise
        corners = ~jumps & (np.abs(after - before) > 0.01 * slopes + noise)
        apart = np.diff(times, prepend=-math.inf) > step  # a sign switches to zero, and on
        self._limit(times[jumps & apart], MOST_JUMPS, f"jumps more than {MOST_JUMPS} times")
        self._limit(times[corners & apart], MOST_CORNERS, f"has more than {MOST_CORNERS} corners")
        pulses = ~apart | np.roll(~apart, -1)  # too short for the test above
        return times[~crowded | jumps | corners | pulses]

    def _crowded(self, times: Array, most: int) -> AnyArray:
        """For each time, whether its period holds more than so many of them."""
        if len(times) <= most:
            return np.zeros(len(times), bool)
        periods = np.floor(times / self._period * (1 + 1e-12) + 1e-9)
        _, period, counts = np.unique(periods, return_inverse=True, return_counts=True)
        return np.asarray(counts[period] > most)

    def _limit(self, times: Array, most: int, what: str) -> None:
        if (crowded := self._crowded(times, most)).any():
            first = round(times[crowded].min() / self._period) * self._period
            raise InputError(
                f"{self._key}: {what} a period near t = {first:.6g}; "
                "shorten the period or smooth the formula"
            )


def _grid(starts: Array, stops: Array, shares: Array) -> Array:
    """A row of times for each interval."""
    grid = starts[:, None] + shares * (stops - starts)[:, None]
    grid[:, -1] = stops
    return grid
