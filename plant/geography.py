"""From latitude and longitude to metres, over the few kilometres that a flight covers."""

import numpy as np
from numpy.typing import ArrayLike

from plant.signal import Array

_EQUATOR_RADIUS, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.69437999014e-3  # WGS 84


def north_east_down(places: ArrayLike, origin: ArrayLike) -> Array:
    """Each place is degrees of latitude and longitude, and metres of altitude."""
    places, origin = np.asarray(places, float), np.asarray(origin, float)
    latitude = np.radians((places[..., 0] + origin[0]) / 2)
    flattened = 1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
    across = _EQUATOR_RADIUS / np.sqrt(flattened)
    along = across * (1 - _ECCENTRICITY_SQUARED) / flattened
    north = np.radians(places[..., 0] - origin[0]) * along
    east = np.radians((places[..., 1] - origin[1] + 180) % 360 - 180) * across * np.cos(latitude)
    return np.stack([north, east, origin[2] - places[..., 2]], axis=-1)


def jumped(before: Array, after: Array, seconds: Array | float) -> Array:
    """How far the position moved beyond what the speeds explain, if that is an estimator reset.

    Zero where 10 m/s^2 of acceleration, and half a metre of noise, could account for it.
    """
    travel = (before[..., 3:] + after[..., 3:]) / 2 * np.asarray(seconds)[..., None]
    distance = np.linalg.norm(after[..., :3] - before[..., :3] - travel, axis=-1)
    return np.where(distance > 0.5 + 2.5 * np.square(seconds), distance, 0.0)
