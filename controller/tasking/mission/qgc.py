"""Sorties as QGroundControl plans."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely

from controller.tasking.airspace.zones import Zone
from controller.tasking.mission.area_plans import by_lanes
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.paths import Paths
from controller.tasking.mission.plan import MissionPlan
from controller.tasking.mission.waypoint_times import TimedLeg, timed_legs
from plant.arrays import Array
from plant.geodesy import latitude_longitude

_WAYPOINT, _LAND, _TAKEOFF, _CHANGE_SPEED = 16, 21, 22, 178
_NO_PLACE, _ABOVE_HOME = 2, 3  # MAVLink frames
_DETAIL = 0.1  # metres of an outline that are not worth a corner of the autopilot's fence


def qgc_plans(flown: Mission, timed: Mission, plan: MissionPlan) -> Iterator[tuple[str, Any]]:
    """A file's name and content for each sortie. `timed` is what the plan was made for."""
    taken, plan = set[str](), by_lanes(timed, plan)
    for number, vehicle in enumerate(flown.vehicles):
        sorties, paths = plan.flights(vehicle.id), Paths(flown, number)
        for k, sortie in enumerate(sorties):
            stem = re.sub(r"[^\w-]", "_", vehicle.id)
            if len(sorties) > 1:
                stem += f"-sortie-{k + 1}"
            while stem.casefold() in taken:
                stem += "_"
            taken.add(stem.casefold())
            legs = list(timed_legs(paths, timed, plan, sortie))
            yield f"{stem}.plan", _sortie(flown, vehicle.speed, legs)


def _sortie(mission: Mission, speed: float, timed: list[TimedLeg]) -> dict[str, Any]:
    legs = [leg.waypoints for leg in timed]
    pad = legs[0][0]

    def at(command: int, point: Array, hold: float = 0.0) -> dict[str, Any]:
        height = round(float(pad[2] - point[2]), 3)
        return {
            "command": command,
            "frame": _ABOVE_HOME,
            "params": [hold, 0, 0, None, *_degrees(mission, point), height],
            "Altitude": height,
            "AltitudeMode": 1,
            "AMSLAltAboveTerrain": None,
        }

    waypoints = [
        (point, hold if k == len(leg) - 1 else 0.0)
        for leg, _, hold in timed
        for k, point in enumerate(leg)
        if k
    ][:-1]
    items = [
        at(_TAKEOFF, np.append(pad[:2], waypoints[0][0][2])),
        {"command": _CHANGE_SPEED, "frame": _NO_PLACE, "params": [1, speed, -1, 0, 0, 0, 0]},
        *(at(_WAYPOINT, *waypoint) for waypoint in waypoints[0 if len(legs[0]) == 2 else 1 :]),
        at(_LAND, pad),
    ]
    common = {"type": "SimpleItem", "autoContinue": True}
    return {
        "fileType": "Plan",
        "version": 1,
        "groundStation": "Opora",
        "geoFence": _fence(mission, np.concatenate(legs)),
        "rallyPoints": {"points": [], "version": 2},
        "mission": {
            "version": 2,
            "firmwareType": 0,  # any autopilot
            "vehicleType": 2,  # a multirotor
            "globalPlanAltitudeMode": 1,
            "cruiseSpeed": speed,
            "hoverSpeed": speed,
            "plannedHomePosition": [*_degrees(mission, pad), float(0.0 - pad[2])],
            "items": [common | item | {"doJumpId": k} for k, item in enumerate(items, 1)],
        },
    }


def _fence(mission: Mission, path: Array) -> dict[str, Any]:
    """An autopilot's fence has no heights, so a zone that the path passes over or under is left
    out. So are the parts of a fence that the path does not lie in."""
    zones, line = mission.zones, shapely.linestrings(path[:, :2])
    kept: list[tuple[Zone, bool]] = [
        (z, False) for z in zones.no_fly if not z.shape.intersects(line)
    ]
    circles, rings = [], []
    for zone, inclusion in [(zones.fence, True), *kept] if zones.fence else kept:
        if zone.circle:
            circle = {"center": _degrees(mission, np.array(zone.circle)), "radius": zone.circle[2]}
            circles.append({"circle": circle, "inclusion": inclusion, "version": 1})
            continue
        for part in shapely.get_parts(zone.shape.simplify(_DETAIL)):
            if shapely.Polygon(part.exterior).intersects(line):
                own = [hole for hole in part.interiors if shapely.Polygon(hole).intersects(line)]
                rings += [(hole, True) for hole in own]
                if inclusion:
                    rings += [(part.exterior, True), *((hole, False) for hole in part.interiors)]
            elif not inclusion:
                rings.append((part.exterior, False))
    polygons = [
        {
            "polygon": [_degrees(mission, corner) for corner in np.array(ring.coords)[:-1]],
            "inclusion": inclusion,
            "version": 1,
        }
        for ring, inclusion in rings
    ]
    return {"circles": circles, "polygons": polygons, "version": 2}


def _degrees(mission: Mission, point: Array) -> list[float]:
    assert mission.origin
    return [round(angle, 9) for angle in latitude_longitude(point[0], point[1], mission.origin)]
