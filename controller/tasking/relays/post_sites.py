"""Over terrain: the high places that may be posts, and chains of them that see each other."""

import functools
import math
from typing import NamedTuple

import numpy as np

from controller.tasking.airspace.levels import Level
from controller.tasking.airspace.zones import Zones
from plant.arrays import AnyArray, Array

_SITES_PER_UNIT, _MOST_PER_SIDE, _SAMPLES_PER_SITE = 6, 22, 4
_BELOW = 3.0  # metres under a post from which it must still see, as a flight is never exact
_ONE_MORE_POST = 1e7  # metres that outweigh any detour


class PostSites(NamedTuple):
    level: Level
    hop: float
    points: Array
    costs: Array  # between each two; infinite where they have no link

    def chain(self, start: Array, reach: float, target: Array, others: Array) -> Array:
        """North and east of the fewest posts that join the two. Of those chains, the one whose
        last post sees the most `others`, and then the shortest."""
        from scipy.sparse.csgraph import dijkstra

        count = len(self.points)
        graph = np.pad(self.costs, (0, 1), constant_values=np.inf)
        graph[count, :count] = _costs(self.level, start, self.points, reach)
        totals, previous = dijkstra(graph, indices=count, return_predecessors=True)
        totals = totals[:count] + _costs(self.level, self.points, target, self.hop)
        if not np.isfinite(totals).any():
            return np.empty((0, 2))
        last = np.flatnonzero(totals < totals.min() + _ONE_MORE_POST / 2)
        seen = links(self.level, self.points[last, None], others, self.hop).mean(axis=1)
        totals[last] -= seen * _ONE_MORE_POST / 10
        chain = [int(totals.argmin())]
        while previous[chain[-1]] != count:
            chain.append(previous[chain[-1]])
        return self.points[chain[::-1], :2]


def post_point(level: Level, points: Array) -> Array:
    return np.concatenate([points, level.of(points)[..., None] + _BELOW], axis=-1)


def links(level: Level, starts: Array, ends: Array, reach: float) -> AnyArray:
    assert level.terrain
    near = np.asarray(np.linalg.norm(ends - starts, axis=-1) <= reach)
    starts, ends = np.broadcast_arrays(starts, ends)
    near[near] = level.terrain.sees(starts[near], ends[near])
    return near


def post_sites(level: Level, zones: Zones, hop: float, around: Array) -> PostSites:
    """Rounded outward, so that later plans find them again."""
    span = float(np.ptp(around, axis=0).max())
    unit = min(hop, 2.0 ** math.ceil(math.log2(max(span, 256.0) / 4)))
    low, high = np.floor(around.min(axis=0) / unit - 0.5), np.ceil(around.max(axis=0) / unit + 0.5)
    return _sites(level, zones, hop, unit, (*(unit * low).tolist(), *(unit * high).tolist()))


@functools.lru_cache(maxsize=16)
def _sites(
    level: Level, zones: Zones, hop: float, unit: float, box: tuple[float, ...]
) -> PostSites:
    assert level.terrain
    low, high = np.reshape(box, (2, 2))
    counts = np.minimum((high - low) / unit * _SITES_PER_UNIT, _MOST_PER_SIDE).astype(int)
    axes = (
        np.linspace(first, last, count * _SAMPLES_PER_SITE)
        for first, last, count in zip(low, high, counts, strict=True)
    )
    mesh = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    cells = mesh.reshape(counts[0], _SAMPLES_PER_SITE, counts[1], _SAMPLES_PER_SITE, 2)
    cells = cells.swapaxes(1, 2).reshape(-1, _SAMPLES_PER_SITE**2, 2)
    points = post_point(level, cells[np.arange(len(cells)), level.of(cells).argmin(axis=1)])
    points = points[level.terrain.covers(points) & ~zones.blocked_columns(points, level.down, 5.0)]
    return PostSites(level, hop, points, _costs(level, points[:, None], points, hop))


def _costs(level: Level, starts: Array, ends: Array, reach: float) -> Array:
    """By the square, so that of equal chains the one with even hops wins."""
    metres = np.linalg.norm(ends - starts, axis=-1)
    return np.where(links(level, starts, ends, reach), _ONE_MORE_POST + metres**2 / reach, np.inf)
