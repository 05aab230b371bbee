"""A horizon that always reaches equally far ahead: [track], or [hold] with no target."""

import math
import operator
from typing import Any

import numpy as np

from controller.feedback import grid as grids
from controller.feedback.allowance import Allowance
from controller.feedback.grid import NEVER
from controller.feedback.layout import Solvers
from controller.feedback.period_solver import new_buffers
from controller.feedback.quadratic.cost_to_go import slowest_decay
from controller.feedback.quadratic.quadratic_solver import QuadraticSolver
from controller.feedback.quadratic.receding_tables import RecedingTables
from controller.feedback.quadratic.safe_set import describe_safe_set
from controller.feedback.settling import settled_period
from controller.feedback.steady_state import FrozenPlant
from controller.feedback.tightening import tightening
from controller.problem.constraints import LinearConstraint
from controller.problem.problem import Problem
from controller.solvers.quadratic.storage import words_per_stage
from messaging.errors import InputError
from plant.arrays import Array, Indices
from plant.models.signal import Signal, instants

_SAMPLED_AHEAD, _SAMPLED_PLANTS_AHEAD = 512, 8  # periods beyond the horizon, at one time
_ENDLESS_BYTES, _MOST_ENDLESS = 64 * 2**20, 100_000
_SHORT_LEAST, _SHORT_MOST, _SHORT_TIME_CONSTANTS = 30, 600, 5
_HYSTERESIS = 0.1  # radians past half a turn, at which a reference is met the other way round


class _InReach:
    """A quick test that the estimated disturbance leaves the steady input within its bounds."""

    def __init__(self, estimated: slice, from_estimate: Array, lower: Array, upper: Array) -> None:
        self._estimated, self._from_estimate = estimated, from_estimate
        self._lower, self._upper = lower.tolist(), upper.tolist()

    def holds(self, state: Array) -> bool:
        change = self._from_estimate.dot(state[self._estimated]).tolist()
        return all(map(operator.le, self._lower, change)) and all(
            map(operator.le, change, self._upper)
        )


class RecedingHorizon:
    """It has the members of `GoalManager`. Periods are those in which commands take effect.

    With `once`, it is for `plan`: over horizon.duration, with no penalties and no margins.
    """

    solver: QuadraticSolver
    attend_at: int
    end, arrival, is_blocked = NEVER, None, False

    def __init__(self, problem: Problem, once: bool = False) -> None:
        self._problem, self._once, self.solvers = problem, once, Solvers(problem)
        self.state, self.previous = self.solvers.state, self.solvers.previous
        self._refuse_unstabilisable()
        margins, horizon = tightening(problem), problem.horizon
        self._margins = None if once else margins
        self._is_endless = horizon.endless and self._margins is None
        self._stages = problem.hold.steps if problem.hold and not once else horizon.steps
        self._stages = max(self._stages, 0 if self._margins is None else len(self._margins))
        self._slot = self.solvers.slot
        self._tables = RecedingTables(problem, self._stages, self._slot > 1, strict=once)
        self._settled = settled_period(self._tables.signals, horizon, 0)
        self._turn = problem.angles.turns(problem.track.C) if problem.track else np.zeros(0)
        self._period, self._resample_at = 0, NEVER
        self._in_reach: _InReach | None = None
        self._built_for: Array | None = None
        self._load(0)
        self._follow(0, self.state)

    @property
    def latest_plan(self) -> QuadraticSolver:
        return self.solver

    @property
    def target(self) -> LinearConstraint:
        """The reference of the period that is to be decided next."""
        track, own = self._problem.track, self._problem.target
        if track is None:
            return own
        time = instants(self._problem.horizon.period, *[max(self.solver.planned_at, 0)] * 2)
        reference, each = self._tables.references(time)[0], np.ones(len(track.C))
        return LinearConstraint(track.C, reference, reference, math.inf * each, self._turn)

    def looks_until(self, period: int) -> int:
        """An endless plan always looks past a forecast's end, which is news only once it comes."""
        return period if self._problem.horizon.endless else period + self._stages

    def set_goal(self, goal: Array, first: int, now: int, arrive_in: int | None) -> None:
        tables = self._tables
        assert tables.reference
        if tables.reference.varies or goal.tolist() != tables.reference.constant.tolist():
            before, tables.reference = tables.reference, Signal("goal", goal)
            try:
                self.resample(first)
            except InputError:
                tables.reference = before
                raise

    def resample(self, period: int) -> None:
        """A signal has changed. An `InputError` leaves all as it was."""
        before, self._settled = (
            self._settled,
            settled_period(self._tables.signals, self._problem.horizon, period),
        )
        try:
            self._load(period)
        except InputError:
            self._settled = before
            raise
        self.attend_at = 0

    def capture_again(self) -> None:
        pass

    def rewind(self, period: int) -> None:
        if period < self.solver.given.first:
            self._load(period)

    def attend(self, period: int, seen: Array, unseen: Indices, allowance: Allowance) -> None:
        """Raises `InputError` if a formula has broken down within the horizon."""
        if period >= self._resample_at or period < self.solver.given.first:
            self._load(period)
        elif self._in_reach and self._in_reach.holds(self.state):
            return
        self._follow(period, self.state)

    def _follow(self, period: int, state: Array) -> None:
        """What depends on the state or the period, and is too rare for the kernel."""
        problem, tables, track = self._problem, self._tables, self._problem.track
        self.attend_at, self._in_reach = self._resample_at, None
        if track is None:
            return
        is_settled = period >= self._settled
        if self._turn.any():
            self._count_turns(period, state[: problem.model.states])
        steady, given = tables.latest.steady, self.solver.given
        has_estimate = tables.kinds.plant_states > problem.model.states
        is_corrected = steady.has_spare_inputs and track.input is None
        if is_settled or is_corrected:
            change, holds = self._judge_steady_input(period)
            given.out_of_reach = is_settled and (change is None or not holds)
            if is_corrected and change is not None and (change != tables.correction).any():
                tables.correction = change
                self._load(period)
        if (
            self._turn.any()
            or (is_corrected and not is_settled)
            or (has_estimate and (is_settled or is_corrected))
        ):
            self.attend_at = 0
        elif not is_settled:
            self.attend_at = min(self.attend_at, self._settled)

    def _judge_steady_input(self, period: int) -> tuple[Array | None, bool]:
        """The change that brings it within its bounds, and whether it holds the reference."""
        problem, tables, given = self._problem, self._tables, self.solver.given
        own, inputs, steady = problem.model.states, problem.model.inputs, tables.latest.steady
        row = min(max(period - given.first, 0), given.filled - 1)
        u, bounds = tables.steady_inputs[row], min(row, len(given.lower) - 1)
        lower, upper = given.lower[bounds, :inputs], given.upper[bounds, :inputs]
        holds, estimated = True, slice(own, given.plant_states)
        if own < given.plant_states:
            dynamics = given.dynamics[min(row, len(given.dynamics) - 1)]
            from_estimate = steady.from_drift @ dynamics[:own, estimated]
            if period >= self._settled and not self._turn.any() and not np.any(tables.correction):
                in_reach = _InReach(estimated, from_estimate, lower - u, upper - u)
                self._in_reach = in_reach if in_reach.holds(self.state) else None
            u = u + from_estimate @ self.state[estimated]
        elif problem.horizon.endless:
            holds = steady.holds(self._reference_in(period), tables.drift[row])
        return steady.into_bounds(u, lower, upper), holds

    def _reference_in(self, period: int) -> Array:
        return self._tables.references(instants(self._problem.horizon.period, period, period))[0]

    def _count_turns(self, period: int, x: Array) -> None:
        """The reference's angles are met the short way round, within the angles' ranges."""
        assert self._problem.track
        reference, each = self._reference_in(period), np.ones(len(self._turn))
        wanted = LinearConstraint(self._problem.track.C, reference, reference, each, self._turn)
        shift = self._problem.target_from(x, wanted, _HYSTERESIS).lower - reference
        if shift.any():
            self._tables.turns = self._tables.turns + shift
            self._load(period)

    def _load(self, period: int) -> None:
        tables, needed = self._tables, self._stages + 1
        ahead = _SAMPLED_PLANTS_AHEAD if tables.gains_vary else _SAMPLED_AHEAD
        varying = max(self._settled - period, 0) + 1
        count = varying if self._is_endless else min(varying, needed + ahead * (not self._once))
        try:
            sampled = tables.sample(period, count)
        except InputError:  # perhaps only beyond the horizon
            if self._is_endless or count <= needed:
                raise
            sampled = tables.sample(period, count := needed)
        if self._fits(sampled):
            for name, table in sampled.items():
                getattr(self.solver.given, name)[: len(table)] = table
        else:
            self._build(sampled, period, max(count, min(needed + ahead, 2 * count - 1)))
        self.solver.given.first, self.solver.given.filled = period, count
        self.solver.program.loaded = -1
        self._resample_at = NEVER if count == varying else period + count - needed + 1
        self.attend_at, self._in_reach = 0, None

    def _fits(self, sampled: dict[str, Array]) -> bool:
        if self._built_for is not self._tables.sizes:
            return False
        given = self.solver.given
        if self._is_endless and len(sampled["linear"]) > given.stages // 2:
            return False
        return all(len(table) <= len(getattr(given, name)) for name, table in sampled.items())

    def _build(self, sampled: dict[str, Array], period: int, capacity: int) -> None:
        problem, tables, kinds = self._problem, self._tables, self._tables.kinds
        stages, count = self._stages, max(map(len, sampled.values()))
        if self._is_endless:
            affordable = _ENDLESS_BYTES // (
                8 * words_per_stage(kinds.states, kinds.inputs, kinds.count, True)
            )
            stages = max(min(affordable, _MOST_ENDLESS), 2 * count + _SHORT_MOST)
        held = np.ones(stages * (self._slot > 1), np.int64)
        held[grids.even(stages, self._slot).slot_start[: len(held) and -1]] = 0
        fields: dict[str, Any] = {
            name: _with_room(table, capacity if len(table) == count else 1)
            for name, table in sampled.items()
        }
        fields = {"own": np.zeros((0, 3, 0)), **fields, **tables.fixed_fields()}
        fields |= {
            "stages": stages,
            "flown": stages,
            "slides": 1,
            "cycle": 1,
            "first": period,
            "filled": count,
            "table": np.arange(len(fields["dynamics"])),
            "held": held,
            "margin": kinds.margins(self._margins),
            "stationary": tables.is_stationary
            and self._margins is None
            and not len(problem.target)
            and not len(held),
            "unstable": self.solvers.discretizer.rate > 1e-9,
        }
        solver = QuadraticSolver(
            problem, kinds, fields, new_buffers(self.state, self.previous), period
        )
        if solver.given.stationary:
            describe_safe_set(solver.program, sampled["lower"][-1], sampled["upper"][-1])
        if self._is_endless:
            decay = slowest_decay(solver.program.gains.backward[0, : kinds.states, : kinds.states])
            solver.given.endless = round(
                np.clip(_SHORT_TIME_CONSTANTS / decay, _SHORT_LEAST, _SHORT_MOST)
            )
        if self._built_for is not None:
            solver.take_over(self.solver)
        self.solver, self._built_for = solver, tables.sizes

    def _refuse_unstabilisable(self) -> None:
        problem = self._problem
        if (
            problem.track
            and not problem.linear_model.varies
            and (rate := FrozenPlant(problem, 0.0).unreached_growth()) > 0
        ):
            raise InputError(
                f"model.B: the plant cannot be stabilised, as no input reaches a mode that grows "
                f"by a factor of e in {1 / rate:.3g} s; add an input that does, or mend model.A"
            )


def _with_room(table: Array, rows: int) -> Array:
    return np.concatenate([table, table[-1:].repeat(max(rows - len(table), 0), axis=0)])
