"""Feedback for a step whose own plan is not ready.

The last good plan is followed, with linear feedback on how far the state has left it. A small
program of fixed size then changes that command as little as it takes for the plant to still be
able to come to rest inside the limits: a predictive safety filter.
"""

import contextlib
import math
from dataclasses import replace

import numpy as np

from controller.feedback.block_solver import BlockSolver
from controller.feedback.formulation import AtRest, Ending
from controller.feedback.growth import gramian
from controller.feedback.layout import Solvers
from controller.feedback.period_solver import PeriodSolver
from controller.feedback.quadratic.leg_solver import LegSolver
from controller.feedback.solver_choice import has_plain_rows
from controller.feedback.steady_state import FrozenPlant
from controller.problem.constraints import LinearConstraint
from controller.solvers.dual.program import RELAXED
from controller.solvers.dual.stages import REST
from messaging.errors import OporaError
from plant.arrays import Array

MOST_FILTER_PIVOTS = 500
_STOPPING_HORIZONS = 16  # of the feedback's own, within which the filter must be at rest
_DAMPING = 1e-4  # keeps the gain down in directions that the inputs barely reach
_LONGEST_CATCH_UP = 1000  # periods
_TRUSTED_GROWTH = 12.0  # time constants, after which rounding has spoilt an unstable plan
_LATER_AUTHORITY = 0.9  # the rest makes up for what the filter's long stages do not see
_GAIN_GROWTH = 5.0  # time constants in the feedback's horizon, at most


class Fallback:
    def __init__(self, solvers: Solvers) -> None:
        self._solvers, problem = solvers, solvers.problem
        steps = solvers.hold_steps or max(problem.horizon.steps // 5, 4 * problem.model.states)
        if rate := solvers.discretizer.rate:
            steps = min(steps, max(math.ceil(_GAIN_GROWTH / rate), 2 * problem.model.states))
        self._steps, self._prepared_for = steps, -1
        self._filter: PeriodSolver | None = None

    def prepare(self, period: int) -> None:
        """Once for a plant that does not vary."""
        solvers = self._solvers
        if self._prepared_for == period or (self._prepared_for >= 0 and not solvers.varies):
            return
        seconds = solvers.problem.horizon.period
        plant = FrozenPlant(solvers.problem, period * seconds)
        times = np.array([period, period + 1]) * seconds
        (self._F,), (self._G,) = solvers.problem.planning_model.transitions(times)
        self._gain, self._span = (
            _least_energy_gain(self._F, self._G, plant, self._steps),
            plant.span,
        )
        self._drifts = plant.onto_unforced_rest()
        self._filter = self._new_filter(period, plant) if len(solvers.problem.limits) else None
        self._prepared_for = period

    def forget(self) -> None:
        """A signal has changed."""
        self._prepared_for = -1

    def command(self, period: int, planner: PeriodSolver, from_a_state: bool) -> Array:
        """`planner` has the last good plan, which may have been made before any state came."""
        u, state = self._solvers.problem.input.idle.copy(), self._solvers.state
        is_spoilt = self._solvers.discretizer.rate * (period - planner.planned_at) > _TRUSTED_GROWTH
        if not is_spoilt:
            planner.follow_last_plan(np.array([period]), u[None])
        with contextlib.suppress(OporaError), np.errstate(all="ignore"):
            self.prepare(period)
            if self._tracks_alone(period, planner):
                corrected = planner.programs[0].last_plan.guess.copy()
            elif is_spoilt:
                corrected = u + self._gain @ (self._drifts @ state - state)
            else:
                corrected = u + self._correction(period, planner, from_a_state)
            u = np.where(np.isfinite(corrected), corrected, u)
            if self._filter:
                self._filter.steady[:] = u
                if self._filter.solve(period, MOST_FILTER_PIVOTS)[0] <= RELAXED:
                    return self._filter.command.copy()
        return u

    def _tracks_alone(self, period: int, planner: PeriodSolver) -> bool:
        """A tracking solve that was cut short has still found the optimum under some of the rows.
        That is better than a plan which has grown old."""
        problem, age = self._solvers.problem, period - planner.planned_at
        is_old = age > self._steps or self._solvers.discretizer.rate * age > _GAIN_GROWTH
        return problem.track is not None and (is_old or planner.planned_at < 0)

    def _correction(self, period: int, planner: PeriodSolver, from_a_state: bool) -> Array:
        reference, state = planner.planned_state, self._solvers.state
        self._carry_forward(planner, period)
        correction = self._gain @ (reference - state)
        # A plant that is far from its plan is not sent racing after it, but only brought to the
        # plan's motion where it is. The next good plan takes it the rest of the way.
        problem = self._solvers.problem
        if (problem.hold or problem.track) and (
            not from_a_state or (abs(correction) > self._span).any()
        ):
            reference += self._drifts @ (state - reference)
            correction = self._gain @ (reference - state)
        return correction

    def _carry_forward(self, planner: PeriodSolver, period: int) -> None:
        """Bring `planned_state` to where the plan would have taken the plant by now."""
        reference, solvers = planner.planned_state, self._solvers
        for program in planner.programs:
            plan, states = program.last_plan, planner.states_of(program)
            if not plan.kept or not 0 <= period - plan.carried_to <= _LONGEST_CATCH_UP:
                plan.carried_to = period
                reference[states] = solvers.state[states]
            for then in range(plan.carried_to, period):
                u = solvers.problem.input.idle.copy()
                planner.follow_last_plan(np.array([then]), u[None])
                reference[states] = (self._F @ reference + self._G @ u)[states]
            plan.carried_to = period

    def _new_filter(self, period: int, plant: FrozenPlant) -> PeriodSolver:
        solvers, problem = self._solvers, self._solvers.problem
        grid = solvers.rough_grid(_STOPPING_HORIZONS * self._steps, near=2).extended(1, 1)
        grid = grid._replace(due=grid.slot_start.item(1))
        no_target = LinearConstraint.none(problem.model.states)
        discrete = solvers.discretizer.discretize(period, grid, no_target).strict()
        rest = AtRest(plant.rest_rows(problem.limits.H), grid.stages - 1, REST)
        cost, idle = solvers.any_cost, np.clip(problem.input.idle, discrete.lower, discrete.upper)
        share = np.where(np.arange(grid.stages) < grid.due, 1.0, _LATER_AUTHORITY)[:, None]
        lower, upper = (idle + share * (bound - idle) for bound in (discrete.lower, discrete.upper))
        discrete = replace(discrete, cost=cost, lower=lower, upper=upper)
        kind = BlockSolver if has_plain_rows(problem) else LegSolver
        return kind(
            discrete, solvers.state, solvers.previous, Ending((rest,), centred=True, cycle=1)
        )


def _least_energy_gain(F: Array, G: Array, plant: FrozenPlant, steps: int) -> Array:
    """The first input of the gentlest control that removes an error in so many periods."""
    G = G * plant.span
    power, reach = gramian(F, G, steps)
    moved = np.diag(reach) > 0
    size = np.sqrt(np.diag(reach)[moved])[:, None]
    reach = reach[np.ix_(moved, moved)] / size / size.T + _DAMPING * np.eye(len(size))
    first = (np.linalg.matrix_power(F, steps - 1) @ G)[moved] / size
    return plant.span[:, None] * (first.T @ np.linalg.solve(reach, power[moved] / size))
