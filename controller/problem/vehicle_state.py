"""What a fleet takes a vehicle's state to be: its position, and then its velocity."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from controller.problem.problem import Problem

STATE_LAYOUT = "[n, e, d, vn, ve, vd]"
STATE_SIZE = 6


def is_six_state(problem: "Problem") -> bool:
    """Whether its measurements and its goals both have the size of a vehicle's state."""
    return len(problem.scenario.C) == problem.goal_size == STATE_SIZE


def can_fly_a_vehicle(problem: "Problem") -> bool:
    """It must also target the very things that it measures, and hold them once there."""
    if not problem.hold or not is_six_state(problem):
        return False
    return bool((problem.scenario.C == problem.target.H).all())
