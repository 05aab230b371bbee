"""Where vehicles are over time, and for how much of it a ground station hears one of them."""

from collections.abc import Iterable, Sequence

import numpy as np

from controller.tasking.mission.mission import Mission
from controller.tasking.mission.plan import Sortie
from plant.arrays import Array


def track(mission: Mission, vehicle: int, number: int, sortie: Sortie) -> tuple[Array, list[int]]:
    """The times and places between which a vehicle flies straight, or hovers."""
    times, places = [sortie.takeoff], [mission.start(vehicle, number)]
    for visit in sortie.visits:
        place = mission.numbers[visit.task]
        leg = mission.legs.time(vehicle, places[-1], place)
        times += [times[-1] + leg, visit.end]
        places += [place, place]
    return np.array([*times, sortie.landing]), [*places, mission.base(vehicle)]


def in_range(mission: Mission, origins: Array, ends: Array) -> tuple[Array, Array]:
    """From which share of each straight leg to which it lies within the station's range."""
    assert mission.station and mission.station.place.point
    offset, along = origins - mission.station.place.point, ends - origins
    length = (along**2).sum(axis=-1)
    outside = (offset**2).sum(axis=-1) - mission.station.range**2
    divisor = np.where(length > 0, length, 1.0)
    nearest = -(offset * along).sum(axis=-1) / divisor
    half = np.sqrt(np.maximum(nearest**2 - outside / divisor, 0.0))
    half = np.where(length > 0, half, outside <= 0)
    return np.clip(nearest - half, 0, 1), np.clip(nearest + half, 0, 1)


def spans(mission: Mission, vehicle: int, sorties: Sequence[Sortie]) -> tuple[Array, Array]:
    """When the vehicle is in the air and in range, and when it is in the air."""
    heard = [np.empty((0, 2))]
    for number, sortie in enumerate(sorties):
        times, places = track(mission, vehicle, number, sortie)
        points = mission.points[places]
        shares = np.stack(in_range(mission, points[:-1], points[1:]), axis=1)
        heard.append(times[:-1, None] + shares * np.diff(times)[:, None])
    flying = np.array([(sortie.takeoff, sortie.landing) for sortie in sorties]).reshape(-1, 2)
    return np.concatenate(heard), flying


def share(fleet: Iterable[tuple[Array, Array]]) -> float:
    """Of the time in which any vehicle is in the air, the share with one of them in range."""
    heard, flying = (covered(np.concatenate(parts)) for parts in zip(*fleet, strict=True))
    return min(heard / flying, 1.0) if flying > 0 else 1.0


def covered(intervals: Array) -> float:
    """The length of their union."""
    begin, end = intervals[np.argsort(intervals[:, 0])].T
    reached = np.maximum.accumulate(np.concatenate([[-np.inf], end]))[:-1]
    return float(np.maximum(end - np.maximum(begin, reached), 0.0).sum())


def contact_share(mission: Mission, sorties: dict[str, tuple[Sortie, ...]]) -> float:
    return share(spans(mission, k, sorties.get(v.id, ())) for k, v in enumerate(mission.vehicles))
