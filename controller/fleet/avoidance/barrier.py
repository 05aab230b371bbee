"""The least change to a command that keeps a vehicle able to stop short of everything.

A vehicle's braking path is where it would be at each moment if it flew on for `lag` and then
braked to rest. The slack h is how far that path keeps from an obstacle, or from another vehicle's
braking path, beyond the distance that is asked. Braking loses none of it, towards any number of
obstacles at once. Any other command may use up `_RATE` times h in a second, which is a half-space
of accelerations. Two vehicles that both do so have half each. This is a control barrier function
with braking as its backup.
"""

import math

from controller.fleet.avoidance.braking import (
    NOWHERE,
    Path,
    Triple,
    along,
    at,
    closest,
    dot,
    duration,
    from_segment,
    length,
    minus,
    plus,
    sensitivity,
    unit,
)
from controller.fleet.avoidance.traffic import (
    ACCELERATION,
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

MOST_ROWS = 40
ZONE_GAP = 1.0  # metres that are kept from a zone, the fence and the ceiling
UNBOUNDED = 1e7  # metres

_RATE = 1.0
_BRAKING = 0.9  # of the acceleration that legs are planned with
_IN_WIND = 0.8  # of what the wind leaves of the controls
_SPEED_SECONDS = 0.4  # in which speeding is undone
_YIELDS_FOR = 0.6  # seconds since it was seen, after which another is not relied on
_WAY_OUT = 2.0  # m/s at which a zone is left
_THROUGH = 0.1  # metres
_CROSSING = 0.5  # of the distance to keep, within which two braking paths are taken to cross
_SWEEPS = 300
_GIVE = 1e-4  # how far a half-space gives way when not all can hold
_CRUISING = 2.0  # m/s
_FORESIGHT = 3.0  # seconds beyond the braking paths
_WIDE = 1.3  # times the distance to keep
_TURN_RATE, _LEAST_EFFECT = 0.5, 0.25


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
    rows: Matrix  # each: its weights on the command, its bound and its multiplier
    count: int
    least_turn: float  # acceleration to the right, to pass others wide
    most_turn: float
    braking: float  # that it can count on now, horizontally
    worst: float  # by how much the command misses another vehicle's half-space
    right: Vector  # the way to the right of that vehicle


def keep_clear(s: Surroundings, now: float) -> int:
    """Returns whether the command was changed."""
    for row in range(12):
        s.motion[row] = 0.0
        for k in range(len(s.state)):
            s.motion[row] += s.outputs[row, k] * s.state[k]
    s.count, s.worst, s.braking = 0, 0.0, _braking_in_wind(s)
    s.least_turn, s.most_turn = -math.inf, math.inf
    for zone in range(len(s.zones)):
        _avoid_zone(s, zone)
    _avoid_plane(s, 1.0, s.motion[2] - s.ceiling - ZONE_GAP)
    for other in range(len(s.traffic)):
        if other != s.own:
            _avoid_vehicle(s, other, now)
    turns = _turn_early(s)
    if _is_violated(s):
        _avoid_plane(s, -1.0, max(s.floor - s.motion[2], 0.0))
    speed = math.hypot(s.motion[3], s.motion[4])
    if speed > s.top_speed / 2:
        against = -s.motion[3] / speed, -s.motion[4] / speed, 0.0
        _add(s, against, (speed - s.top_speed) / _SPEED_SECONDS)
    if not _is_violated(s):
        return turns
    _turn_right(s)
    _project(s)
    return 1


@kernel
def _avoid_vehicle(s: Surroundings, other: int, now: float) -> None:
    row, own = s.traffic[other], _own_path(s, _BRAKING * s.traffic[s.own, BRAKING])
    age, radius = abs(now - row[SEEN]), s.keep_apart
    start = row[POSITION], row[POSITION + 1], row[POSITION + 2]
    velocity = row[VELOCITY], row[VELOCITY + 1], row[VELOCITY + 2]
    speeds = length(velocity) + length(own[1])
    if length(minus(own[0], start)) > 4 * radius + speeds * (
        4 + speeds / min(own[2], row[BRAKING])
    ):
        return
    if row[ROLE] == PARKED:  # however near its pad, it must let this one take off and land
        radius = min(radius, 0.9 * math.hypot(start[0] - s.home[0], start[1] - s.home[1]))
    if age > SILENT_AFTER:
        level = COASTING + math.hypot(velocity[0], velocity[1]) / (2 * row[BRAKING])
        upright = COASTING + abs(velocity[2]) / (2 * row[VERTICAL_BRAKING])
        end = plus(start, (velocity[0] * level, velocity[1] * level, velocity[2] * upright), 1.0)
        normal, missed = _avoid_segment(s, start, end, 0.0, radius)
    else:
        # At a steady velocity, each of two that speed up side by side would think itself ahead.
        ahead = now + s.delay - row[SEEN]
        change = row[ACCELERATION], row[ACCELERATION + 1], row[ACCELERATION + 2]
        most = max(row[BRAKING], row[VERTICAL_BRAKING])
        gained = ahead * min(most / max(length(change), 1e-9), 1.0)
        if dot(change, velocity) < 0:  # one that brakes is not relied on to go on with that
            gained = 0.0
        start = plus(start, plus(velocity, change, gained / 2), ahead)
        velocity = plus(velocity, change, gained)
        theirs = start, velocity, _BRAKING * row[BRAKING], _BRAKING * row[VERTICAL_BRAKING], s.lag
        yields, missed = row[ROLE] == YIELDS and age <= _YIELDS_FOR, -math.inf
        (nearest, gap), normal = closest(own, theirs, NOWHERE, 0.0), NOWHERE
        last = max(duration(own), duration(theirs))
        # Where two fly side by side, the closest approach can jump from one end to the other.
        for t in (nearest, last / 2, last):
            apart = minus(at(own, t)[0], at(theirs, t)[0])
            away = unit(apart)
            if length(gap) < _CROSSING * radius:  # or it would be pushed on through the other
                away = unit(minus(own[0], start))
            unseen = along(away, row[BRAKING], row[VERTICAL_BRAKING]) * (age + s.delay) ** 2 / 2
            allowed = _RATE * (dot(apart, away) - radius - unseen)
            if t <= s.lag:  # before they brake, it counts that they move apart
                allowed += max(dot(away, minus(own[1], velocity)), 0.0)
            if yields:
                allowed /= 2
            else:  # it may just fly on
                allowed -= dot(away, minus(velocity, at(theirs, t)[1]))
            miss = _keep(s, own, t, away, allowed)
            if miss > missed:
                missed = miss
                normal = away
        _pass_wide(s, minus(own[0], start), velocity, radius, last)
    if missed > s.worst:
        s.worst, s.right[0], s.right[1] = missed, normal[1], -normal[0]


@kernel
def _pass_wide(s: Surroundings, apart: Triple, theirs: Triple, radius: float, stop: float) -> None:
    """Two that would meet if they flew on turn right early, so that neither has to brake."""
    own = s.motion[3], s.motion[4], s.motion[5]
    north, east, down = minus(own, theirs)
    closing, speed = math.hypot(north, east), math.hypot(own[0], own[1])
    if min(closing, speed, math.hypot(theirs[0], theirs[1])) < _CRUISING:
        return
    seconds = -(apart[0] * north + apart[1] * east) / closing**2
    above = apart[2] + down * min(seconds, 2 * s.lag)
    if not (0 < seconds < stop + _FORESIGHT and abs(above) < radius):
        return
    right = -east / closing, north / closing, 0.0
    miss, wanted = dot(right, apart), _WIDE * math.sqrt(radius**2 - above**2)
    if miss < -wanted / 2:  # they are as good as past each other on the other side
        right, miss = minus(NOWHERE, right), -miss
    effect = (right[1] * own[0] - right[0] * own[1]) / speed  # of this one's turning right
    turn = _TURN_RATE * (wanted - miss) / max(seconds, 1.0) / max(abs(effect), _LEAST_EFFECT)
    if effect > 0:
        s.least_turn = max(s.least_turn, turn)
    else:
        s.most_turn = min(s.most_turn, -turn)


@kernel
def _avoid_zone(s: Surroundings, zone: int) -> None:
    first, last, top, bottom, keep_in, south, west, north, east = s.zones[zone]
    n, e, down = s.motion[0], s.motion[1], s.motion[2]
    speed = math.hypot(s.motion[3], s.motion[4])
    reach = 6 + speed * (2 + speed / s.braking)
    if not keep_in and max(max(south - n, n - north), max(west - e, e - east)) > reach:
        return
    inside, least, way_out = False, math.inf, NOWHERE
    for wall in range(int(first), int(last)):
        n1, e1, n2, e2 = s.walls[wall]
        if (n1 > n) != (n2 > n) and e < e1 + (n - n1) * (e2 - e1) / (n2 - n1):
            inside = not inside
        away = from_segment((n - n1, e - e1, 0.0), (n2 - n1, e2 - e1, 0.0), 0.0)
        if length(away) < least:
            least, way_out = length(away), minus(NOWHERE, away)
    if inside != (keep_in > 0):
        if down < top + 2 * ZONE_GAP and down - top < least:
            _avoid_plane(s, -1.0, top - down - ZONE_GAP)
        elif down > bottom - 2 * ZONE_GAP and bottom - down < least:
            _avoid_plane(s, 1.0, down - bottom - ZONE_GAP)
        else:
            outward = dot(unit(way_out), (s.motion[3], s.motion[4], 0.0))
            _add(s, unit(way_out), (_WAY_OUT - outward) / s.lag)
        return
    middle, half = (top + bottom) / 2, (bottom - top) / 2
    for wall in range(int(first), int(last) if least < reach else 0):
        n1, e1, n2, e2 = s.walls[wall]
        offset, side = (n - n1, e - e1, down - middle), (n2 - n1, e2 - e1, 0.0)
        if length(from_segment(offset, side, half)) < reach:
            _avoid_segment(s, (n1, e1, middle), (n2, e2, middle), half, ZONE_GAP)


@kernel
def _avoid_segment(
    s: Surroundings, start: Triple, end: Triple, half_height: float, radius: float
) -> tuple[Triple, float]:
    """One that is drawn out up and down. Returns the normal, and by how much the command misses."""
    own = _own_path(s, s.braking)
    t, apart = closest(own, (start, NOWHERE, 1.0, 1.0, 0.0), minus(end, start), half_height)
    normal = unit(apart)
    if length(apart) < _THROUGH:  # the path runs into it, and no side is the way round
        t, normal = math.inf, unit(minus(NOWHERE, own[1]))
    allowed = _RATE * (length(apart) - radius) + dot(normal, at(own, t)[1])
    return normal, _keep(s, own, t, normal, allowed)


@kernel
def _avoid_plane(s: Surroundings, down: float, gap: float) -> None:
    """A level one. `down` is 1 where the vehicle is to stay below it, and -1 above."""
    closing = -down * s.motion[5]
    stopping = max(closing, 0.0) / (_BRAKING * s.traffic[s.own, VERTICAL_BRAKING])
    slack = max(gap, -_WAY_OUT) - closing * (s.lag + stopping / 2)
    if slack < UNBOUNDED / 2:
        _add(s, (0.0, 0.0, down), (closing - _RATE * slack) / (s.lag + stopping))


@kernel
def _keep(s: Surroundings, path: Path, t: float, normal: Triple, allowed: float) -> float:
    """The point that the path reaches at t may move against the normal no faster than `allowed`."""
    weights = sensitivity(path, max(t, s.lag), normal)
    size = max(length(weights), 1e-9)
    least = -allowed - dot(normal, minus(path[1], at(path, t)[1]))
    return _add(s, plus(NOWHERE, weights, 1 / size), least / size)


@kernel
def _own_path(s: Surroundings, braking: float) -> Path:
    position = s.motion[0], s.motion[1], s.motion[2]
    velocity = s.motion[3], s.motion[4], s.motion[5]
    return position, velocity, braking, _BRAKING * s.traffic[s.own, VERTICAL_BRAKING], s.lag


@kernel
def _braking_in_wind(s: Surroundings) -> float:
    """A wind from behind leaves less of the controls to brake with."""
    against = unit((-s.motion[3], -s.motion[4], 0.0))
    left = dot(against, (s.motion[9], s.motion[10], s.motion[11]))
    for k in range(len(s.command)):
        weight = dot(against, (s.gain[0, k], s.gain[1, k], s.gain[2, k]))
        if weight != 0:
            left += weight * (s.upper[k] if weight > 0 else s.lower[k])
    planned: float = s.traffic[s.own, BRAKING]
    return max(min(planned, _IN_WIND * left), 0.2 * planned)


@kernel
def _add(s: Surroundings, normal: Triple, least: float) -> float:
    """Returns by how much the command misses it. With no room left, the slackest row goes."""
    row = s.count
    if row == MOST_ROWS:
        row = 0
        for other in range(MOST_ROWS):
            if _miss(s, other) < _miss(s, row):
                row = other
    inputs, spare = len(s.command), s.rows[MOST_ROWS]
    for k in range(inputs):
        spare[k] = dot(normal, (s.gain[0, k], s.gain[1, k], s.gain[2, k]))
    spare[inputs] = least - dot(normal, (s.motion[6], s.motion[7], s.motion[8]))
    spare[inputs + 1] = 0.0
    if s.count < MOST_ROWS or _miss(s, MOST_ROWS) > _miss(s, row):
        for k in range(inputs + 2):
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
def _turn_early(s: Surroundings) -> int:
    """Returns whether it changed the command. A turn to the right goes before one to the left."""
    right = unit((-s.motion[4], s.motion[3], 0.0))
    turning = dot(right, (s.motion[6], s.motion[7], s.motion[8]))
    for k in range(len(s.command)):
        turning += dot(right, (s.gain[0, k], s.gain[1, k], s.gain[2, k])) * s.command[k]
    most = s.traffic[s.own, BRAKING]
    wanted = max(min(turning, max(s.most_turn, -most)), min(s.least_turn, most))
    if wanted == turning:
        return 0
    _accelerate(s, right, wanted - turning)
    return 1


@kernel
def _turn_right(s: Surroundings) -> None:
    """If all do, vehicles that have had to brake for each other go round, and do not stall."""
    _accelerate(s, (s.right[0], s.right[1], 0.0), min(s.worst, s.traffic[s.own, BRAKING]))


@kernel
def _accelerate(s: Surroundings, direction: Triple, by: float) -> None:
    for k in range(len(s.command)):
        gain = s.gain[0, k], s.gain[1, k], s.gain[2, k]
        s.wanted[k] = s.command[k] + by * dot(direction, gain) / max(dot(gain, gain), 1e-12)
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
            give, multiplier = _GIVE * size, s.rows[row, inputs + 1]
            step = max((_miss(s, row) - give * multiplier) / (size + give), -multiplier)
            s.rows[row, inputs + 1] += step
            moved = max(moved, abs(step) * size)
            for k in range(inputs):
                s.wanted[k] += step * s.rows[row, k]
                s.command[k] = min(max(s.wanted[k], s.lower[k]), s.upper[k])
        if moved < 1e-6:
            return
