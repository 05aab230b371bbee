"""Whether a plan can be flown. It shares no timing code with the methods that it checks."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import shapely

from controller.tasking.mission.airframes import planned
from controller.tasking.mission.area_plans import by_lanes
from controller.tasking.mission.contact import contact_share
from controller.tasking.mission.links import link_shares
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.paths import Paths
from controller.tasking.mission.place_definition import Place
from controller.tasking.mission.plan import POST, MissionPlan, Sortie, Visit
from controller.tasking.mission.service_check import TOLERANCE, Call, service_faults
from controller.tasking.mission.spots import sensor_sees
from controller.tasking.mission.task_definition import Lane, Task
from controller.tasking.mission.vehicle_definition import Vehicle


def check_plan(mission: Mission, plan: MissionPlan) -> list[str]:
    """Every rule of the mission that the plan breaks, in words. A valid plan gives none."""
    mission = planned(mission)
    plan = by_lanes(mission, plan)
    vehicles = {vehicle.id: vehicle for vehicle in mission.vehicles}
    tasks = {task.id: task for task in mission.tasks}
    visited = {visit.task for route in plan.routes.values() for visit in route}
    if strangers := (plan.sorties.keys() - vehicles) | ((visited | plan.served.keys()) - {*tasks}):
        return [f"{name}: is not in the mission" for name in sorted(strangers)]
    faults = [f"{name}: is visited or served, but not both" for name in visited ^ {*plan.served}]
    if sorted(plan.unserved) != sorted(tasks.keys() - plan.served):
        faults.append("the unserved tasks are not the ones left over")
    if faults:
        return faults
    calls: dict[str, list[Call]] = defaultdict(list)
    for name in plan.sorties:
        flights, vehicle = plan.flights(name), vehicles[name]
        faults += (f"{name}: {fault}" for fault in _flights(mission, plan, vehicle, flights))
        for visit in itertools.chain.from_iterable(sortie.visits for sortie in flights):
            calls[visit.task].append(Call(visit.start, visit.end, name))
    if len(calls[POST]) != len(plan.relays):
        faults.append("a relay is at its post outside its sorties")
    if plan.relays and not mission.datalink:
        faults.append("it has relays, and the mission has no [datalink]")
    lingers = mission.objective == "station-time"
    for name in plan.served:
        faults += (
            f"{name}: {fault}" for fault in service_faults(plan, tasks, name, calls, lingers)
        )
    return faults or [*_radio(mission, plan), *_terrain(mission, plan)]


def _radio(mission: Mission, plan: MissionPlan) -> Iterator[str]:
    if (
        mission.least_contact
        and (heard := contact_share(mission, plan)) < mission.least_contact - 1e-7
    ):
        yield f"the station is in contact for only {heard:.1%} of the time"
    for name, share in link_shares(mission, plan).items() if mission.least_link else ():
        if share < mission.least_link - 1e-7:
            yield f"{name}: is linked for only {share:.1%} of its time in the air"


def _terrain(mission: Mission, plan: MissionPlan) -> Iterator[str]:
    """Along the very waypoints that are exported, but for the climb from the pad and back."""
    for number, vehicle in enumerate(mission.vehicles if mission.terrain else ()):
        assert mission.terrain
        for sortie in plan.flights(vehicle.id)[bool(vehicle.aloft) :]:
            points = np.concatenate(list(Paths(mission, number).of_sortie(plan, sortie)))
            metres = np.append(0.0, np.hypot(*np.diff(points[:, :2], axis=0).T).cumsum())
            along = np.arange(1e-3, metres[-1] - 1e-3, mission.terrain.cell / 2)
            samples = np.column_stack([np.interp(along, metres, axis) for axis in points.T])
            if (by := mission.terrain.too_low_by(samples).max(initial=0.0)) > TOLERANCE:
                yield f"{vehicle.id}: flies {by:.1f} m under the terrain's clearance"


def _leg(
    mission: Mission, vehicle: Vehicle, origin: Place, end: Place, is_hop: bool = False
) -> float:
    """The least that it can take, with no time lost in turns or round a mast."""
    if mission.table:
        metres = mission.table.metres[mission.table.rows[origin.name], mission.table.rows[end.name]]
        return _seconds(metres, vehicle.speed, vehicle.acceleration, vehicle.margin)
    assert origin.point and end.point
    frame, pace = vehicle.airframe, (vehicle.speed, vehicle.acceleration, vehicle.margin)
    way = [origin.point[:2], end.point[:2]]
    if mission.zones:
        found = mission.zones.router(vehicle.layer).way(*way)
        if found is None or _enters_a_zone(mission, vehicle, origin, found.tolist(), end):
            return math.inf
        way = found.tolist()
    metres = sum(_calm_metres(vehicle, mission.wind, *side) for side in itertools.pairwise(way))
    if not frame:
        return _seconds(math.hypot(metres, origin.point[2] - end.point[2]), *pace)
    if is_hop:
        return _seconds(metres, *pace)
    layers = [mission.level(vehicle).over(point)[2] for point in (origin.point, end.point)]
    first = origin.point[2] if origin.has_height else layers[0]
    last = end.point[2] if end.has_height else layers[1]
    rises = [first - last] if metres < 0.02 else [first - layers[0], last - layers[1]]
    if vehicle.aloft and origin is vehicle.aloft.place and abs(rises[0]) < mission.fleet.reach:
        rises[0] = 0.0
    upward = frame.climb, frame.climb_acceleration or math.inf, 0.0
    level = _seconds(metres, *pace) if metres >= 0.02 else 0.0
    return level + sum(_seconds(abs(rise), *upward) for rise in rises)


def _seconds(metres: float, speed: float, acceleration: float, margin: float) -> float:
    if metres in (0, math.inf):
        return metres
    top = min(speed, math.sqrt(metres * acceleration))
    return metres / top + top / acceleration + margin


def _down(vehicle: Vehicle, place: Place) -> float:
    assert place.point
    return place.point[2] if place.has_height or vehicle.layer is None else vehicle.layer


def _calm_metres(vehicle: Vehicle, wind: Sequence[float], start: Any, end: Any) -> float:
    """By the wind triangle: the part of the wind across the track, and then that along it."""
    metres, speeds = math.dist(start, end), vehicle.speeds
    if not metres or not any(wind) or speeds.air == math.inf:
        return metres
    track = [(b - a) / metres for a, b in zip(start, end, strict=True)]
    if speeds.per_axis:
        axes = zip(track, wind, strict=True)
        ground = min(speeds.air / abs(share) + w / share for share, w in axes if share)
    else:
        across = wind[0] * track[1] - wind[1] * track[0]
        ground = math.sqrt(max(speeds.air**2 - across**2, 0.0))
        ground += wind[0] * track[0] + wind[1] * track[1]
    return metres * max(vehicle.speed / ground, 1.0) if ground > 0 else math.inf


def _enters_a_zone(
    mission: Mission, vehicle: Vehicle, origin: Place, way: list[Any], end: Place
) -> bool:
    zones, line, layer = mission.zones, shapely.LineString(way), -(vehicle.layer or 0.0)
    if zones.fence and not zones.fence.shape.covers(line if line.length else shapely.Point(way[0])):
        return True
    pieces: list[tuple[Any, float, float]] = [(line, layer, layer)]
    for point, place in ((way[0], origin), (way[-1], end)):
        if not (vehicle.aloft and place is vehicle.aloft.place):  # it is there already
            altitude = -_down(vehicle, place)
            pieces.append((shapely.Point(point), min(layer, altitude), max(layer, altitude)))
    return any(
        highest > zones.ceiling
        or any(
            zone.floor <= highest and lowest <= zone.ceiling and zone.shape.intersects(piece)
            for zone in zones.no_fly
        )
        for piece, lowest, highest in pieces
    )


def _flights(
    mission: Mission, plan: MissionPlan, vehicle: Vehicle, sorties: tuple[Sortie, ...]
) -> Iterator[str]:
    if len(sorties) > 1 and vehicle.turnaround is None:
        yield "flies more than one sortie, and has no turnaround"
    names = {visit.task for sortie in sorties for visit in sortie.visits} - {POST}
    tasks = {mission.tasks[mission.numbers[name]].counts_as for name in names} | vehicle.begun
    if len(tasks) > max(vehicle.max_tasks, len(vehicle.begun)):
        yield f"serves {len(tasks)} tasks, and may serve {vehicle.max_tasks:g}"
    ready = vehicle.available
    for number, sortie in enumerate(sorties):
        place, endurance, clock = vehicle.base, vehicle.endurance, sortie.takeoff
        times = [t for visit in sortie.visits for t in (visit.start, visit.end)]
        if not all(map(math.isfinite, [sortie.takeoff, sortie.landing, *times])):
            yield "has a time that is not finite"
        if sortie.takeoff < ready - TOLERANCE:
            yield f"takes off at {sortie.takeoff:g} s, and is not ready until {ready:g} s"
        began, area = sortie.takeoff, ""
        if vehicle.aloft and number == 0:
            (place, endurance, area), began = vehicle.aloft, vehicle.available
        for visit in sortie.visits:
            there = _served_from(mission, vehicle, visit)
            lane = mission.lanes.get(mission.numbers.get(visit.task, -1))
            is_hop = bool(lane and lane.area == area)
            if visit.start < clock + _leg(mission, vehicle, place, there, is_hop) - TOLERANCE:
                yield f"cannot be at {visit.task or 'its post'} by {visit.start:g} s"
            if visit.task != POST:
                yield from _visit(
                    mission, plan, vehicle, mission.tasks[mission.numbers[visit.task]], visit
                )
            elif visit.end < visit.start:
                yield "leaves its post before it is there"
            place, clock, area = there, visit.end, lane.area if lane else ""
            if lane:
                yield from _lane(mission, vehicle, lane, visit)
                place = mission.places[mission.exit(mission.numbers[visit.task])]
        if sortie.landing < clock + _leg(mission, vehicle, place, vehicle.base) - TOLERANCE:
            yield f"cannot be back by {sortie.landing:g} s"
        if sortie.visits and sortie.landing - began > endurance + TOLERANCE:
            yield f"flies for {sortie.landing - began:g} s, beyond its endurance"
        ready = sortie.landing + (vehicle.turnaround or 0.0)


def _served_from(mission: Mission, vehicle: Vehicle, visit: Visit) -> Place:
    """A post has no height of its own."""
    place = vehicle.base._replace(has_height=False)
    if visit.task != POST:
        place = mission.tasks[mission.numbers[visit.task]].place
    if not (visit.position and place.point):
        return place
    return place._replace(point=(visit.position[0], visit.position[1], place.point[2]))


def _lane(mission: Mission, vehicle: Vehicle, lane: Lane, visit: Visit) -> Iterator[str]:
    metres = sum(
        _calm_metres(vehicle, mission.wind, *side) for side in itertools.pairwise(lane.path)
    )
    if (
        visit.end
        < visit.start + _seconds(metres, vehicle.speed, vehicle.acceleration, 0.0) - TOLERANCE
    ):
        yield f"cannot fly the lane {visit.task} so soon"
    line, zones = shapely.LineString(lane.path), mission.zones
    inside = (
        z for z in zones.no_fly if z.floor <= -lane.down <= z.ceiling and z.shape.intersects(line)
    )
    if any(inside) or (zones.fence and not zones.fence.shape.covers(line)):
        yield f"flies the lane {visit.task} through a zone"


def _visit(
    mission: Mission, plan: MissionPlan, vehicle: Vehicle, task: Task, visit: Visit
) -> Iterator[str]:
    if visit.end < visit.start + plan.served[task.id].duration - TOLERANCE:
        yield f"leaves {task.id} too soon"
    if visit.end > task.closes + TOLERANCE:
        yield f"is still at {task.id} after it closes"
    if (
        task.longest_duration is not None
        and visit.end > visit.start + task.longest_duration + TOLERANCE
    ):
        yield f"stays at {task.id} for too long"
    if task.capabilities - vehicle.capabilities:
        yield f"lacks a capability that {task.id} needs"
    if visit.position and task.place.point:
        away = math.dist(visit.position[:2], task.place.point[:2])
        if not away <= vehicle.sensor_range + TOLERANCE:
            yield f"is {away:g} m from {task.id}, beyond its sensor's range"
        elif mission.terrain and not sensor_sees(mission, vehicle, task, visit.position):
            yield f"cannot see {task.id} for the terrain"
