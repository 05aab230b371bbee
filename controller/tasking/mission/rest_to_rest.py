"""How long a straight leg takes, from rest to rest."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np


def _rest_to_rest(
    metres: Any, speed: Any, acceleration: Any, sqrt: Callable[[Any], Any]
) -> tuple[Any, Any, Any]:
    """Whether a leg is too short to reach full speed, its time if so, and its time if not."""
    short = metres * acceleration < speed * speed
    return short, 2 * sqrt(metres / acceleration), metres / speed + speed / acceleration


def leg_seconds(metres: Any, speed: Any, acceleration: Any, margin: Any) -> Any:
    """For arrays."""
    with np.errstate(invalid="ignore"):
        seconds = np.where(*_rest_to_rest(metres, speed, acceleration, np.sqrt))
    return np.where(metres > 0, seconds + margin, 0.0)


def one_leg_seconds(metres: float, speed: float, acceleration: float, margin: float) -> float:
    """The same for one leg, where NumPy's overhead would dominate."""
    if metres <= 0:
        return 0.0
    short, if_short, if_long = _rest_to_rest(metres, speed, acceleration, math.sqrt)
    return (if_short if short else if_long) + margin
