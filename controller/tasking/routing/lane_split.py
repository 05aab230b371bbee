"""Route first, cluster second: the lanes in their own order, cut into each vehicle's sorties."""

import math

import numpy as np

from controller.tasking.mission.mission import Mission
from controller.tasking.routing.draft import SLACK, Draft
from controller.tasking.routing.radio import keeps_contact
from controller.tasking.routing.ruin_recreate import filled
from controller.tasking.routing.timetable import score

_FLEET_SIZES = 7
_HALVINGS = 9

Sorties = list[list[int]]


def with_split_lanes(mission: Mission, deadline: float = math.inf) -> Draft:
    """The best of some numbers of vehicles, each ending as early as it can, and then filled up."""
    lanes = [k for k in mission.sweeps if mission.tasks[k].value]
    best, order = Draft(mission), _in_order_of_the_sweep(mission, lanes) if lanes else []
    sizes = np.geomspace(1, len(order), _FLEET_SIZES).round().astype(int).tolist() if order else []
    for count in sorted({*sizes, *range(1, min(len(order), 5))}):
        draft = _draft_of(mission, _earliest(mission, lanes, order[:count]))
        if draft and score(draft).beats(score(best)) and keeps_contact(draft):
            best = draft
    return filled(best, deadline)


def lanes_swept(mission: Mission, lanes: list[int]) -> int:
    """By the whole fleet, however long it takes."""
    routes, _ = _split(mission, lanes, _in_order_of_the_sweep(mission, lanes), math.inf)
    return _count(routes)


def _in_order_of_the_sweep(mission: Mission, lanes: list[int]) -> list[int]:
    """Those in the air by the lane that is nearest to each, and then the soonest there."""

    def rank(vehicle: int) -> tuple[float, ...]:
        seconds = mission.legs.seconds(vehicle, mission.start(vehicle), np.array(lanes))
        aircraft = mission.vehicles[vehicle]
        if aircraft.aloft:
            return 0, int(seconds.argmin())
        return 1, aircraft.available + seconds.min() + mission.legs.time(
            vehicle, lanes[0], lanes[0]
        )

    needs = {mission.tasks[lane].capabilities for lane in lanes}
    able = (k for k, v in enumerate(mission.vehicles) if any(n <= v.capabilities for n in needs))
    return sorted((k for k in able if mission.vehicles[k].max_tasks), key=rank)


def _earliest(mission: Mission, lanes: list[int], vehicles: list[int]) -> dict[int, Sorties]:
    best, late = _split(mission, lanes, vehicles, math.inf)
    early = min(mission.vehicles[vehicle].available for vehicle in vehicles)
    for _ in range(_HALVINGS if len(vehicles) > 1 else 0):
        routes, finish = _split(mission, lanes, vehicles, middle := (early + late) / 2)
        if _count(routes) >= _count(best):
            best, late = routes, finish
        else:
            early = middle
    return best


def _count(routes: dict[int, Sorties]) -> int:
    return sum(len(sortie) for sorties in routes.values() for sortie in sorties)


def _split(
    mission: Mission, lanes: list[int], vehicles: list[int], end_by: float
) -> tuple[dict[int, Sorties], float]:
    routes, left, finish = {}, lanes, 0.0
    for vehicle in vehicles:
        routes[vehicle], own_finish = _share(mission, left, vehicle, end_by)
        taken = {lane for sortie in routes[vehicle] for lane in sortie}
        left, finish = [lane for lane in left if lane not in taken], max(finish, own_finish)
    return routes, finish


def _share(
    mission: Mission, lanes: list[int], vehicle: int, end_by: float
) -> tuple[Sorties, float]:
    """One lane after another, but for those that it could never fly. With its finish."""
    aircraft, legs, base = mission.vehicles[vehicle], mission.legs, mission.base(vehicle)
    sorties: Sorties = []
    here, clock, takeoff, finish, areas = (
        mission.start(vehicle),
        aircraft.available,
        0.0,
        0.0,
        set(aircraft.begun),
    )
    for lane in lanes:
        task, home = mission.tasks[lane], legs.time(vehicle, lane, base)
        if (
            not task.capabilities <= aircraft.capabilities
            or len(areas | {task.counts_as}) > aircraft.max_tasks
        ):
            continue
        leg, is_new = legs.time(vehicle, here, lane), not sorties
        start = max(clock + leg, task.earliest)
        up = takeoff if sorties else clock if aircraft.aloft else start - leg
        if not start + home - up < aircraft.endurance_of(max(len(sorties) - 1, 0)) + SLACK:
            leg, is_new = legs.time(vehicle, base, lane), True
            if not leg + home < aircraft.endurance + SLACK:
                continue
            if aircraft.turnaround is None or not sorties:
                break
            ready = clock + legs.time(vehicle, here, base) + aircraft.turnaround
            start = max(ready + leg, task.earliest)
            up = start - leg
        if start > task.latest:
            continue
        if (end := start + legs.sweep_time(vehicle, lane)) > end_by:
            break
        sorties += [[]] if is_new else []
        sorties[-1].append(lane)
        areas.add(task.counts_as)
        here, clock, takeoff, finish = lane, start, up, end
    return sorties, finish


def _draft_of(mission: Mission, routes: dict[int, Sorties]) -> Draft | None:
    draft = Draft(mission)
    for vehicle, sorties in routes.items():
        for lane in (lane for sortie in sorties for lane in sortie):
            draft.accept(lane, mission.tasks[lane].options[0])
        draft.reroute(vehicle, ([draft.first_job[lane] for lane in sortie] for sortie in sorties))
    is_in_order = all(other in draft.served for k in draft.served for other in mission.before[k])
    return draft if is_in_order and draft.retime() else None
