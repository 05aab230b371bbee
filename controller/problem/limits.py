"""The [[limit]] sections: path constraints, whose bounds may move."""

import ast
import math
from dataclasses import dataclass

import numpy as np

from controller.config.section import Section
from controller.problem.constraints import (
    MOST_ROWS,
    LinearConstraint,
    check_bounds,
    crossed_bounds,
    need_a_bound,
    read_penalty,
)
from controller.problem.formulas import read_formulas
from controller.problem.horizon import Horizon
from messaging.errors import InputError
from messaging.numbers import LARGEST_NUMBER
from plant.arrays import AnyArray, Array
from plant.models.nonlinear import Model
from plant.models.signal import BlockSignal, Signal, instants
from plant.models.state_formula import Point, StateFormula


@dataclass(frozen=True)
class LimitSchedule:
    """The bounds of all the rows, in time."""

    lower: Signal
    upper: Signal
    period: float
    at_start: AnyArray  # the rows with inputs hold as a period starts; the others as it ends
    moving: AnyArray  # the rows of sections whose bounds vary
    origins: tuple[tuple[str, int], ...]  # each row's section, and its place there
    formulas: dict[int, StateFormula]  # by row. Such a row of H and D is zero

    def bounds(self, first: int, count: int) -> tuple[Array, Array]:
        times = instants(self.period, first, first + count)
        lower, upper = (
            np.where(self.at_start, values[:-1], values[1:])
            for values in (self.lower.sample(times), self.upper.sample(times))
        )
        if (unmet := (lower > upper) | np.isposinf(lower) | np.isneginf(upper)).any():
            k, row = np.argwhere(unmet)[0]
            name, place = self.origins[row]
            when = f" at t = {times[k if self.at_start[row] else k + 1]:.6g}"
            own = lower[k, row - place :], upper[k, row - place :]
            raise InputError(f"{name}.lower: {crossed_bounds(place, *own, name, when)}")
        return lower, upper

    def values(self, limits: LinearConstraint, x: Array, u: Array, first: int) -> Array:
        rows = x @ limits.H.T
        values = np.where(self.at_start, rows[:-1] + u @ limits.D.T, rows[1:])
        for row, formula in self.formulas.items():
            times = instants(self.period, first, first + len(u))
            part = slice(len(u)) if self.at_start[row] else slice(1, None)
            with np.errstate(all="ignore"):
                values[:, row] = formula(Point(times[part], np.hstack([x[part], u]).T))
        return values

    def misses(self, limits: LinearConstraint, x: Array, u: Array, first: int) -> Array:
        """A formula that has no value misses by a great deal."""
        values, lower, upper = self.values(limits, x, u, first), limits.lower, limits.upper
        if self.moving.any():
            lower, upper = self.bounds(first, len(u))
        if self.formulas:
            far_out = np.where(np.isfinite(upper), LARGEST_NUMBER, -LARGEST_NUMBER)
            values = np.where(np.isfinite(values), values, far_out)
        return limits.beyond(values, lower, upper)

    def changes(
        self, limits: LinearConstraint, x: Array, u: Array, of_x: Array, of_u: Array
    ) -> Array:
        changes = np.tile(np.abs(limits.H) @ of_x + np.abs(limits.D) @ of_u, (len(u), 1))
        if rows := list(self.formulas):
            values, n = self.values(limits, x, u, 0), len(of_x)
            for off in np.diag(np.append(of_x, of_u)):
                with np.errstate(all="ignore"):
                    change = np.abs(self.values(limits, x + off[:n], u + off[n:], 0) - values)
                changes[:, rows] += np.where(np.isfinite(change), change, 0.0)[:, rows]
        return np.asarray(changes)


def read_limits(
    root: Section, horizon: Horizon, model: Model, variables: tuple[str, ...]
) -> tuple[LinearConstraint, LimitSchedule]:
    """The rows of all the sections together, with their bounds at t = 0; and those in time."""
    H, D, penalty = np.empty((0, model.states)), np.empty((0, model.inputs)), np.empty(0)
    lowers, uppers, moving, origins = [], [], [], []
    formulas: dict[int, StateFormula] = {}
    for section in root.sections("limit", "H D formula lower upper penalty"):
        per = "row of H" if "H" in section else "row of D" if "D" in section else "state"
        if "formula" in section:
            own, per = _formulas(section, variables), "formula"
            formulas.update(enumerate(own, len(H)))
            own_H, own_D = np.zeros((len(own), model.states)), np.zeros((len(own), model.inputs))
        else:
            own_H, own_D = _matrices(section, model)
        need_a_bound(section)
        shape = ((len(own_H), per),)
        lower, upper = (
            section.signal(key, shape, horizon.period, horizon.array_length, default, infinite=True)
            for key, default in (("lower", -math.inf), ("upper", math.inf))
        )
        if not (lower.varies or upper.varies):
            check_bounds(section, lower.constant, upper.constant)
        rows = slice(len(H), len(H) + len(own_H))
        if rows.stop > MOST_ROWS:
            raise section.error("H", f"the limit is {MOST_ROWS} rows in all")
        H, D = np.vstack([H, own_H]), np.vstack([D, own_D])
        penalty = np.append(penalty, read_penalty(section, shape))
        lowers.append(((rows,), lower))
        uppers.append(((rows,), upper))
        moving += [lower.varies or upper.varies] * len(own_H)
        origins += [(section.name, place) for place in range(len(own_H))]
    lower = BlockSignal("limit.lower", np.zeros(len(H)), lowers)
    upper = BlockSignal("limit.upper", np.zeros(len(H)), uppers)
    at_start = np.asarray(D.any(axis=1))
    for row, formula in formulas.items():
        at_start[row] = max(formula.used) >= model.states
    schedule = LimitSchedule(
        lower, upper, horizon.period, at_start, np.array(moving, bool), tuple(origins), formulas
    )
    if any(moving):
        schedule.bounds(0, horizon.steps)
    return LinearConstraint(H, lower.at(0.0), upper.at(0.0), penalty, np.zeros(len(H)), D), schedule


def _formulas(section: Section, variables: tuple[str, ...]) -> tuple[StateFormula, ...]:
    for key in filter(section.__contains__, "HD"):
        raise section.error(key, "cannot go with `formula`; give it a [[limit]] of its own")
    formulas = read_formulas(section, "formula", variables)
    for formula in formulas:
        if isinstance(formula.tree, ast.Compare):
            raise section.error(
                "formula",
                f"{formula.text!r:.60} is a comparison; keep only the quantity here, and give "
                "its bound as `lower` or `upper`",
            )
        if not formula.used:
            raise section.error(
                "formula",
                f"{formula.text!r:.60} has no state or input; use {', '.join(variables[:12])}",
            )
    return formulas


def _matrices(section: Section, model: Model) -> tuple[Array, Array]:
    per_row, per_input = (None, "bounded quantity"), (model.inputs, "input")
    if "D" in section and "H" not in section:
        D = section.array("D", (per_row, per_input))
        return np.zeros((len(D), model.states)), D
    H = section.array("H", (per_row, (model.states, "state")), np.eye(model.states))
    no_inputs = np.zeros((len(H), model.inputs))
    return H, section.array("D", ((len(H), "row of H"), per_input), no_inputs)
