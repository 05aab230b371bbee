"""A mission's zones on a map."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from controller.report.page import GREEN, RED
from controller.tasking.airspace.zones import Zones
from plant.arrays import Array


def rings_of(shape: Any) -> Iterator[Array]:
    """North and east. Holes run the other way round, so that they are not filled."""
    for part in (part for part in shapely.get_parts(shape) if part.area):
        for ring in shapely.get_rings(shapely.geometry.polygon.orient(part)):
            yield shapely.get_coordinates(ring)


def draw_zones(axis: Any, zones: Zones) -> None:
    """East is across. They do not widen the view."""
    out = {"facecolor": (RED, 0.12), "edgecolor": RED, "label": "no-fly zone"}
    inside = {"fill": False, "edgecolor": GREEN, "linestyle": "--", "label": "fence"}
    for zone in filter(None, [*zones.no_fly, zones.fence]):
        style: dict[str, Any] = inside if zone is zones.fence else out
        draw_shape(axis, zone.shape, linewidth=1, **style)


def draw_shape(axis: Any, shape: Any, **style: Any) -> None:
    if rings := [Path(np.fliplr(ring), closed=True) for ring in rings_of(shape)]:
        axis.add_artist(PathPatch(Path.make_compound_path(*rings), **style))
