"""Whether a slow log's commands were held from row to row, or are samples of faster ones.

Samples that are taken as held come half a row late, and the delay comes out that much too short.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from controller.identification.airborne import scatter
from controller.identification.fitted import FittedModel, Fitter
from controller.identification.innovations import OUTLIER
from controller.identification.noisy_model import LogFilter, NoisyModel
from messaging.errors import InputError
from plant.arrays import AnyArray
from plant.logs.response import Response

_SLOW = 1.5  # periods between two commands
_EVIDENCE = 6.0  # a gain in log-likelihood
_UNEXPLAINED = 0.3  # of the variance of a step's time; the fit takes the rest for disturbances


class CommandTiming(NamedTuple):
    """`spacing` is that of a slow log's rows. It is zero where the timing is not in doubt."""

    spacing: float = 0.0
    is_sampled: bool = False

    @property
    def margin(self) -> float:
        """What the unknown timing adds to the delay's margin."""
        return self.spacing / (4 if self.is_sampled else 2)

    def widened(self, model: FittedModel) -> FittedModel:
        return replace(model, delay_error=model.delay_error + self.margin / 2)


def fitter_with_timing(
    fitter_for: Callable[[Response], Fitter], response: Response, period: float
) -> tuple[Fitter, Response, CommandTiming]:
    """With the response as that fitter took it."""
    if not (spacing := _slow_spacing(response, period)):
        return fitter_for(response), response, CommandTiming()
    # With the commands earlier, a fit can describe either kind of log: only its delay differs.
    early = replace(response, command_t=response.command_t - (spacing - period) / 2)
    try:
        sampled = fitter_for(early)
    except InputError:
        return fitter_for(response), response, CommandTiming(spacing)
    if sum(_evidence_of_sampling(*one, spacing, period) for one in sampled.filters()) < _EVIDENCE:
        # That is no proof of holding, as a faster controller may take its steps on the rows too.
        held = fitter_for(response)
        if not _answers_early(sampled, held):
            return held, response, CommandTiming(spacing)
    return sampled, early, CommandTiming(spacing, is_sampled=True)


def _answers_early(sampled: Fitter, held: Fitter) -> bool:
    """Whether the plant answers commands before their rows, which no delay of `held` explains."""
    if len(sampled.filters()) != len(held.filters()):
        return False
    return sampled.cost < held.cost - 3 * _EVIDENCE  # their disturbances may differ too


def _slow_spacing(response: Response, period: float) -> float:
    """Zero unless commands share their rows with the measurements, and rows are far apart."""
    spacing = float(np.median(np.diff(response.command_t)))
    shares_rows = np.isin(response.t, response.command_t).mean() > 0.9
    return spacing if shares_rows and spacing > _SLOW * period else 0.0


def _evidence_of_sampling(log: LogFilter, model: NoisyModel, spacing: float, nudge: float) -> float:
    """The gain in log-likelihood if each step of a command came at any time between two rows."""
    response = log.response
    steps = _steps(response)
    nudged = LogFilter(replace(response, command_t=response.command_t + nudge * steps))
    innovations, variances, _ = log.run(model)
    spreads = np.sqrt(variances)
    slopes = (nudged.run(model).innovations - innovations) / spreads / nudge
    slopes[response.starts] = 0.0
    misses = np.clip(innovations / spreads, -OUTLIER, OUTLIER)
    step = (response.command_t[steps] + model.delay).searchsorted(response.t)
    score, information = (np.bincount(step, (slopes * v).sum(axis=1)) for v in (misses, slopes))
    variance = _UNEXPLAINED * spacing**2 / 12
    widening = 1 + variance * information
    evidence = float((variance * score**2 / widening - np.log(widening)).sum() / 2)
    return evidence if math.isfinite(evidence) else 0.0


def _steps(response: Response) -> AnyArray:
    """Which commands break from the trend of their neighbours, by far more than is usual."""
    changes = np.diff(response.u, axis=0, prepend=response.u[:1])
    breaks = np.abs(changes - median_filter(changes, (3, 1)))
    usual = np.array([scatter(column) for column in changes.T])
    return np.asarray((breaks > 2 * usual).any(axis=1))
