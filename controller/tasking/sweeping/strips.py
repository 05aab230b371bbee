"""Parallel lanes over a polygon, and passes along the zones that cut them."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely

from controller.tasking.airspace.router import STANDOFF
from plant.arrays import Array

_SPARE_WIDTH = 0.02  # of a swath, by which the lanes together may be too narrow
_CORNER_REACH = 1.25  # half swaths from a lane's end, within which a corner is nearly all seen
_SHORTEST = 1.0  # metres
_LEFT_UNSEEN = 0.004  # the share of an area, up to which no pass along a zone is added


def turned(shape: Any, angle: float) -> Any:
    """So that lanes at this angle from north run along the first axis. Its negative turns back."""
    return shapely.transform(shape, lambda points: points @ _rotation(angle))


def _rotation(angle: float) -> Array:
    return np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])


def row_middles(shape: Any, swath: float) -> tuple[Array, float]:
    """Across a turned shape, with the distance between them."""
    _, low, _, high = shape.bounds
    count = max(math.ceil((high - low) / swath - _SPARE_WIDTH), 1)
    spacing = (high - low) / count
    return low + spacing * (np.arange(count) + 0.5), spacing


def lanes_at(shape: Any, swath: float, angle: float, keep_out: Any) -> list[list[Array]]:
    """Row by row, each from the low end of the first axis."""
    shape, rows = turned(shape, angle), []
    (first, _, last, _), (middles, spacing) = shape.bounds, row_middles(shape, swath)
    strips = shapely.box(first - 1, middles - spacing / 2, last + 1, middles + spacing / 2)
    for middle, strip in zip(middles.tolist(), shapely.intersection(shape, strips), strict=True):
        parts = (part for part in shapely.get_parts(strip) if part.area > 0.002 * swath**2)
        spans = _joined(sorted(_span(part, middle, swath) for part in parts), 2 * swath)
        lanes = (np.array([[a, middle], [b, middle]]) @ _rotation(-angle) for a, b in spans)
        rows.append([piece for lane in lanes for piece in outside(lane, keep_out)])
    return [row for row in rows if row]


def _span(part: Any, middle: float, swath: float) -> tuple[float, float]:
    """From edge to edge, and further where a slanting edge leaves a corner beside the lane."""
    along, across = shapely.get_coordinates(part.exterior).T
    reach = np.sqrt(np.maximum((_CORNER_REACH * swath / 2) ** 2 - (across - middle) ** 2, 0.0))
    line = shapely.linestrings([[along.min(), middle], [along.max(), middle]])
    crossed = shapely.get_coordinates(part.intersection(line))[:, 0]
    first, last = min([*crossed, (along + reach).min()]), max([*crossed, (along - reach).max()])
    if last - first < _SHORTEST:
        return (first + last - _SHORTEST) / 2, (first + last + _SHORTEST) / 2
    return first, last


def _joined(spans: list[tuple[float, float]], gap: float) -> list[tuple[float, float]]:
    joined = spans[:1]
    for first, last in spans[1:]:
        if first - joined[-1][1] < gap:
            joined[-1] = joined[-1][0], max(last, joined[-1][1])
        else:
            joined.append((first, last))
    return joined


def outside(path: Array, keep_out: Any) -> list[Array]:
    """The pieces of it, in its order and direction."""
    if not shapely.intersects(keep_out, shapely.LineString(path)):
        return [path]
    pieces: list[Array] = []
    for side in itertools.pairwise(path):
        parts = shapely.get_parts(shapely.linestrings(side).difference(keep_out))
        own = [shapely.get_coordinates(part)[[0, -1]] for part in parts if part.length]
        own = [ends[np.argsort(np.hypot(*(ends - side[0]).T))] for ends in own]
        for ends in sorted(own, key=lambda ends: math.dist(ends[0], side[0])):
            if pieces and math.dist(pieces[-1][-1], ends[0]) < 1e-6:
                pieces[-1] = np.vstack([pieces[-1], ends[1:]])
            else:
                pieces.append(ends)
    return [piece for piece in pieces if shapely.LineString(piece).length >= _SHORTEST / 2]


def edge_passes(shape: Any, swath: float, lanes: list[Array], keep_out: Any) -> Iterator[Array]:
    """Where a zone has taken a lane, and has left some of its strip."""
    if keep_out.is_empty or not keep_out.intersects(shape):
        return
    seen = shapely.union_all(
        shapely.buffer([shapely.LineString(lane) for lane in lanes], swath / 2)
    )
    gaps = shapely.get_parts(shape.difference(seen))
    gaps = gaps[shapely.intersects(keep_out, gaps)]
    unseen, edge = shapely.area(gaps).sum(), keep_out.buffer(0.1, join_style="mitre").boundary
    for gap in sorted(gaps, key=lambda gap: -gap.area):
        if unseen <= _LEFT_UNSEEN * shape.area:
            return
        unseen -= gap.area
        beside = edge.intersection(gap.buffer(STANDOFF + 2))
        for line in shapely.get_parts(shapely.line_merge(beside)):
            if line.length >= _SHORTEST:
                yield shapely.get_coordinates(line.simplify(0.05))
