"""Starting a nonlinear program afresh, from a guess that suits its goal."""

import numpy as np

from controller.feedback.nonlinear.first_guesses import FirstGuesses, Guess
from controller.feedback.nonlinear.known_ahead import KnownAhead
from controller.feedback.nonlinear.program_builder import set_sizes
from controller.problem.constraints import whole_turns
from controller.problem.problem import Problem
from controller.solvers.nonlinear.correct import LEAST_CAP_FACTOR
from controller.solvers.nonlinear.nonlinear_program import FREE, NonlinearProgram, Port
from plant.arrays import Array

_FIRST_DAMPING = 1e-2


class Starts:
    program: NonlinearProgram
    sizes: Array  # usual ones of the states and the inputs

    def __init__(self, problem: Problem, known: KnownAhead, port: Port) -> None:
        self._problem, self._known, self._port = problem, known, port
        self._guesses = FirstGuesses(problem)

    def stages_at(self, period: int) -> int:
        p = self.program
        return p.stages or max(p.period + p.last - p.first - period, 1)

    def first(self, period: int) -> list[Guess]:
        """The likeliest come first."""
        rest = self.at_rest(period)
        straight = self.straight(rest)
        return [rest, straight, self.at_goal(straight), *self.wandering(rest)]

    def at_goal(self, straight: Guess) -> Guess:
        return Guess(straight.x[[0] + [-1] * len(straight.u)], straight.u)

    def nudged(self, plan: Guess) -> Guess:
        return self._guesses.nudged(plan, self.sizes)

    def at_rest(self, period: int) -> Guess:
        rest = self._guesses.at_rest(self._port.state, self._port.previous, self.stages_at(period))
        self.measure(rest, period)
        self.measure(self.straight(rest), period)
        return rest

    def straight(self, rest: Guess) -> Guess:
        problem, p, x = self._problem, self.program, rest.x[0]
        target = self._known.target
        rows, wanted = target.H, np.clip(target.H @ x, target.lower, target.upper)
        if problem.track and not len(target):
            row = np.clip(p.period + len(rest.u) - p.schedule.first, 0, p.schedule.filled - 1)
            has_weight = np.diag(problem.track.Q) > 0
            rows = problem.track.C[has_weight]
            wanted = p.schedule.known[row, p.steady.reference_at :][: len(has_weight)][has_weight]
            wanted = wanted + whole_turns(wanted, rows @ x, rows @ x, problem.angles.turns(rows))
        return self._guesses.straight(rest, rows, wanted, self.sizes)

    def wandering(self, rest: Guess) -> list[Guess]:
        return self._guesses.wandering(rest, self._port.state, self.program.period, self.sizes)

    def measure(self, plan: Guess, period: int) -> None:
        self.sizes = self._guesses.sizes(self._port.state, period, plan)
        set_sizes(self.program, self._problem, self.sizes)

    def start_from(self, guess: Guess, period: int) -> None:
        p, (x, u) = self.program, guess
        p.period, p.first, p.last = period, 0, len(u)
        p.z[: len(x), : p.states] = x
        p.z[: len(x), p.carried : p.variables] = np.vstack([u, u[-1:]])
        if p.carried > p.states:
            p.z[1 : len(x), p.states : p.carried] = u
        p.rows.side[:], p.rows.stiffness, p.linear.first_share[:] = FREE, 0.0, 1.0
        for kept in (p.rows.y, p.rows.weight, p.weight, p.step.costate):
            kept[:] = 0.0
        p.step.damping, p.step.spread_damping, p.step.curvature_share = _FIRST_DAMPING, -1.0, 0.0
        p.progress.is_linearised, p.progress.cap_factor = 0, LEAST_CAP_FACTOR
