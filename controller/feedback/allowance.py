"""What is left of one step's budget."""

from typing import Protocol

from controller.feedback.period_solver import PeriodSolver, Result
from controller.feedback.stopwatch import TimeLeft
from controller.solvers.dual.program import PAUSED

_PIVOTS_PER_ROUND = 8  # between looks at the clock


class IterativeSolver(Protocol):
    """One that reads the clock between its own iterations."""

    def solve(self, period: int, pivots: int) -> Result: ...

    def solve_in_rounds(self, period: int, pivots: int, time_left: TimeLeft | None) -> Result: ...


class Allowance:
    """`spent` counts the pivots of all the solves in the step."""

    def __init__(self, pivots: int, time_left: TimeLeft | None) -> None:
        self._pivots, self._time_left, self.spent = pivots, time_left, 0

    def has_time(self) -> bool:
        return self._time_left is None or self._time_left()

    def solve(self, solver: PeriodSolver | IterativeSolver, period: int) -> Result:
        """Under a clock, in rounds of a few pivots for each block that is not yet solved."""
        if self._time_left is None:
            outcome, cost, pivots = solver.solve(period, self._pivots - self.spent)
            self.spent += pivots
            return outcome, cost, self.spent
        if not isinstance(solver, PeriodSolver):
            return solver.solve_in_rounds(period, self._pivots, self._time_left)
        solve, waiting, worst, total = solver.kernel, solver.programs, 0, 0.0
        while waiting:
            paused = []
            for program in waiting:
                most = min(_PIVOTS_PER_ROUND, self._pivots - self.spent)
                outcome, cost, pivots = solve(program.address, period, most)
                self.spent += pivots
                if outcome == PAUSED:
                    paused.append(program)
                else:
                    worst, total = max(worst, outcome), total + cost
            waiting = paused
            if waiting and (self.spent >= self._pivots or not self._time_left()):
                return max(worst, PAUSED), total, self.spent
        return worst, total, self.spent
