"""What a sensor has seen along some tracks, and the gaps that it has left."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import shapely

from plant.arrays import Array

COVERED = 0.98  # the share from which an area counts as swept

_SLIVER = 0.25  # metres, of the half width under which a gap is counted but not drawn

Rings = list[list[tuple[float, float]]]  # an outline and its holes


class Coverage(NamedTuple):
    """`share` is of the `whole` square metres that were to be seen."""

    whole: float
    share: float
    unseen: Any

    def after(self, tracks: Iterable[Array], swath: float) -> "Coverage":
        lines = [shapely.LineString(track[:, :2]) for track in tracks if len(track) > 1]
        seen = shapely.union_all(shapely.buffer(shapely.simplify(lines, 0.05), swath / 2))
        left = self.unseen.difference(seen)
        share = min(self.share + (self.unseen.area - left.area) / self.whole, 1.0)
        wide = left.buffer(-_SLIVER, join_style="mitre").buffer(_SLIVER, join_style="mitre")
        return Coverage(
            self.whole, share, left.intersection(wide.buffer(1e-6)).simplify(0.05).buffer(0)
        )

    def gaps(self) -> list[Rings]:
        """The largest first, to a decimetre."""
        parts = sorted(
            (p for p in shapely.get_parts(self.unseen) if p.area > 1), key=lambda p: -p.area
        )
        rings = (map(shapely.get_coordinates, shapely.get_rings(part)) for part in parts)
        return [[[(n, e) for n, e in np.round(ring, 1).tolist()] for ring in own] for own in rings]


def nothing_seen(target: Any) -> Coverage:
    return Coverage(max(target.area, 1e-9), 0.0, target)


def shape_of(gaps: list[Rings]) -> Any:
    parts = [
        shapely.Polygon(rings[0], rings[1:])
        for rings in gaps
        if min(map(len, rings), default=0) > 3
    ]
    return shapely.union_all(shapely.buffer(shapely.make_valid(parts), 0))
