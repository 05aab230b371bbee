"""A mission in PyVRP's whole numbers.

Legs, durations and openings round up, and closings and endurance round down, so that what it
finds can be flown.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyvrp

from controller.tasking.methods.profiles import MATRIX_BYTES, shared_profiles, slowest_seconds
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.task_definition import Option
from controller.tasking.mission.vehicle_definition import Vehicle
from plant.arrays import AnyArray

_TICKS = 1e5  # at least this many to the longest leg or visit
_NO_WAY = 10**10
_TYPICAL_LEG = 1000  # in units of distance
_LEGS_PER_PRIZE = 30  # what a typical task is worth; more slowed the search, and less lost value
_RATE_STEPS = 20
_LOAD, _ROOM = 10**5, 10**9  # of a task that needs a capability, and of a vehicle that has it


class Client(NamedTuple):
    task: int
    option: Option


class _Clock(NamedTuple):
    ticks: float  # to a second

    def up(self, seconds: AnyArray | float) -> AnyArray:
        return np.minimum(np.ceil(seconds * self.ticks - 1e-6), 1e15).astype(int)

    def down(self, seconds: float) -> int:
        return math.floor(min(seconds * self.ticks + 1e-6, 1e16))


def problem_data(mission: Mission, clients: list[Client]) -> pyvrp.ProblemData:
    leaders = [kind[0] for kind in mission.kinds]
    fleet = [mission.vehicles[vehicle] for vehicle in leaders]
    homes = list(dict.fromkeys(p for v in leaders for p in (mission.start(v), mission.base(v))))
    places = homes + list(dict.fromkeys(client.task for client in clients))
    classes, profiles = shared_profiles(
        mission, leaders, int(MATRIX_BYTES / (32 * len(places) ** 2))
    )
    legs = np.ix_(places, places)
    times = [slowest_seconds(mission, group, legs) for group in classes]
    for seconds in times:  # a lane's leg to itself is no standing still
        np.fill_diagonal(seconds, 0.0)
    ways = [np.isfinite(seconds) for seconds in times]
    times = [np.where(way, seconds, 0.0) for way, seconds in zip(ways, times, strict=True)]
    lengths = [_lengths(mission, *one, legs) for one in zip(classes, times, ways, strict=True)]
    metres = lengths[0]
    longest = [float(seconds.max()) for seconds in times]
    longest += [client.option.duration for client in clients]
    clock = _Clock(min(10.0 ** math.ceil(math.log10(_TICKS / max(*longest, 1e-6))), 1e4))
    typical = float(np.median(metres[metres > 0])) if metres.any() else 1.0
    rates, steps = _whole_rates(mission, fleet)
    leg = steps * _TYPICAL_LEG
    # A capability is a kind of load, for which only an able vehicle has room.
    needs = sorted(
        {mission.tasks[c.task].capabilities for c in clients} - {frozenset()}, key=sorted
    )
    sortie_cost = 3 * leg if mission.objective == "sorties" else 0
    types = [
        pyvrp.VehicleType(
            len(kind),
            capacity=[_ROOM if need <= aircraft.capabilities else 0 for need in needs]
            + [_room_for_tasks(aircraft)] * mission.limits_tasks,
            start_depot=homes.index(mission.start(kind[0])),
            end_depot=homes.index(mission.base(kind[0])),
            fixed_cost=sortie_cost,
            tw_early=int(clock.up(aircraft.available)),
            start_late=int(clock.up(aircraft.available)) if aircraft.aloft else None,
            shift_duration=clock.down(aircraft.endurance_of(0)),
            unit_distance_cost=int(rate),
            profile=profile,
        )
        for kind, aircraft, profile, rate in zip(mission.kinds, fleet, profiles, rates, strict=True)
    ]
    visits, groups = _visits(mission, clients, places, needs, clock, leg)
    distances: list[Any] = [
        np.where(way, np.minimum(np.rint(own * (_TYPICAL_LEG / typical)), _NO_WAY), _NO_WAY).astype(
            int
        )
        for way, own in zip(ways, lengths, strict=True)
    ]
    durations: list[Any] = [
        np.where(way, clock.up(seconds), _NO_WAY) for way, seconds in zip(ways, times, strict=True)
    ]
    return pyvrp.ProblemData(
        locations=[pyvrp.Location(0, 0)] * len(places),
        clients=visits,
        depots=[pyvrp.Depot(k) for k in range(len(homes))],
        vehicle_types=types,
        distance_matrices=distances,
        duration_matrices=durations,
        groups=groups,
    )


def _room_for_tasks(vehicle: Vehicle) -> int:
    return int(min(max(vehicle.max_tasks - len(vehicle.begun), 0) * _LOAD, _ROOM))


def _whole_rates(mission: Mission, fleet: Sequence[Vehicle]) -> tuple[AnyArray, int]:
    """What a unit of distance costs each vehicle, and what it costs the dearest."""
    rates = np.array([(v.cost_per_metre or 0.0) if mission.priced else 1 / v.speed for v in fleet])
    steps = 1 if rates.min() == rates.max() else _RATE_STEPS
    return np.maximum(np.rint(steps * rates / rates.max()), 1).astype(int), steps


def _visits(
    mission: Mission,
    clients: list[Client],
    places: list[int],
    needs: list[frozenset[str]],
    clock: _Clock,
    leg: int,
) -> tuple[list[pyvrp.Client], list[pyvrp.ClientGroup]]:
    """The rows of one benefit table are a group, of which one at most is visited."""
    values = np.array([client.option.value for client in clients])
    usual = np.median(values[values > 0])
    shares = np.minimum(values, 1e13 * usual) / usual  # capped first, or a tiny one overflows
    prizes = np.minimum(shares * (_LEGS_PER_PRIZE * leg), 1e13)
    rows: dict[int, list[int]] = {}
    for k, client in enumerate(clients):
        rows.setdefault(client.task, []).append(k)
    groups = {task: k for k, task in enumerate(t for t in rows if len(rows[t]) > 1)}
    location = {place: k for k, place in enumerate(places)}
    visits = []
    for (number, option), prize in zip(clients, prizes, strict=True):
        task = mission.tasks[number]
        early, late = int(clock.up(task.earliest)), clock.down(task.last_start(option.duration))
        visits.append(
            pyvrp.Client(
                location[number],
                delivery=[_LOAD if need == task.capabilities else 0 for need in needs]
                + [_LOAD] * mission.limits_tasks,
                # A window that falls between two ticks is met at the first, and paid for after.
                service_duration=int(clock.up(option.duration)) + max(early - late, 0),
                tw_early=min(early, late),
                tw_late=late,
                prize=int(prize),
                required=False,
                group=groups.get(number),
            )
        )
    return visits, [pyvrp.ClientGroup(rows[task], required=False) for task in groups]


def _lengths(
    mission: Mission, group: list[int], seconds: AnyArray, way: AnyArray, legs: tuple[AnyArray, ...]
) -> AnyArray:
    """What is minimised, in metres."""
    if mission.priced or mission.table or mission.is_straight:
        return np.where(
            way & ~np.eye(len(way), dtype=bool), mission.legs.metres(group[0], *legs), 0.0
        )
    return seconds * mission.vehicles[group[0]].speed
