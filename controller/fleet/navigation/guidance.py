"""A path as goals: one for each of its straight pieces."""

import math

import numpy as np

from controller.fleet.motion import Motion, stop_motion
from controller.fleet.navigation.neighbourhood import Neighbourhood
from controller.fleet.navigation.path_finder import PathFinder
from controller.fleet.navigation.timed_goals import TimedGoals
from controller.fleet.setup import Setup
from controller.tasking.airspace.router import turn_radii
from controller.tasking.mission.spots import Spot, plain_spot, spot_at
from messaging.payloads.fleet_messages import Stop, Vector
from messaging.payloads.plant_messages import Goal

_REVIEW_SECONDS = 1.0
_MOVED = 0.2  # of the fleet's `reach`; a stop that is further from the last one needs a new path
_OFF_COURSE = 4.0  # metres, at which the way round the zones is found again
_TURN_LAG = 0.6  # seconds before a turn at which its goal is given


class Guidance:
    def __init__(self, setup: Setup, name: str, neighbourhood: Neighbourhood) -> None:
        self._frame, self._fleet = setup.airframes[name], setup.mission.fleet
        self._neighbourhood = neighbourhood
        self._finder = PathFinder(setup, name, neighbourhood)
        self._timed = TimedGoals(self._frame)
        self._near = min(self._fleet.spacing / 4, self._fleet.reach)  # to a waypoint, to go on
        self._spot: Spot | None = None
        self._left: Spot | None = None  # the last one that was reached
        self._holding_point: Vector | None = None
        self._path: list[Vector] = []  # from the last waypoint that was passed
        self._overshoot = self._turn_at = 0.0  # metres after and before the next one
        self._goal: Goal | None = None
        self._review_at = -math.inf
        self.has_no_way = False

    @property
    def heading_for(self) -> Vector | None:
        return self._path[1] if self._path else None

    def forget(self) -> None:
        self._goal, self._review_at, self._spot = None, -math.inf, None

    def towards(
        self, t: float, position: Vector, stop: Stop, gives_way: bool = False
    ) -> Goal | None:
        """None while the last goal still holds. With `gives_way` it waits short of the stop."""
        aim = stop_motion(stop)
        spot = self._spot_for(t, position, stop, aim, gives_way)
        before, same = self._path[1:2], _is_same(spot, self._spot, _MOVED * self._fleet.reach)
        if aim.moves and self._spot and not gives_way:
            same = t < self._review_at
        if not same or (t >= self._review_at and self._is_outdated(position)):
            self._find_path(position, spot)
        if not t < self._review_at <= t + _REVIEW_SECONDS:
            self._review_at = t + _REVIEW_SECONDS
        while len(self._path) > 2 and self._has_passed(position):
            del self._path[0]
            self._prepare_turn()
        if len(self._path) == 2 and math.dist(position, spot.point) <= self._fleet.reach:
            self._left = spot
        if aim.moves and not gives_way and self._is_on_the_last_piece(spot):
            self._goal = None
            return self._timed.chase(t, position, aim, self._fleet.reach)
        if self._goal and self._path[1:2] == before and not self._timed.is_due(t):
            return None
        self._goal = self._goal_for(t, position)
        return self._goal

    def _spot_for(
        self, t: float, position: Vector, stop: Stop, aim: Motion, gives_way: bool
    ) -> Spot:
        north, east, down = aim.at(t)
        if aim.moves and math.dist(position[:2], (north, east)) > 3 * self._fleet.reach:
            north, east, down = self._timed.intercept(t, position, aim)[0]
        spot = plain_spot((north, east, self._frame.layer))
        if stop.exact_height:
            spot = spot_at(self._fleet, (north, east, down), stop.team, stop.seat, stop.gate)
        held = self._holding_point
        if not gives_way:
            self._holding_point = None
            return spot
        if not held or math.dist(held[:2], spot.centre) > spot.ring + 20 * self._fleet.spacing:
            occupant = self._neighbourhood.occupant(spot.point)
            self._holding_point = held = self._finder.holding_point(position, spot, occupant)
        return plain_spot(held)

    def _is_outdated(self, position: Vector) -> bool:
        if self._holding_point and self._neighbourhood.occupant(self._holding_point):
            self._holding_point = None
        start, end = np.array(self._path[:2])
        along, offset = end - start, position - start
        share = min(max(offset @ along / max(along @ along, 1e-12), 0.0), 1.0)
        if self.has_no_way or np.linalg.norm(offset - share * along) > _OFF_COURSE:
            return True
        if self._spot and math.dist(self._path[-1], self._spot.point) > self._fleet.reach:
            return math.dist(position, self._path[-1]) <= self._fleet.reach  # it is out of a zone
        return self._finder.is_blocked(np.array([position, *self._path[1:]]))

    def _find_path(self, position: Vector, spot: Spot) -> None:
        """Leaving the layer takes more than reaching it, or noise would flip between the two."""
        layer = self._frame.layer
        cruises = bool(self._path) and self._path[1][2] == layer and self._is_level(0)
        in_layer = abs(position[2] - layer) <= self._near * (3 if cruises else 1)
        path = self._finder.find(position, in_layer, self._left, spot)
        if path is None and not self.has_no_way:
            path = np.array([position, position])
        self._spot = spot
        if path is not None:
            self._path = [(north, east, down) for north, east, down in path.tolist()]
            self._prepare_turn()
        self.has_no_way = self._path[0] == self._path[-1] != spot.point

    def _is_level(self, piece: int) -> bool:
        start, end = self._path[piece : piece + 2]
        return abs(end[2] - start[2]) < math.dist(start[:2], end[:2])

    def _is_on_the_last_piece(self, spot: Spot) -> bool:
        """Then only what is left of its height lies between the vehicle and a moving stop."""
        return (
            math.dist(self._path[1][:2], spot.point[:2])
            <= 3 * self._fleet.reach + self._frame.speed
        )

    def _prepare_turn(self) -> None:
        """The goal lies so far beyond a corner that braking for it gives the speed for the turn."""
        self._overshoot = self._turn_at = 0.0
        pieces = next((k for k in range(len(self._path) - 1) if not self._is_level(k)), None)
        points = np.array(self._path[: None if pieces is None else pieces + 1])[:, :2]
        if len(points) < 3 or not self._frame.follows_lines:
            return
        speed, acceleration = self._frame.speed, self._frame.acceleration or math.inf
        steps = np.diff(points, axis=0)
        lengths, radii = np.hypot(*steps.T), turn_radii(steps[:-1], steps[1:])
        # Braking from the speed of a turn of radius r takes r / 2.
        room = np.append(radii / 2, 0.0) + np.cumsum(lengths) - lengths[0]
        self._overshoot = min(float(room.min()), speed * (speed / acceleration + 4))
        turning = min(math.sqrt(2 * acceleration * self._overshoot), speed)
        angle = math.acos(min(max(steps[0] @ steps[1] / (lengths[0] * lengths[1]), -1.0), 1.0))
        lead = turning**2 / acceleration * math.tan(min(angle, 2.5) / 2) + turning * _TURN_LAG
        self._turn_at = max(lead, self._near)

    def _has_passed(self, position: Vector) -> bool:
        start, end = self._path[:2]
        if not self._turn_at:
            return math.dist(position, end) <= self._near
        along = end[0] - start[0], end[1] - start[1]
        left = (end[0] - position[0]) * along[0] + (end[1] - position[1]) * along[1]
        return left <= self._turn_at * math.hypot(*along)

    def _goal_for(self, t: float, position: Vector) -> Goal:
        start, end = self._path[:2]
        if not self._frame.follows_lines:
            return self._timed.to(t, position, end)
        self._timed.forget()
        beyond = self._overshoot / max(math.dist(start[:2], end[:2]), 1e-9)
        north, east = (b + beyond * (b - a) for a, b in zip(start[:2], end[:2], strict=True))
        return Goal([north, east, end[2], 0.0, 0.0, 0.0])


def _is_same(spot: Spot, other: Spot | None, metres: float) -> bool:
    return other is not None and math.dist(spot.point, other.point) <= metres
