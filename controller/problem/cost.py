"""The [cost] section."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.config.section import Section
from controller.problem.horizon import Horizon
from messaging.errors import InputError
from plant.arrays import AnyArray, Array
from plant.models.nonlinear import Model
from plant.models.quadrature import period_means
from plant.models.signal import Signal, instants

_WEIGHTS = ("input", "fuel", "effort")


class Pieces(NamedTuple):
    """One input's cost per second, linear between its knots."""

    knots: Array
    slopes: Array
    intercepts: Array

    def at(self, values: Array) -> Array:
        piece = np.clip(np.searchsorted(self.knots, values) - 1, 0, len(self.slopes) - 1)
        return np.asarray(self.slopes[piece] * values + self.intercepts[piece])


@dataclass(frozen=True)
class CostSchedule:
    """The weights of input, fuel and effort, where any of them varies."""

    signals: tuple[Signal, ...]
    period: float
    discrete: bool  # then plain t too is read as a period starts

    def weights(self, first: int, count: int) -> list[Array]:
        times = instants(self.period, first, first + count)
        weights = [
            signal.sample(times[:-1]) if self.discrete else period_means(signal, times)
            for signal in self.signals
        ]
        for signal, values in zip(self.signals[1:], weights[1:], strict=True):
            if (values < 0).any():
                k, i = np.argwhere(values < 0)[0]
                when = f" at t = {times[k]:.6g}" if signal.varies else ""
                raise InputError(
                    f"{signal.key}: has {values[k, i]:g}{when}; entries must be at least 0"
                )
        return weights


@dataclass(frozen=True)
class Cost:
    """`input`, `fuel` and `effort` are the weights at t = 0."""

    input: Array
    fuel: Array
    effort: Array
    pieces: int  # of the piecewise-linear stand-in for u^2; 0 for u^2 itself
    terminal: Array
    schedule: CostSchedule | None = None

    @property
    def varies(self) -> bool:
        return self.schedule is not None

    @property
    def signals(self) -> tuple[Signal, ...]:
        if self.schedule:
            return self.schedule.signals
        return tuple(Signal(f"cost.{key}", getattr(self, key)) for key in _WEIGHTS)

    @property
    def has_effort(self) -> AnyArray:
        """For each input, whether it may ever have."""
        return np.asarray((self.effort > 0) | self.signals[2].varies)

    @property
    def is_quadratic(self) -> bool:
        return not self.pieces and not self.signals[2].is_zero

    def weights(self, first: int, count: int) -> tuple[Array, Array, Array]:
        """Of input, fuel and effort, each with a row for each of `count` periods from `first`."""
        if self.schedule and count:
            linear, fuel, effort = self.schedule.weights(first, count)
        else:
            linear, fuel, effort = (np.tile(getattr(self, key), (count, 1)) for key in _WEIGHTS)
        return linear, fuel, effort

    def of(
        self, u: Array, end: Array, period: float, bounds: tuple[Array, Array] | None = None
    ) -> float:
        """Of these commands from period 0, and the state that they end in. Given the inputs'
        bounds, with the linear pieces between them, if there are any, in place of u^2."""
        linear, fuel, effort = self.weights(0, len(u))
        running = (linear * u + fuel * np.abs(u) + effort * self.squares(u, bounds)).sum()
        return float(running * period + self.terminal @ end)

    def squares(self, u: Array, bounds: tuple[Array, Array] | None) -> Array:
        squares = u**2
        if bounds is not None and self.pieces:
            for i in np.flatnonzero(self.has_effort):
                squares[:, i] = self._pieces(bounds[0][i], bounds[1][i], 0.0, 0.0, 1.0).at(u[:, i])
        return squares

    def linear_pieces(self, i: int, lower: float, upper: float, period: int = 0) -> Pieces:
        """Of input i in one period, for a cost that is not quadratic."""
        return self._pieces(lower, upper, *(weight[0, i] for weight in self.weights(period, 1)))

    def knots(self, lower: float, upper: float, curved: bool = True) -> Array:
        """Zero is a knot wherever it lies between the bounds."""
        ends = [lower, 0.0, upper] if lower < 0 < upper else [lower, upper]
        if not curved or lower == upper:
            return np.array(ends)
        counts = np.maximum(np.rint(self.pieces * np.diff(ends) / (upper - lower)), 1)
        return np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), ends)

    def _pieces(
        self, lower: float, upper: float, linear: float, fuel: float, effort: float
    ) -> Pieces:
        knots = self.knots(lower, upper, curved=bool(effort))
        left, right = knots[:-1], knots[1:]
        slopes = linear + fuel * np.sign(left + right)
        if not effort:
            return Pieces(knots, slopes, np.zeros(len(slopes)))
        return Pieces(knots, slopes + effort * (left + right), -effort * left * right)

    def of_fuel_alone(self) -> "Cost":
        none, each = np.zeros(len(self.fuel)), np.ones(len(self.fuel))
        return Cost(input=none, fuel=each, effort=none, pieces=2, terminal=0 * self.terminal)

    def of_effort_alone(self, effort: Array) -> "Cost":
        none = np.zeros(len(self.fuel))
        return Cost(input=none, fuel=none, effort=effort, pieces=0, terminal=0 * self.terminal)

    @staticmethod
    def read(root: Section, horizon: Horizon, model: Model) -> "Cost":
        section = root.section("cost", "input fuel effort pieces terminal")
        shape = ((model.inputs, "input"),)
        signals = tuple(
            section.signal(key, shape, horizon.period, horizon.array_length, 0.0)
            for key in _WEIGHTS
        )
        schedule = CostSchedule(signals, horizon.period, model.discrete)
        varies = any(signal.varies for signal in signals)
        schedule.weights(0, horizon.steps if varies else 1)
        linear, fuel, effort = (signal.sample(np.zeros(1))[0] for signal in signals)
        return Cost(
            input=linear,
            fuel=fuel,
            effort=effort,
            pieces=section.whole("pieces", 0, least=2, most=1000),
            terminal=section.array("terminal", ((model.states, "state"),), 0.0),
            schedule=schedule if varies else None,
        )
