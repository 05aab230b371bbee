"""How fast a vehicle makes way over the ground in a wind."""

import math
from typing import NamedTuple

import numpy as np

from plant.arrays import Array

Wind = tuple[float, float]  # where the air goes: north and east
CALM: Wind = (0.0, 0.0)


class Speeds(NamedTuple):
    """The most over the ground and through the air. A controller's bounds act `per_axis`."""

    ground: float
    air: float = math.inf
    per_axis: bool = False

    def is_slowed_by(self, wind: Wind) -> bool:
        strength = max(map(abs, wind)) if self.per_axis else math.hypot(*wind)
        return self.air - strength < self.ground

    def can_hover_in(self, wind: Wind) -> bool:
        return self.air > (max(map(abs, wind)) if self.per_axis else math.hypot(*wind))

    def calm_metres(self, segments: Array, wind: Wind) -> Array:
        """For each segment, how far it would fly in the same time in calm air."""
        north, east = segments[..., 0], segments[..., 1]
        metres = np.hypot(north, east)
        if not self.is_slowed_by(wind):
            return metres
        if not self.can_hover_in(wind):
            return np.where(metres > 0, np.inf, 0.0)
        if self.per_axis:
            seconds = np.maximum(
                np.abs(north) / (self.air + np.sign(north) * wind[0]),
                np.abs(east) / (self.air + np.sign(east) * wind[1]),
            )
        else:  # the positive root of |segment - wind * seconds| = air * seconds
            spare, along = self.air**2 - math.hypot(*wind) ** 2, north * wind[0] + east * wind[1]
            seconds = (np.sqrt(along**2 + spare * metres**2) - along) / spare
        return np.asarray(np.maximum(metres, self.ground * seconds))
