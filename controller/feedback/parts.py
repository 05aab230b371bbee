"""The parts of a controller, chosen for its problem."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from controller.estimation.observer import Observer
from controller.feedback.block_solver import compile_kernels
from controller.feedback.fallback import Fallback
from controller.feedback.goal_manager import GoalManager
from controller.feedback.receding import RecedingHorizon
from controller.feedback.solver_choice import has_plain_rows
from controller.problem.problem import Problem
from plant.models.linear import LinearModel

if TYPE_CHECKING:
    from controller.feedback.nonlinear.nonlinear_horizon import IterateFallback, NonlinearHorizon


class Parts(NamedTuple):
    goals: "GoalManager | RecedingHorizon | NonlinearHorizon"
    first_cost: float
    observer: Observer | None
    fallback: "Fallback | IterateFallback"


def assemble(problem: Problem, aged_states: bool, budgeted: bool) -> Parts:
    """It compiles all that they need, and makes the first plan."""
    observes = bool(problem.estimation or problem.input.delay or problem.model.has_offset)
    if problem.is_nonlinear:
        return _nonlinear(problem, observes or aged_states)
    if has_plain_rows(problem) and (budgeted or not problem.recedes):
        compile_kernels()
    goals = RecedingHorizon(problem) if problem.recedes else GoalManager(problem)
    cost = goals.solver.solve_or_raise(0)[1]
    observer = Observer(problem, goals.state) if observes or aged_states or problem.angles else None
    fallback = Fallback(goals.solvers)
    if budgeted:
        fallback.prepare(0)
    return Parts(goals, cost, observer, fallback)


def _nonlinear(problem: Problem, observes: bool) -> Parts:
    """Its modules are loaded here, so that a linear problem starts no later for them."""
    from controller.estimation.extended_observer import ExtendedObserver
    from controller.feedback.nonlinear.nonlinear_horizon import IterateFallback, NonlinearHorizon

    ranges = np.append(problem.angles.lowest, problem.angles.highest)
    observes = observes or bool(np.isfinite(ranges).any() or problem.target.turn.any())
    goals = NonlinearHorizon(problem, has_observer=observes)
    cost, observer = goals.solver.solve_or_raise(0)[1], None
    if observes and isinstance(problem.model, LinearModel):
        observer = Observer(problem, goals.state)
    elif observes:
        observer = ExtendedObserver(problem, goals.state, goals.solver.starts.sizes)
    return Parts(goals, cost, observer, IterateFallback())
