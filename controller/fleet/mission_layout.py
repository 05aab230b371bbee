"""A mission's fixed things, for whoever draws it."""

import math
from typing import Any

import shapely

from controller.fleet.setup import Setup
from messaging.payloads.view_messages import MissionLayout, Ring, VehicleLayout, ZoneOutline


def layout_of(setup: Setup) -> MissionLayout:
    mission, fleet, zones = setup.mission, setup.mission.fleet, setup.mission.zones
    station, vehicles = mission.station, {}
    for name, frame in setup.airframes.items():
        endurance = setup.vehicle(name).endurance
        vehicles[name] = VehicleLayout(frame.pad, endurance if endurance < math.inf else None)
    antenna = station and station.place.point
    return MissionLayout(
        mission=mission.name,
        vehicles=vehicles,
        clearance=fleet.clearance,
        landing_reserve=fleet.landing_reserve,
        silence=fleet.silence,
        origin=(mission.origin[0], mission.origin[1]) if mission.origin else None,
        no_fly=[
            ZoneOutline(
                zone.id,
                _rings(zone.shape),
                math.isfinite(zone.floor) or math.isfinite(zone.ceiling),
            )
            for zone in zones.no_fly
        ],
        fence=_rings(zones.fence.shape) if zones.fence else [],
        station=(*antenna[:2], min(station.range, 1e9)) if station and antenna else None,
    )


def _rings(shape: Any) -> list[Ring]:
    rings = shapely.get_rings(shapely.get_parts(shape.simplify(0.2)))
    return [[(round(north, 1), round(east, 1)) for north, east in ring.coords] for ring in rings]
