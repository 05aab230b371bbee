"""From where a vehicle with a sensor serves each task of a sortie."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from controller.tasking.mission.mission import Mission
from controller.tasking.mission.place_definition import Offset
from controller.tasking.mission.sortie_legs import Halt, leg_sizes
from controller.tasking.mission.spots import relief_step, ring_radius, seat_radius, sensor_sees
from plant.arrays import AnyArray, Array

_TOGETHER, _JOINED = 1.02, 30.0  # weights of a leg between two disks that overlap
_HURRIES = (1.5, 3.0, 10.0, 1000.0)  # times by which the legs up to a late visit outweigh the rest


class SpotRequest(NamedTuple):
    """One visit."""

    task: int
    earliest: float
    due: float
    duration: float
    team: int


class Spots(NamedTuple):
    positions: tuple[Offset | None, ...]  # None for a lane
    legs: list[float]  # seconds to each, and then back


class _Timed(NamedTuple):
    """In the order in which two choices of spots are compared."""

    excess: float  # seconds past the windows and the endurance
    lost: float  # the fading values, negated
    seconds: float
    late: list[int]
    spots: Spots


@functools.lru_cache(maxsize=20_000)
def best_spots(
    mission: Mission, vehicle: int, sortie: int, visits: tuple[SpotRequest, ...]
) -> Spots:
    """Those that make the sortie shortest, unless a window or an aim asks to be there sooner."""
    chooser = _SpotChooser(mission, vehicle, sortie, visits)
    best = min(map(chooser.timed, chooser.short_ways()))
    late = {*best.late[:1], *best.late[-1:]}
    if mission.fades or mission.objective in ("makespan", "first-visit"):
        late.add(len(visits) - 1)
    for last in sorted(late):
        best = min(best, *map(chooser.timed, chooser.hurried_ways(last)))
    return best.spots


class _SpotChooser:
    def __init__(
        self, mission: Mission, vehicle: int, sortie: int, visits: tuple[SpotRequest, ...]
    ) -> None:
        self._mission, self._vehicle, self._sortie, self._visits = mission, vehicle, sortie, visits
        self._aircraft = aircraft = mission.vehicles[vehicle]
        self._places = [mission.start(vehicle, sortie), *(visit.task for visit in visits)]
        self._places.append(mission.base(vehicle))
        self._centres = mission.points[self._places, :2]
        seats = [
            seat_radius(mission.fleet, v.team)
            + relief_step(mission.fleet, mission.tasks[v.task], v.team)
            for v in visits
        ]
        seats = [seat * mission.climbs for seat in seats]
        self._radii = np.array([0.0, *(max(aircraft.sensor_range - s, 0.0) for s in seats), 0.0])
        self._radii[[place in mission.lanes for place in self._places]] = 0.0
        gaps = np.hypot(*np.diff(self._centres, axis=0).T)
        self._overlaps = gaps <= self._radii[:-1] + self._radii[1:]
        self._weights = np.where(self._overlaps, _TOGETHER, 1.0)

    def short_ways(self) -> Iterator[Array]:
        yield self._shortest(self._weights)
        halting_costs = self._aircraft.acceleration < math.inf or self._aircraft.margin
        if halting_costs and self._overlaps.any():
            yield self._shortest(np.where(self._overlaps, _JOINED, 1.0))
        if not self._mission.is_straight:  # the shortest may not be the quickest
            yield self._centres

    def hurried_ways(self, last: int) -> Iterator[Array]:
        later = np.arange(len(self._weights)) > last
        return (self._shortest(self._weights / np.where(later, k, 1.0)) for k in _HURRIES)

    def timed(self, points: Array) -> _Timed:
        mission, aircraft = self._mission, self._aircraft
        spots = zip(self._visits, points[1:-1].tolist(), strict=True)
        positions = tuple(None if v.task in mission.lanes else (n, e) for v, (n, e) in spots)
        halts = list(map(Halt, self._places, [None, *positions, None]))
        sizes = zip(self._places, leg_sizes(mission, self._vehicle, halts), strict=False)
        legs = [leg.seconds + mission.legs.sweep_time(self._vehicle, left) for left, leg in sizes]
        clock, excess, lost, late = aircraft.available, 0.0, 0.0, []
        for k, (visit, leg) in enumerate(zip(self._visits, legs, strict=False)):
            clock = max(clock + leg, visit.earliest)
            if clock > visit.due + 1e-8:
                excess += clock - visit.due
                late.append(k)
            if (task := mission.tasks[visit.task]).fades:
                lost -= task.value * task.share_left(clock)
            clock += visit.duration
        seconds = sum(legs)
        aloft, endurance = (
            sum(v.duration for v in self._visits),
            aircraft.endurance_of(self._sortie),
        )
        if aloft + seconds > endurance + 1e-8:
            excess += aloft + seconds - endurance
        if mission.objective in ("makespan", "first-visit"):
            seconds = clock + 1e-3 * seconds
        seconds += 1e-3 * len(set(positions))  # of equals, the one with the fewest halts
        return _Timed(excess, lost, seconds, late, Spots(positions, legs))

    def _shortest(self, weights: Array) -> Array:
        """A spot that a zone forbids, or that the terrain blinds, moves towards its task."""
        points, radii = self._toured(self._radii, weights), self._radii
        while (self._mission.zones or self._mission.terrain) and (
            blocked := self._blocked(points) & (radii > 0)
        ).any():
            radii = np.where(blocked, radii / 2 * (radii > self._aircraft.sensor_range / 5), radii)
            points = self._toured(radii, weights)
        return points

    def _blocked(self, points: Array) -> AnyArray:
        mission, layer = self._mission, self._aircraft.layer or 0.0
        places = [mission.places[place] for place in self._places]
        downs = [p.point[2] if p.point and p.has_height else layer for p in places]
        rings = [
            ring_radius(mission.fleet, visit.team, math.hypot(*mission.tasks[visit.task].gate))
            for visit in self._visits
        ]
        room = np.array([0.0, *rings, 0.0]) + 2 * mission.fleet.reach
        blocked = mission.zones.blocked_columns(np.column_stack([points, downs]), layer, room)
        for k, visit in enumerate(self._visits if mission.terrain else (), 1):
            north, east = points[k].tolist()
            blocked[k] |= not sensor_sees(
                mission, self._aircraft, mission.tasks[visit.task], (north, east)
            )
        return blocked

    def _toured(self, radii: Array, weights: Array) -> Array:
        first, centre, *_, last = self._centres
        if len(radii) == 3 and (first == last).all():  # out and back needs no compiled code
            away = max(math.dist(first, centre), 1e-12)
            spot = first if away <= radii[1] else centre + (first - centre) * radii[1] / away
            return np.array([first, spot, last])
        from controller.solvers.jit.compiler import entry
        from controller.tasking.routing.touring_disks import DiskTour, shorten

        points, ahead, pulls = np.zeros((3, len(radii), 2))
        tour = DiskTour(
            centres=self._centres,
            radii=radii,
            weights=weights,
            points=points,
            ahead=ahead,
            pulls=pulls,
        )
        extent = float(np.ptp(self._centres, axis=0).max())
        entry(shorten)(tour.address, max(min(self._aircraft.sensor_range, extent), 1e-3))
        return np.array(tour.points)
