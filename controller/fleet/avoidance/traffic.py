"""Where every vehicle of the mission was last seen, and what it said that it would do.

Times here are on one clock for all vehicles: the simulator's in lockstep, or else this machine's.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from messaging.payloads.fleet_messages import REPORT_SECONDS, Claim, Report, Vector
from messaging.recording.records import Airframe
from plant.arrays import Array

# The columns of the table.
SEEN, POSITION, VELOCITY, ROLE, BRAKING, VERTICAL_BRAKING = 0, 1, 4, 7, 8, 9
ACCELERATION, CLAIMED = 10, 13
# What a vehicle does about others.
PARKED, YIELDS, IGNORES = 0, 1, 2

SILENT_AFTER = 1.0  # seconds, from when a vehicle is taken to have stopped somewhere ahead
COASTING = 1.5  # seconds for which it may have flown on before it braked

_USUAL_BRAKING = 2.0  # m/s^2, where the mission gives no acceleration
_STANDING = 1.0  # m/s
_SMOOTHING = 0.25  # seconds, over which an acceleration is taken from noisy velocities
_OFF_ITS_PAD = 2.0  # metres
_FORESIGHT = 4.0  # seconds of a climb or descent that count as occupied
_ONES = np.ones(3)  # a product sums short rows several times faster than `sum`


class Occupied(NamedTuple):
    """An upright cylinder in which a vehicle stands, climbs or may have come to rest."""

    name: str
    centre: Vector
    radius: float
    half_height: float
    role: int
    is_silent: bool


class Traffic:
    """Until it is heard, each vehicle is taken to be on its pad."""

    def __init__(self, airframes: Mapping[str, Airframe]) -> None:
        self.names = list(airframes)
        self._pads = {name: frame.pad for name, frame in airframes.items()}
        self.numbers = {name: k for k, name in enumerate(self.names)}
        self.table = np.zeros((len(self.names), CLAIMED + 2))
        self.table[:, SEEN], self.table[:, CLAIMED:] = -math.inf, math.inf
        for row, frame in zip(self.table, airframes.values(), strict=True):
            row[POSITION:VELOCITY] = frame.pad
            row[BRAKING] = frame.acceleration or _USUAL_BRAKING
            row[VERTICAL_BRAKING] = frame.climb_acceleration or _USUAL_BRAKING
        self.claims: list[Claim | None] = [None] * len(self.names)
        self._reported: dict[str, tuple[float, int]] = {}  # when, and the role

    def see(self, name: str, now: float, x: Sequence[float], applied: bool = True) -> None:
        """A state. One that its own daemon has not reported on lately is under no filter."""
        at, role = self._reported.get(name, (now, PARKED))
        has_no_filter = role == YIELDS and not (applied and now - at < 3 * REPORT_SECONDS)
        if has_no_filter or (role == PARKED and math.hypot(*x[3:]) > _STANDING):
            role = IGNORES
        row = self.table[self.numbers[name]]
        if 0 < (elapsed := now - row[SEEN]) < SILENT_AFTER:
            change = np.subtract(x[3:], row[VELOCITY:ROLE]) - elapsed * row[ACCELERATION:CLAIMED]
            row[ACCELERATION:CLAIMED] += change / (elapsed + _SMOOTHING)
        elif elapsed:
            row[ACCELERATION:CLAIMED] = 0.0
        row[: ROLE + 1] = now, *x, role

    def hear(self, name: str, now: float, report: Report) -> None:
        """It stands in for the states, if those do not reach us."""
        role = PARKED if report.phase == "ground" else YIELDS if report.avoids else IGNORES
        if not report.applied and math.dist(report.position, self._pads[name]) > _OFF_ITS_PAD:
            role = IGNORES
        self._reported[name] = now, role
        self.claims[self.numbers[name]], row = report.claim, self.table[self.numbers[name]]
        row[CLAIMED:] = report.claim.position[:2] if report.claim else math.inf
        if now > row[SEEN] + REPORT_SECONDS / 2 or row[SEEN] == -math.inf:
            row[: ROLE + 1] = now, *report.position, *report.velocity, role
            row[ACCELERATION:CLAIMED] = 0.0

    def claims_near(
        self, name: str, now: float, around: Sequence[float], within: float
    ) -> Iterator[tuple[str, Claim]]:
        """Those of the others that are not silent."""
        table = self.table
        near = np.hypot(table[:, CLAIMED] - around[0], table[:, CLAIMED + 1] - around[1]) < within
        for k in np.flatnonzero(near).tolist():
            is_heard = abs(now - table[k, SEEN]) <= SILENT_AFTER
            if (claim := self.claims[k]) and is_heard and self.names[k] != name:
                yield self.names[k], claim

    def occupied(self, name: str, now: float, around: Vector, within: float) -> list[Occupied]:
        """By the others that stay in one place, within so many metres."""
        table = self.table
        velocities = table[:, VELOCITY:ROLE]
        level, rising = np.hypot(velocities[:, 0], velocities[:, 1]), np.abs(velocities[:, 2])
        silent = np.abs(now - table[:, SEEN]) > SILENT_AFTER
        radius = np.where(silent, _stopping(level, table[:, BRAKING]), 0.0)
        away = np.hypot(table[:, POSITION] - around[0], table[:, POSITION + 1] - around[1])
        chosen = (silent | (level < _STANDING)) & (away < within + radius)
        chosen[self.numbers[name]] = False
        found = []
        for k in np.flatnonzero(chosen).tolist():
            north, east, down = table[k, POSITION:VELOCITY].tolist()
            half = float(_stopping(rising[k], table[k, VERTICAL_BRAKING]))
            if not silent[k]:
                half = float(rising[k] > _STANDING / 2) * rising[k] * _FORESIGHT / 2
                down += math.copysign(half, velocities[k, 2])
            role = int(table[k, ROLE])
            extent = float(radius[k]), float(half)
            found.append(Occupied(self.names[k], (north, east, down), *extent, role, silent[k]))
        return found

    def nearest(self, name: str, seconds: float) -> tuple[float, str]:
        """The closest approach to another in the seconds before this one's latest state."""
        table, own = self.table, self.table[self.numbers[name]]
        age = np.clip(own[SEEN] - table[:, SEEN], -1e9, 1e9)
        heard = np.abs(age) <= SILENT_AFTER
        velocities = table[:, VELOCITY:ROLE] * heard[:, None]
        apart = table[:, POSITION:VELOCITY] + velocities * age[:, None] - own[POSITION:VELOCITY]
        closing = velocities - own[VELOCITY:ROLE]
        when = -(apart * closing) @ _ONES / np.maximum(closing**2 @ _ONES, 1e-12)
        squares = (apart + closing * np.clip(when, -seconds, 0)[:, None]) ** 2 @ _ONES
        # Where a silent one is, is only known if it stood still.
        if not heard.all():
            squares[~heard & (table[:, VELOCITY:ROLE] ** 2 @ _ONES > _STANDING**2)] = np.inf
        squares[self.numbers[name]] = np.inf
        other = int(squares.argmin())
        return math.sqrt(squares[other]), self.names[other]


def _stopping(speed: Array, braking: Array) -> Array:
    return speed * COASTING + speed**2 / (2 * braking)
