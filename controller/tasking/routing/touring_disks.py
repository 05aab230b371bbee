"""The shortest way through a row of disks, by Chambolle and Pock's primal-dual iteration, jitted.

It minimises the sum of weight * length over the legs. The first and last disks are the fixed ends.
"""

import math

from controller.solvers.jit.bundle import Bundle, Matrix, Vector
from controller.solvers.jit.compiler import kernel

_MOST_ROUNDS, _SETTLED = 3000, 1e-7  # the second in steps
_SAME_SPOT = 1e-3  # steps


class DiskTour(Bundle):
    centres: Matrix
    radii: Vector
    weights: Vector  # of each leg
    points: Matrix  # the result
    ahead: Matrix  # the points, extrapolated
    pulls: Matrix  # each leg's dual variable


def shorten(tour: DiskTour, step: float) -> None:
    """`step` is a length of the order of the radii."""
    count = len(tour.radii)
    for k in range(count):
        _place(tour, k, tour.centres[k, 0], tour.centres[k, 1])
        tour.ahead[k, 0], tour.ahead[k, 1] = tour.points[k, 0], tour.points[k, 1]
    for _ in range(_MOST_ROUNDS):
        moved = 0.0
        for k in range(count - 1):
            moved = max(moved, _pull(tour, k, 0.25 / step))
        for k in range(1, count - 1):
            north, east = tour.points[k, 0], tour.points[k, 1]
            onward_north = north + step * (tour.pulls[k, 0] - tour.pulls[k - 1, 0])
            _place(tour, k, onward_north, east + step * (tour.pulls[k, 1] - tour.pulls[k - 1, 1]))
            north, east = tour.points[k, 0] - north, tour.points[k, 1] - east
            tour.ahead[k, 0], tour.ahead[k, 1] = tour.points[k, 0] + north, tour.points[k, 1] + east
            moved = max(moved, (abs(north) + abs(east)) / step)
        if moved < _SETTLED:
            break
    first = 0
    for k in range(1, count + 1):
        if k == count or _apart(tour.points, k, tour.points, k - 1) > _SAME_SPOT * step:
            _join(tour, first, k)
            first = k


@kernel
def _pull(tour: DiskTour, leg: int, rate: float) -> float:
    """Returns by how much it changed."""
    old_north, old_east = tour.pulls[leg, 0], tour.pulls[leg, 1]
    north = old_north + rate * (tour.ahead[leg + 1, 0] - tour.ahead[leg, 0])
    east = old_east + rate * (tour.ahead[leg + 1, 1] - tour.ahead[leg, 1])
    scale = tour.weights[leg] / max(math.sqrt(north * north + east * east), tour.weights[leg])
    tour.pulls[leg, 0], tour.pulls[leg, 1] = scale * north, scale * east
    return abs(scale * north - old_north) + abs(scale * east - old_east)


@kernel
def _place(tour: DiskTour, k: int, north: float, east: float) -> None:
    """At the nearest point of its disk."""
    aside_north, aside_east = north - tour.centres[k, 0], east - tour.centres[k, 1]
    away = math.sqrt(aside_north * aside_north + aside_east * aside_east)
    if away > tour.radii[k]:
        north = tour.centres[k, 0] + aside_north * tour.radii[k] / away
        east = tour.centres[k, 1] + aside_east * tour.radii[k] / away
    tour.points[k, 0], tour.points[k, 1] = north, east


@kernel
def _join(tour: DiskTour, first: int, end: int) -> None:
    """Make one spot of these that nearly coincide, if alternating projections find one."""
    north, east = tour.points[first, 0], tour.points[first, 1]
    for _ in range(200 if end - first > 1 else 0):
        for k in range(first, end):
            _place(tour, k, north, east)
            north, east = tour.points[k, 0], tour.points[k, 1]
        beyond = 0.0
        for k in range(first, end):
            beyond = max(beyond, _apart(tour.points, end - 1, tour.centres, k) - tour.radii[k])
        if beyond < 1e-9:
            for k in range(first, end):
                tour.points[k, 0], tour.points[k, 1] = north, east
            return


@kernel
def _apart(one: Matrix, row: int, other: Matrix, other_row: int) -> float:
    north, east = one[row, 0] - other[other_row, 0], one[row, 1] - other[other_row, 1]
    return math.sqrt(north * north + east * east)
