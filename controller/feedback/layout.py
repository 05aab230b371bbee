"""The shapes that a controller's horizon can take, and a solver for each."""

import enum
import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from controller.feedback import grid as grids
from controller.feedback.discretize import DiscreteProblem, Discretizer
from controller.feedback.formulation import PLAIN, AtRest, Ending
from controller.feedback.grid import Grading, Grid
from controller.feedback.growth import gramian
from controller.feedback.solver_choice import TargetSolver, has_plain_rows, solver_for, trial_for
from controller.feedback.steady_state import SteadyStates
from controller.feedback.tightening import tightening
from controller.problem.constraints import LinearConstraint
from controller.problem.problem import Problem
from controller.solvers.dual.stages import REST, TARGET
from plant.arrays import Array

# Legs of more slots are graded, into at least so many. Without [hold] the exact law is the point,
# so there it starts later and stays finer.
_GRADED_HELD, _GRADED_PLAIN = (64, 8), (512, 128)
_COARSER_FROM = 1024  # slots; from here each one saved matters more to the step than to the cost
_NEAR_SLOTS, _MOST_SLOTS_FOR_AN_OSCILLATION = 16, 256
_MOST_STAGE_GROWTH, _MOST_GROWTH_WHILE_EARNING = 2.0, 12.0  # in time constants
_UNSTABLE = 1e-3  # the growth over the holding horizon from which a plant counts as unstable
_SLOW, _QUICK = 0.75, 3.0  # time constants of a mode in the holding horizon
_RESERVE = 0.05  # of the way from each bound to the start input
_MOST_KEPT, _MOST_KEPT_STAGES = 12, 2000


class Finish(enum.Enum):
    FREE = enum.auto()  # nothing is asked after the target
    REST = enum.auto()  # the plant is at rest when the target is due
    PASS = enum.auto()  # it moves on through the target, and comes to rest in the tail


class Layout(NamedTuple):
    lead: int  # periods until the target is due
    finish: Finish
    tail: int = 0  # periods after that
    recedes: bool = False
    rough: bool = False  # a trial on a coarse grid, which only asks whether the target is met
    soft_rest: bool = False  # the target's own rows stop the plant, at the user's penalties


class Solvers:
    """Builds solvers, and keeps the latest few: a stream of goals then stays warm."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.discretizer = problem, Discretizer(problem)
        self.slot, self.varies = self.discretizer.slot, self.discretizer.varies
        self.state = problem.planning_start.copy()
        self.previous = problem.start_input.copy()
        self.any_cost = problem.cost.of_fuel_alone()  # for plans that only show what is possible
        if not has_plain_rows(problem):
            self.any_cost = problem.cost.of_effort_alone(problem.input.scale**-2)
        self._kept: dict[Layout, TargetSolver] = {}
        self.has_strict_limits = bool(np.isinf(problem.limits.penalty).any())
        self.hold_steps, self.first_tail, self.is_unstable = 0, 0, False
        if problem.hold and not problem.recedes:
            self.steady = SteadyStates(problem, 0.0)
            self.is_unstable = self.discretizer.rate * problem.hold.steps > _UNSTABLE
            (F,), (G,) = self.discretizer.one_period
            self.hold_steps = self.steady.holding_steps(
                F, G, problem.hold.steps, self.slot, self.is_unstable
            )
            if (margins := tightening(problem)) is not None:
                self.hold_steps = max(self.hold_steps, len(margins))
            self.first_tail = self.hold_steps if self.steady.needs_tail else 0
            self.holding_reach = np.sqrt(
                np.diag(gramian(F, G * self.steady.plant.span, min(self.hold_steps, 50))[1])
            )

    @property
    def is_guarded(self) -> bool:
        """Whether a plan that cannot come to rest could break a strict limit, or fall over."""
        return self.has_strict_limits or self.is_unstable

    def holding(self, tail: int, soft_rest: bool = False) -> Layout:
        """Slots that slid along with the plant would not hold the last plan. So where that
        matters they stay put, and the horizon shrinks by a slot and then grows again."""
        lead = self.hold_steps
        if self.is_guarded:
            lead = -(-(lead + self.slot - 1) // self.slot) * self.slot
        return Layout(lead, Finish.REST, tail, recedes=True, soft_rest=soft_rest)

    @cached_property
    def may_rest_softly(self) -> bool:
        """Where no limit and no steady input depend on coming to rest, it is worth no more than
        the target's penalties say. Otherwise a gust gets full throttle for the last mm/s."""
        if self.is_guarded or np.isinf(self.problem.target.penalty).all():
            return False
        return self.steady.pins_state and not len(self.steady.gain)

    def get(self, layout: Layout, origin: int, target: LinearConstraint) -> TargetSolver:
        solver = self._kept.pop(layout, None)
        if solver is None:
            solver = self._build(layout, origin, target)
        else:
            solver.restart_at(origin)
            solver.retarget(target)
        if not self.varies and solver.discrete.steps <= _MOST_KEPT_STAGES:
            self._kept[layout] = solver
            if len(self._kept) > _MOST_KEPT:
                del self._kept[next(iter(self._kept))]
        return solver

    def rough_grid(self, periods: int, near: int = 0) -> Grid:
        slots = -(-periods // self.slot)
        grading = Grading(near, 1, slots / (32 if self.varies else 8), self._longest_stage, 1)
        return grids.graded(slots * self.slot, self.slot, grading)

    def discretize(self, layout: Layout, origin: int, target: LinearConstraint) -> DiscreteProblem:
        grid = self.rough_grid(layout.lead) if layout.rough else self._grid(layout.lead)
        if layout.tail:
            grid = grid.extended(layout.tail, self.slot)
        if layout.finish is Finish.REST or layout.tail:
            grid = grid.extended(1, 1)  # its input is the steady one
        return self.discretizer.discretize(origin, grid, target)

    def _build(self, layout: Layout, origin: int, target: LinearConstraint) -> TargetSolver:
        discrete = self.discretize(layout, origin, target)
        if layout.rough:
            discrete = replace(discrete.strict(), cost=self.any_cost)
        ending = PLAIN if layout.finish is Finish.FREE else self._ending(layout, discrete)
        return (trial_for if layout.rough else solver_for)(
            discrete, self.state, self.previous, ending
        )

    def _grid(self, lead: int) -> Grid:
        given = self.problem.horizon.slot
        most, fewest = _GRADED_HELD if self.problem.hold else _GRADED_PLAIN
        if (
            not self.problem.grades_long_legs
            or self.problem.guarantee
            or lead <= max(most * given, self.hold_steps + given)
        ):
            return grids.even(lead, self.slot)
        # Slots longer than an oscillation could not drive it.
        longest = max(self._sixteenth_of_a_cycle, lead / _MOST_SLOTS_FOR_AN_OSCILLATION)
        # A stage does not see a limit being broken inside it, so strict ones get a finer grid.
        finer = self.has_strict_limits or not self.problem.hold
        if not finer and lead > _COARSER_FROM * given:
            fewest //= 2
        grading = Grading(
            near=_NEAR_SLOTS * given // self.slot,
            gap=2 if finer else 1,
            longest_slot=min(longest, lead / fewest) / self.slot,
            longest_stage=self._longest_stage,
            checks=4 if self.has_strict_limits else 1,
            warning=self.hold_steps if self.has_strict_limits else 0,
        )
        return grids.graded(lead, self.slot, grading)

    @cached_property
    def _longest_stage(self) -> float:
        rate = self.discretizer.rate * self.slot
        return _MOST_STAGE_GROWTH / rate if rate else math.inf

    @cached_property
    def _sixteenth_of_a_cycle(self) -> float:
        """In periods, of the fastest mode that rings."""
        modes = np.linalg.eigvals(self.problem.linear_model.generator(0.0)[0])
        ringing = np.abs(modes.imag)[np.abs(modes.imag) > 2 * np.abs(modes.real)]
        fastest = ringing.max(initial=0.0) * self.problem.horizon.period
        return math.pi / 8 / fastest if fastest else math.inf

    def _ending(self, layout: Layout, discrete: DiscreteProblem) -> Ending:
        grid, steady = discrete.grid, self.steady
        if self.varies:
            steady = SteadyStates(self.problem, (discrete.first + layout.lead) * discrete.period)
        rests, steady_stage = [], -1
        if grid.stages > grid.due:
            steady_stage = grid.stages - 1
            penalty = self._worth_of_the_steady_input(steady) if layout.soft_rest else math.inf
            rests.append(AtRest(steady.rest, steady_stage, REST, penalty))
        if layout.finish is Finish.REST and steady.needs_tail:
            steady_stage = grid.due
            rests = [AtRest(steady.own_rest, steady_stage, TARGET), *rests[: layout.tail]]
        ending = Ending(tuple(rests))
        if self.is_unstable:  # at rest on a bound of its input, it would fall at the least touch
            bounds = np.array([steady.plant.lower, steady.plant.upper])
            reserve = (1 - _RESERVE) * bounds + _RESERVE * self.problem.start_input
            ending = replace(ending, reserve=reserve)
        if layout.rough:
            return ending
        # Earning would keep an unstable plant on the very edge of falling, until rounding tips it.
        may_tip = self.discretizer.rate * layout.lead > _MOST_GROWTH_WHILE_EARNING
        earns = layout.lead > self.holding(0).lead and not may_tip
        ending = replace(ending, centred=True, earns=earns, steady_stage=steady_stage)
        if layout.finish is Finish.REST:
            ending = replace(ending, steady_gain=steady.gain)
        if self.problem.planning_model.varies:
            ending = replace(ending, centre_offset=self._centre_offset(discrete, steady))
        if (
            self.problem.grades_long_legs
            and self.slot > 1
            and not self.is_guarded
            and layout.lead > 2 * self.hold_steps
        ):
            ending = replace(ending, leap=self.slot)
        if layout.recedes:
            ending = replace(ending, cycle=self.slot if self.is_guarded else 1, haste=self._haste)
            # Free to end at any of many rests, a gentle plan would choose another in each period.
            is_gentle = bool(self.problem.cost.effort.all())
            ending = replace(ending, keeps_centre=is_gentle and steady.has_spare_inputs)
        return ending

    @cached_property
    def _haste(self) -> float:
        """What a plant forgets is cheapest to put in last, and a receding plan never gets there.
        So its costs grow a little faster than its slow modes fade. Quick ones may just fade."""
        states = self.problem.model.states
        sizes = np.abs(np.linalg.eigvals(self.discretizer.one_period[0][0, :states, :states]))
        rates = np.sort(-np.log(np.clip(sizes, 1e-300, 1.0))) * self.hold_steps
        slow = rates[rates <= max(_SLOW, min(rates[0], _QUICK))].max(initial=0.0)
        return float(1.2 * slow / self.hold_steps) if slow > 1e-11 else 0.0

    def _worth_of_the_steady_input(self, steady: SteadyStates) -> float:
        """A penalty on the rows at rest that outweighs the cost of that input, and little else."""
        cost, span = self.problem.cost, steady.plant.span
        reach = np.maximum(np.abs(steady.plant.lower), np.abs(steady.plant.upper))
        reach = np.where(np.isfinite(reach), reach, span)
        dearest = ((np.abs(cost.input) + cost.fuel + 2 * cost.effort * reach) * span).sum()
        effects = np.linalg.svd(steady.rest.D * span, compute_uv=False)
        weakest = effects[effects > 1e-9 * effects.max(initial=0.0)].min(initial=math.inf)
        return float(2 * dearest * self.problem.horizon.period / weakest) or math.inf

    def _centre_offset(self, discrete: DiscreteProblem, steady: SteadyStates) -> Array:
        """In a plant that varies, so does the input that keeps it where it is."""
        plant, x, u = steady.plant, self.state, self.previous
        F, G = (table[discrete.grid.slot_start[:-1]] for table in (discrete.F, discrete.G))
        weight = 1 / plant.size[:, None]
        along = np.linalg.pinv(weight * G) @ (weight * (x - F @ x - G @ u)[:, :, None])
        at_end = np.linalg.pinv(weight * plant.B) @ ((-plant.A @ x - plant.B @ u) / plant.size)
        return np.nan_to_num(along[:, :, 0] - at_end)
