"""Goals that carry their own time: for a moving stop, and for a vehicle that follows no line."""

import math

from controller.fleet.motion import Motion
from controller.fleet.setup import climb_seconds, cruise_seconds
from messaging.payloads.fleet_messages import Vector
from messaging.payloads.plant_messages import Goal
from messaging.recording.records import Airframe

_LONGEST_LEAD = 240.0  # seconds ahead of a stop that is too fast to be caught
_TRACKING_SECONDS = 1.0  # between the goals that follow a moving stop
_JOINING_SECONDS = 8.0  # before meeting a moving stop, from when the goal has its velocity
_INTERCEPT_ROUNDS = 8


class TimedGoals:
    def __init__(self, frame: Airframe) -> None:
        self._frame = frame
        self._renew_at = math.inf
        self._chased: Motion | None = None
        self._is_above = False

    def is_due(self, t: float) -> bool:
        return t >= self._renew_at

    def forget(self) -> None:
        self._renew_at, self._chased, self._is_above = math.inf, None, False

    def to(self, t: float, position: Vector, place: Vector) -> Goal:
        """A leg much longer than the controller looks ahead is flown in pieces."""
        frame, metres = self._frame, math.dist(position[:2], place[:2])
        seconds = max(cruise_seconds(frame, metres), climb_seconds(frame, position[2] - place[2]))
        piece = frame.lookahead
        self.forget()
        if piece is None or seconds <= 1.5 * piece or metres < frame.speed * piece:
            return Goal([*place, 0.0, 0.0, 0.0], max(seconds, frame.settle))
        self._renew_at = t + piece / 2
        vn = frame.speed * (place[0] - position[0]) / metres
        ve = frame.speed * (place[1] - position[1]) / metres
        share = frame.speed * piece / metres if place[2] > position[2] else 1.0  # not under a slope
        down = place[2] + (1 - share) * (position[2] - place[2])
        return Goal([position[0] + vn * piece, position[1] + ve * piece, down, vn, ve, 0.0], piece)

    def chase(self, t: float, position: Vector, aim: Motion, reach: float) -> Goal | None:
        """Along the layer, and once above the stop to its own height. None while the last holds."""
        frame, away = self._frame, math.dist(position[:2], aim.at(t)[:2])
        is_above = away <= reach * (3 if self._is_above else 1)
        same = self._chased and math.dist(self._chased.at(t), aim.at(t)) <= reach / 5
        if same and is_above == self._is_above and not self.is_due(t):
            return None
        if is_above:
            seconds = max(climb_seconds(frame, position[2] - aim.origin[2]), frame.settle)
            goal, renew_in = Goal([*aim.at(t + seconds), *aim.velocity], seconds), 0.0
        else:
            (north, east, _), seconds = self.intercept(t, position, aim)
            goal, renew_in = Goal([north, east, frame.layer, *aim.velocity], seconds), seconds / 2
            # One that is just ahead of the stop would otherwise keep running on before it.
            is_between = _is_between(position, aim.at(t), (north, east, 0.0))
            if frame.lookahead and seconds > _JOINING_SECONDS and not is_between:
                # On a long way to a goal that it passes through, a controller leaves the layer.
                goal = self.to(t, position, (north, east, frame.layer))
                renew_in = min(renew_in, self._renew_at - t)
        self._chased, self._is_above = aim, is_above
        self._renew_at = t + max(renew_in, _TRACKING_SECONDS)
        return goal

    def intercept(self, t: float, position: Vector, aim: Motion) -> tuple[Vector, float]:
        """Where the stop will be when the vehicle gets there, and how soon that is."""
        seconds = 0.0
        lead = math.inf if math.hypot(*aim.velocity[:2]) < self._frame.speed else _LONGEST_LEAD
        for _ in range(_INTERCEPT_ROUNDS):
            place = aim.at(t + min(seconds, lead))
            seconds = cruise_seconds(self._frame, math.dist(position[:2], place[:2]))
        return place, seconds


def _is_between(position: Vector, one: Vector, other: Vector) -> bool:
    return sum((one[axis] - position[axis]) * (other[axis] - position[axis]) for axis in (0, 1)) < 0
