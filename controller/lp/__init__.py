"""Dense interval linear programs, by the dual, the adaptive primal, or the skeleton method."""

from controller.lp.generated import GeneratedSolution, solve_generated
from controller.lp.methods import solve
from controller.lp.solution import Solution

__all__ = ["GeneratedSolution", "Solution", "solve", "solve_generated"]
