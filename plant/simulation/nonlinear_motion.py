"""Moving a nonlinear plant on. It shares neither derivatives nor an integrator with the solver."""

import warnings
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.integrate import odeint

from messaging.errors import OporaError
from plant.arrays import Array
from plant.models.nonlinear import NonlinearModel
from plant.models.signal import Signal, inside, split_at_breaks
from plant.models.state_formula import Point

_ACCURACY = 1e-10
_MOST_STEPS = 50_000
_ROUNDED_LEVEL = 1e-6  # a tank that has run dry may end so far below zero


class NonlinearMotion:
    def __init__(self, model: NonlinearModel, push: Signal) -> None:
        self._model, self._push, self._slope = model, push, model.right_side()
        self._switches = [push, *model.switches_in_time()]
        self._peak = np.zeros(model.states)

    def advance(self, x: Array, u: Array, start: float, stop: float) -> Array:
        """The state at `stop`, for a constant u within one period."""
        with np.errstate(all="ignore"):
            if self._model.discrete:
                return self._checked_slope(x, u, start) + self._push.at(start)
            for first, last in pairwise(split_at_breaks(np.array([start, stop]), self._switches)):
                x = self._integrated(x, u, first, last)
        return x

    def _checked_slope(self, x: Array, u: Array, t: float) -> Array:
        slope = self._slope(Point(np.float64(t), np.append(x, u), _ROUNDED_LEVEL))
        if not np.isfinite(slope).all():
            row = int(np.argmin(np.isfinite(slope)))
            formula = self._model.formulas[row]
            values = np.append(x, u)
            at = ", ".join(
                f"{formula.variables[k]} = {values[k]:.6g}" for k in sorted(formula.used)
            )
            raise OporaError(
                f"{self._model.key}: entry {row + 1} has no finite value at t = {t:.6g}, where the "
                f"simulated plant has {at:.200}; keep it from there with a [[limit]] or the bounds"
            )
        return slope

    def _integrated(self, x: Array, u: Array, start: float, stop: float) -> Array:
        earliest, latest = inside(start, stop)
        change = np.abs(self._checked_slope(x, u, earliest) + self._push.at(earliest))
        self._peak = np.maximum(self._peak, np.maximum(np.abs(x), 1e-3 * change * (stop - start)))
        sizes = np.where(self._peak > 0, self._peak, 1e-3 * (self._peak.max() or 1.0))
        with warnings.catch_warnings(action="ignore"):
            ends, report = odeint(
                self._slope_between(u, earliest, latest),
                x,
                [start, stop],
                rtol=_ACCURACY,
                atol=1e-2 * _ACCURACY * sizes,
                tcrit=[stop],
                mxstep=_MOST_STEPS,
                full_output=True,
            )
        if report["tcur"][-1] < latest - 1e-9 * (stop - start) or not np.isfinite(ends[-1]).all():
            # A state that rests near zero by cancellation cannot be followed to its own size.
            if sizes.min() < (least := 1e-3 * self._peak.max()):
                self._peak = np.maximum(self._peak, least)
                return self._integrated(x, u, start, stop)
            raise OporaError(
                f"the simulation failed between {start:.6g} and {stop:.6g} s; look in "
                f"{self._model.key} for a singularity, or a jump that the state slides along"
            )
        return np.asarray(ends[-1])

    def _slope_between(
        self, u: Array, earliest: float, latest: float
    ) -> Callable[[Array, float], Array]:
        values = np.append(self._peak, u)

        def slope(x: Array, t: float) -> Array:
            values[: len(x)], t = x, min(max(t, earliest), latest)
            return self._slope(Point(np.float64(t), values, np.inf)) + self._push.at(t)

        return slope
