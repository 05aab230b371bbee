"""The ground's height under a mission, and what can be seen over it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from plant.arrays import AnyArray, Array

ROOM = 5.0  # metres that a path keeps above the clearance, for its own corners and for gusts

_ASIDE = 12.0  # metres beside a path, up to which the ground counts as under it
_POWERS = [(north, east) for north in range(4) for east in range(4 - north)]


def monomials(points: Array) -> Array:
    """Of north and east in kilometres, up to the third degree."""
    north, east = points[..., 0] / 1000, points[..., 1] / 1000
    return np.stack([north**n * east**e for n, e in _POWERS], axis=-1)


@dataclass(frozen=True, eq=False)
class Terrain:
    """A window of the file's own grid. `mapping` takes the `monomials` of a point, counted from
    `centre`, to its row and column. Between nodes the ground is bilinear. A gap is NaN."""

    name: str
    heights: Array
    mapping: Array
    centre: tuple[float, float]
    clearance: float
    doubt: str = ""  # about the unit of its heights

    @cached_property
    def cell(self) -> float:
        """The shorter side of one, in metres."""
        return 1 / float(self._per_metre.max())

    @cached_property
    def _per_metre(self) -> Array:
        """Rows, and columns."""
        steps = self.indices(np.add(self.centre, np.eye(2))) - self.indices(np.array(self.centre))
        return np.asarray(np.hypot(*steps))

    @cached_property
    def _ground(self) -> Array:
        """A gap is as high as the highest ground, so that it is never flown into."""
        return np.where(np.isnan(self.heights), np.nanmax(self.heights), self.heights)

    @cached_property
    def floor_grid(self) -> Array:
        """The highest ground within `_ASIDE`, and at least within one cell."""
        from scipy.ndimage import distance_transform_edt, maximum_filter

        grid, gaps = self.heights, np.isnan(self.heights)
        if gaps.any():  # no path leads over one, and its edge must not look like a cliff
            grid = grid[
                tuple(distance_transform_edt(gaps, return_distances=False, return_indices=True))
            ]
        size = 2 * np.ceil(_ASIDE * self._per_metre).astype(int) + 1
        return np.asarray(maximum_filter(grid, size, mode="nearest"))

    def indices(self, points: Array) -> Array:
        return monomials(points[..., :2] - self.centre) @ self.mapping

    def covers(self, points: Array) -> AnyArray:
        """Whether each lies on the window, and beside no gap."""
        indices = self.indices(points)
        inside = ((indices >= -0.5) & (indices <= np.subtract(self.heights.shape, 0.5))).all(-1)
        return np.asarray(inside & ~np.isnan(self._bilinear(self.heights, points)))

    def ground(self, points: Array) -> Array:
        """Its altitude under each."""
        return self._bilinear(self._ground, points)

    def floor(self, points: Array) -> Array:
        """The same for the highest ground near each, from which the layers count."""
        return self._bilinear(self.floor_grid, points)

    def too_low_by(self, points: Array) -> Array:
        """How far each lies under the clearance."""
        return self.ground(points) + self.clearance + points[..., 2]

    def sees(self, starts: Array, ends: Array) -> AnyArray:
        """Whether the ground leaves each line between two points free. They broadcast."""
        return self._traced(self._ground, starts, ends, 0.0) > 0

    def climbing_metres(self, starts: Array, ends: Array, steepness: float) -> Array:
        """What slopes add to each line, for a vehicle that is so many times slower in a climb."""
        return self._traced(self.floor_grid, starts, ends, steepness)

    def _clipped(self, points: Array) -> Array:
        return np.clip(self.indices(points), 0, np.subtract(self.heights.shape, 1))

    def _bilinear(self, grid: Array, points: Array) -> Array:
        indices = self._clipped(points)
        whole = np.minimum(indices.astype(int), np.subtract(grid.shape, 2))
        (r, c), (down, across) = np.moveaxis(whole, -1, 0), np.moveaxis(indices - whole, -1, 0)
        upper = grid[r, c] + across * (grid[r, c + 1] - grid[r, c])
        lower = grid[r + 1, c] + across * (grid[r + 1, c + 1] - grid[r + 1, c])
        return np.asarray(upper + down * (lower - upper))

    def _traced(self, grid: Array, starts: Array, ends: Array, steepness: float) -> Array:
        from controller.solvers.jit.compiler import entry
        from controller.tasking.airspace.terrain_rays import Rays, trace

        def on_grid(points: Array) -> Array:
            altitude = -points[..., 2:] if points.shape[-1] > 2 else points[..., :1] * 0
            return np.concatenate([self._clipped(points), altitude], axis=-1)

        metres = np.asarray(np.linalg.norm(ends[..., :2] - starts[..., :2], axis=-1))
        both: Any = [np.broadcast_to(on_grid(p), (*metres.shape, 3)) for p in (starts, ends)]
        rays = Rays(
            heights=grid,
            starts=both[0].reshape(-1, 3).copy(),
            ends=both[1].reshape(-1, 3).copy(),
            metres=metres.ravel(),
            found=np.zeros(metres.size),
        )
        entry(trace)(rays.address, steepness)
        return np.array(rays.found).reshape(metres.shape)
