"""How well a problem predicts a log over seconds, from its estimate and the commands alone.

One step ahead any model does well, because the estimator keeps correcting it.
"""

import math
from dataclasses import dataclass

import numpy as np

from controller.identification.model_entries import known_offset
from controller.identification.noisy_model import LogFilter, NoisyModel
from controller.problem.problem import Problem
from plant.arrays import AnyArray, Array
from plant.logs.response import Response

_SECONDS, _FEWEST_PERIODS, _MOST_PERIODS = 3.0, 30, 300  # ahead


@dataclass(frozen=True)
class Windows:
    """The log, cut into predictions. Each goes from measurement `first` to measurement `last`."""

    seconds: float
    first: AnyArray
    last: AnyArray

    @staticmethod
    def of(problem: Problem, response: Response) -> "Windows":
        period, t = problem.horizon.period, response.t
        seconds = min(max(_SECONDS, _FEWEST_PERIODS * period), _MOST_PERIODS * period)
        growth = np.linalg.eigvals(problem.linear_model.generator(0.0)[0]).real.max()
        seconds = min(seconds, response.seconds / 6, 2 / growth if growth > 0 else math.inf)
        seconds = float(f"{max(seconds, 2 * response.usual_step):.2g}")
        firsts, lasts, begins = [], [], np.flatnonzero(response.starts)
        for begin, end in zip(begins, [*begins[1:], len(t)], strict=True):
            times = np.arange(t[begin] + seconds / 3, t[end - 1], seconds)  # once it has settled
            edges = np.unique(t.searchsorted(times - response.usual_step / 2))
            firsts.append(edges[:-1])
            lasts.append(edges[1:])
        return Windows(seconds, np.concatenate(firsts), np.concatenate(lasts))

    def covered(self, count: int, which: slice = slice(None)) -> AnyArray:
        """Whether each of so many measurements is predicted in one of these windows."""
        mask = np.zeros(count, bool)
        for first, last in zip(self.first[which], self.last[which], strict=True):
            mask[first + 1 : last + 1] = True
        return mask

    def predict(self, log: LogFilter, model: NoisyModel) -> Array:
        """NaN outside the windows."""
        count = len(log.response.t)
        predicted = log.run(model, np.isin(np.arange(count), self.first)).predicted
        return np.where(self.covered(count)[:, None], predicted, np.nan)

    def errors(self, response: Response, predicted: Array) -> Array:
        """For each measurement, the root mean square over the last fifth of the windows."""
        ends = Windows(self.seconds, self.last - 1 - (self.last - self.first) // 5, self.last)
        misses = np.ma.masked_invalid((response.y - predicted)[ends.covered(len(predicted))])
        with np.errstate(over="ignore"):
            return np.asarray(np.sqrt((misses**2).mean(axis=0).filled(np.nan)))


def as_estimated(problem: Problem, response: Response) -> NoisyModel:
    """The model as the controller holds it. With no estimator it takes each reading as exact."""
    model, estimation, C = problem.disturbed_model, problem.estimation, problem.scenario.C
    sizes = np.ma.masked_invalid(response.y).std(axis=0).filled(0.0)
    sizes = np.where(sizes > 0, sizes, 1.0)
    if estimation:
        drift = np.append(estimation.state_drift, estimation.disturbance_drift)
        noise, spread = estimation.noise, np.abs(np.linalg.pinv(C)) @ (10 * estimation.noise)
        spread = np.append(
            np.maximum(spread, estimation.start_spread), estimation.disturbance_spread
        )
    else:
        drift, noise, spread = sizes / math.sqrt(response.usual_step), 1e-3 * sizes, sizes
    return NoisyModel(
        A=model.A.sample(np.zeros(1))[0],
        B=problem.linear_model.B.constant,
        C=np.pad(C, ((0, 0), (0, model.states - C.shape[1]))),
        delay=problem.input.delay,
        drift=drift,
        noise=noise,
        spread=spread,
        offset=known_offset(problem, response),
        period=model.period if model.discrete else 0.0,
    )
