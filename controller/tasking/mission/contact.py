"""For how much of the time in the air a ground station hears one of the vehicles."""

from collections.abc import Iterable, Sequence

import numpy as np

from controller.tasking.mission.mission import Mission
from controller.tasking.mission.plan import MissionPlan, Sortie
from controller.tasking.mission.tracks import tracks_of
from controller.tasking.mission.vehicle_definition import Tally
from plant.arrays import Array

_ROUNDING = 1e-6  # metres


def within(origins: Array, ends: Array, radius: float) -> tuple[Array, Array]:
    """From which share of each straight line to which it lies within `radius` of zero."""
    along = ends - origins
    length = (along**2).sum(axis=-1)
    outside = (origins**2).sum(axis=-1) - (min(radius, 1e12) + _ROUNDING) ** 2
    moves = length > _ROUNDING**2
    divisor = np.where(moves, length, 1.0)
    nearest = -(origins * along).sum(axis=-1) / divisor * moves
    half = np.sqrt(np.maximum(nearest**2 - outside / divisor, 0.0))
    half = np.where(moves, half, outside <= 0)
    return np.clip(nearest - half, 0, 1), np.clip(nearest + half, 0, 1)


def in_range(mission: Mission, origins: Array, ends: Array) -> tuple[Array, Array]:
    """The same, for the station's range."""
    assert mission.station and mission.station.place.point
    point = mission.station.place.point
    return within(origins - point, ends - point, mission.station.range)


def spans(mission: Mission, vehicle: int, sorties: Sequence[Sortie]) -> tuple[Array, Array]:
    """When the vehicle is in the air and in range, and when it is in the air."""
    heard, tracks = [np.empty((0, 2))], tracks_of(mission, vehicle, sorties)
    for track in tracks:
        shares = np.stack(in_range(mission, track[:-1, 1:], track[1:, 1:]), axis=1)
        if mission.terrain and mission.station:
            middles = (track[:-1, 1:] + track[1:, 1:]) / 2
            shares *= mission.terrain.sees(np.array(mission.station.place.point), middles)[:, None]
        heard.append(track[:-1, :1] + shares * np.diff(track[:, :1], axis=0))
    return np.concatenate(heard), np.reshape([track[[0, -1], 0] for track in tracks], (-1, 2))


def tally(mission: Mission, fleet: Iterable[tuple[Array, Array]]) -> Tally:
    """Of the time in which any vehicle is in the air, that with one of them in range."""
    assert mission.station
    heard, flying = (covered(np.concatenate(parts)) for parts in zip(*fleet, strict=True))
    return mission.station.so_far.plus(heard, flying)


def covered(intervals: Array) -> float:
    """The length of their union."""
    begin, end = intervals[np.argsort(intervals[:, 0])].T
    reached = np.maximum.accumulate(np.concatenate([[-np.inf], end]))[:-1]
    return float(np.maximum(end - np.maximum(begin, reached), 0.0).sum())


def contact_share(mission: Mission, plan: MissionPlan) -> float:
    fleet = (spans(mission, k, plan.flights(v.id)) for k, v in enumerate(mission.vehicles))
    return tally(mission, fleet).share
