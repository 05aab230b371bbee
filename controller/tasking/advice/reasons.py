"""Why a task is not served, in words."""

import math

from controller.tasking.mission.forbidden_places import zone_objection
from controller.tasking.mission.mission import Mission
from controller.tasking.routing.draft import SLACK, Draft
from controller.tasking.routing.insertion import Inserter


def reason_for(draft: Draft, number: int, hurried: bool = False) -> str:
    """The first that applies, from what no plan could mend to what this plan caused."""
    if reason := _beyond_the_fleet(draft, number):
        return reason
    if hurried and draft.tasks[number].value:
        return "the time limit ran out before a place was found for it"
    return _held_up(draft, number) or _outweighed(draft, number)


def _beyond_the_fleet(draft: Draft, number: int) -> str | None:
    task, vehicles = draft.tasks[number], draft.mission.vehicles
    needed = min(option.vehicles for option in task.options)
    if task.last_start(task.shortest_option) < task.earliest - SLACK:
        return "it closes before a visit could be over"
    able = [k for k, v in enumerate(vehicles) if task.capabilities <= v.capabilities]
    if not able:
        return f"no vehicle has {' and '.join(sorted(task.capabilities))}"
    if len(able) < needed:
        return (
            f"it needs {needed} vehicles at once, and the fleet has {len(able)} that could serve it"
        )
    return _out_of_reach(draft, number, able, needed)


def _out_of_reach(draft: Draft, number: int, able: list[int], needed: int) -> str | None:
    """Even for a sortie to this task alone."""
    mission, task = draft.mission, draft.tasks[number]
    duration = task.shortest_option
    trips, in_time, latest = [], 0, task.last_start(duration)
    for vehicle in able:
        aircraft, base = mission.vehicles[vehicle], mission.base(vehicle)
        out = mission.legs.time(vehicle, base, number)
        trip = out + duration + mission.legs.time(vehicle, number, base)
        if trip < math.inf:
            trips.append((aircraft.available + out, trip - aircraft.endurance))
            if trips[-1][0] <= latest + SLACK and trips[-1][1] <= SLACK:
                in_time += 1
        if in_time == needed:  # asking all of a large fleet would take seconds
            return None
    if len(trips) < needed:
        return _no_way(mission, number, able)
    who = "any vehicle" if needed == 1 else f"{needed} vehicles"
    excess = sorted(excess for _, excess in trips)[needed - 1]
    if excess > SLACK:
        return f"a sortie to it takes {excess:,.4g} s more than the endurance of {who}"
    arrival = sorted(arrival for arrival, excess in trips if excess <= SLACK)[needed - 1]
    if arrival > task.latest + SLACK:
        return f"its window closes {arrival - task.latest:,.4g} s before {who} can be there"
    if arrival > latest + SLACK:
        return f"it closes {arrival - latest:,.4g} s before {who} can have served it"
    return None


def _no_way(mission: Mission, number: int, able: list[int]) -> str:
    if mission.table:
        return "the distance table has no way there and back from enough bases"
    if not all(mission.vehicles[k].speeds.can_hover_in(mission.wind) for k in able):
        return f"the wind of {math.hypot(*mission.wind):.3g} m/s is too strong for the vehicles"
    layers = [layer for k in able if (layer := mission.vehicles[k].layer) is not None]
    place = mission.tasks[number].place
    objection = zone_objection(mission, place, layers or None)
    return objection or "the no-fly zones and the fence leave no way there, or no room for its team"


def _held_up(draft: Draft, number: int) -> str | None:
    """By a task that it must follow."""
    before, task = draft.mission.before[number], draft.tasks[number]
    if missing := [k for k in before if k not in draft.served]:
        return f"it comes after {draft.tasks[missing[0]].id}, which is not served"
    for other in before:
        last = draft.jobs(other)[-1]
        if (end := draft.end(last)) > task.latest:
            return f"it comes after {draft.tasks[other].id}, which ends too late, at {end:.6g} s"
    return None


def _outweighed(draft: Draft, number: int) -> str:
    mission, task = draft.mission, draft.tasks[number]
    if not task.value:
        return "it has no value"
    able = [k for k, v in enumerate(mission.vehicles) if task.capabilities <= v.capabilities]
    if not any(draft.room_for(vehicle, number) for vehicle in able):
        return "the vehicles that could serve it have reached their max_tasks"
    if mission.least_link and Inserter(draft, ignore_contact=True).add(number):
        return "no plan was found that has the relays to serve it and keep the link"
    if mission.least_contact and mission.station:
        away = math.dist(task.place.point or (), mission.station.place.point or ())
        if away > mission.station.range:
            return "it lies out of radio range, and the fleet cannot serve it and keep contact"
    if (
        mission.least_contact
        and mission.terrain
        and Inserter(draft, ignore_contact=True).add(number)
    ):
        return (
            "the terrain hides it from the station, and the fleet cannot serve it and keep contact"
        )
    if task.longest_gap is not None:
        return "the fleet cannot keep up its revisits beside the tasks that are served"
    if mission.fades:
        return "the vehicles have no time for it, or it would cost other tasks more than it earns"
    return "the vehicles that could serve it have no time or endurance left from other tasks"
