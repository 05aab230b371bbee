"""The prediction-error method: maximum likelihood through a Kalman filter, by Fisher scoring.

Under feedback a command is correlated with past noise and wind, which biases least squares. The
filter's innovations are not, provided that its model describes the disturbances as well.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from controller.identification.innovations import OUTLIER
from controller.identification.noisy_model import LogFilter, NoisyModel
from plant.arrays import AnyArray, Array

Values = dict[str, float]

_DIFFERENCE = 1e-4  # of a parameter's scale, for derivatives
_SETTLED = 0.02  # a gain in log-likelihood that is not worth another step
_MOST_STEPS = 60
_BATCHES = 20  # of the log, whose scores are taken to be independent


class Parameter(NamedTuple):
    """One step of the search moves it by `scale` at most."""

    scale: float
    lower: float = -math.inf
    upper: float = math.inf


def log_parameter(lower: float, upper: float) -> Parameter:
    """For the logarithm of a size between these bounds."""
    return Parameter(1.5, math.log(lower), math.log(upper))


@dataclass(frozen=True)
class Part:
    """Measurements whose noise is independent of the other parts'. Parts may share parameters."""

    filter: LogFilter
    model: Callable[[Values], NoisyModel]
    parameters: Mapping[str, Parameter]


class Estimate(NamedTuple):
    values: Values
    errors: Values  # standard errors of those that were free
    cost: float  # the negative log-likelihood


class _Residuals(NamedTuple):
    """Of the readings that count, as flat arrays."""

    innovations: Array
    variances: Array

    @property
    def cost(self) -> float:
        """Gaussian, but with tails that grow only as a logarithm, so that a glitch does no harm."""
        with np.errstate(all="ignore"):
            squares = self.innovations**2 / self.variances
            tails = OUTLIER**2 * np.log(np.maximum(squares / OUTLIER**2, 1.0))
            total = (np.minimum(squares, OUTLIER**2) + tails + np.log(self.variances)).sum() / 2
        return float(total) if np.isfinite(total) else math.inf


class Likelihood:
    """Of all the parts together. With `counted`, of those measurements only."""

    def __init__(self, parts: Sequence[Part], counted: AnyArray | None = None) -> None:
        self._parts = parts
        self.parameters = {name: p for part in parts for name, p in part.parameters.items()}
        self._masks = []
        for part in parts:
            response = part.filter.response
            rows = ~response.starts if counted is None else ~response.starts & counted
            self._masks.append(rows[:, None] & ~np.isnan(response.y))

    def cost(self, values: Values) -> float:
        return sum(self._residuals(k, values).cost for k in range(len(self._parts)))

    def maximise(
        self, start: Values, free: Sequence[str] | None = None, steps: int = _MOST_STEPS
    ) -> Estimate:
        """Levenberg and Marquardt's damping, on the Fisher information."""
        names = list(self.parameters if free is None else free)
        scale, lower, upper = np.transpose([self.parameters[name] for name in names])
        point = np.clip([start[name] for name in names], lower, upper)
        values, damping = start | dict(zip(names, point.tolist(), strict=True)), 1e-2
        cost = self.cost(values)
        if cost == math.inf:
            return Estimate(values, dict.fromkeys(names, math.inf), cost)
        for _ in range(steps):
            scores, information = self.scores(values, names)
            box = np.maximum((lower - point) / scale, -1), np.minimum((upper - point) / scale, 1)
            before = cost
            for _ in range(8):
                moved = point + scale * _step(scores.sum(axis=0), information, damping, box)
                trial = values | dict(zip(names, moved.tolist(), strict=True))
                if (trial_cost := self.cost(trial)) < cost:
                    point, values, cost, damping = moved, trial, trial_cost, max(damping / 5, 1e-4)
                    break
                damping = max(10 * damping, 1.0)
            if before - cost < _SETTLED:
                break
        errors = scale * standard_errors(scores, information)
        return Estimate(values, dict(zip(names, errors.tolist(), strict=True)), cost)

    def profile_error(self, estimate: Estimate, name: str) -> float:
        """A standard error from how the cost rises when all else may make up for this parameter.

        In a short log the wind can do so much better than the curvature at the minimum suggests.
        """
        error, others = estimate.errors[name], [one for one in estimate.errors if one != name]
        moved = (estimate.values[name] + side * 2.5 * error for side in (-1, 1))
        costs = (self.maximise(estimate.values | {name: v}, others, 8).cost for v in moved)
        rise = min(costs) - estimate.cost
        return error * max(1.0, 2.5 / math.sqrt(2 * max(rise, 0.1)))

    def with_finer_noise(self, values: Values, least: Mapping[str, float]) -> Values:
        """Fit only the sizes of the noises and disturbances, with these lower bounds."""
        finer = Likelihood(self._parts)
        for name, lower in least.items():
            finer.parameters[name] = self.parameters[name]._replace(lower=math.log(lower))
        return finer.maximise(
            values, [n for n in self.parameters if n.startswith("log")], 15
        ).values

    def with_best_delay(self, estimate: Estimate, name: str, delays: Array) -> Estimate:
        """The cost may have several minima along the delay."""
        other = min((estimate.values | {name: delay} for delay in delays), key=self.cost)
        if self.cost(other) < estimate.cost - 1:
            return self.maximise(other, list(estimate.errors))
        return estimate

    def scores(self, values: Values, names: Sequence[str]) -> tuple[Array, Array]:
        """The cost's gradient in each batch of the log, and the information, in scaled units."""
        scores, information = np.zeros((_BATCHES, len(names))), np.zeros((len(names),) * 2)
        for k, part in enumerate(self._parts):
            own = [i for i, name in enumerate(names) if name in part.parameters]
            e, S = self._residuals(k, values)
            d_error, d_log_variance = np.empty((2, len(own), len(e)))
            with np.errstate(all="ignore"):
                for row, name in enumerate(names[i] for i in own):
                    nudged = values[name] + _DIFFERENCE * part.parameters[name].scale
                    near = self._residuals(k, values | {name: nudged})
                    d_error[row] = (near.innovations - e) / np.sqrt(S) / _DIFFERENCE
                    d_log_variance[row] = np.log(near.variances / S) / _DIFFERENCE
            d_error, d_log_variance = (
                np.where(np.isfinite(d), d, 0) for d in (d_error, d_log_variance)
            )
            z = e / np.sqrt(S)
            weight = OUTLIER**2 / np.maximum(z**2, OUTLIER**2)
            each = d_error * (weight * z) + d_log_variance * (1 - weight * z**2) / 2
            batches = np.array_split(each, _BATCHES, axis=1)
            scores[:, own] += np.array([batch.sum(axis=1) for batch in batches])
            information[np.ix_(own, own)] += (d_error * weight) @ d_error.T
            information[np.ix_(own, own)] += d_log_variance @ d_log_variance.T / 2
        return scores, information

    def _residuals(self, k: int, values: Values) -> _Residuals:
        part, mask = self._parts[k], self._masks[k]
        filtered = part.filter.run(part.model(values))
        return _Residuals(filtered.innovations[mask], filtered.variances[mask])


def standard_errors(scores: Array, information: Array) -> Array:
    """The larger of Fisher's and the sandwich's, which also holds where the model is not exact."""
    inverse = covariance(information)
    sandwich = (((scores - scores.mean(axis=0)) @ inverse) ** 2).sum(axis=0)
    return np.sqrt(np.maximum(np.diag(inverse), sandwich))


def covariance(information: Array) -> Array:
    """A parameter that the log says nothing of is still known to within ten times its scale."""
    ridge = 1e-2 + 1e-11 * np.diag(information)
    return np.asarray(np.linalg.inv(information + np.diag(ridge)))


def _step(gradient: Array, information: Array, damping: float, box: tuple[Array, Array]) -> Array:
    ridge = damping + 1e-5 * max(damping - 1, 1e-5) * np.diag(information)
    root = np.linalg.cholesky(information + np.diag(ridge))
    return np.asarray(lsq_linear(root.T, -np.linalg.solve(root, gradient), box, "bvls").x)
