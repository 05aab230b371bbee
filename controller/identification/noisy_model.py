"""A linear model with its disturbances and noise, and what its Kalman filter makes of a log."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from controller.identification.airborne import filled
from controller.identification.innovations import Pass, filter_log
from controller.solvers.jit.compiler import entry
from plant.arrays import AnyArray, Array
from plant.logs.response import Response

_TICKS_PER_STEP = 24  # the filter interpolates between transitions that lie so close
_TRANSIENT = 12  # usual steps, for which a change of the command counts as recent
_SAME_WEATHER = 40  # usual steps; over a shorter break the disturbances are kept


@dataclass(frozen=True)
class NoisyModel:
    """dx/dt = A x + B u(t - delay) + offset + white noise, and y = C x + white noise.

    The plant's states come first, and B has rows for them only. The disturbances' states follow.
    With a `period` the model is discrete, and the first sum is x(next).
    """

    A: Array
    B: Array
    C: Array
    delay: float
    drift: Array  # the standard deviation that each state gains in one second
    noise: Array  # of each measurement
    spread: Array  # of each state, before any measurement
    offset: Array | float = 0.0  # one row, or one for the step to each measurement
    period: float = 0.0
    step_drift: Array | float = 0.0  # more drift, for each unit by which the command just changed

    def transitions(self, tick: float, count: int) -> tuple[Array, Array, Array]:
        """F, H and Q over 0, 1, 2 and so on up to at least `count` ticks."""
        size = len(self.A)
        one, zero, W = np.eye(size), np.zeros((size, size)), np.diag(self.drift**2)
        if self.period:
            F, H, Q = self.A, one, W * self.period
        else:  # Van Loan's method
            generator = np.zeros((3 * size, 3 * size))
            generator[:size, :size], generator[size:-size, size:-size] = -self.A, self.A.T
            scale = W.max() or 1.0
            generator[:size, size:-size], generator[-size:, size:-size] = W / scale, one
            flow = expm(generator * tick)
            F, H = flow[size:-size, size:-size].T, flow[-size:, size:-size].T
            Q = scale * F @ flow[:size, size:-size]
        Fs, Hs, Qs = np.array([one, F]), np.array([zero, H]), np.array([zero, Q])
        while len(Fs) <= count:
            F, H, Q = Fs[-1], Hs[-1], Qs[-1]
            Fs = np.concatenate([Fs, F @ Fs[1:]])
            Hs = np.concatenate([Hs, H + F @ Hs[1:]])
            Qs = np.concatenate([Qs, Q + F @ Qs[1:] @ F.T])
        return Fs, Hs, Qs


class Filtered(NamedTuple):
    """Each has the shape of the measurements. A missing reading has no innovation: it is zero."""

    innovations: Array
    variances: Array
    predicted: Array


class LogFilter:
    """Runs one model after another over the same response."""

    def __init__(self, response: Response) -> None:
        self.response = response
        self._usual, self._longest = response.usual_step, float(response.steps.max())
        brief = np.diff(response.t, prepend=-np.inf) < _SAME_WEATHER * self._usual
        self._is_same_weather = brief & (response.run == np.roll(response.run, 1))
        self._first_readings = np.column_stack(
            [filled(response.t, column)[response.starts] for column in response.y.T]
        )
        self._activity = sum(map(_recent_change, response.commands.T))

    def run(self, model: NoisyModel, predicts_from: AnyArray | None = None) -> Filtered:
        """From each measurement in `predicts_from`, the commands alone predict the next."""
        response, size, own = self.response, len(model.A), len(model.B)
        tick = model.period or self._usual / _TICKS_PER_STEP
        t, command_t = response.t, response.command_t
        if model.period:  # each counts for the nearest instant
            t, command_t = (np.round(times / tick) * tick for times in (t, command_t))
        with np.errstate(all="ignore"):  # a search may try a model that overflows
            F, H, Q = model.transitions(tick, math.ceil(self._longest / tick) + 1)
        guesses = np.zeros((len(self._first_readings), size))
        guesses[:, :own] = self._first_readings @ np.linalg.pinv(model.C[:, :own]).T
        work = Pass(
            F=F,
            H=H,
            Q=Q,
            tick=tick,
            C=model.C,
            noise=model.noise**2,
            spread=model.spread**2,
            delay=model.delay,
            step_drift=np.full(size, np.square(model.step_drift)),
            t=t,
            y=response.y,
            forgets=response.starts * np.where(self._is_same_weather, own, size),
            guesses=guesses,
            offset=np.broadcast_to(model.offset, (len(t), own)),
            command_t=command_t,
            push=response.u @ model.B.T,
            activity=self._activity,
            predicts_from=np.empty(0) if predicts_from is None else predicts_from,
            innovations=np.zeros(response.y.shape),
            variances=np.ones(response.y.shape),
            predicted=np.empty(response.y.shape),
            **{name: np.zeros(size) for name in ("mean", "open_loop", "forced", "work")},
            **{name: np.zeros((size, size)) for name in ("covariance", "step", "product")},
        )
        entry(filter_log)(work.address)
        return Filtered(work.innovations, work.variances, work.predicted)


def _recent_change(commands: Array) -> Array:
    """Before each measurement: the square of the command's distance from its fading average."""
    weights = np.exp(-np.arange(5 * _TRANSIENT) / _TRANSIENT)
    past = np.pad(commands[:-1], (len(weights), 0), "edge")
    return (past[len(weights) - 1 :] - np.convolve(past, weights / weights.sum(), "valid")) ** 2
