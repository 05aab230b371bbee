"""The [input] section."""

import math
from dataclasses import dataclass

import numpy as np

from controller.config.section import REQUIRED, Section
from controller.problem.constraints import crossed_bounds
from controller.problem.horizon import Horizon
from messaging.errors import InputError
from plant.arrays import AnyArray, Array
from plant.models.nonlinear import Model
from plant.models.signal import Signal, instants

MOST_DELAY_PERIODS = 1000


@dataclass(frozen=True)
class Inputs:
    lower: Signal
    upper: Signal
    rate: Array  # per second; inf where there is no limit
    delay: float
    idle: Array  # the command when there is no plan to follow
    coast: float  # how long the last plan is followed once states stop
    is_bounded: bool  # whether every bound is finite
    scale: Array  # a finite, positive size for each input

    @property
    def vary(self) -> bool:
        return self.lower.varies or self.upper.varies

    @property
    def has_rate(self) -> bool:
        return min(self.rate.tolist()) < math.inf

    def bounds(self, times: Array) -> tuple[Array, Array]:
        """The bounds of the periods that start at these times."""
        lower, upper = self.lower.sample(times), self.upper.sample(times)
        if (lower > upper).any():
            k, i = np.argwhere(lower > upper)[0]
            when = f" at t = {times[k]:.6g}" if self.vary else ""
            raise InputError(f"input.lower: {crossed_bounds(i, lower[k], upper[k], 'input', when)}")
        return lower, upper

    def idle_at(self, t: float) -> Array:
        return np.clip(self.idle, self.lower.at(t), self.upper.at(t))

    @staticmethod
    def read(root: Section, model: Model, horizon: Horizon, quadratic: AnyArray) -> "Inputs":
        """Only the inputs whose cost is `quadratic` may lack a bound."""
        keys = "lower upper rate delay idle coast"
        section = root.section("input", keys, None if quadratic.all() else REQUIRED)
        shape = ((model.inputs, "input"),)
        rate = section.array("rate", shape, math.inf, least=0.0, infinite=True)
        lower = _bound(section, "lower", -math.inf, horizon, quadratic)
        upper = _bound(section, "upper", math.inf, horizon, quadratic)
        first = np.concatenate([lower.sample(np.zeros(1)), upper.sample(np.zeros(1))])
        idle = section.array("idle", shape, 0.0)
        start = root.section("start", "state input", REQUIRED).array("input", shape, 0.0)
        inputs = Inputs(
            lower=lower,
            upper=upper,
            rate=rate,
            delay=read_delay(section, model, 0.0),
            idle=idle,
            coast=section.number("coast", max(1.0, 5 * horizon.period)),
            is_bounded=bool(np.isfinite(first).all()),
            scale=_scale(first, np.vstack([first, idle, start])),
        )
        inputs.bounds(instants(horizon.period, 0, horizon.steps - 1 if inputs.vary else 0))
        return inputs


def read_delay(section: Section, model: Model, default: float) -> float:
    delay = section.number("delay", default, most=MOST_DELAY_PERIODS * model.period)
    periods = delay / model.period
    if model.discrete and abs(periods - round(periods)) > 1e-6:
        near = " or ".join(
            f"{whole(periods) * model.period:.10g}" for whole in (math.floor, math.ceil)
        )
        raise section.error(
            "delay", f"is {delay:.10g}, and a discrete-time model needs whole periods; use {near}"
        )
    return round(periods) * model.period if model.discrete else delay


def _bound(
    section: Section, key: str, open_end: float, horizon: Horizon, quadratic: AnyArray
) -> Signal:
    """An entry is infinite throughout, or never."""
    shape, default = ((len(quadratic), "input"),), open_end if quadratic.all() else REQUIRED
    bound = section.signal(
        key, shape, horizon.period, horizon.array_length, default, infinite=bool(quadratic.any())
    )
    first = bound.sample(np.zeros(1))[0]
    if (refused := np.isinf(first) & ~(quadratic & (first == open_end))).any():
        i = np.argmax(refused)
        mend = f"or {open_end:g}" if quadratic[i] else "or this input a quadratic cost"
        raise section.error(key, f"has {first[i]:g} in entry {i + 1}; give finite numbers, {mend}")
    bound.may_be_infinite = np.isinf(first) if np.isinf(first).any() else False
    return bound


def _scale(bounds: Array, usual_values: Array) -> Array:
    half_span = (bounds[1] - bounds[0]) / 2
    largest = np.where(np.isfinite(usual_values), np.abs(usual_values), 0.0).max(axis=0)
    otherwise = np.where(largest > 0, largest, 1.0)
    return np.where(np.isfinite(half_span) & (half_span > 0), half_span, otherwise)
