"""A plant's plan ahead, worked out in small pieces so that no command waits long."""

import asyncio
import contextlib
from collections.abc import Iterator

import numpy as np

from controller.feedback.command import PlanAhead
from controller.problem.problem import Problem
from controller.runtime.daemon.plant.session import PlantSession
from messaging.errors import InputError
from messaging.payloads.view_messages import Curve, Outlook
from plant.arrays import Array
from plant.models.signal import instants
from plant.models.state_formula import Point

_MOST_PERIODS, _MOST_POINTS, _MOST_LIMITS = 400, 100, 12
_AT_ONCE = 16  # periods

Quantity = tuple[Curve, Array, Array, Array]  # with its values, and its two bounds


def bare_curves(problem: Problem) -> list[Curve]:
    """With no plan, and only the bounds that never change."""
    x, u = np.zeros((1, problem.model.states)), np.zeros((1, problem.model.inputs))
    times, curves = np.array([0.0, problem.horizon.period]), []
    for curve, _, lower, upper in _quantities(PlanAhead(problem, 0, x, u), times, x):
        if not (problem.input.vary if curve.kind == "input" else problem.limits_vary):
            curve.lower, curve.upper = _rounded(lower), _rounded(upper)
        curves += [curve] * (curve.kind != "limit")
    return curves


async def outlook_of(session: PlantSession) -> Outlook:
    problem, steps = session.loop.problem, session.step_seconds or [0.0]
    outlook = Outlook(
        [], bare_curves(problem), problem.goal_size, sum(steps) / len(steps), max(steps)
    )
    origin = session.origin
    plan = None if origin is None else session.loop.controller.plan_ahead(_MOST_PERIODS)
    if plan is None or origin is None:
        return outlook
    times = instants(problem.horizon.period, plan.first, plan.first + len(plan.u))
    shown = np.unique(np.linspace(0, len(plan.u) - 1, _MOST_POINTS).round().astype(int))
    with contextlib.suppress(InputError):  # a formula may break down further on
        curves = []
        for curve, values, lower, upper in _quantities(plan, times, await _states(plan, times)):
            curve.planned = _rounded(values[shown])
            curve.lower, curve.upper = (
                _rounded(bound[:1] if (bound == bound[0]).all() else bound[shown])
                for bound in (lower, upper)
            )
            curves.append(curve)
            await asyncio.sleep(0)
        outlook.t, outlook.curves = (origin + times[shown]).round(6).tolist(), curves
    return outlook


async def _states(plan: PlanAhead, times: Array) -> Array:
    """At the start of each period."""
    if plan.problem.is_nonlinear:
        return plan.x
    model, x = plan.problem.planning_model, np.empty((len(plan.u) + 1, plan.x.shape[1]))
    x[0] = plan.x[0]
    for k, u in enumerate(plan.u):
        if not k % _AT_ONCE:
            await asyncio.sleep(0)
            if model.varies or not k:
                F, G = model.transitions(times[k : k + (_AT_ONCE + 1 if model.varies else 2)])
        piece = k % _AT_ONCE if model.varies else 0
        with np.errstate(all="ignore"):
            x[k + 1] = F[piece] @ x[k] + G[piece] @ u
    return x[:-1, : plan.problem.model.states]


def _quantities(plan: PlanAhead, times: Array, x: Array) -> Iterator[Quantity]:
    """A limit on one measurement is drawn with that, and any other by itself."""
    problem, count = plan.problem, len(x)
    limits, (least, most) = problem.limits, problem.limit_bounds(plan.first, count)
    apart = dict.fromkeys(range(len(limits)))
    for name, weights in zip(problem.measurement_names, problem.scenario.C, strict=True):
        lower, upper = np.full(count, -np.inf), np.full(count, np.inf)
        for row, factor in limits.rows_on(weights):
            apart.pop(row, None)
            low, high = np.sort([least[:, row] / factor, most[:, row] / factor], axis=0)
            lower, upper = np.maximum(lower, low), np.minimum(upper, high)
        yield Curve(name, "measurement", [], [], []), x @ weights, lower, upper
    bounds = (np.broadcast_to(side, plan.u.shape).T for side in problem.input.bounds(times[:-1]))
    for name, u, lower, upper in zip(problem.input_names, plan.u.T, *bounds, strict=True):
        yield Curve(name, "input", [], [], []), u, lower, upper
    for row in list(apart)[:_MOST_LIMITS]:
        curve = Curve(problem.describe_limit(row), "limit", [], [], [])
        values = x @ limits.H[row] + plan.u @ limits.D[row]
        if formula := problem.limit_formulas.get(row):
            with np.errstate(all="ignore"):
                values = formula(Point(times[:-1], np.hstack([x, plan.u]).T))
        yield curve, values, least[:, row], most[:, row]


def _rounded(values: Array) -> list[float | None]:
    return [float(f"{value:.6g}") if abs(value) < 1e100 else None for value in values.tolist()]
