"""Drag, gain, delay, lag and noise of a multirotor that is commanded by acceleration."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.identification.axis_model import LONGEST_DELAY, AxisModel
from controller.identification.excitation import lack_of_motion, only_hovers
from controller.identification.fitted import FittedModel
from controller.identification.kinematics import AXES
from controller.identification.likelihood import Estimate, Likelihood, Part
from controller.identification.noisy_model import LogFilter, NoisyModel
from controller.problem.problem import Problem
from messaging.errors import InputError
from plant.arrays import AnyArray
from plant.logs.response import Response

_WIDEST_ERROR = 0.1  # the standard error of a drag, a gain or a delay that is still taken
_GAINS = 0.25, 4.0  # outside these, the log's commands are something else, or in another unit
_WEAKEST_GAIN = 0.5  # below this, even a rough gain says that the commands are not the cause
_MOST_SWELLS = 3
_EVIDENCE = 6.0  # the gain in log-likelihood that earns one more swell
_FINEST_NOISE = 2e-4
_TOO_LITTLE = "too little motion: "


def is_multirotor(problem: Problem) -> bool:
    """Whether it measures three positions and velocities, with a drag and a gain on each axis."""
    model = problem.linear_model
    if (model.states, model.inputs) != (6, 3) or model.discrete or model.varies:
        return False
    if model.offset.varies or model.offset.constant[:3].any():
        return False
    A, B = model.A.constant.copy(), model.B.constant.copy()
    np.fill_diagonal(A[3:, 3:], 0.0)
    np.fill_diagonal(B[3:], 0.0)
    is_plain = np.array_equal(A, np.eye(6, k=3)) and not B.any()
    return is_plain and np.array_equal(problem.scenario.C, np.eye(6))


class _Axis(NamedTuple):
    model: AxisModel
    filter: LogFilter
    estimate: Estimate

    @property
    def part(self) -> Part:
        return Part(self.filter, self.model, self.model.parameters)

    @property
    def delay(self) -> tuple[float, float]:
        """With its standard error."""
        return self.estimate.values[self.model.delay], self.estimate.errors[self.model.delay]


class MultirotorFitter:
    """Each axis is fitted alone. Then those that agree on the delay are fitted together."""

    def __init__(
        self, problem: Problem, response: Response, progress: Callable[[], None], integrates: bool
    ) -> None:
        self._own, self._progress, self._integrates = problem.linear_model, progress, integrates
        self._doubts: dict[str, str] = {}
        self._noise = np.full(6, np.nan)
        self._axes: dict[int, _Axis] = {}
        for k in range(3):
            self._take(k, replace(response, y=response.y[:, [k, k + 3]], u=response.u[:, [k]]))
        if not self._axes:
            raise InputError(self._why_none())
        # One delay serves all inputs. A horizontal one leads, as tilting is slower than thrust.
        self._leading = self._axes[min(self._axes, key=lambda k: (k == 2, self._axes[k].delay[1]))]
        self._parts = [self._with_shared_timing(axis).part for axis in self._axes.values()]
        self._start = {n: v for a in self._axes.values() for n, v in a.estimate.values.items()}

    def fit(self, counted: AnyArray | None = None) -> FittedModel:
        values, errors, _ = Likelihood(self._parts, counted).maximise(self._start)
        self._progress()
        A, B = self._own.A.constant.copy(), self._own.B.constant.copy()
        A_error, B_error = np.full(A.shape, np.nan), np.full(B.shape, np.nan)
        for k, (model, _, alone) in self._axes.items():
            A[3 + k, 3 + k], B[3 + k, k] = min(-values[model.drag], 0.0), values[model.gain]
            A_error[3 + k, 3 + k] = alone.errors.get(model.drag, 0.0)
            B_error[3 + k, k] = alone.errors.get(model.gain, 0.0)
        timing, doubts = self._leading.model, dict(self._doubts)
        if self._integrates:
            A[3:, 3:], B[3:] = 0.0, np.eye(3)
            A_error[3:, 3:] = B_error[3:] = 0.0
        elif copied := self._copied():
            k, like = copied
            A[3 + k, 3 + k], B[3 + k, k] = A[3 + like, 3 + like], B[3 + like, like]
            A_error[3 + k, 3 + k] = B_error[3 + k, k] = math.inf
        delay, share = values[timing.delay], values[timing.lag_share]
        if not errors[timing.delay] < _WIDEST_ERROR:
            doubts["delay"] = f"{_TOO_LITTLE}it is uncertain by {2 * errors[timing.delay]:.2g} s"
            delay = math.nan
        return FittedModel(
            A=A,
            B=B,
            offset=np.zeros(6),
            A_error=A_error,
            B_error=B_error,
            dead_time=delay * (1 - share),
            lag=delay * share,
            delay_error=errors[timing.delay],
            noise=self._noise,
            doubts=doubts,
        )

    @property
    def cost(self) -> float:
        return sum(axis.estimate.cost for axis in self._axes.values())

    def filters(self) -> list[tuple[LogFilter, NoisyModel]]:
        return [(axis.filter, axis.model(axis.estimate.values)) for axis in self._axes.values()]

    def _copied(self) -> tuple[int, int] | None:
        """The horizontal axis that moved too little, and the other one, whose values it takes.

        A multirotor turns as it likes, so the two are one plant. The problem's own values would
        be a guess, and a drag that is far too high makes the vehicle run away.
        """
        for k, like in ((0, 1), (1, 0)):
            if like in self._axes and self._doubts.get(AXES[k], "").startswith(_TOO_LITTLE):
                return k, like
        return None

    def _take(self, k: int, response: Response) -> None:
        model = AxisModel(k, float(self._own.offset.constant[3 + k]), self._integrates)
        own = {model.drag: -self._own.A.constant[3 + k, 3 + k]}
        own[model.gain] = self._own.B.constant[3 + k, k]
        axis = _Axis(model, LogFilter(response), Estimate(model.start() | own, {}, math.inf))
        if doubt := lack_of_motion(response):
            doubt = _TOO_LITTLE + doubt
        else:
            axis = _fitted_alone(axis)
            doubt = _doubt(axis)
        if doubt:
            self._doubts[AXES[k]] = doubt
        else:
            self._axes[k] = axis
        least = dict.fromkeys(axis.model.noises, _FINEST_NOISE)
        values = Likelihood([axis.part]).with_finer_noise(axis.estimate.values, least)
        is_measured = ~np.isnan(response.y).all(axis=0)
        self._noise[[k, k + 3]] = np.where(is_measured, axis.model(values).noise, np.nan)
        self._progress()

    def _with_shared_timing(self, axis: _Axis) -> _Axis:
        (delay, error), (leading, leading_error) = axis.delay, self._leading.delay
        if abs(delay - leading) > 2.5 * math.hypot(error, leading_error):
            return axis
        old = axis.model
        shared = AxisModel(
            old.axis, old.offset, old.integrates, old.swells, self._leading.model.axis
        )
        return axis._replace(model=shared)

    def _why_none(self) -> str:
        reasons = "; ".join(f"{axis}: {doubt}" for axis, doubt in self._doubts.items())
        if sum(doubt.startswith(_TOO_LITTLE) for doubt in self._doubts.values()) >= 2:
            reasons = reasons.replace(_TOO_LITTLE, "")
            return (
                f"too little motion to tell drag, gain or delay ({reasons}); log a minute of "
                "brisk starts and stops along each axis"
            )
        return (
            f"no axis can be fitted ({reasons}); check that the commands are the ones that acted, "
            "in m/s^2 along north, east and down"
        )


def _fitted_alone(axis: _Axis) -> _Axis:
    model, likelihood = axis.model, Likelihood([axis.part])
    estimate = likelihood.maximise(model.start())
    delays = np.arange(0, LONGEST_DELAY, 0.05)
    axis = axis._replace(estimate=likelihood.with_best_delay(estimate, model.delay, delays))
    while axis.model.swells < _MOST_SWELLS:
        richer = _with_one_more_swell(axis)
        if richer.estimate.cost > axis.estimate.cost - _EVIDENCE:
            break
        axis = richer
    likelihood, errors = Likelihood([axis.part]), dict(axis.estimate.errors)
    for name in (model.drag, model.gain):
        if _WIDEST_ERROR / 8 < errors.get(name, 0.0) < _WIDEST_ERROR:  # else the answer is plain
            errors[name] = likelihood.profile_error(axis.estimate, name)
    return axis._replace(estimate=axis.estimate._replace(errors=errors))


def _with_one_more_swell(axis: _Axis) -> _Axis:
    """It starts at the frequency at which it best takes the place of the gust."""
    old = axis.model
    model = AxisModel(old.axis, old.offset, old.integrates, old.swells + 1)
    axis, values = axis._replace(model=model), axis.estimate.values
    likelihood, gust = Likelihood([axis.part]), model.size(values, "gust")
    starts = (
        values
        | model.last_swell(min(max(gust, 0.03), 0.5), frequency, damping)
        | {model.gust: math.log(gust * share)}
        for frequency in np.geomspace(0.12, 2.4, 17)
        for damping, share in ((0.05, 0.6), (0.4, 0.2))
    )
    return axis._replace(estimate=likelihood.maximise(min(starts, key=likelihood.cost), steps=30))


def _doubt(axis: _Axis) -> str:
    model, (values, errors, _) = axis.model, axis.estimate
    drag, gain = values[model.drag], values[model.gain]
    swells = (model.size(values, f"swell {k}") for k in range(model.swells))
    if only_hovers(axis.filter.response, math.hypot(model.size(values, "gust"), *swells)):
        return f"{_TOO_LITTLE}it only holds its place against the wind"
    drag_error, gain_error = (errors.get(name, 0.0) for name in (model.drag, model.gain))
    is_told = max(drag_error, gain_error / max(abs(gain), 1)) < _WIDEST_ERROR
    if not is_told and not gain + gain_error < _WEAKEST_GAIN:
        return (
            f"{_TOO_LITTLE}in this wind and noise, drag is uncertain by "
            f"{2 * drag_error:.2g} and gain by {2 * gain_error:.2g}"
        )
    if not (is_told and _GAINS[0] < gain < _GAINS[1]):
        return f"the motion does not follow the commands: the gain would be {gain:.2g}"
    if drag < -0.05 - 3 * drag_error:
        return f"the motion does not follow the commands: the drag would be {drag:.2g}"
    if values[model.delay] > 0.95 * LONGEST_DELAY:
        return f"the motion does not follow the commands within {LONGEST_DELAY:g} s"
    return ""
