"""Ways round zones, against shortest paths through every corner with no shortcuts in the search."""

import itertools
import math

import numpy as np
import pytest
import shapely
from scipy.sparse.csgraph import shortest_path

from controller.tasking.airspace.detours import Obstacle, detoured
from controller.tasking.airspace.router import Router
from controller.tasking.airspace.wind import Speeds


def star(random, centre, size):
    angles = np.sort(random.uniform(0, math.tau, 9))
    reach = size * random.uniform(0.3, 1, (9, 1))
    points = centre + reach * np.column_stack([np.cos(angles), np.sin(angles)])
    return shapely.make_valid(shapely.Polygon(points)).buffer(0.01, quad_segs=1).simplify(0.1)


def by_every_corner(free, points):
    nodes = np.vstack([points, shapely.get_coordinates(free)])
    edges, room = np.zeros((len(nodes),) * 2), free.buffer(1e-6)
    shapely.prepare(room)
    pairs = np.array(list(itertools.combinations(range(len(nodes)), 2)))
    lines = shapely.linestrings(nodes[pairs])
    edges[tuple(pairs.T)] = shapely.length(lines) * shapely.covers(room, lines)
    return shortest_path(edges, directed=False, indices=range(len(points)))[:, : len(points)]


def lengths(starts, ends):
    segments = ends - starts
    return np.hypot(segments[..., 0], segments[..., 1])


@pytest.mark.parametrize("seed", range(12))
def test_every_way_is_clear_and_as_short_as_its_standoff_allows(seed):
    random = np.random.default_rng(seed)
    zones = [star(random, random.uniform(-300, 300, 2), 180) for _ in range(3)]
    fence = star(random, np.zeros(2), 1500) if seed % 2 else None
    free = (fence or shapely.box(-2000, -2000, 2000, 2000)).difference(shapely.union_all(zones))
    roomy = free.buffer(-8, join_style="mitre")
    points = random.uniform(-450, 450, (40, 2))
    points = points[shapely.contains_xy(roomy, points)][:8]
    router = Router(zones, fence)
    table = router.costs(router.ways(points), lengths, np.zeros(len(router.graph.corners)), 0.0)
    assert (by_every_corner(free, points) <= table + 1e-6).all()
    assert (table <= by_every_corner(roomy, points) + 1e-6).all()
    for one, other in zip(*np.nonzero(np.isfinite(table) & (table > 0)), strict=True):
        line = shapely.LineString(router.way(points[one], points[other]))
        assert line.length == pytest.approx(table[one, other])
        assert free.covers(line) and free.boundary.distance(line) > 4.5


def test_a_place_beside_a_zone_is_reached_and_one_that_is_walled_in_is_not():
    walls = shapely.box(0, 0, 100, 100).difference(shapely.box(20, 20, 80, 80))
    router = Router([walls], None)
    line = shapely.LineString(detoured(router.way([-2.5, 50], [102.5, 50]), [], router))
    assert 200 < line.length < 235 and line.distance(walls) > 2.2
    assert router.way([-50, 50], [50, 50]) is router.way([-50, 50], [10, 50]) is None


def test_a_detour_takes_the_side_that_the_zones_leave():
    router, post = Router([shapely.box(0, 6, 100, 50)], None), shapely.Point(50, -1)
    way = detoured(np.array([[0.0, 0], [100, 0]]), [Obstacle(post, 8)], router)
    assert shapely.LineString(way).distance(post) > 7 and way[:, 1].max() <= 0


def test_the_wind_triangle():
    """At 13 m/s through the air, 5 m/s across leaves 12 along."""
    segments = np.array([[120.0, 0], [0, -80], [0, 130]])
    assert Speeds(13, 13).calm_metres(segments, (0, 5)) / 13 == pytest.approx([10, 10, 10])
    assert np.isinf(Speeds(13, 13).calm_metres(segments, (0, 14))).all()
