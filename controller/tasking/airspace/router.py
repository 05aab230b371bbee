"""Shortest level ways round polygons, on a visibility graph of their corners."""

import itertools
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

from plant.arrays import AnyArray, Array

STANDOFF = 5.0  # metres between a way and a zone
CORNER_CUT = 1.5  # metres by which a turn may pass inside its corner
STRAIGHT = -1  # in place of a corner's number

_SIMPLIFIED = 0.25  # metres by which an outline may move when its small details are dropped
_TOUCH = 0.01  # metres; a way that only grazes the standoff is clear
_MITRE = 1.5  # times the standoff, beyond which a sharp corner is cut off

SegmentCost = Callable[[Array, Array], Array]  # from their starts and ends, which broadcast


class VisibilityGraph(NamedTuple):
    corners: Array
    sides: Array  # from each corner to its two neighbours on the outline
    metres: Array  # of the shortest way between each two
    previous: AnyArray  # the corner before the second on that way


class Ways(NamedTuple):
    """Between each two of some points. A point that is nearer to a zone than the standoff is left
    and reached by its `entry`. A way runs from there by the corners `first` to `last`."""

    points: Array
    entries: Array
    first: AnyArray
    last: AnyArray
    exists: AnyArray


class Router:
    def __init__(self, keep_out: Sequence[Any], keep_in: Any | None) -> None:
        self.is_open = not keep_out and keep_in is None
        self._keep_out, self._keep_in = keep_out, keep_in
        self._known: dict[tuple[float, float], int] = {}  # the points of the last large table
        self._known_clear = np.zeros((0, 0), bool)

    def way(self, start: Sequence[float], end: Sequence[float]) -> Array | None:
        """Its points, with both ends. None if there is none."""
        ends = np.array([start[:2], end[:2]], float)
        if self.is_open or self._is_clear(ends[0], ends[1]):
            return ends
        ways = self.ways(ends)
        if not ways.exists[0, 1]:
            return None
        first, corner = int(ways.first[0, 1]), int(ways.last[0, 1])
        backwards = [] if corner == STRAIGHT else [corner]
        while corner != first:
            backwards.append(corner := self.graph.previous[first, corner])
        between = [ways.entries[:1], self.graph.corners[backwards[::-1]], ways.entries[1:]]
        points = np.concatenate([ends[:1], *between, ends[1:]])
        return ends if (ends[0] == ends[1]).all() else _without_repeats(points)

    def ways(self, points: Array) -> Ways:
        entries, reachable = self._entries(points)
        clear, graph = self._clear_between(entries), self.graph
        seen = self._metres_to_corners(entries)
        # From each point to each corner, and then on to each point that sees that corner.
        count, corners = len(points), np.flatnonzero(np.isfinite(seen).any(axis=0))
        onward, via = np.full(seen.shape, np.inf), np.zeros(seen.shape, np.int16)
        for corner in corners:
            rows = np.flatnonzero(np.isfinite(seen[:, corner]))
            trial = seen[rows, corner, None] + graph.metres[corner]
            via[rows] = np.where(trial < onward[rows], corner, via[rows])
            onward[rows] = np.minimum(trial, onward[rows])
        metres, last = np.full((count, count), np.inf), np.full((count, count), STRAIGHT, np.int16)
        for corner in corners:
            ends = np.flatnonzero(np.isfinite(seen[:, corner]))
            trial = seen[ends, corner, None] + onward[:, corner]
            last[ends] = np.where(trial < metres[ends], corner, last[ends])
            metres[ends] = np.minimum(trial, metres[ends])
        last = np.where(clear, STRAIGHT, last.T).astype(np.int16)
        first = last
        if len(corners):
            first = np.where(last < 0, last, np.take_along_axis(via, np.maximum(last, 0), axis=1))
        exists = (clear | np.isfinite(metres.T)) & reachable & reachable[:, None]
        return Ways(points, entries, first, last, exists)

    def costs(
        self, ways: Ways, of_segments: SegmentCost, of_turns: Array, of_entry: float
    ) -> Array:
        """The sum along each way. `of_turns` has one for each corner."""
        points, entries, graph = ways.points, ways.entries, self.graph
        total = np.empty(ways.exists.shape)
        for row, entry in enumerate(entries):
            total[row] = of_segments(entry, entries)
        rows, columns = np.nonzero(ways.first != STRAIGHT)
        if len(rows):
            first, last = ways.first[rows, columns], ways.last[rows, columns]
            total[rows, columns] = (
                (of_segments(entries[:, None], graph.corners) + of_turns)[rows, first]
                + self._between_corners(of_segments, of_turns)[first, last]
                + of_segments(graph.corners, entries[:, None])[columns, last]
            )
        turns = of_entry * (points != entries).any(axis=1)
        total += (of_segments(points, entries) + turns)[:, None]
        total += of_segments(entries, points) + turns
        total[(points[:, None] == points).all(axis=2)] = 0.0
        total[~ways.exists] = np.inf
        return total

    def metres_between(self, points: Array) -> Array:
        if self.is_open:
            return lengths(points[:, None], points)
        return self.costs(self.ways(points), lengths, np.zeros(len(self.graph.corners)), 0.0)

    def keep_out_of(self, region: Any) -> Any:
        """Where in that region no way leads, with a little more."""
        if self.is_open:
            return shapely.Polygon()
        beyond = [] if self._keep_in is None else [region.envelope.difference(self._keep_in)]
        return shapely.union_all([self._grown.buffer(0.2, join_style="mitre"), *beyond])

    def nearest_free(self, point: Sequence[float]) -> Array:
        """The point itself, or if it is in a zone or outside the fence, the nearest on a way."""
        own = shapely.Point(point[:2])
        inside = self._keep_in is None or self._keep_in.contains(own)
        if self.is_open or (inside and not self._forbidden.intersects(own)):
            return np.array(point[:2])
        edge = self._grown.boundary
        edge = edge if self._keep_in is None else edge.intersection(self._keep_in)
        return np.asarray(shapely.get_coordinates(shapely.shortest_line(own, edge))[-1])

    def crosses(self, start: Array, end: Array) -> bool:
        """Whether the straight line between them touches a zone or the fence."""
        return not self.distances(shapely.linestrings([[start[:2], end[:2]]]))[0]

    def distances(self, geometries: Any) -> Array:
        """From each to the nearest zone or the fence."""
        if self.is_open:
            return np.full(len(geometries), np.inf)
        return np.asarray(shapely.distance(self._forbidden, geometries))

    @cached_property
    def turn_radii(self) -> Array:
        """For the sharpest turn that a way can make at each corner."""
        sides = self.graph.sides
        return turn_radii(-sides[:, 0], sides[:, 1])

    @cached_property
    def graph(self) -> VisibilityGraph:
        rings: Any = [] if self.is_open else shapely.get_rings(shapely.get_parts(self._grown))
        outlines = [shapely.get_coordinates(ring)[:-1] for ring in rings] or [np.zeros((0, 2))]
        corners = np.concatenate(outlines)
        neighbours = [
            np.concatenate([np.roll(o, step, axis=0) for o in outlines]) for step in (1, -1)
        ]
        sides = np.stack(neighbours, axis=1) - corners[:, None]
        if len(corners):  # only a corner that points into the free space can bend a way
            inward = _units(_units(sides).sum(axis=1))
            convex = shapely.contains_xy(self._grown, corners + _TOUCH * inward)
            if self._keep_in is not None:
                convex &= shapely.contains_xy(self._keep_in, corners)
            corners, sides = corners[convex], sides[convex]
        if not len(corners):
            return VisibilityGraph(corners, sides, np.zeros((0, 0)), np.zeros((0, 0), int))
        tangent = _is_tangent(corners, corners, sides)
        one, other = np.nonzero(np.triu(tangent & tangent.T, 1))
        clear = self._are_clear(corners[one], corners[other])
        edges = np.full(tangent.shape, np.inf)
        edges[one[clear], other[clear]] = np.hypot(*(corners[one] - corners[other])[clear].T)
        sparse = csgraph_from_dense(edges, null_value=np.inf)
        return VisibilityGraph(
            corners, sides, *dijkstra(sparse, directed=False, return_predecessors=True)
        )

    @cached_property
    def _forbidden(self) -> Any:
        """The zones, and a wide frame round the fence."""
        parts = list(self._keep_out)
        if self._keep_in is not None:
            frame = self._keep_in.envelope.buffer(10 * STANDOFF, join_style="mitre")
            parts.append(frame.difference(self._keep_in))
        return _prepared(shapely.union_all(parts))

    @cached_property
    def _grown(self) -> Any:
        grown = self._forbidden.buffer(STANDOFF, join_style="mitre", mitre_limit=_MITRE)
        return _prepared(grown.simplify(_SIMPLIFIED))

    @cached_property
    def _walls(self) -> Any:
        return _prepared(self._grown.buffer(-_TOUCH, join_style="mitre"))

    @cached_property
    def _circles(self) -> tuple[Array, Array]:
        """The centres and radii of circles that cover all that can stand between two points."""
        walls = self._walls
        if self._keep_in is not None:
            walls = walls.intersection(self._keep_in.difference(self._grown).convex_hull)
        parts = [part for part in shapely.get_parts(walls) if not part.is_empty]
        boxes = np.reshape(shapely.bounds(parts), (-1, 4))
        return (boxes[:, :2] + boxes[:, 2:]) / 2, np.hypot(*(boxes[:, 2:] - boxes[:, :2]).T) / 2

    def _is_clear(self, start: Array, end: Array) -> bool:
        inside = self._keep_in is None or shapely.contains_xy(self._keep_in, *start)
        return bool(inside and self._are_clear(start[None], end[None])[0])

    def _are_clear(self, starts: Array, ends: Array) -> AnyArray:
        lines = shapely.linestrings(np.stack([starts, ends], axis=1))
        return np.asarray(~shapely.intersects(self._walls, lines))

    def _entries(self, points: Array) -> tuple[Array, AnyArray]:
        """And whether each point can be reached from its entry."""
        entries, reachable = points.copy(), ~shapely.intersects_xy(self._forbidden, points)
        if self._keep_in is not None:
            reachable &= shapely.contains_xy(self._keep_in, points)
        near = np.flatnonzero(reachable & shapely.intersects_xy(self._walls, points))
        if len(near):
            lines = shapely.shortest_line(shapely.points(points[near]), self._grown.boundary)
            entries[near] = shapely.get_coordinates(lines)[1::2]
            reachable[near] = ~shapely.intersects(self._forbidden, lines)
        return entries, reachable

    def _clear_between(self, points: Array) -> AnyArray:
        """A live mission asks about nearly the same points again and again."""
        keys = [(north, east) for north, east in points.tolist()]
        known = np.array([self._known.get(key, -1) for key in keys])
        clear, settled = np.ones((len(points),) * 2, bool), known >= 0
        clear[np.ix_(settled, settled)] = self._known_clear[np.ix_(known[settled], known[settled])]
        centres, radii = self._circles
        for row in np.flatnonzero(~settled):
            others = np.flatnonzero(settled)
            along, towards = points[others] - points[row], centres - points[row]
            squares = np.maximum((along**2).sum(axis=1), 1e-12)[:, None]
            projected = along @ towards.T
            share = np.clip(projected / squares, 0, 1)
            miss = (towards**2).sum(axis=1) + share * (share * squares - 2 * projected)
            if len(others := others[(miss <= radii**2).any(axis=1)]):
                starts = np.broadcast_to(points[row], (len(others), 2))
                clear[row, others] = clear[others, row] = self._are_clear(starts, points[others])
            settled[row] = True
        if len(keys) > max(len(self._known) // 2, 2):
            self._known, self._known_clear = dict(zip(keys, itertools.count())), clear
        return clear

    def _metres_to_corners(self, points: Array) -> Array:
        """Infinite where a corner is hidden, or a way would not bend round it."""
        corners = self.graph.corners
        metres = np.full((len(points), len(corners)), np.inf)
        one, other = np.nonzero(_is_tangent(points, corners, self.graph.sides))
        if len(one):
            clear = self._are_clear(points[one], corners[other])
            metres[one[clear], other[clear]] = np.hypot(*(points[one] - corners[other])[clear].T)
        return metres

    def _between_corners(self, of_segments: SegmentCost, of_turns: Array) -> Array:
        """Each round doubles the part of every way that has been added up."""
        corners, previous = self.graph.corners, self.graph.previous
        own = np.arange(len(corners))[:, None]
        back = np.where(previous < 0, own, previous)
        total = np.where(previous < 0, 0.0, of_segments(corners[back], corners) + of_turns)
        while (back != own).any():
            total, back = total + total[own, back], back[own, back]
        return total


def lengths(starts: Array, ends: Array) -> Array:
    return np.asarray(np.hypot(ends[..., 0] - starts[..., 0], ends[..., 1] - starts[..., 1]))


def turn_radii(into: Array, onward: Array) -> Array:
    """Of the widest arc between two segments that stays near their corner, and within them."""
    cosine = np.clip((_units(into) * _units(onward)).sum(axis=-1), -1 + 1e-9, 1 - 1e-9)
    half = np.arccos(cosine) / 2
    shorter = np.minimum(np.linalg.norm(into, axis=-1), np.linalg.norm(onward, axis=-1))
    return np.asarray(np.minimum(CORNER_CUT / (1 / np.cos(half) - 1), shorter / 2 / np.tan(half)))


def _is_tangent(points: Array, corners: Array, sides: Array) -> AnyArray:
    """Whether the line from each point to each corner leaves the outline on one side."""
    towards = corners - points[:, None]
    slack = _TOUCH * np.hypot(towards[..., 0], towards[..., 1])
    one, other = (
        towards[..., 0] * side[:, 1] - towards[..., 1] * side[:, 0] for side in sides.swapaxes(0, 1)
    )
    return np.asarray((np.minimum(one, other) >= -slack) | (np.maximum(one, other) <= slack))


def _units(vectors: Array) -> Array:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12))


def _without_repeats(points: Array) -> Array:
    return points[np.append(True, np.diff(points, axis=0).any(axis=1))]


def _prepared(geometry: Any) -> Any:
    shapely.prepare(geometry)
    return geometry
