"""The trapezoidal speed profile: the quickest way to rest at a point, along one axis."""

import math
from typing import NamedTuple

_HARD_BRAKING = 1.5  # times the usual acceleration, rather than overshoot
_BISECTIONS = 16


class Phase(NamedTuple):
    acceleration: float
    seconds: float


def trapezoid(distance: float, velocity: float, speed: float, acceleration: float) -> list[Phase]:
    """From `velocity` to rest `distance` ahead, cruising no faster than `speed`."""
    if distance < 0 or (distance == 0 and velocity < 0):
        mirrored = trapezoid(-distance, -velocity, speed, acceleration)
        return [Phase(-phase.acceleration, phase.seconds) for phase in mirrored]
    if velocity > 0 and velocity**2 > 2 * acceleration * distance:
        hardest = _HARD_BRAKING * acceleration
        overshoot = velocity**2 / (2 * hardest) - distance
        if overshoot <= 0:
            return [Phase(-(velocity**2) / (2 * distance), 2 * distance / velocity)]
        back = trapezoid(-overshoot, 0.0, speed, acceleration)
        return [Phase(-hardest, velocity / hardest), *back]
    peak = min(speed, math.sqrt(acceleration * distance + velocity**2 / 2))
    if not peak:
        return []
    change = abs(peak - velocity) / acceleration
    cruised = distance - (velocity + peak) / 2 * change - peak**2 / (2 * acceleration)
    return [
        Phase(math.copysign(acceleration, peak - velocity), change),
        Phase(0.0, max(cruised, 0.0) / peak),
        Phase(-acceleration, peak / acceleration),
    ]


def timed_trapezoid(
    distance: float, velocity: float, speed: float, acceleration: float, seconds: float
) -> list[Phase]:
    """The one that takes `seconds`, or the quickest if that is too soon."""
    phases = trapezoid(distance, velocity, speed, acceleration)
    if duration(phases) >= seconds:
        return phases
    slow, fast = 0.0, min(speed, 2 * abs(distance) / seconds + abs(velocity))
    for _ in range(_BISECTIONS):
        middle = (slow + fast) / 2
        trial = trapezoid(distance, velocity, middle, acceleration)
        if duration(trial) > seconds:
            slow = middle
        else:
            fast, phases = middle, trial
    return phases


def duration(phases: list[Phase]) -> float:
    return sum(phase.seconds for phase in phases)


def advance(phases: list[Phase], velocity: float, seconds: float) -> tuple[float, float]:
    """The distance covered and the velocity reached after so many seconds."""
    covered = 0.0
    for acceleration, length in phases:
        step = min(length, seconds)
        covered += (velocity + acceleration * step / 2) * step
        velocity += acceleration * step
        seconds -= step
    return covered, velocity
