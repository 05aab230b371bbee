"""The horizon of a nonlinear problem, which recedes or shrinks towards its target."""

import math

import numpy as np

from controller.feedback.allowance import Allowance
from controller.feedback.grid import NEVER
from controller.feedback.nonlinear.nonlinear_solver import NonlinearSolver
from controller.problem.constraints import LinearConstraint
from controller.problem.formulas import MOST_NONLINEAR_PERIODS
from controller.problem.problem import Problem
from messaging.errors import InputError
from plant.arrays import Array, Indices
from plant.models.signal import Signal, instants


class NonlinearHorizon:
    """It has the members of `GoalManager`. Periods are those in which commands take effect.

    With `once`, it is for `plan`: over horizon.duration, with no penalties. Without an observer,
    the solver itself counts the angles' turns.
    """

    is_blocked = False

    def __init__(self, problem: Problem, once: bool = False, has_observer: bool = True) -> None:
        self._problem = problem
        wrapped = problem.angles.places[: 0 if has_observer else None]
        self.solver = self.latest_plan = solver = NonlinearSolver(problem, once, wrapped)
        self.state, self.previous = solver.state, solver.previous
        stages = problem.hold.steps if problem.hold and not once else problem.horizon.steps
        if stages > MOST_NONLINEAR_PERIODS:
            raise InputError(f"hold.horizon: the limit is {MOST_NONLINEAR_PERIODS:,} periods here")
        self._stages = stages
        self._asked: tuple[list[float], int | None] | None = None
        self.arrival = None if problem.recedes else stages
        self.end = NEVER if problem.recedes else stages
        solver.known.target = problem.target_from(problem.start)
        self._load_at = solver.lay_out(0, stages)
        self._turns_are_due = bool(problem.target.turn.any())
        self.attend_at = 0

    @property
    def target(self) -> LinearConstraint:
        """With [track], the reference of the period that is to be decided next."""
        track, known = self._problem.track, self.solver.known
        if track is None:
            return known.target
        time = instants(self._problem.horizon.period, *[self.solver.program.period] * 2)
        reference, each = known.references(time)[0], np.ones(len(track.C))
        turn = self._problem.angles.turns(track.C)
        return LinearConstraint(track.C, reference, reference, math.inf * each, turn)

    def looks_until(self, period: int) -> int:
        return period + self._stages if self._problem.recedes else self.end

    def set_goal(self, goal: Array, first: int, now: int, arrive_in: int | None) -> None:
        """Without a time, a target is due after horizon.duration."""
        known = self.solver.known
        before = known.reference, known.target
        try:
            if known.reference is None:
                self._set_target(goal, first, now, arrive_in)
            elif known.reference.varies or goal.tolist() != known.reference.constant.tolist():
                known.reference = Signal("goal", goal)
                self.resample(first)
        except InputError:
            known.reference, known.target = before
            raise

    def resample(self, period: int) -> None:
        """A signal has changed. An `InputError` leaves all as it was."""
        if period < self.end:
            self._load_at, self.attend_at = self.solver.load(period, is_news=True), 0

    def capture_again(self) -> None:
        self._asked = None

    def rewind(self, period: int) -> None:
        if period < self.end:
            stages = min(self.looks_until(period) - period, MOST_NONLINEAR_PERIODS)
            self._load_at, self.attend_at = self.solver.lay_out(period, stages), 0

    def attend(self, period: int, seen: Array, unseen: Indices, allowance: Allowance) -> None:
        """Raises `InputError` if a formula has broken down within the horizon."""
        solver, known = self.solver, self.solver.known
        if period >= self.end:
            return
        if self._turns_are_due:
            nearest, self._turns_are_due = (
                self._problem.target_from(self.state, known.target),
                False,
            )
            if nearest is not known.target:
                known.target = nearest
                self.rewind(period)
        if period >= self._load_at or period < solver.program.schedule.first:
            self._load_at = solver.load(period, is_news=False)
        self.attend_at = min(self._load_at, self.end)

    def _set_target(self, goal: Array, first: int, now: int, arrive_in: int | None) -> None:
        due = max(now + (self._stages if arrive_in is None else arrive_in), first + 1)
        asked = goal.tolist(), arrive_in
        is_same = self._asked is not None and self._asked[0] == asked[0]
        if is_same and first < self.end and (asked == self._asked or due == self.end):
            return
        if due - first > MOST_NONLINEAR_PERIODS:
            raise InputError(
                f"arrive_in: is {due - first:,} periods, and for a nonlinear problem the limit is "
                f"{MOST_NONLINEAR_PERIODS:,}; give a nearer goal"
            )
        self.solver.known.target = self._problem.target.between(goal, goal)
        self._load_at, self.attend_at = self.solver.lay_out(first, due - first), 0
        self.arrival = self.end = due
        self._asked, self._turns_are_due = asked, bool(self._problem.target.turn.any())


class IterateFallback:
    """It has the members of `Fallback`. An iterate that has not converged is still the best
    feedback there is."""

    def command(self, period: int, planner: NonlinearSolver, from_a_state: bool) -> Array:
        return planner.fallback_command(period)

    def forget(self) -> None:
        pass
