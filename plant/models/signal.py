"""Vectors and matrices that may vary in time: formulas, a Python function, or a table."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from messaging.errors import InputError
from plant.arrays import AnyArray, Array
from plant.models.formula import Formula, latest
from plant.models.switching import Switching


def instants(period: float, first: int, last: int) -> Array:
    """The sampling instants from the first to the last."""
    return period_starts(period, np.arange(first, last + 1, dtype=np.float64))


def period_starts(period: float, periods: Any) -> Any:
    """As a user would write them: 3 * 0.1 is 0.3, so that `t <= 0.3` holds."""
    times = periods * period
    if float(f"{period:.9g}") != period:
        return times
    return times.round(14 - math.ceil(math.log10(times.max(initial=period))))


def period_of(period: float, t: Any) -> Any:
    """The period that a time lies in. The allowance for rounding is less than that of `inside`."""
    return np.floor(t / period * (1 + 1e-13))


class Signal:
    """A constant array, and the base of those that vary. `key` names it in messages."""

    varies = False
    is_held = True  # constant over each period
    may_be_infinite: AnyArray | bool = False  # for each entry, or for all

    def __init__(self, key: str, constant: Array) -> None:
        self.key, self.constant, self.shape = key, constant, constant.shape

    @property
    def is_zero(self) -> bool:
        return not (self.varies or self.constant.any())

    def sample(self, times: Array) -> Array:
        """Its values at these times, stacked along a new first axis."""
        with np.errstate(all="ignore"):
            values = self._sample(times)
        usable = np.isfinite(values)
        if self.may_be_infinite is not False:
            usable |= np.isinf(values) & self.may_be_infinite
        if not usable.all():
            when = f" at t = {times[np.argwhere(~usable)[0, 0]]:.6g}" if self.varies else ""
            raise InputError(f"{self.key}: not finite{when}; give it a finite value throughout")
        return values

    def settles_at(self) -> float | None:
        """A time from which it is certainly constant; None if none is known."""
        return 0.0

    def at(self, t: float) -> Array:
        """Its value at one time, unchecked."""
        return self.constant

    def breaks(self, times: Array) -> Array:
        """The known jumps and corners between the first and last of these sorted times."""
        return np.empty(0)

    def _sample(self, times: Array) -> Array:
        return self.constant[None].repeat(len(times), axis=0)


class FormulaSignal(Signal):
    varies = True

    def __init__(self, key: str, constant: Array, formulas: dict[tuple[int, ...], Formula]) -> None:
        super().__init__(key, constant)
        self.formulas: dict[Any, Formula] = formulas
        self.is_held = not any(formula.uses_time for formula in formulas.values())

    def settles_at(self) -> float | None:
        return latest(formula.settles_at() for formula in self.formulas.values())

    def at(self, t: float) -> Array:
        value, time = self.constant.copy(), np.float64(t)
        for place, formula in self.formulas.items():
            value[place] = formula(time)
        return value

    def _sample(self, times: Array) -> Array:
        values = super()._sample(times)
        for place, formula in self.formulas.items():
            values[:, *place] = formula(times)
        return values

    def breaks(self, times: Array) -> Array:
        found = [np.empty(0)]
        for formula in {formula.text: formula for formula in self.formulas.values()}.values():
            found += formula.signal_breaks(times)
            if formula.uses_time and formula.switches:
                switching = Switching(self.key, formula, formula.period or times[1] - times[0])
                found.append(switching.times(times[:-1], times[1:]))
        return np.concatenate(found)


class FunctionSignal(Signal):
    varies, is_held = True, False

    def __init__(self, key: str, first: Array, function: Callable[[float], Any]) -> None:
        super().__init__(key, first)
        self._function = function

    def settles_at(self) -> None:
        return None

    def at(self, t: float) -> Array:
        value = self._function(float(t))
        try:
            return np.asarray(value, dtype=float).reshape(self.shape)
        except (TypeError, ValueError):
            raise InputError(
                f"{self.key}: at t = {t:.6g} the function must return shape {self.shape} too"
            ) from None

    def _sample(self, times: Array) -> Array:
        return np.array([self.at(t).copy() for t in times])


class TableSignal(Signal):
    """One value per period. The last one holds for ever after."""

    varies = True

    def __init__(self, key: str, table: Array, period: float) -> None:
        super().__init__(key, table[0])
        self._table, self._edges = table, instants(period, 0, len(table) - 1)[1:]

    def settles_at(self) -> float:
        return float(self._edges[-1]) if len(self._edges) else 0.0

    def at(self, t: float) -> Array:
        return np.asarray(self._table[np.searchsorted(self._edges, t, side="right")])

    def _sample(self, times: Array) -> Array:
        return self._table[np.searchsorted(self._edges, times * (1 + 1e-13), side="right")]

    def breaks(self, times: Array) -> Array:
        first, last = np.searchsorted(self._edges, [times[0], times[-1]])
        return self._edges[first:last]


class BlockSignal(Signal):
    """A constant array with signals added to parts of it. Each part is an index and a signal."""

    may_be_infinite = True  # each part checks itself, under its own key

    def __init__(
        self, key: str, constant: Array, parts: Sequence[tuple[tuple[Any, ...], Signal]]
    ) -> None:
        super().__init__(key, constant.copy())
        self._parts = [(place, part) for place, part in parts if part.varies]
        for place, part in parts:
            if not part.varies:
                self.constant[place] += part.constant
        self.varies = bool(self._parts)
        self.is_held = all(part.is_held for _, part in parts)

    def settles_at(self) -> float | None:
        return latest(part.settles_at() for _, part in self._parts)

    def _sample(self, times: Array) -> Array:
        values = super()._sample(times)
        for place, part in self._parts:
            values[:, *place] += part.sample(times)
        return values

    def at(self, t: float) -> Array:
        return np.asarray(self._sample(np.array([t]))[0])

    def breaks(self, times: Array) -> Array:
        return np.concatenate([np.empty(0), *(part.breaks(times) for _, part in self._parts)])


class AlteredSignal(Signal):
    """Another signal, entry by entry times `factor` plus `offset`."""

    varies = True

    def __init__(self, inner: Signal, factor: Array | float, offset: Array | float) -> None:
        super().__init__(inner.key, inner.constant * factor + offset)
        self._inner, self._factor, self._offset = inner, factor, offset
        self.is_held = inner.is_held

    def settles_at(self) -> float | None:
        return self._inner.settles_at()

    @staticmethod
    def of(inner: Signal, factor: Array | float, offset: Array | float) -> Signal:
        altered = AlteredSignal(inner, factor, offset)
        return altered if inner.varies else Signal(inner.key, altered.constant)

    def _sample(self, times: Array) -> Array:
        return self._inner.sample(times) * self._factor + self._offset

    def at(self, t: float) -> Array:
        return self._inner.at(t) * self._factor + self._offset

    def breaks(self, times: Array) -> Array:
        return self._inner.breaks(times)


def split_at_breaks(times: Array, signals: list[Signal]) -> Array:
    """These sorted times, with every break that does not already lie on one of them."""
    breaks = np.unique(np.concatenate([signal.breaks(times) for signal in signals]))
    if not len(breaks):
        return times
    near = 1e-12 * (times[1] - times[0]) + 2e-14 * abs(times[-1])
    after = np.clip(np.searchsorted(times, breaks), 1, len(times) - 1)
    apart = (breaks - times[after - 1] > near) & (times[after] - breaks > near)
    apart[1:] &= np.diff(breaks) > near
    return np.union1d(times, breaks[apart])


def inside(starts: Any, stops: Any) -> tuple[Any, Any]:
    """The ends of intervals, moved inwards just enough to stay clear of a jump on either."""
    margin = np.minimum(2e-12 * (stops - starts) + 2e-13 * np.abs(stops), (stops - starts) / 4)
    return starts + margin, stops - margin
