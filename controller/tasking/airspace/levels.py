"""The height at which a vehicle cruises or sweeps: one altitude, or one that follows the ground."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from controller.tasking.airspace.terrain import Terrain
from plant.arrays import Array

TOLERANCE = 1.5  # metres by which a path may lie above or below its level, to have fewer corners
_STRETCH = 1e3  # of the level axis, so that the distance to a chord is measured vertically


class Level(NamedTuple):
    """With terrain, `down` counts from its floor, and it is at least `height` above the ground."""

    down: float
    terrain: Terrain | None = None
    height: float = -math.inf

    def of(self, points: Array) -> Array:
        """Down, over each north and east."""
        if not self.terrain:
            return np.full(points.shape[:-1], self.down)
        down = self.down - self.terrain.floor(points)
        if self.height == -math.inf:
            return down
        return np.minimum(down, -self.terrain.ground(points) - self.height)

    def over(self, point: Sequence[float]) -> tuple[float, float, float]:
        down = float(self.of(np.array(point[:2]))) if self.terrain else self.down
        return point[0], point[1], down

    def along(self, way: Array) -> Array:
        """The waypoints over these corners."""
        if not self.terrain:
            return np.column_stack([way[:, :2], np.full(len(way), self.down)])
        waypoints = [np.array([self.over(way[0].tolist())])]
        for start, end in itertools.pairwise(way[:, :2]):
            if metres := math.dist(start, end):
                shares = np.linspace(0, 1, 2 + int(3 * metres / self.terrain.cell))
                downs = self.of(start + shares[:, None] * (end - start))
                profile = shapely.LineString(np.column_stack([_STRETCH * metres * shares, downs]))
                kept = shapely.get_coordinates(
                    profile.simplify(TOLERANCE, preserve_topology=False)
                )[1:]
                points = start + kept[:, :1] / (_STRETCH * metres) * (end - start)
                waypoints.append(np.column_stack([points, kept[:, 1]]))
                waypoints[-1][-1, :2] = end
        return np.concatenate(waypoints)
