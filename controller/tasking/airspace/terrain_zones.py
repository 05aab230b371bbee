"""The zones that terrain adds: its gaps, its edge, and ground that is too high for the ceiling."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from controller.tasking.airspace.terrain import Terrain
from controller.tasking.airspace.zones import MARGIN, Zone, Zones
from plant.arrays import AnyArray, Array

_BLOCKS = 80  # along a side of the window, in which a zone is drawn


def with_terrain(zones: Zones, terrain: Terrain, highest_layer: float) -> Zones:
    """Over hills a layer has no one height, so every zone counts at all of them."""
    no_fly = [replace(zone, floor=-math.inf, ceiling=math.inf) for zone in zones.no_fly]
    too_high = terrain.floor_grid + highest_layer + 2 * MARGIN > zones.ceiling
    masks = {
        f"(a gap in {terrain.name})": np.isnan(terrain.heights),
        "(ground too high for the ceiling)": too_high,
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
    corners = np.unique(np.argwhere(mask) // block, axis=0) * block - 0.5
    ends = np.minimum(corners + block, shape - 0.5)
    boxes = shapely.union_all(shapely.box(*corners.T, *ends.T))
    if mask.size > 1:  # its steps would be thousands of corners
        boxes = boxes.buffer(block.max() / 2, join_style="mitre").simplify(block.max() / 2)
    return shapely.make_valid(shapely.transform(boxes, lambda cells: points_of(terrain, cells)))


def points_of(terrain: Terrain, cells: Array) -> Array:
    """The north and east of these rows and columns, by Newton's method."""
    centre = np.array(terrain.centre)
    per_metre = terrain.indices(centre + np.eye(2)) - terrain.indices(centre)
    points = np.tile(centre, (len(cells), 1))
    for _ in range(6):
        points += (cells - terrain.indices(points)) @ np.linalg.inv(per_metre)
    return points
