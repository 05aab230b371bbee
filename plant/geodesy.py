"""From latitude and longitude to metres: the one map of missions, the bridge and flight logs."""

import functools
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from plant.arrays import Array

if TYPE_CHECKING:
    from pyproj import Geod


@functools.cache
def wgs84() -> "Geod":
    """Loaded on first use: pyproj takes a tenth of a second to import, and few runs need it."""
    from pyproj import Geod

    return Geod(ellps="WGS84")


@functools.cache
def sphere(radius: float) -> "Geod":
    from pyproj import Geod

    return Geod(a=radius, f=0.0)


def north_east_down(places: ArrayLike, origin: ArrayLike) -> Array:
    """The azimuthal equidistant projection about `origin`, in metres.

    A place is its latitude, longitude and altitude. Distance and bearing from the origin are
    exact. Other distances are never shortened, and are up to 0.004% too long at 100 km from it.
    """
    latitude, longitude, altitude = np.moveaxis(np.asarray(places, float), -1, 0)
    origin_latitude, origin_longitude, origin_altitude = np.asarray(origin, float)
    azimuth, _, metres = wgs84().inv(
        np.full_like(longitude, origin_longitude),
        np.full_like(latitude, origin_latitude),
        longitude,
        latitude,
    )
    bearing = np.radians(azimuth)
    offset = [metres * np.cos(bearing), metres * np.sin(bearing), origin_altitude - altitude]
    return np.stack(offset, axis=-1) + 0.0  # so that the origin is not written as -0.0


def latitude_longitude(north: float, east: float, origin: ArrayLike) -> tuple[float, float]:
    """Back from that projection."""
    latitude, longitude, _ = np.asarray(origin, float)
    bearing, metres = np.degrees(np.arctan2(east, north)), np.hypot(north, east)
    longitude, latitude, _ = wgs84().fwd(longitude, latitude, bearing, metres)
    return float(latitude), float(longitude)


def is_a_fix(latitude: float, longitude: float) -> bool:
    """An autopilot with no GPS fix reports two zeros, or numbers that are off the globe."""
    return abs(latitude) <= 90 and (latitude, longitude) != (0, 0)


def jumped(before: Array, after: Array, seconds: Array | float) -> Array:
    """How far the position moved beyond what the speeds explain, if that is an estimator reset.

    Zero where 10 m/s^2 of acceleration, and half a metre of noise, could account for it.
    """
    travel = (before[..., 3:] + after[..., 3:]) / 2 * np.asarray(seconds)[..., None]
    distance = np.linalg.norm(after[..., :3] - before[..., :3] - travel, axis=-1)
    return np.where(distance > 0.5 + 2.5 * np.square(seconds), distance, 0.0)
