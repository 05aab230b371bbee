"""The zones that terrain adds: its gaps, its edge, and ground that is too high for the ceiling."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from controller.tasking.airspace.terrain import Terrain
from controller.tasking.airspace.zones import MARGIN, Zone, Zones
from plant.arrays import AnyArray, Array

TOO_HIGH, _GAP = "(ground too high for the ceiling)", "(a gap in "

_BLOCKS = 400  # along a side of the window, in which a zone is drawn
_MOST_CORNERS = 500


def is_of_the_terrain(zone: Zone) -> bool:
    return zone.id == TOO_HIGH or zone.id.startswith(_GAP)


def with_terrain(zones: Zones, terrain: Terrain, highest_layer: float) -> Zones:
    """Over hills a layer has no one height, so every zone counts at all of them."""
    no_fly = [replace(zone, floor=-math.inf, ceiling=math.inf) for zone in zones.no_fly]
    too_high = terrain.floor_grid + highest_layer + 2 * MARGIN > zones.ceiling
    masks = {
        f"{_GAP}{terrain.name})": np.isnan(terrain.heights),
        TOO_HIGH: too_high,
    }
    no_fly += [Zone(name, outline(terrain, mask)) for name, mask in masks.items() if mask.any()]
    if not (no_fly or zones.fence):  # then no way leaves the window
        return replace(zones, no_fly=())
    window = outline(terrain, np.ones((1, 1), bool))
    if zones.fence and window.covers(zones.fence.shape):
        return Zones(no_fly, zones.fence, zones.ceiling)
    inside = window.intersection(zones.fence.shape) if zones.fence else window
    return Zones(no_fly, Zone("", inside), zones.ceiling)


def outline(terrain: Terrain, mask: AnyArray) -> Any:
    """In north and east, round the blocks of cells that have any in the mask."""
    shape = np.array(terrain.heights.shape)
    block = -(-np.array(mask.shape) // _BLOCKS) if mask.size > 1 else shape
    padded = np.pad(mask, [(0, -side % size) for side, size in zip(mask.shape, block, strict=True)])
    blocks = padded.reshape(len(padded) // block[0], block[0], -1, block[1]).any(axis=(1, 3))
    steps = np.diff(blocks.astype(int), axis=1, prepend=0, append=0)
    corners = np.argwhere(steps > 0) * block - 0.5  # of each run in a row
    ends = np.minimum((np.argwhere(steps < 0) + np.array([1, 0])) * block - 0.5, shape - 0.5)
    boxes = stepped = shapely.union_all(shapely.box(*corners.T, *ends.T))
    for doublings in range(12 * (mask.size > 1)):  # its steps may be thousands of corners
        room = block.max() / 2 * 2**doublings
        boxes = stepped.buffer(room, join_style="mitre").simplify(room)
        if shapely.get_num_coordinates(boxes) <= _MOST_CORNERS:
            break
    return shapely.make_valid(shapely.transform(boxes, lambda cells: points_of(terrain, cells)))


def points_of(terrain: Terrain, cells: Array) -> Array:
    """The north and east of these rows and columns, by Newton's method."""
    centre = np.array(terrain.centre)
    per_metre = terrain.indices(centre + np.eye(2)) - terrain.indices(centre)
    points = np.tile(centre, (len(cells), 1))
    for _ in range(6):
        points += (cells - terrain.indices(points)) @ np.linalg.inv(per_metre)
    return points
