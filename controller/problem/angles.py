"""States that wrap at 2 pi."""

import math
from dataclasses import dataclass

import numpy as np

from controller.config.section import Section
from controller.problem.constraints import LinearConstraint, whole_turns
from plant.arrays import AnyArray, Array, Indices
from plant.models.linear import LinearModel
from plant.models.nonlinear import Model

_HYSTERESIS = 0.2  # radians by which another turn must be nearer to an angle's range


@dataclass(frozen=True)
class Angles:
    """Each angle has a range. It is that of its limits; or else zero if linear dynamics depend
    on it, as they hold only there; or else all numbers."""

    places: Indices
    lowest: Array
    highest: Array

    def __len__(self) -> int:
        return len(self.places)

    def turns(self, H: Array) -> Array:
        """What each row gains in a full turn. Zero for a row that does not wrap."""
        weights = np.abs(H[:, self.places])
        largest = weights.max(axis=1, initial=0.0, keepdims=True)
        return math.tau * largest[:, 0] * ((weights == 0) | (weights == largest)).all(axis=1)

    def into_range(self, x: Array, margin: float = _HYSTERESIS) -> Array:
        """The whole turns to add to each angle of this state, to bring it nearest to its range."""
        angles = x[self.places]
        return whole_turns(angles, self.lowest, self.highest, np.full(len(self), math.tau), margin)

    def nearest(self, target: LinearConstraint, x: Array, margin: float) -> LinearConstraint:
        """The target, moved by whole turns to be the short way round from x. A goal for one
        angle stays within that angle's range. The same object if it need not move."""
        H, turn, x = target.H, target.turn, x[: target.H.shape[1]]
        shift = -whole_turns(H @ x, target.lower, target.upper, turn, 2 * margin)
        for place, lowest, highest in zip(self.places, self.lowest, self.highest, strict=True):
            for row in np.flatnonzero(
                (H[:, place] != 0) & ((H != 0).sum(axis=1) == 1) & (turn > 0)
            ):
                middle = np.clip(
                    H[row] @ x, target.lower[row] + shift[row], target.upper[row] + shift[row]
                )
                ends = np.sort(H[row, place] * np.array([lowest, highest]))
                shift[row] += whole_turns(middle, ends[0], ends[1], turn[row], 1e-9)
        return target.between(target.lower + shift, target.upper + shift) if shift.any() else target

    @staticmethod
    def read(
        section: Section,
        names: tuple[str, ...],
        model: Model,
        limits: LinearConstraint,
        moving: AnyArray,
    ) -> "Angles":
        """`moving` marks the limits whose bounds vary, which give no angle a range."""
        given, known = section.raw("angles", []), [name.lower() for name in names]
        given = [given] if isinstance(given, str) else given
        if not isinstance(given, list | tuple) or not all(
            isinstance(name, str) and name.strip().lower() in known for name in given
        ):
            raise section.error("angles", f"must list states by name, from {', '.join(names[:12])}")
        places = sorted(
            {
                names.index(name) if name in names else known.index(name.strip().lower())
                for name in given
            }
        )
        fixed = ~(moving | limits.D.any(axis=1))
        ranges = np.reshape([_range(place, model, limits, fixed) for place in places], (-1, 2))
        return Angles(np.array(places, np.int64), ranges[:, 0], ranges[:, 1])


def _range(
    place: int, model: Model, limits: LinearConstraint, fixed: AnyArray
) -> tuple[float, float]:
    lowest, highest = -math.inf, math.inf
    for row, lower, upper in zip(
        limits.H[fixed], limits.lower[fixed], limits.upper[fixed], strict=True
    ):
        if row[place] and np.count_nonzero(row) == 1:
            ends = sorted((lower / row[place], upper / row[place]))
            lowest, highest = max(lowest, ends[0]), min(highest, ends[1])
    if math.isfinite(lowest) and math.isfinite(highest):
        return lowest, highest
    times = (0.0, 0.37, 1.9)
    if isinstance(model, LinearModel) and any(model.generator(t)[0][:, place].any() for t in times):
        return 0.0, 0.0
    if math.isfinite(lowest) or math.isfinite(highest):  # the turn that holds zero, if any does
        lowest = lowest if math.isfinite(lowest) else min(-math.pi, highest - math.pi)
        return lowest, highest if math.isfinite(highest) else max(math.pi, lowest + math.pi)
    return (0.0, 0.0) if limits.H[:, place].any() else (lowest, highest)
