"""Where a plan, flown along its paths and to its times, brings two vehicles too close."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from controller.tasking.mission.mission import Mission
from controller.tasking.mission.paths import Paths
from controller.tasking.mission.plan import MissionPlan
from controller.tasking.mission.waypoint_times import timed_legs
from plant.arrays import Array

_SHIFTS = np.linspace(-2, 2, 17)  # seconds by which one may be ahead of the other
_AT_ONCE = 256  # pieces
_FOR_EVER = 1e12  # seconds


class Conflict(NamedTuple):
    one: str
    other: str
    metres: float
    t: float


def conflicts(mission: Mission, plan: MissionPlan, timed: Mission) -> list[Conflict]:
    """The closest approach of each pair that breaks the clearance, closest first.

    `timed` is what the plan was made for.
    """
    if len(mission.vehicles) < 2 or not plan.served:
        return []
    rows = [
        (k, flies, *before, *after)
        for k in range(len(mission.vehicles))
        for flies, before, after in _pieces(mission, timed, plan, k)
    ]
    pieces, clearance = np.array(rows), mission.fleet.clearance
    owner, flies, first, last = pieces[:, 0], pieces[:, 1] > 0, pieces[:, 2:6], pieces[:, 6:]
    room = np.array([_SHIFTS[-1], clearance, clearance, clearance]) / 2
    low, high = np.minimum(first, last) - room, np.maximum(first, last) + room
    found: dict[tuple[int, int], tuple[float, float]] = {}
    for start in range(0, len(pieces), _AT_ONCE):
        own = np.arange(start, min(start + _AT_ONCE, len(pieces)))[:, None]
        one, other = np.nonzero(
            (owner[own] < owner) & (low[own, 3] < high[:, 3]) & (high[own, 3] > low[:, 3])
        )
        one += start
        meet = ((low[one] < high[other]) & (high[one] > low[other])).all(axis=1)
        meet &= flies[one] | flies[other]
        one, other = one[meet], other[meet]
        metres, times = _closest(first[one], last[one], first[other], last[other])
        for k in np.flatnonzero(metres < clearance - 1e-6):
            pair, approach = (int(owner[one[k]]), int(owner[other[k]])), (metres[k], times[k])
            found[pair] = min(found.get(pair, approach), approach)
    names = [vehicle.id for vehicle in mission.vehicles]
    listed = (Conflict(names[a], names[b], float(m), float(t)) for (a, b), (m, t) in found.items())
    return sorted(listed, key=lambda conflict: (round(conflict.metres, 3), conflict.t))


def _pieces(
    mission: Mission, timed: Mission, plan: MissionPlan, number: int
) -> Iterator[tuple[bool, Array, Array]]:
    """Whether it flies, and its time and place before and after each straight piece."""
    vehicle, paths = mission.vehicles[number], Paths(mission, number)
    latest = np.array([0.0, *(vehicle.base.point or ())])
    for sortie in plan.flights(vehicle.id):
        yield False, latest, (latest := np.append(sortie.takeoff, latest[1:]))
        for _, track, hold in timed_legs(paths, timed, plan, sortie):
            for point in [*track[1:], np.append(track[-1, 0] + hold, track[-1, 1:])]:
                yield True, latest, (latest := point)
    yield False, latest, np.append(_FOR_EVER, latest[1:])


def _closest(
    first: Array, last: Array, other_first: Array, other_last: Array
) -> tuple[Array, Array]:
    """The least distance between each two pieces, and when."""

    def velocity(before: Array, after: Array) -> Array:
        return (after - before)[:, None, 1:] / np.maximum(after - before, 1e-9)[:, None, :1]

    own, others = velocity(first, last), velocity(other_first, other_last)
    other_begins = other_first[:, :1] + _SHIFTS
    begin = np.maximum(first[:, :1], other_begins)
    length = np.minimum(last[:, :1], other_last[:, :1] + _SHIFTS) - begin
    apart = first[:, None, 1:] + own * (begin - first[:, :1])[..., None]
    apart = apart - other_first[:, None, 1:] - others * (begin - other_begins)[..., None]
    closing = own - others
    when = -(apart * closing).sum(axis=2) / np.maximum((closing**2).sum(axis=2), 1e-12)
    when = np.clip(when, 0.0, np.maximum(length, 0.0))
    metres = np.where(
        length >= 0, np.linalg.norm(apart + closing * when[..., None], axis=2), np.inf
    )
    least = metres.argmin(axis=1)[:, None]
    return np.take_along_axis(metres, least, 1)[:, 0], np.take_along_axis(begin + when, least, 1)[
        :, 0
    ]
