"""A path as goals: one for each of its straight pieces."""

import math

import numpy as np

from controller.fleet.motion import Motion, stop_motion
from controller.fleet.navigation.neighbourhood import Neighbourhood
from controller.fleet.navigation.path_finder import PathFinder
from controller.fleet.navigation.timed_goals import TimedGoals
from controller.fleet.setup import Setup
from controller.tasking.airspace.levels import TOLERANCE, Level
from controller.tasking.airspace.router import turn_radii
from controller.tasking.mission.lane_legs import lane_waypoints
from controller.tasking.mission.spots import Spot, plain_spot, spot_at
from controller.tasking.mission.task_definition import Lane
from messaging.payloads.fleet_messages import Stop, Vector
from messaging.payloads.plant_messages import Goal

_REVIEW_SECONDS = 1.0
_MOVED = 0.2  # of the fleet's `reach`; a stop that is further from the last one needs a new path
_OFF_COURSE = 4.0  # metres, at which the way round the zones is found again
_TURN_LAG = 0.6  # seconds before a turn at which its goal is given


class Guidance:
    def __init__(self, setup: Setup, name: str, neighbourhood: Neighbourhood) -> None:
        self._frame, self._fleet = setup.airframes[name], setup.mission.fleet
        self._mission, self._layer = setup.mission, setup.level(name)
        self._lane: Lane | None = None  # that it flies along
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
        self,
        t: float,
        position: Vector,
        stop: Stop,
        gives_way: bool = False,
        level: Level | None = None,
    ) -> Goal | None:
        """None while the last goal still holds. With `gives_way` it waits short of the stop.

        It cruises at that `level`, or else in its layer.
        """
        self._finder.level, self._lane = level or self._layer, None
        aim = stop_motion(stop)
        spot = self._spot_for(t, position, stop, aim, gives_way)
        before, same = self._path[1:2], _is_same(spot, self._spot, _MOVED * self._fleet.reach)
        if aim.moves and self._spot and not gives_way:
            same = t < self._review_at
        if not same or (t >= self._review_at and self._is_outdated(position)):
            self._find_path(position, spot)
        if not t < self._review_at <= t + _REVIEW_SECONDS:
            self._review_at = t + _REVIEW_SECONDS
        self._pass_waypoints(position)
        if len(self._path) == 2 and math.dist(position, spot.point) <= self._fleet.reach:
            self._left = spot
        if aim.moves and not gives_way and self._is_on_the_last_piece(spot):
            self._goal = None
            return self._timed.chase(t, position, aim, self._fleet.reach)
        return self._new_goal(t, position, before)

    def along(self, t: float, position: Vector, lane: Lane, swept: float) -> Goal | None:
        """The same for a lane, of which so many metres are behind it."""
        before = self._path[1:2]
        if lane != self._lane:
            waypoints = lane_waypoints(self._mission.sweep_level(lane), lane)
            behind = np.hypot(*np.diff(waypoints[:-1, :2], axis=0).T).cumsum() < swept
            self._path = [(n, e, d) for n, e, d in waypoints[behind.sum() :].tolist()]
            self._lane, self._spot, self._left, self.has_no_way = lane, None, None, False
            self._prepare_turn()
        self._pass_waypoints(position)
        return self._new_goal(t, position, before)

    def _pass_waypoints(self, position: Vector) -> None:
        while len(self._path) > 2 and self._has_passed(position):
            del self._path[0]
            self._prepare_turn()

    def _new_goal(self, t: float, position: Vector, before: list[Vector]) -> Goal | None:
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
        spot = plain_spot(self._layer.over((north, east)))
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

        def is_on_it(point: Vector, metres: float) -> bool:
            level = self._finder.level
            return abs(point[2] - level.over(point)[2]) <= metres + bool(level.terrain) * TOLERANCE

        cruises = bool(self._path) and is_on_it(self._path[1], 1e-6) and self._is_level(0)
        in_layer = is_on_it(position, self._near * (3 if cruises else 1))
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
        points = np.array(self._path[: None if pieces is None else pieces + 1])
        if len(points) < 3 or not self._frame.follows_lines:
            return
        speed, acceleration = self._frame.speed, self._frame.acceleration or math.inf
        steps = np.diff(points, axis=0)
        if not self._mission.terrain:
            steps[:, 2] = 0.0
        lengths, radii = np.hypot(*steps[:, :2].T), turn_radii(steps[:-1], steps[1:])
        # A slope is flown only so fast as the vehicle climbs, like a turn of that speed.
        on_slopes = self._frame.climb * lengths[1:] / np.maximum(np.abs(steps[1:, 2]), 1e-3)
        radii = np.minimum(radii, on_slopes**2 / min(acceleration, 1e3))
        # Braking from the speed of a turn of radius r takes r / 2.
        room = np.append(radii / 2, 0.0) + np.cumsum(lengths) - lengths[0]
        self._overshoot = min(float(room.min()), speed * (speed / acceleration + 4))
        turning = min(math.sqrt(2 * acceleration * self._overshoot), speed)
        cosine = steps[0] @ steps[1] / np.linalg.norm(steps[:2], axis=1).prod()
        angle = math.acos(min(max(cosine, -1.0), 1.0))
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
        north, east, down = (b + beyond * (b - a) for a, b in zip(start, end, strict=True))
        return Goal([north, east, down if self._mission.terrain else end[2], 0.0, 0.0, 0.0])


def _is_same(spot: Spot, other: Spot | None, metres: float) -> bool:
    return other is not None and math.dist(spot.point, other.point) <= metres
