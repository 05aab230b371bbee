"""Braking paths, and their closest approach. Horizontal and vertical motion brake apart."""

import math

from controller.solvers.jit.compiler import kernel

Triple = tuple[float, float, float]
# Position, velocity, horizontal and vertical braking, and the seconds before that begins.
Path = tuple[Triple, Triple, float, float, float]

NOWHERE = (0.0, 0.0, 0.0)

_SAMPLES, _REFINEMENTS = 12, 12


@kernel
def at(path: Path, t: float) -> tuple[Triple, Triple]:
    """The position and the velocity."""
    position, (north, east, down), braking, vertical, lag = path
    level, left = _shares(math.hypot(north, east), braking, lag, t)
    upright, vertical_left = _shares(abs(down), vertical, lag, t)
    moved = north * level, east * level, down * upright
    return plus(position, moved, 1.0), (north * left, east * left, down * vertical_left)


@kernel
def sensitivity(path: Path, t: float, normal: Triple) -> Triple:
    """How far the position at t moves along the normal, for each m/s more on each axis."""
    _, (north, east, down), braking, vertical, lag = path
    speed = math.hypot(north, east)
    across, ahead = _shares(speed, braking, lag, t)[0], min(t, lag + speed / braking)
    more = (ahead - across) * (normal[0] * north + normal[1] * east) / max(speed * speed, 1e-12)
    upright = min(t, lag + abs(down) / vertical)
    return across * normal[0] + more * north, across * normal[1] + more * east, upright * normal[2]


@kernel
def closest(own: Path, other: Path, side: Triple, half_height: float) -> tuple[float, Triple]:
    """When, and the vector to `own` then. The other is drawn out along `side`, and up and down."""
    step = max(duration(own), duration(other)) / _SAMPLES
    best, least = 0.0, math.inf
    for sample in range(_SAMPLES + 1):
        metres = length(_apart(own, other, side, half_height, sample * step))
        if metres < least:
            best, least = sample * step, metres
    for _ in range(_REFINEMENTS):
        step /= 2
        for t in (max(best - step, 0.0), best + step):
            metres = length(_apart(own, other, side, half_height, t))
            if metres < least - 1e-12:
                best, least = t, metres
    return best, _apart(own, other, side, half_height, best)


@kernel
def from_segment(offset: Triple, side: Triple, half_height: float) -> Triple:
    """To a point, which is `offset` from a segment's start, from the nearest on the segment."""
    share = min(max(dot(offset, side) / max(dot(side, side), 1e-18), 0.0), 1.0)
    north, east, down = plus(offset, side, -share)
    return north, east, down - min(max(down, -half_height), half_height)


@kernel
def _apart(own: Path, other: Path, side: Triple, half_height: float, t: float) -> Triple:
    return from_segment(minus(at(own, t)[0], at(other, t)[0]), side, half_height)


@kernel
def duration(path: Path) -> float:
    _, (north, east, down), braking, vertical, lag = path
    return lag + max(math.hypot(north, east) / braking, abs(down) / vertical)


@kernel
def _shares(speed: float, braking: float, lag: float, t: float) -> tuple[float, float]:
    """The distance and the speed at t, each over the speed at the start."""
    braked = min(max(t - lag, 0.0), speed / braking)
    lost = braking * braked / max(speed, 1e-12)
    return min(t, lag) + braked * (1 - lost / 2), 1 - lost


@kernel
def along(normal: Triple, level: float, vertical: float) -> float:
    """Of an acceleration with these two extremes, what there is in that direction."""
    return 1 / math.hypot(math.hypot(normal[0], normal[1]) / level, normal[2] / vertical)


@kernel
def unit(vector: Triple) -> Triple:
    size = length(vector)
    return plus((0.0, 0.0, 0.0), vector, 1 / size) if size > 1e-9 else (1.0, 0.0, 0.0)


@kernel
def length(vector: Triple) -> float:
    return math.sqrt(dot(vector, vector))


@kernel
def dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def plus(a: Triple, b: Triple, times: float) -> Triple:
    return a[0] + times * b[0], a[1] + times * b[1], a[2] + times * b[2]


@kernel
def minus(a: Triple, b: Triple) -> Triple:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]
