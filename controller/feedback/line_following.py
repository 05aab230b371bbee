"""Straight legs at a cruising speed, for a problem with [cruise].

A plan over a whole leg treats each axis by itself, so it bows wherever one axis meets a limit.
Here each period's plan only has to reach a point that runs ahead of the plant on the line. That
point comes from a speed profile that starts at the present state, so no lag builds up.
"""

import math

import numpy as np

from controller.feedback.goal_manager import GoalManager
from controller.feedback.speed_profile import advance, duration, timed_trapezoid, trapezoid
from controller.problem.cruise import Cruise
from controller.problem.problem import Problem
from plant.arrays import Array

_CORRECTING = 0.5  # of the speeds, for coming back to the line
_DISPLACED = 5.0  # metres from a goal that is held, or from the line, at which a new line is drawn

Triple = tuple[float, float, float]  # quicker than NumPy, at this size
_ZERO = (0.0, 0.0, 0.0)


class LineFollower:
    """Stands between the goals that are given and the `GoalManager`. Times are in periods."""

    def __init__(self, problem: Problem, cruise: Cruise, goals: GoalManager) -> None:
        assert problem.hold
        self._cruise, self._goals, self._settle = cruise, goals, problem.hold.settle
        self._H, self._period = problem.target.H, problem.horizon.period
        self._lookahead = goals.solvers.hold_steps
        self.goal: Array | None = None  # None leaves the goal manager to itself
        self.arrival: int | None = None
        self._arrive_in: int | None = None
        self._deadline: int | None = None
        self._aim = 0  # when to be there, which is a little before the deadline
        self._start: Triple | None = None
        self._is_close = False  # then the goal itself is the target

    def set_goal(self, goal: Array, first: int, now: int, arrive_in: int | None) -> None:
        """A goal that is to be passed at speed is no leg to rest, and is planned as a whole."""
        if goal[3:].any():
            self._goals.set_goal(goal, first, now, arrive_in)
            self.goal = None
            return
        is_same = self.goal is not None and (goal == self.goal).all()
        if is_same and arrive_in == self._arrive_in and self._start is not None:
            return
        if not is_same:
            self.goal, self._start, self._is_close = goal, None, False
        self._arrive_in = arrive_in
        self.arrival = self._deadline = None if arrive_in is None else now + arrive_in
        if arrive_in is not None:
            self._aim = now + arrive_in - min(self._settle, arrive_in // 5)

    def start_again(self) -> None:
        """Something else has moved the plant."""
        self._start, self._is_close = None, False

    def steer(self, period: int) -> None:
        """Give the goal manager this period's target."""
        if self.goal is None:
            return
        n, e, d, vn, ve, vd = (self._H @ self._goals.state[: self._H.shape[1]]).tolist()
        north, east, down = self.goal[:3].tolist()
        position, velocity, end = (n, e, d), (vn, ve, vd), (north, east, down)
        if self._is_close:
            if math.dist(position, end) < _DISPLACED + self._braking_distance(velocity):
                return
            self.start_again()
        # A plan that is one period old is kept, with its end where it was.
        steps = self._lookahead - (self._goals.arrival == period + self._lookahead - 1)
        ahead, seconds = self._point_ahead(end, position, velocity, period, steps)
        periods = math.ceil(seconds / self._period)
        if self._deadline is None and (self.arrival is None or self.arrival < period + periods):
            self.arrival = period + periods + self._settle
        self._is_close = periods <= self._lookahead
        if self._is_close:
            self._goals.set_goal(self.goal, period, period, self._lookahead)
        else:
            self._goals.set_goal(ahead, period, period, steps)

    def _point_ahead(
        self, end: Triple, position: Triple, velocity: Triple, period: int, steps: int
    ) -> tuple[Array, float]:
        """The position and velocity to reach next, and the seconds to the end of the leg."""
        if self._start is None or self._is_far_off(self._start, end, position, velocity):
            self._start = self._start_for(end, position, velocity)
        direction, lookahead = _unit(_plus(end, self._start, -1)), steps * self._period
        to_end = _plus(end, position, -1)
        left, speed = _dot(to_end, direction), _dot(velocity, direction)
        allowed = 0.0 if self._deadline is None else (self._aim - period) * self._period
        limits = self._limits_along(direction if left >= 0 else _plus(_ZERO, direction, -1))
        phases = timed_trapezoid(left, speed, *limits, allowed)
        covered, reached = advance(phases, speed, lookahead)
        if left > 0 and len(phases) == 3:
            # A plan of least effort would speed up first, to make good the braking that follows.
            peak = speed + phases[0].acceleration * phases[0].seconds
            covered = min(covered, (reached + 2 * peak) * lookahead / 3)
        ahead = [*_plus(position, direction, covered), *_plus(_ZERO, direction, reached)]
        seconds = duration(phases)

        to_line, drift = _across(to_end, direction), _across(velocity, direction)
        for axis, (distance, rate) in enumerate(zip(to_line, drift, strict=True)):
            along = (1.0, 0.0, 0.0) if axis < 2 else (0.0, 0.0, math.copysign(1.0, distance))
            most, acceleration = self._limits_along(along)
            phases = trapezoid(distance, rate, _CORRECTING * most, acceleration)
            covered, reached = advance(phases, rate, lookahead)
            ahead[axis] += covered
            ahead[axis + 3] += reached
            seconds = max(seconds, duration(phases))
        return np.array(ahead), seconds

    def _start_for(self, end: Triple, position: Triple, velocity: Triple) -> Triple:
        """Where the plant will be once it has stopped moving across the way to the end."""
        drift = _across(velocity, _unit(_plus(end, position, -1)))
        return _plus(position, _unit(drift), self._braking_distance(drift))

    def _is_far_off(self, start: Triple, end: Triple, position: Triple, velocity: Triple) -> bool:
        direction = _unit(_plus(end, start, -1))
        off = math.hypot(*_across(_plus(position, start, -1), direction))
        if off <= _DISPLACED:
            return False
        return off > _DISPLACED + 2 * self._braking_distance(_across(velocity, direction))

    def _braking_distance(self, velocity: Triple) -> float:
        return _dot(velocity, velocity) / (2 * self._limits_along(_unit(velocity))[1])

    def _limits_along(self, direction: Triple) -> tuple[float, float]:
        """The speed and the acceleration."""
        cruise, (north, east, down) = self._cruise, direction
        level, vertical = math.hypot(north, east), cruise.descent if down > 0 else cruise.climb
        return (
            1 / max(level / cruise.speed, abs(down) / vertical),
            1 / max(level / cruise.acceleration, abs(down) / cruise.vertical_acceleration),
        )


def _unit(vector: Triple) -> Triple:
    """Any direction serves for a vector of no length."""
    length = math.hypot(*vector)
    return _plus(_ZERO, vector, 1 / length) if length > 1e-9 else (1.0, 0.0, 0.0)


def _across(vector: Triple, direction: Triple) -> Triple:
    return _plus(vector, direction, -_dot(vector, direction))


def _plus(a: Triple, b: Triple, times: float) -> Triple:
    return a[0] + times * b[0], a[1] + times * b[1], a[2] + times * b[2]


def _dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
