"""Small changes to a way that take it round pads, masts and vehicles that stand in it."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

from controller.tasking.airspace.router import STANDOFF, Router
from plant.arrays import Array

_NEARLY = 0.9  # of the distance that an end has from an obstacle, which the way may then keep
_SMALLEST = 0.5  # metres; an obstacle that is nearer to an end is flown through
_MOST_OBSTACLES = 12


class Obstacle(NamedTuple):
    """All within `radius` of a shapely geometry."""

    core: Any
    radius: float


def detoured(way: Array, obstacles: Sequence[Obstacle], router: Router) -> Array:
    """The shortest way through this one's points and the corners of what it meets.

    If the zones leave none, the way stays as it is.
    """
    shapes = np.array([], object)
    if obstacles:
        cores = np.array([obstacle.core for obstacle in obstacles])
        from_ends = shapely.distance(cores[:, None], shapely.points(way[[0, -1]])).min(axis=1)
        radii = np.minimum([obstacle.radius for obstacle in obstacles], _NEARLY * from_ends)
        shapes, radii = cores[radii >= _SMALLEST], radii[radii >= _SMALLEST]
    met: dict[int, Any] = {}
    best = _shortest(way, [], router) if len(way) > 2 else way
    while len(shapes) and best is not None and len(met) < _MOST_OBSTACLES:
        near = shapely.distance(shapes, shapely.linestrings(best)) < _NEARLY * radii
        new = [k for k in np.flatnonzero(near).tolist() if k not in met]
        if not new:
            break
        met |= {k: shapes[k].buffer(radii[k], quad_segs=2) for k in new[:_MOST_OBSTACLES]}
        best = _shortest(way, list(met.values()), router)
    return way if best is None else best


def _shortest(way: Array, polygons: list[Any], router: Router) -> Array | None:
    corners = [shapely.get_coordinates(polygon.exterior)[:-1] for polygon in polygons]
    nodes = np.concatenate([way, *corners])
    room = np.minimum(router.distances(shapely.points(nodes)), STANDOFF)
    usable = (np.arange(len(nodes)) < len(way)) | (room > STANDOFF / 2)
    if polygons:
        pairs = np.array(list(itertools.combinations(np.flatnonzero(usable), 2)))
    else:  # it is the shortest already, but for the steps out to the standoff at its ends
        steps = [(k, k + 1) for k in range(len(way) - 1)]
        pairs = np.array([*steps, (0, 2), (len(way) - 3, len(way) - 1), (0, len(way) - 1)])
    one, other = pairs.T
    lines = shapely.linestrings(nodes[pairs])
    clear = np.ones(len(pairs), bool)
    for polygon in polygons:
        clear &= ~shapely.intersects(polygon.buffer(-0.01), lines)
    doubtful = np.flatnonzero(clear & ((other != one + 1) | (other >= len(way))))
    allowed = _NEARLY * np.minimum(room[one], room[other])
    clear[doubtful] = router.distances(lines[doubtful]) > allowed[doubtful]
    edges = np.full((len(nodes),) * 2, np.inf)
    edges[one[clear], other[clear]] = shapely.length(lines[clear])
    sparse = csgraph_from_dense(edges, null_value=np.inf)
    previous = dijkstra(sparse, directed=False, indices=0, return_predecessors=True)[1]
    order = [len(way) - 1]
    while order[-1] > 0:
        order.append(previous[order[-1]])
    return nodes[order[::-1]] if order[-1] == 0 else None
