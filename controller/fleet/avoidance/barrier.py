"""The least change to a command that keeps a vehicle able to stop short of everything.

Each obstacle gives one half-space. For a unit vector n that points from it to the vehicle, let c
be the speed at which they close along n. The slack

    h = gap along n - c * lag - c^2 / (2 * braking)

is what is left once they have stopped closing. It may shrink by no more than `_RATE` times itself
in a second, which bounds n . acceleration from below. Any n is safe, so the one with the most
slack is taken: two that will pass each other then feel nothing. This is a control barrier function.
"""

import math

from controller.fleet.avoidance.traffic import (
    BRAKING,
    COASTING,
    PARKED,
    POSITION,
    ROLE,
    SEEN,
    SILENT_AFTER,
    VELOCITY,
    VERTICAL_BRAKING,
    YIELDS,
)
from controller.solvers.jit.bundle import Bundle, Matrix, Vector
from controller.solvers.jit.compiler import kernel

MOST_ROWS = 24
ZONE_GAP = 1.0  # metres that are kept from a zone, the fence and the ceiling
UNBOUNDED = 1e7  # metres

_RATE = 1.0
_BRAKING = 0.6  # of the acceleration that legs are planned with
_IN_WIND = 0.7  # of what the wind leaves of the controls
_SPEED_SECONDS = 0.4  # in which speeding is undone
_YIELDS_FOR = 0.6  # seconds since it was seen, after which another is not relied on
_BISECTIONS, _SWEEPS = 14, 300
# How far a half-space gives way when not all can hold.
_FIRM, _SOFT = 1e-4, 1e-1

Triple = tuple[float, float, float]


class Surroundings(Bundle):
    """`command` is changed in place. It gives the acceleration `drift` + `gain` @ command."""

    state: Vector  # the controller's, when the command takes effect
    outputs: Matrix  # from that: position, velocity, drift, and the drift at rest
    motion: Vector  # those twelve
    gain: Matrix
    command: Vector
    wanted: Vector
    lower: Vector
    upper: Vector
    traffic: Matrix
    own: int  # row of the traffic
    home: Vector
    keep_apart: float
    delay: float
    lag: float
    top_speed: float
    floor: float  # the most down that an evasion may lead
    ceiling: float  # the least down
    zones: Matrix  # each: first and last wall, top, bottom, whether to keep in, and its box
    walls: Matrix  # each: north and east of its two ends
    rows: Matrix  # each: its weights on the command, its bound, softness and multiplier
    count: int
    worst: float  # by how much the command misses another vehicle's half-space
    right: Vector  # the way to the right of that vehicle


def keep_clear(s: Surroundings, now: float) -> int:
    """Returns whether the command was changed."""
    for row in range(12):
        s.motion[row] = 0.0
        for k in range(len(s.state)):
            s.motion[row] += s.outputs[row, k] * s.state[k]
    s.count, s.worst = 0, 0.0
    for zone in range(len(s.zones)):
        _avoid_zone(s, zone)
    _avoid_plane(s, 1.0, s.motion[2] - s.ceiling - ZONE_GAP)
    for other in range(len(s.traffic)):
        if other != s.own:
            _avoid_vehicle(s, other, now)
    evades = _is_violated(s)
    if evades:
        _avoid_plane(s, -1.0, max(s.floor - s.motion[2], 0.0))
    speed = math.hypot(s.motion[3], s.motion[4])
    if speed > s.top_speed / 2:
        against = -s.motion[3] / speed, -s.motion[4] / speed, 0.0
        _add(s, against, (speed - s.top_speed) / _SPEED_SECONDS, _SOFT if evades else _FIRM)
    if not _is_violated(s):
        return 0
    _turn_right(s)
    _project(s)
    return 1


@kernel
def _avoid_vehicle(s: Surroundings, other: int, now: float) -> None:
    row, own = s.traffic[other], s.traffic[s.own]
    age, radius = abs(now - row[SEEN]), s.keep_apart
    start = row[POSITION], row[POSITION + 1], row[POSITION + 2]
    velocity = row[VELOCITY], row[VELOCITY + 1], row[VELOCITY + 2]
    apart = _minus((s.motion[0], s.motion[1], s.motion[2]), start)
    speeds = _length(velocity) + _length((s.motion[3], s.motion[4], s.motion[5]))
    braking, vertical = _BRAKING * own[BRAKING], _BRAKING * own[VERTICAL_BRAKING]
    if _length(apart) > 4 * radius + speeds * (4 + speeds / min(braking, row[BRAKING])):
        return
    if row[ROLE] == PARKED:  # however near its pad, it must let this one take off and land
        radius = min(radius, 0.9 * math.hypot(start[0] - s.home[0], start[1] - s.home[1]))
    share, lag, unseen = 1.0, s.lag, 0.0
    if age > SILENT_AFTER:
        level = COASTING + math.hypot(velocity[0], velocity[1]) / (2 * row[BRAKING])
        upright = COASTING + abs(velocity[2]) / (2 * row[VERTICAL_BRAKING])
        end = _plus(start, (velocity[0] * level, velocity[1] * level, velocity[2] * upright), 1.0)
        velocity = 0.0, 0.0, 0.0
    else:
        end = start = _plus(start, velocity, now + s.delay - row[SEEN])
        lag, unseen = lag + age, (age + s.delay) ** 2 / 2
        if row[ROLE] == YIELDS and age <= _YIELDS_FOR:
            share = 0.5
            braking = 2 * _BRAKING * min(own[BRAKING], row[BRAKING])
            vertical = 2 * _BRAKING * min(own[VERTICAL_BRAKING], row[VERTICAL_BRAKING])
    relative = _minus((s.motion[3], s.motion[4], s.motion[5]), velocity)
    normal, gap = _best_normal(s, start, end, 0.0, relative, lag, braking, vertical)
    gap -= radius + unseen * _along(normal, row[BRAKING], row[VERTICAL_BRAKING])
    least = _least(-_dot(normal, relative), gap, lag, _along(normal, braking, vertical))
    missed = _add(s, normal, share * least, _FIRM)
    if missed > s.worst:
        s.worst, s.right[0], s.right[1] = missed, normal[1], -normal[0]


@kernel
def _avoid_zone(s: Surroundings, zone: int) -> None:
    first, last, top, bottom, keep_in, south, west, north, east = s.zones[zone]
    n, e, down = s.motion[0], s.motion[1], s.motion[2]
    velocity = s.motion[3], s.motion[4], s.motion[5]
    speed = _length(velocity)
    reach = 5 + speed * (2 + speed / (_BRAKING * s.traffic[s.own, BRAKING]))
    if not keep_in and max(max(south - n, n - north), max(west - e, e - east)) > reach:
        return
    inside, least, way_out = False, math.inf, (0.0, 0.0, 0.0)
    for wall in range(int(first), int(last)):
        n1, e1, n2, e2 = s.walls[wall]
        if (n1 > n) != (n2 > n) and e < e1 + (n - n1) * (e2 - e1) / (n2 - n1):
            inside = not inside
        away = _away((n, e, 0.0), (n1, e1, 0.0), (n2, e2, 0.0), 0.0)
        if _length(away) < least:
            least, way_out = _length(away), _plus((0.0, 0.0, 0.0), away, -1.0)
    if inside != (keep_in > 0):
        if down < top + 2 * ZONE_GAP and down - top < least:
            _avoid_plane(s, -1.0, top - down - ZONE_GAP)
        elif down > bottom - 2 * ZONE_GAP and bottom - down < least:
            _avoid_plane(s, 1.0, down - bottom - ZONE_GAP)
        else:
            _avoid_fixed(s, _unit(way_out), -least - ZONE_GAP)
        return
    middle, half = (top + bottom) / 2, (bottom - top) / 2
    braking, vertical = _BRAKING * s.traffic[s.own, BRAKING], s.traffic[s.own, VERTICAL_BRAKING]
    for wall in range(int(first), int(last) if least < reach else 0):
        n1, e1, n2, e2 = s.walls[wall]
        start, end = (n1, e1, middle), (n2, e2, middle)
        if _length(_away((n, e, down), start, end, half)) < reach:
            normal, gap = _best_normal(s, start, end, half, velocity, s.lag, braking, vertical)
            _avoid_fixed(s, normal, gap - ZONE_GAP)


@kernel
def _avoid_plane(s: Surroundings, down: float, gap: float) -> None:
    if gap < UNBOUNDED / 2:
        _avoid_fixed(s, (0.0, 0.0, down), gap)


@kernel
def _avoid_fixed(s: Surroundings, normal: Triple, gap: float) -> None:
    """A wind that blows towards it leaves less to brake with."""
    own = s.traffic[s.own]
    left = _dot(normal, (s.motion[9], s.motion[10], s.motion[11]))
    for k in range(len(s.command)):
        weight = _dot(normal, (s.gain[0, k], s.gain[1, k], s.gain[2, k]))
        if weight != 0:
            left += weight * (s.upper[k] if weight > 0 else s.lower[k])
    planned = _along(normal, own[BRAKING], own[VERTICAL_BRAKING])
    braking = max(min(planned, _IN_WIND * left), 0.1 * planned)
    closing = -_dot(normal, (s.motion[3], s.motion[4], s.motion[5]))
    # From far inside, the way out is taken at a walking pace.
    _add(s, normal, _least(closing, max(gap, -3 * ZONE_GAP), s.lag, braking), _FIRM)


@kernel
def _best_normal(
    s: Surroundings,
    start: Triple,
    end: Triple,
    half_height: float,
    velocity: Triple,
    lag: float,
    braking: float,
    vertical: float,
) -> tuple[Triple, float]:
    """From a segment, drawn out up and down, to the vehicle; and the gap along it.

    The best one points to where the vehicle will be in lag + c / braking seconds.
    """
    position = s.motion[0], s.motion[1], s.motion[2]
    normal = _unit(_away(position, start, end, half_height))
    early, late = 0.0, lag + _length(velocity) / min(braking, vertical)
    for _ in range(_BISECTIONS if _dot(normal, velocity) < 0 else 0):
        t = (early + late) / 2
        trial = _unit(_away(_plus(position, velocity, t), start, end, half_height))
        closing = -_dot(trial, velocity)
        if closing > 0 and t < lag + closing / _along(trial, braking, vertical):
            early, normal = t, trial
        else:
            late = t
    gap = min(_dot(normal, _minus(position, start)), _dot(normal, _minus(position, end)))
    return normal, gap - half_height * abs(normal[2])


@kernel
def _least(closing: float, gap: float, lag: float, braking: float) -> float:
    """The acceleration along the normal that keeps the slack from shrinking too fast."""
    stopping = max(closing, 0.0) / braking
    slack = gap - closing * (lag + stopping / 2)
    return (closing - _RATE * slack) / (lag + stopping)


@kernel
def _add(s: Surroundings, normal: Triple, least: float, softness: float) -> float:
    """Returns by how much the command misses it. With no room left, the slackest row goes."""
    row = s.count
    if row == MOST_ROWS:
        row = 0
        for other in range(MOST_ROWS):
            if _miss(s, other) < _miss(s, row):
                row = other
    inputs, spare = len(s.command), s.rows[MOST_ROWS]
    for k in range(inputs):
        spare[k] = _dot(normal, (s.gain[0, k], s.gain[1, k], s.gain[2, k]))
    spare[inputs] = least - _dot(normal, (s.motion[6], s.motion[7], s.motion[8]))
    spare[inputs + 1], spare[inputs + 2] = softness, 0.0
    if s.count < MOST_ROWS or _miss(s, MOST_ROWS) > _miss(s, row):
        for k in range(inputs + 3):
            s.rows[row, k] = spare[k]
        s.count = min(s.count + 1, MOST_ROWS)
    return _miss(s, MOST_ROWS)


@kernel
def _miss(s: Surroundings, row: int) -> float:
    inputs = len(s.command)
    missed: float = s.rows[row, inputs]
    for k in range(inputs):
        missed -= s.rows[row, k] * s.command[k]
    return missed


@kernel
def _is_violated(s: Surroundings) -> bool:
    worst = 0.0
    for row in range(s.count):
        worst = max(worst, _miss(s, row))
    return worst > 1e-9


@kernel
def _turn_right(s: Surroundings) -> None:
    """If all do, vehicles that meet head on or in a ring pass each other, and do not stall."""
    for k in range(len(s.command)):
        size = s.gain[0, k] ** 2 + s.gain[1, k] ** 2 + s.gain[2, k] ** 2
        aside = s.right[0] * s.gain[0, k] + s.right[1] * s.gain[1, k]
        turn = min(s.worst, s.traffic[s.own, BRAKING]) * aside / size if size > 1e-12 else 0.0
        s.wanted[k] = s.command[k] + turn
        s.command[k] = min(max(s.wanted[k], s.lower[k]), s.upper[k])


@kernel
def _project(s: Surroundings) -> None:
    """Hildreth's method: one multiplier at a time, with the command always within its bounds."""
    inputs = len(s.command)
    for _ in range(_SWEEPS):
        moved = 0.0
        for row in range(s.count):
            size = 1e-12
            for k in range(inputs):
                size += s.rows[row, k] ** 2
            give, multiplier = s.rows[row, inputs + 1] * size, s.rows[row, inputs + 2]
            step = max((_miss(s, row) - give * multiplier) / (size + give), -multiplier)
            s.rows[row, inputs + 2] += step
            moved = max(moved, abs(step) * size)
            for k in range(inputs):
                s.wanted[k] += step * s.rows[row, k]
                s.command[k] = min(max(s.wanted[k], s.lower[k]), s.upper[k])
        if moved < 1e-6:
            return


@kernel
def _away(point: Triple, start: Triple, end: Triple, half_height: float) -> Triple:
    """To the point from the nearest on the segment."""
    along, offset = _minus(end, start), _minus(point, start)
    share = min(max(_dot(offset, along) / max(_dot(along, along), 1e-18), 0.0), 1.0)
    north, east, down = _plus(offset, along, -share)
    return north, east, down - min(max(down, -half_height), half_height)


@kernel
def _along(normal: Triple, level: float, vertical: float) -> float:
    """Of an acceleration with these two extremes, what there is in that direction."""
    return 1 / math.hypot(math.hypot(normal[0], normal[1]) / level, normal[2] / vertical)


@kernel
def _unit(vector: Triple) -> Triple:
    length = _length(vector)
    return _plus((0.0, 0.0, 0.0), vector, 1 / length) if length > 1e-9 else (1.0, 0.0, 0.0)


@kernel
def _length(vector: Triple) -> float:
    return math.sqrt(_dot(vector, vector))


@kernel
def _dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def _plus(a: Triple, b: Triple, times: float) -> Triple:
    return a[0] + times * b[0], a[1] + times * b[1], a[2] + times * b[2]


@kernel
def _minus(a: Triple, b: Triple) -> Triple:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]
