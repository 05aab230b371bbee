"""The paths that sweep an area or a corridor in the least time, in the order of their flight."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import shapely

from controller.tasking.airspace.router import Router
from controller.tasking.airspace.wind import Speeds, Wind
from controller.tasking.sweeping.lane_order import best_order
from controller.tasking.sweeping.strips import edge_passes, lanes_at, outside, row_middles, turned
from plant.arrays import Array

MOST_LANES = 1200

_ANGLE_STEP = math.radians(3)
_LONGEST_SIDES, _SHORT_LIST = 12, 4  # whose directions are tried too; of angles worked out in full
_MOST_ROWS_SCANNED = 60
_TRANSIT = 0.5  # the weight of the ways from and to the base, so that a sweep stays in its order
_NO_WAY = 1e7  # metres


class SweepPace(NamedTuple):
    speeds: Speeds
    wind: Wind
    turn: float  # metres at full speed, that ending one lane and beginning another costs

    def metres(self, steps: Array) -> float:
        """In calm air. Where it cannot fly at all, any angle will do."""
        wind = self.wind if self.speeds.can_hover_in(self.wind) else (0.0, 0.0)
        return float(self.speeds.calm_metres(steps, wind).sum())


class TooManyLanes(Exception):
    pass


def sweep_paths(
    shape: Any, swath: float, router: Router, home: Array, pace: SweepPace
) -> list[Array]:
    """`shape` is made of polygons, or of lines."""
    keep_out = router.keep_out_of(shape.buffer(2 * swath))
    if not shape.area:
        lines = (shapely.get_coordinates(line) for line in shapely.get_parts(shape) if line.length)
        return _ordered(
            [[piece for line in lines for piece in outside(line, keep_out)]], [], router, home, pace
        )[1]
    if (
        shapely.minimum_bounding_radius(shape) > 20 * MOST_LANES * swath
        or shape.area / shape.length > MOST_LANES * swath
    ):
        raise TooManyLanes
    best: tuple[float, list[Array]] = math.inf, []
    for angle in _promising_angles(shape, swath, pace):
        rows = lanes_at(shape, swath, angle, keep_out)
        lanes = [lane for row in rows for lane in row]
        passes = list(edge_passes(shape, swath, lanes, keep_out))
        if len(lanes) + len(passes) <= MOST_LANES:
            best = min(best, _ordered(rows, passes, router, home, pace), key=lambda one: one[0])
    if best[0] == math.inf:
        raise TooManyLanes
    return best[1]


def _promising_angles(shape: Any, swath: float, pace: SweepPace) -> Iterator[float]:
    """By the lanes' middle lines alone. Near twins of a better angle are left out."""
    plain = shape.simplify(swath / 8)
    sides = np.diff(shapely.get_coordinates(plain.convex_hull), axis=0)
    sides = sides[np.argsort(-np.hypot(*sides.T))[:_LONGEST_SIDES]]
    angles = [*np.arctan2(sides[:, 1], sides[:, 0]) % math.pi, *np.arange(0, math.pi, _ANGLE_STEP)]
    taken: list[float] = []
    for angle in sorted(angles, key=lambda angle: _rough_metres(plain, swath, angle, pace)):
        if all(abs(math.sin(angle - other)) > 0.9 * _ANGLE_STEP for other in taken):
            taken.append(angle)
            yield float(angle)
        if len(taken) == _SHORT_LIST:
            return


def _rough_metres(shape: Any, swath: float, angle: float, pace: SweepPace) -> float:
    shape = turned(shape, angle)
    (first, _, last, _), (middles, _) = shape.bounds, row_middles(shape, swath)
    every = -(-len(middles) // _MOST_ROWS_SCANNED)
    scanned = middles[every // 2 :: every]
    ends = np.stack(np.broadcast_arrays(np.array([first - 1, last + 1]), scanned[:, None]), axis=-1)
    parts, row = shapely.get_parts(
        shapely.intersection(shape, shapely.linestrings(ends)), return_index=True
    )
    crosses = shapely.length(parts) > 0
    parts, row, scale = parts[crosses], row[crosses], len(middles) / len(scanned)
    if not len(parts):
        return math.inf
    bounds, starts = shapely.bounds(parts), np.flatnonzero(np.diff(row, prepend=-1))
    edges = np.minimum.reduceat(bounds[:, 0], starts), np.maximum.reduceat(bounds[:, 2], starts)
    links = sum(np.hypot(np.diff(edge), swath * every).sum() for edge in edges) / 2
    unit = np.array([math.cos(angle), math.sin(angle)])
    there_and_back = pace.metres(np.array([unit, -unit])) / 2
    return float(
        scale * (shapely.length(parts).sum() * there_and_back + len(parts) * pace.turn) + links
    )


def _ordered(
    rows: list[list[Array]], passes: list[Array], router: Router, home: Array, pace: SweepPace
) -> tuple[float, list[Array]]:
    """With the metres in calm air that they take."""
    if not (paths := [path for row in rows for path in row] + passes):
        return 0.0, []
    nodes = np.array([*(end for path in paths for end in (path[0], path[-1])), home])
    metres = np.minimum(router.metres_between(nodes), _NO_WAY)
    metres[-1] *= _TRANSIT
    metres[:, -1] *= _TRANSIT
    tour, between = best_order(metres, list(map(len, rows)))
    flown = [paths[start // 2][:: -1 if start % 2 else 1] for start in tour.tolist()]
    steps = np.concatenate([np.diff(path, axis=0) for path in flown])
    return pace.metres(steps) + between + len(flown) * pace.turn, flown
