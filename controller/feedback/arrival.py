"""Searching for a horizon that is long enough."""

from collections.abc import Callable

from controller.dual.program import OPTIMAL
from controller.feedback.leg import sample_leg
from controller.feedback.planner import Planner
from controller.problem.parts import MOST_PERIODS, Band
from controller.problem.problem import Problem
from plant.errors import OporaError
from plant.signal import Array

_LONGEST_STRETCH = 64  # times the problem's own duration
# Time goes as one over the root of acceleration, so this leaves half the authority for feedback.
COMFORT = 1.4


def shortest_duration(problem: Problem) -> float | None:
    """A duration that makes an infeasible problem feasible: the shortest found, or None."""
    steps = problem.horizon.steps

    def feasible(length: int) -> bool:
        leg = sample_leg(problem, 0, length, problem.target)
        planner = Planner(leg, leg.widen(problem.start), problem.start_input.copy())
        return planner.solve(0)[0] == OPTIMAL

    # An oscillating or drifting plant may be in reach only at times, so the steps are short,
    # and earlier ends are tried too.
    longest = min(_LONGEST_STRETCH * steps, MOST_PERIODS, steps + 100_000)
    if len(problem.limits):
        longest = min(longest, max(2 * steps, 4000))
    found = _first(feasible, steps, longest, growth=1.1, precision=0.0)
    found = found or _first(feasible, 0, steps - 1, growth=1.1, precision=0.0)
    return float(f"{found * problem.horizon.period:.12g}") if found else None


def comfortable_steps(
    problem: Problem, first: int, target: Band, state: Array, previous: Array
) -> int | None:
    """How many periods to allow for reaching the target from this state; None if out of reach."""

    def reachable(length: int) -> bool:
        planner = Planner(sample_leg(problem, first, length, target), state, previous)
        planner.solve_or_raise(first)
        return planner.meets_target

    least = problem.hold.steps if problem.hold else problem.horizon.slot
    found = _first(reachable, 0, 2**16, growth=2.0, precision=0.06, least=least)
    return found and round(COMFORT * found)


def _first(
    works: Callable[[int], bool],
    failed: int,
    longest: int,
    growth: float,
    precision: float,
    least: int = 1,
) -> int | None:
    """Lengthen from `failed` until it works, then bisect back."""
    while failed < longest:
        length = min(max(round(failed * growth), failed + 1, least), longest)
        try:
            if works(length):
                break
        except OporaError:  # too long for the plant's instability, its formulas, or memory
            return None
        failed = length
    else:
        return None
    failed = max(failed, least - 1)
    while length - failed > max(1, precision * length):
        middle = (failed + length) // 2
        failed, length = (failed, middle) if works(middle) else (middle, length)
    return length
