"""Seeded fields and hills, and independent judges of sweeps over them. It imports no Opora."""

import itertools
import json
import math

import numpy as np
from matplotlib.path import Path as Outline
from pyproj import Geod
from scipy.spatial import KDTree

LATITUDE, LONGITUDE = 47.0, 8.0


def concave_field(seed, hectares=15, centre=(330, 0)):
    rng = np.random.default_rng(seed)
    angles = (np.arange(9) + rng.uniform(-0.3, 0.3, 9)) * math.tau / 9
    corners = rng.uniform(0.45, 1.0, 9)[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    north, east = corners.T
    square_metres = abs(north @ np.roll(east, 1) - east @ np.roll(north, 1)) / 2
    return (corners * math.sqrt(1e4 * hectares / square_metres) + centre).round(1).tolist()


def dense(track, step=1.0):
    track = np.asarray(track, float)
    along = np.append(0.0, np.hypot(*np.diff(track[:, :2], axis=0).T).cumsum())
    samples = np.linspace(0, along[-1], int(along[-1] / step) + 2)
    return np.column_stack([np.interp(samples, along, axis) for axis in track.T])


def share_seen(area, points, zones=()):
    """Of a grid over the polygon, outside its holes and these round zones."""
    corners = np.array(area["polygon"])
    axes = np.linspace(corners.min(axis=0), corners.max(axis=0), 230).T
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    inside = Outline(corners).contains_points(grid)
    for hole in area.get("holes", ()):
        inside &= ~Outline(hole).contains_points(grid)
    for zone in zones:
        inside &= np.hypot(*(grid - zone["position"]).T) > zone["radius"]
    return (KDTree(points[:, :2]).query(grid[inside])[0] <= area["swath"] / 2).mean()


def plain_sweep_metres(area, base):
    """The best over all angles: to and fro from edge to edge, with the ways there and back."""
    best, swath = math.inf, area["swath"]
    for angle in np.radians(np.arange(0, 180, 1.0)):
        turn = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
        corners, home = np.array(area["polygon"]) @ turn, np.array(base) @ turn
        (x, y), (next_x, next_y) = corners.T, np.roll(corners, -1, axis=0).T
        count = math.ceil(np.ptp(y) / swath)
        rows = []
        for middle in y.min() + (np.arange(count) + 0.5) * np.ptp(y) / count:
            cuts = (y < middle) != (next_y < middle)
            along = x[cuts] + (middle - y[cuts]) / (next_y - y)[cuts] * (next_x - x)[cuts]
            rows.append([(along.min(), middle), (along.max(), middle)])
        for flip in (0, 1):
            way = [
                home,
                *(p for k, row in enumerate(rows) for p in row[:: (-1) ** (k + flip)]),
                home,
            ]
            best = min(best, sum(itertools.starmap(math.dist, itertools.pairwise(way))))
    return best


def hills(seed, steepest=0.5):
    """The altitude over north and east."""
    rng = np.random.default_rng(seed)
    centres, widths = rng.uniform([100, -600], [1100, 600], (7, 2)), rng.uniform(90, 260, 7)
    heights = steepest * widths * rng.uniform(0.4, 1.0, 7)

    def altitude(north, east):
        squares = (np.asarray(north)[..., None] - centres[:, 0]) ** 2
        squares = squares + (np.asarray(east)[..., None] - centres[:, 1]) ** 2
        return 400 + (heights * np.exp(-squares / widths**2)).sum(axis=-1)

    return altitude


def esri_text(heights, west, south, cell):
    header = (
        f"ncols {heights.shape[1]}\nnrows {len(heights)}\nxllcenter {west}\nyllcenter {south}\n"
    )
    rows = (
        " ".join(f"{height:.2f}" for height in row) for row in np.nan_to_num(heights, nan=-9999)
    )
    return header + f"cellsize {cell}\nNODATA_value -9999\n" + "\n".join(rows) + "\n"


def write_in_metres(path, altitude, cell=20):
    east, north = np.meshgrid(np.arange(-1000, 1001, cell), np.arange(1600, -401, -cell))
    path.write_text(esri_text(altitude(north, east), -1000, -400, cell))
    return {"file": str(path), "clearance": 15}


def in_metres(latitude, longitude):
    latitude, longitude = np.broadcast_arrays(latitude, longitude)
    origin = np.full(latitude.shape, LONGITUDE), np.full(latitude.shape, LATITUDE)
    bearing, _, metres = Geod(ellps="WGS84").inv(*origin, longitude, latitude)
    return metres * np.cos(np.radians(bearing)), metres * np.sin(np.radians(bearing))


def in_degrees(north, east):
    bearing, metres = math.degrees(math.atan2(east, north)), math.hypot(north, east)
    longitude, latitude, _ = Geod(ellps="WGS84").fwd(LONGITUDE, LATITUDE, bearing, metres)
    return {"latitude": latitude, "longitude": longitude}


def exported_tracks(folder):
    """North, east and altitude of each file's waypoints, between the take-off and the landing."""
    for path in sorted(folder.glob("*.plan")):
        mission = json.loads(path.read_text())["mission"]
        rows = np.array([i["params"][4:] for i in mission["items"] if i["command"] in (16, 22)])
        altitude = rows[:, 2] + mission["plannedHomePosition"][2]
        yield np.column_stack([*in_metres(rows[:, 0], rows[:, 1]), altitude])
