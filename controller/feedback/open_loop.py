"""The optimal open-loop plan, and its proof."""

import contextlib
import logging
import math
from typing import TYPE_CHECKING, Literal

import numpy as np

from controller.feedback.block_solver import BlockSolver
from controller.feedback.certificate import LinearProof
from controller.feedback.coarse_pieces import coarse_pieces
from controller.feedback.discretize import discretize
from controller.feedback.forecast_ends import ForecastEnds
from controller.feedback.formulation import PLAIN
from controller.feedback.period_solver import PeriodSolver, new_buffers
from controller.feedback.quadratic.leg_program import leg_program
from controller.feedback.quadratic.quadratic_solver import QuadraticSolver
from controller.feedback.quadratic.stagewise_proof import StagewiseProof
from controller.feedback.receding import RecedingHorizon
from controller.feedback.solver_choice import is_linear
from controller.feedback.tightening import tightening
from controller.problem.problem import Problem
from controller.solvers.dual.program import OPTIMAL, RELAXED
from messaging.errors import InputError, OporaError, blaming
from plant.arrays import Array
from plant.models.signal import instants

if TYPE_CHECKING:
    from controller.feedback.nonlinear.local_optimum import LocalOptimum


class Plan:
    """The best control from the start state. If infeasible, everything describes the nearest miss.

    A multiplier is the rise in cost per unit by which its bound is raised: positive at a lower
    bound, negative at an upper one.
    """

    status: Literal["optimal", "infeasible"]
    cost: float
    u: Array  # (steps, inputs)
    t: Array  # the steps + 1 sampling instants
    multipliers: Array  # of the target rows
    limit_multipliers: Array  # (steps, limit rows), for the instant that ends each period
    pivots: int
    local: bool  # whether the problem is nonlinear, so that a better plan may lie elsewhere
    stationarity: float  # of a local optimum: what one more iteration would gain
    past_forecast: list[str]  # the signals whose forecast ends before the plan does

    def __init__(self, problem: Problem, *, _slot: int = 0) -> None:
        self._problem, self.local, self.stationarity = problem, problem.is_nonlinear, math.nan
        self._proof: LinearProof | StagewiseProof | LocalOptimum
        outcome = self._iterate() if self.local else self._solve(_slot)
        self.status = "optimal" if outcome == OPTIMAL else "infeasible"
        self.t = instants(problem.horizon.period, 0, len(self.u))
        self._bounds = problem.input.bounds(self.t[: -1 if problem.input.vary else 1])
        np.clip(self.u, *self._bounds, out=self.u)
        self.past_forecast = ForecastEnds(problem).passed(
            0 if problem.horizon.endless else len(self.u)
        )

    def _iterate(self) -> int:
        from controller.feedback.nonlinear.local_optimum import LocalOptimum

        self._proof = best = LocalOptimum(self._problem)
        self.u, self.cost, self.pivots = best.u, best.cost, best.pivots
        self.multipliers, self.limit_multipliers = best.multipliers, best.limit_multipliers
        self.stationarity = best.stationarity
        return best.outcome

    def _solve(self, slot: int) -> int:
        problem, solver = self._problem, _solver(self._problem, slot)
        outcome, self.cost, self.pivots = solver.solve_or_raise(0)
        if isinstance(solver, QuadraticSolver):
            if solver.planned_at < 0:
                raise InputError(
                    "start.state: no input can keep the unstable plant from running away from "
                    "there; start nearer to rest, or widen the input bounds"
                )
            steps = max(problem.horizon.steps, solver.program.last_plan.stop)
            steps = min(steps, solver.program.stop)
            self.u = solver.controls(steps)
            self._proof = StagewiseProof(solver, self.u)
            self.multipliers, self.limit_multipliers, _ = solver.multipliers(steps)
            self.multipliers = self.multipliers[: len(problem.target)]
            if not problem.horizon.endless:  # a reference is only a cost
                outcome = RELAXED if solver.program.ranks.miss.any() else OPTIMAL
        else:
            assert isinstance(solver, BlockSolver)
            self.u = solver.controls()
            self._proof = LinearProof(solver, problem.planning_start, self.u)
            self.multipliers, self.limit_multipliers, _ = solver.multipliers()
        return outcome

    def __repr__(self) -> str:
        return f"Plan(status={self.status!r}, cost={self.cost:.9g}, steps={len(self.u)})"

    @property
    def x(self) -> Array:
        """The state at each instant."""
        return self._proof.x

    @property
    def miss(self) -> Array:
        """How far each target row ends above its upper bound, or (negative) below its lower."""
        return self._problem.target.miss(self.x[-1])

    @property
    def residual(self) -> float:
        """The largest miss of any target or limit row."""
        misses = [self.miss, self._problem.limit_misses(self.x, self.u)]
        return float(max(self._proof.defect(), *(np.abs(miss).max(initial=0.0) for miss in misses)))

    @property
    def gap(self) -> float:
        """The cost of `u` less the lower bound that the multipliers prove. NaN if infeasible."""
        return self._proof.gap() if self.status == "optimal" else math.nan

    @property
    def warnings(self) -> list[str]:
        """What makes the plan less good than it looks."""
        return coarse_pieces(self._problem, self.u, self._bounds)

    @property
    def switching_times(self) -> list[Array]:
        """For each input, when it changes. A period spent between two levels is one switch."""
        return [self._switches(i) for i in range(self.u.shape[1])]

    def _switches(self, i: int) -> Array:
        u = self.u[:, i]
        changed = np.abs(np.diff(u)) > 1e-9 * np.abs(u).max()
        for bound in (self._bounds[0][:, i], self._bounds[1][:, i]):
            changed &= (u != bound)[1:] | (u != bound)[:-1]  # riding a moving bound is no switch
        changes = np.flatnonzero(changed) + 1
        times, k = [], 0
        while k < len(changes):
            at, share = changes[k], 0.0
            if k + 1 < len(changes) and changes[k + 1] == at + 1:
                before, between, after = u[at - 1 : at + 2]
                if (between - before) * (after - between) > 0:
                    share, k = (after - between) / (after - before), k + 1
            times.append(self.t[at] + share * self._problem.horizon.period)
            k += 1
        return np.array(times)


def plan(problem: Problem) -> Plan:
    """Solve the problem once, from its start state and with no disturbance."""
    with blaming(problem.source):
        best = _in_flyable_slots(problem) or Plan(problem)
    for words in best.warnings:
        logging.getLogger("opora").warning("%s: %s", problem.name, words)
    return best


def solver_as_planned(problem: Problem) -> PeriodSolver:
    problem.need_linear("--from")
    return _solver(problem, problem.horizon.slot if _in_flyable_slots(problem) else 0)


def _solver(problem: Problem, slot: int) -> PeriodSolver:
    if problem.track:
        return RecedingHorizon(problem, once=True).solver
    tightening(problem)  # to refuse a box that cannot be guaranteed
    discrete = discretize(problem, slot=slot)
    start, previous = problem.planning_start.copy(), problem.start_input.copy()
    if is_linear(problem):
        return BlockSolver(discrete, start, previous)
    return QuadraticSolver(problem, *leg_program(discrete, PLAIN), new_buffers(start, previous), 0)


def _in_flyable_slots(problem: Problem) -> Plan | None:
    """Under a rate, slots are kept only if commands can follow their jumps at no loss."""
    if problem.horizon.slot == 1 or not problem.input.has_rate or problem.track:
        return None
    with contextlib.suppress(OporaError):
        best = Plan(problem, _slot=problem.horizon.slot)
        most = problem.input.rate * problem.horizon.period * (1 + 1e-9)
        if best.status == "optimal" and (np.abs(np.diff(best.u, axis=0)) <= most).all():
            return best
    return None
