"""A limit's bounds, drawn over the quantity that it bounds."""

from typing import Any

import numpy as np

from controller.problem.problem import Problem
from controller.report.page import RED
from plant.arrays import Array

_NEAR = 1.5  # heights of a panel from its middle; a bound further off would flatten the curve
_DWARFED = 30.0


def rows_apart(problem: Problem, drawn: Array) -> list[int]:
    """The limits that bound none of these sums of states."""
    shown = {row for weights in drawn for row, _ in problem.limits.rows_on(weights)}
    return [row for row in range(len(problem.limits)) if row not in shown]


def draw_limits_on(axis: Any, problem: Problem, weights: Array, t: Array) -> None:
    shown = axis.get_ylim()
    for row, factor in problem.limits.rows_on(weights):
        draw_limit(axis, problem, row, t, shown, factor)


def draw_limit(
    axis: Any, problem: Problem, row: int, t: Array, shown: Any, factor: float = 1.0
) -> None:
    """`shown` is the range of the curves in the panel."""
    times = t[:-1] if problem.limit_at_start[row] else t[1:]
    for bounds in problem.limit_bounds(0, len(times)):
        bound = bounds[:, row] / factor
        if np.abs(bound - np.mean(shown)).min() < _NEAR * np.ptp(shown):
            bound[np.isinf(bound)] = np.nan
            axis.plot(times, bound, color=RED, linestyle=":", label="limit", zorder=1)


def open_up_near_bound(axis: Any, lower: float, upper: float) -> None:
    """The squared distance from an obstacle dwarfs its bound, which only a log scale can show."""
    size = max((abs(bound) for bound in (lower, upper) if np.isfinite(bound)), default=0.0)
    if 0 < _DWARFED * size < np.abs(axis.get_ylim()).max():
        axis.set_yscale("symlog", linthresh=size)
        axis.yaxis.set_major_formatter("{x:g}")
        axis.autoscale_view()
