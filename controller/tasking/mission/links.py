"""When a chain of links joins each vehicle to the station, or without one, to all the others."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from controller.tasking.mission.contact import in_range, within
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.plan import MissionPlan
from controller.tasking.mission.tracks import tracks_of
from controller.tasking.mission.vehicle_definition import Tally
from plant.arrays import AnyArray, Array

_ROUNDING = 1e-6  # metres
_PAIRS_AT_ONCE = 200_000


class LinkStates(NamedTuple):
    """By interval between two `times`, and by vehicle. Nothing changes within an interval."""

    times: Array
    flying: AnyArray
    linked: AnyArray
    heard: AnyArray  # by interval: whether any is in the station's own range

    def tallies(self, mission: Mission) -> tuple[list[Tally], Tally]:
        """Each vehicle's link, and the fleet's contact, with what has been flown before."""
        seconds = np.diff(self.times)
        own = zip(mission.vehicles, seconds @ self.linked, seconds @ self.flying, strict=True)
        before = mission.station.so_far if mission.station else Tally()
        contact = before.plus(seconds[self.heard].sum(), seconds[self.flying.any(axis=1)].sum())
        return [vehicle.link_so_far.plus(*more) for vehicle, *more in own], contact


def link_shares(mission: Mission, plan: MissionPlan) -> dict[str, float]:
    """Of each vehicle that flies."""
    tallies, _ = link_states(mission, _tracks(mission, plan)).tallies(mission)
    return {v.id: own.share for v, own in zip(mission.vehicles, tallies, strict=True) if own.aloft}


def unlinked_stretches(mission: Mission, plan: MissionPlan) -> Iterator[Array]:
    """The points of each stretch of flight with no link."""
    states = link_states(mission, tracks := _tracks(mission, plan))
    for vehicle, alone in enumerate((states.flying & ~states.linked).T):
        steps = np.flatnonzero(alone)
        for run in np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1) if len(steps) else ():
            yield _positions(states.times[run[0] : run[-1] + 2], [np.concatenate(tracks[vehicle])])[
                :, 0
            ]


def _tracks(mission: Mission, plan: MissionPlan) -> list[list[Array]]:
    return [tracks_of(mission, k, plan.flights(v.id)) for k, v in enumerate(mission.vehicles)]


def link_states(mission: Mission, tracks: Sequence[Sequence[Array]]) -> LinkStates:
    """`tracks` are each vehicle's. The times at which a link is made or lost are exact."""
    active = [vehicle for vehicle, own in enumerate(tracks) if own]
    rows = [np.concatenate(tracks[vehicle]) for vehicle in active]
    knots = np.unique(np.concatenate([[0.0], *(own[:, 0] for own in rows)]))
    step = max(_PAIRS_AT_ONCE // max(len(active), 1) ** 2, 1)
    changes = [
        _changes(mission, knots[k : k + step + 1], rows) for k in range(0, len(knots) - 1, step)
    ]
    times = np.unique(np.concatenate([knots, *changes]))
    middles = (times[:-1] + times[1:]) / 2
    flying, linked = np.zeros((2, len(middles), len(tracks)), bool)
    for vehicle in active:
        takeoffs, landings = np.array([track[[0, -1], 0] for track in tracks[vehicle]]).T
        flying[:, vehicle] = np.searchsorted(takeoffs, middles) > np.searchsorted(landings, middles)
    heard = np.zeros(len(middles), bool)
    for part in (slice(k, k + step) for k in range(0, len(middles), step)):
        points = _positions(middles[part], rows)
        linked[part, active], heard[part] = linked_at(mission, points, flying[part, active])
    return LinkStates(times, flying, linked, heard)


def linked_at(mission: Mission, points: Array, flying: AnyArray) -> tuple[AnyArray, AnyArray]:
    """For positions by instant and vehicle: who is linked, and whether the station hears any."""
    if station := mission.station:
        away = np.linalg.norm(points - np.array(station.place.point), axis=2)
        linked = flying & (away <= station.range + _ROUNDING)
        if mission.terrain:
            linked[linked] = mission.terrain.sees(np.array(station.place.point), points[linked])
    else:
        linked = flying & (flying.cumsum(axis=1) == 1)
    heard, rest = linked.any(axis=1), np.flatnonzero((flying & ~linked).any(axis=1))
    squares = sum(
        (axis[:, None] - axis[:, :, None]) ** 2 for axis in np.moveaxis(points[rest], 2, 0)
    )
    pairs = flying[rest, :, None] & (squares <= (mission.link_range + _ROUNDING) ** 2)
    if station and mission.link_range == np.inf:  # no range is given, so none passes messages on
        pairs[:] = False
    joined = linked[rest]
    if mission.terrain:
        pairs &= flying[rest, None, :] & ~joined[:, :, None]
        when, one, other = np.nonzero(pairs)
        pairs[when, one, other] = mission.terrain.sees(
            points[rest[when], one], points[rest[when], other]
        )
    while (more := (pairs & joined[:, None]).any(axis=2) & ~joined).any():
        joined |= more
    linked[rest] = joined
    if not station:
        linked &= (linked == flying).all(axis=1)[:, None]
    return linked, heard


def _positions(times: Array, rows: list[Array]) -> Array:
    points = np.empty((len(times), len(rows), 3))
    for vehicle, own in enumerate(rows):
        for axis in range(3):
            points[:, vehicle, axis] = np.interp(times, own[:, 0], own[:, axis + 1])
    return points


def _changes(mission: Mission, knots: Array, rows: list[Array]) -> Array:
    """The times between these at which one comes into a range, or leaves it."""
    points, (one, other) = _positions(knots, rows), np.triu_indices(len(rows), 1)
    found, pieces = [], np.arange(len(knots) - 1)
    if mission.station:
        enters, leaves = in_range(mission, points[:-1], points[1:])
        found += [(pieces, enters), (pieces, leaves)]
        pieces = pieces[((enters > 0) | (leaves < 1)).any(axis=1)]
    before, after = (points[k][:, one] - points[k][:, other] for k in (pieces, pieces + 1))
    found += [(pieces, shares) for shares in within(before, after, mission.link_range)]
    times = []
    for pieces, shares in found:
        row, column = np.nonzero((shares > 0) & (shares < 1))
        times.append(knots[pieces[row]] + shares[row, column] * np.diff(knots)[pieces[row]])
    return np.concatenate(times)
