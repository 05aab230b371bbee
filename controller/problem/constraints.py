"""Linear constraints, and the [target] section: the terminal one."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from controller.config.section import Section, Shape
from plant.arrays import Array

MOST_ROWS = 200


@dataclass(frozen=True)
class LinearConstraint:
    """lower <= H x + D u <= upper: the target, or the limits along the path."""

    H: Array
    lower: Array
    upper: Array
    penalty: Array  # per unit of miss, and for a limit per second; inf ranks above any cost
    turn: Array  # what a row of angles gains in a full turn; zero for any other
    D: Array = field(default_factory=lambda: np.zeros((0, 0)))  # with no columns if left out

    def __post_init__(self) -> None:
        if len(self.D) != len(self.H):
            object.__setattr__(self, "D", np.zeros((len(self.H), self.D.shape[1])))

    def __len__(self) -> int:
        return len(self.H)

    def miss(self, x: Array) -> Array:
        """How far each row lies above its upper bound, or (negative) below its lower one."""
        return self.beyond(x @ self.H.T, self.lower, self.upper)

    def beyond(self, value: Array, lower: Array, upper: Array) -> Array:
        """As `miss`, for these values of the rows and these bounds."""
        if self.turn.any():
            value = value + whole_turns(value, lower, upper, self.turn)
        return np.asarray(value - np.clip(value, lower, upper))

    def rows_on(self, weights: Array) -> list[tuple[int, float]]:
        """Which rows bound this sum of states alone, and what multiple of it each is."""
        if not weights.any():
            return []
        factors = self.H @ weights / (weights @ weights)
        alike = np.isclose(self.H, np.outer(factors, weights), atol=0).all(axis=1) & (factors != 0)
        return [(row, factors[row]) for row in np.flatnonzero(alike & ~self.D.any(axis=1)).tolist()]

    def between(self, lower: Array, upper: Array) -> "LinearConstraint":
        return replace(self, lower=lower, upper=upper)

    def strict(self) -> "LinearConstraint":
        return replace(self, penalty=np.full(len(self), math.inf))

    def wrapping(self, turn: Array) -> "LinearConstraint":
        """Bounds that are a turn or more apart count turns, and do not wrap. Nor do inputs."""
        wraps = (self.upper - self.lower < turn) & ~self.D.any(axis=1)
        return replace(self, turn=np.where(wraps, turn, 0.0))

    @staticmethod
    def none(states: int, inputs: int = 0) -> "LinearConstraint":
        empty = np.empty(0)
        return LinearConstraint(
            np.empty((0, states)), empty, empty, empty, empty, np.empty((0, inputs))
        )


def read_target(root: Section, states: int, inputs: int) -> LinearConstraint:
    section = root.section("target", "H lower upper penalty")
    if not section.given:
        return LinearConstraint.none(states, inputs)
    H = section.array("H", ((None, "bounded quantity"), (states, "state")), np.eye(states))
    need_a_bound(section)
    shape = ((len(H), "row of H" if "H" in section else "state"),)
    lower = section.array("lower", shape, -math.inf, infinite=True)
    upper = section.array("upper", shape, math.inf, infinite=True)
    check_bounds(section, lower, upper)
    if len(H) > MOST_ROWS:
        raise section.error("H", f"the limit is {MOST_ROWS} rows in all")
    penalty, turn, D = read_penalty(section, shape), np.zeros(len(H)), np.zeros((len(H), inputs))
    return LinearConstraint(H.copy(), lower.copy(), upper.copy(), penalty.copy(), turn, D)


def read_penalty(section: Section, shape: Shape) -> Array:
    return section.array("penalty", shape, math.inf, least=1e-30, infinite=True)


def need_a_bound(section: Section) -> None:
    if "lower" not in section and "upper" not in section:
        raise section.error("lower", "missing; add `lower`, `upper` or both")


def refuse_crossed(section: Section, lower: Array, upper: Array) -> None:
    if (lower > upper).any():
        place = int(np.argmax(lower > upper))
        raise section.error("lower", crossed_bounds(place, lower, upper, section.name))


def check_bounds(section: Section, lower: Array, upper: Array) -> None:
    refuse_crossed(section, lower, upper)
    if np.isposinf(lower).any() or np.isneginf(upper).any():
        key = "lower" if np.isposinf(lower).any() else "upper"
        raise section.error(key, "no state can meet it; use -inf below and inf above")


def whole_turns(value: Any, lower: Any, upper: Any, turn: Any, margin: float = 0.0) -> Array:
    """What to add to each value, in whole turns, to bring it nearest to its bounds. Zero unless
    that brings it nearer by more than `margin`."""
    beyond = value - np.clip(value, lower, upper)
    count = np.floor(np.abs(beyond) / np.where(turn > 0, turn, np.inf))
    best, least = np.zeros(np.shape(beyond)), np.abs(beyond) - margin
    for shift in (-np.sign(beyond) * turn * count, -np.sign(beyond) * turn * (count + 1)):
        left = np.abs(value + shift - np.clip(value + shift, lower, upper))
        best, least = np.where(left < least, shift, best), np.minimum(left, least)
    return best


def crossed_bounds(place: int, lower: Array, upper: Array, name: str, when: str = "") -> str:
    return (
        f"entry {place + 1} is {lower[place]:g}, above {name}.upper's {upper[place]:g}{when}; "
        "swap or widen the bounds"
    )
