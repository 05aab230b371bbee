"""Straight lines over a grid of heights, jitted. Their ends are given in rows and columns."""

import math

from controller.solvers.jit.bundle import Bundle, Matrix, Vector
from controller.solvers.jit.compiler import kernel

_STEPS_PER_CELL = 3
_BULGE = 1 / (2 * 4 / 3 * 6_371_000)  # of the earth, for radio waves, which bend a little with it


class Rays(Bundle):
    heights: Matrix
    starts: Matrix  # row, column and altitude
    ends: Matrix
    metres: Vector  # level
    found: Vector


def trace(rays: Rays, steepness: float) -> None:
    """With no `steepness`, 1 for each line that passes over the ground, and otherwise 0.

    With one, the metres that following the ground adds, where a metre of height costs so many.
    """
    for k in range(len(rays.metres)):
        rays.found[k] = _climbing(rays, k, steepness) if steepness else _is_clear(rays, k)


@kernel
def _is_clear(rays: Rays, k: int) -> float:
    steps, metres = _STEPS_PER_CELL * _cells(rays, k), rays.metres[k]
    for step in range(1, steps):
        share = step / steps
        altitude = rays.starts[k, 2] + share * (rays.ends[k, 2] - rays.starts[k, 2])
        if _height(rays, k, share) + _BULGE * metres * metres * share * (1 - share) > altitude:
            return 0.0
    return 1.0


@kernel
def _climbing(rays: Rays, k: int, steepness: float) -> float:
    steps, before, more = _cells(rays, k), _height(rays, k, 0.0), 0.0
    for step in range(1, steps + 1):
        height = _height(rays, k, step / steps)
        more += max(abs(height - before) * steepness - rays.metres[k] / steps, 0.0)
        before = height
    return more


@kernel
def _cells(rays: Rays, k: int) -> int:
    rows, columns = rays.ends[k, 0] - rays.starts[k, 0], rays.ends[k, 1] - rays.starts[k, 1]
    return int(math.sqrt(rows * rows + columns * columns)) + 1


@kernel
def _height(rays: Rays, k: int, share: float) -> float:
    heights = rays.heights
    row = rays.starts[k, 0] + share * (rays.ends[k, 0] - rays.starts[k, 0])
    column = rays.starts[k, 1] + share * (rays.ends[k, 1] - rays.starts[k, 1])
    r, c = min(int(row), heights.shape[0] - 2), min(int(column), heights.shape[1] - 2)
    upper = heights[r, c] + (column - c) * (heights[r, c + 1] - heights[r, c])
    lower = heights[r + 1, c] + (column - c) * (heights[r + 1, c + 1] - heights[r + 1, c])
    return upper + (row - r) * (lower - upper)
