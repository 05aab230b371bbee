"""The path from wherever a vehicle is to its stop: the planned one, unless others stand in it."""

import math
from collections.abc import Sequence

import numpy as np

from controller.fleet.avoidance.traffic import PARKED, Occupied
from controller.fleet.navigation.neighbourhood import Neighbourhood
from controller.fleet.setup import Setup
from controller.tasking.airspace.levels import Level
from controller.tasking.mission.paths import Paths, distinct
from controller.tasking.mission.place_definition import Offset
from controller.tasking.mission.spots import Spot
from messaging.payloads.fleet_messages import Vector
from plant.arrays import Array

_OFF_THE_GROUND = 3.0  # metres, under which a vehicle at its pad only goes up or down
_SECONDS_AHEAD = 10.0  # of level flight, in which vehicles that stand still are flown round


class PathFinder:
    def __init__(self, setup: Setup, name: str, neighbourhood: Neighbourhood) -> None:
        self._frame, self._fleet = setup.airframes[name], setup.mission.fleet
        self._zones, self._neighbourhood = setup.mission.zones, neighbourhood
        self._paths = Paths(setup.flown, list(setup.airframes).index(name))
        self._layer = setup.level(name)
        self._sight = 5 * self._fleet.spacing + self._frame.speed * _SECONDS_AHEAD

    @property
    def level(self) -> Level:
        """At which it cruises."""
        return self._paths.cruising

    @level.setter
    def level(self, level: Level) -> None:
        self._paths.cruising = level

    def find(self, position: Vector, in_layer: bool, left: Spot | None, end: Spot) -> Array | None:
        """`left` is the spot that the vehicle last reached. None if the zones leave no way."""
        near_end = self._near(end.point, 3 * self._fleet.spacing)
        if self._is_close(position, end) and self._is_clear([position, end.point], near_end):
            return np.array([position, end.point])
        descent = self._descent(position, end, near_end)
        column = descent[0][0], descent[0][1]
        if len(descent) > 1 and math.dist(position[:2], column) <= self._fleet.keep_apart / 2:
            return distinct(np.array([position, *descent[1:]]))
        if left and math.dist(position[:2], left.centre) > left.ring + self._fleet.reach:
            left = None
        climb = [self.level.over(position)] if in_layer else self._climb(position, left, end)
        start = Spot(
            position, (climb[-1][0], climb[-1][1]), *(left[2:] if left else (position[:2],))
        )
        others = self._neighbourhood.occupied(position, self._sight)
        obstacles = self._neighbourhood.obstacles(others, self._paths.berth, self.level)
        level = self._paths.level(start, end._replace(column=column), obstacles)
        if level is None:
            return self._way_out(position)
        along = self.level.along(level)[1:]
        return distinct(np.array([position, *climb[in_layer:], *along, *descent[1:]]))

    def is_blocked(self, path: Array) -> bool:
        """Whether a vehicle has come to stand in the near part of it."""
        others = self._neighbourhood.occupied(path[0].tolist(), self._sight)
        if not (others := [other for other in others if other.role != PARKED]):
            return False
        along = np.append(0.0, np.linalg.norm(np.diff(path, axis=0), axis=1).cumsum())
        ahead = [np.interp(self._sight, along, axis) for axis in path.T]
        return not self._is_clear([*path[along < self._sight].tolist(), ahead], others)

    def holding_point(self, position: Vector, end: Spot, occupant: Occupied | None) -> Vector:
        """In its layer, and out of the way of whoever is at that spot."""
        radius = max(end.ring, 2 * occupant.radius if occupant else 0.0) + 2 * self._fleet.spacing
        neighbourhood, over = self._neighbourhood, self._layer.over
        for point in map(over, neighbourhood.around(over(end.centre), position, radius)):
            if not neighbourhood.occupant(point):
                return point
        return over(position)

    def _is_close(self, position: Vector, end: Spot) -> bool:
        """Whether it is straight above or below the spot, or on the last step sideways."""
        away, reach = math.dist(position[:2], end.point[:2]), self._fleet.reach
        if abs(position[2] - end.point[2]) <= reach:
            close = away <= max(3 * reach, reach + math.dist(end.column, end.point[:2]))
        else:
            close = away <= min(reach, self._fleet.keep_apart / 2)
        if not (close and self._zones):
            return close
        points = np.linspace(position, end.point, 9)
        return all(depth.max() <= 0 for _, depth in self._zones.intrusions(points))

    def _descent(self, position: Vector, end: Spot, others: list[Occupied]) -> list[Vector]:
        """From the layer to the spot."""
        return self._to_layer(end.point, end.column, position, others)[::-1]

    def _climb(self, position: Vector, left: Spot | None, end: Spot) -> list[Vector]:
        column = position[:2]
        if left and left.column != left.point[:2]:
            column = left.column
        others = self._near(position, 3 * self._fleet.spacing)
        return self._to_layer(position, column, end.point, others)[1:]

    def _to_layer(
        self, point: Vector, column: Offset, towards: Vector, others: list[Occupied]
    ) -> list[Vector]:
        """By the planned column, or else by the first one round it that is clear."""
        north, east, down = point
        layer, pad = self.level.over(column)[2], self._frame.pad
        if abs(down - layer) < 1e-6:
            return [point]
        planned = [point, (*column, down), (*column, layer)]
        if self._is_clear(planned, others):
            return planned
        if abs(down - pad[2]) < _OFF_THE_GROUND:
            down = pad[2] - _OFF_THE_GROUND
        widest = max(other.radius for other in others)
        for radius in np.array([1, 2, 3]) * self._fleet.spacing + [0, widest, 2 * widest]:
            for aside in self._neighbourhood.around((north, east, down), towards, radius):
                trial = [point, (north, east, down), (*aside, down), self.level.over(aside)]
                if self.level.terrain:  # the ground may rise on that side
                    rise = self.level.over(aside)[2] - layer
                    trial[1:3] = ((*one[:2], down + min(rise, 0.0)) for one in trial[1:3])
                if self._is_clear(trial, others):
                    return trial
        return planned

    def _way_out(self, position: Vector) -> Array | None:
        """For one that is where it must not be."""
        north, east = self._paths.router.nearest_free(position).tolist()
        if (north, east) == position[:2]:
            return None
        return np.array([position, (north, east, position[2])])

    def _near(self, point: Vector, within: float) -> list[Occupied]:
        """All that stands or is due there, but for what cannot be helped at the point itself."""
        neighbourhood = self._neighbourhood
        standing = neighbourhood.occupied(point, within)
        claimed = [
            other
            for other in neighbourhood.claimed(point, within)
            if math.dist(other.centre, point) >= self._fleet.keep_apart
        ]
        return [other for other in standing if other.role != PARKED] + claimed

    def _is_clear(self, path: Sequence[Sequence[float]], others: list[Occupied]) -> bool:
        return self._neighbourhood.first_in_the_way(path, others) is None
