"""Whether a state or a goal fits the problem. What does not raises `Refused`."""

from controller.problem.horizon import MOST_PERIODS
from controller.problem.problem import Problem
from messaging.payloads.encoding import Refused
from messaging.payloads.plant_messages import (
    Goal,
    State,
    decode_state,
)

MOST_GOAL_PERIODS = 20_000  # where a step grows with the leg, a far goal would slow other plants


def read_state(problem: Problem, payload: bytes) -> State:
    state = decode_state(payload)
    if len(state.x) != len(problem.scenario.C):
        raise Refused("malformed", f"`x` must have {len(problem.scenario.C)} numbers")
    if None in state.x and not problem.allows_missing:
        name = problem.measurement_names[state.x.index(None)]
        raise Refused(
            "non_finite" if b"NaN" in payload else "malformed",
            f"`x` has no number for {name}; to use the others, set estimator.missing = true",
        )
    return state


def check_goal(problem: Problem, goal: Goal) -> None:
    if not problem.goal_size:
        raise Refused("malformed", "the problem takes none; it needs [target] or [track]")
    if goal.cancel and goal != Goal(cancel=True):
        raise Refused("malformed", "`cancel` stands alone; a new goal replaces the old by itself")
    if len(goal.goal) != problem.goal_size and not goal.cancel:
        raise Refused("malformed", f"`goal` must have {problem.goal_size} numbers")
    periods = MOST_PERIODS if problem.grades_long_legs else MOST_GOAL_PERIODS
    longest = max(periods, problem.horizon.steps) * problem.horizon.period
    if (goal.arrive_in or 0.0) > longest:
        raise Refused("oversized", f"`arrive_in` may be {longest:g} s at most")
