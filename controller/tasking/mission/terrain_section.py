"""A mission file's [terrain], and its places set on that ground."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from controller.config.section import Section
from controller.tasking.airspace.terrain import ROOM, Terrain
from controller.tasking.airspace.terrain_file import read_terrain
from controller.tasking.airspace.terrain_zones import is_of_the_terrain, points_of
from controller.tasking.airspace.zones import Zones
from controller.tasking.mission.definition import Fleet, Station
from controller.tasking.mission.heights import beside_its_base
from controller.tasking.mission.place_definition import Place, Point
from controller.tasking.mission.task_definition import Area, Task
from controller.tasking.mission.vehicle_definition import Vehicle
from messaging.errors import InputError
from plant.arrays import Array

ANTENNA = 2.0  # metres above the ground, of a station with no altitude
MOST_PLACES = 1500

_LAYERS_UNDER_A_CEILING = 4
_USUAL_CLEARANCE = 15.0
_FARTHEST = 10_000.0  # metres from a base, up to which ground is read for tasks to come
_ON_THE_GROUND = 0.5  # metres
_HOVERING = 1.0  # metres by which a vehicle may sink
_RAISED_PAD = 3.0  # metres
_DATUMS = 60.0  # metres by which two counts of altitude may differ at a base


def read_section(
    section: Section,
    folder: Path,
    origin: Point | None,
    points: Array,
    flown_by: Sequence[Vehicle],
) -> Terrain:
    """Under these points, and within reach of the vehicles that are `flown_by` a daemon."""
    if "file" not in section:
        raise section.error("file", "missing; name a GeoTIFF, an SRTM .hgt or an ESRI grid")
    reach = np.array([min(v.speed * v.endurance / 2, _FARTHEST) for v in flown_by])[:, None]
    bases = np.reshape([v.base.point[:2] for v in flown_by if v.base.point], (-1, 2))
    wider = np.concatenate([points, bases - reach, bases + reach])
    needed, wished = ((own.min(axis=0), own.max(axis=0)) for own in (points, wider))
    clearance = section.number("clearance", _USUAL_CLEARANCE, most=1e4)
    try:
        return read_terrain(folder / section.file_name("file"), origin, needed, wished, clearance)
    except InputError as error:
        raise section.error("file", str(error)) from None


class SitePlaces(NamedTuple):
    """All that has a place, before its heights are settled."""

    vehicles: list[Vehicle]
    tasks: list[Task]
    station: Station | None
    areas: list[Area]

    @property
    def corners(self) -> Array:
        places = [*(v.base for v in self.vehicles), *(task.place for task in self.tasks)]
        places += [self.station.place] if self.station else []
        points = np.reshape([place.point[:2] for place in places if place.point], (-1, 2))
        return np.concatenate([points, *(shapely.get_coordinates(a.shape) for a in self.areas)])

    def beside_the_bases(self) -> "SitePlaces":
        vehicles, station = self.vehicles, self.station
        return self._replace(
            tasks=[replace(t, place=beside_its_base(t.place, vehicles)) for t in self.tasks],
            station=station and station._replace(place=beside_its_base(station.place, vehicles)),
        )

    def on(self, terrain: Terrain, with_altitude: set[str]) -> "SitePlaces":
        """`with_altitude` has the entries of the vehicles whose bases give one."""
        vehicles, station = [], self.station
        for vehicle in self.vehicles:
            base = vehicle.base._replace(has_height=vehicle.entry in with_altitude)
            base = fixed_place(terrain, base, f"vehicle[{vehicle.entry}]")
            vehicles.append(replace(vehicle, base=base._replace(has_height=True)))
        tasks = [replace(t, place=task_place(terrain, t)) for t in self.tasks]
        if station:
            station = station._replace(
                place=fixed_place(terrain, station.place, "station", ANTENNA)
            )
        return SitePlaces(vehicles, tasks, station, self.areas)

    def refuse_gaps(self, terrain: Terrain, zones: Zones) -> None:
        """But for those that the user has left out, by a zone or a hole."""
        for area in self.areas:
            refuse_gaps_in(terrain, area, zones)
        left_out = [
            *(zone.shape for zone in zones.no_fly),
            *(h for a in self.areas for h in _holes(a)),
        ]
        refuse_gaps_between(
            terrain, self.corners, "terrain.file: between the mission's places", left_out
        )


def refuse_gaps_in(terrain: Terrain, area: Area, zones: Zones) -> None:
    drawn = (zone.shape for zone in zones.no_fly if not is_of_the_terrain(zone))
    corners = shapely.get_coordinates(area.shape)
    refuse_gaps_between(terrain, corners, f"area[{area.id}]", [*drawn, *_holes(area)])


def _holes(area: Area) -> list[Any]:
    parts = shapely.get_parts(area.shape) if area.shape.area else ()
    return [shapely.Polygon(ring) for part in parts for ring in part.interiors]


def doubts_over(terrain: Terrain, vehicles: Sequence[Vehicle]) -> Iterator[str]:
    """Heights are flown from the pad, so a base that is too high takes every path down."""
    if terrain.doubt:
        yield f"terrain.file: {terrain.doubt}; export it with their unit"
    for entry, point in {v.entry: v.base.point for v in vehicles if v.base.point}.items():
        if (above := -point[2] - float(terrain.ground(np.array(point)))) > _RAISED_PAD:
            yield (
                f"vehicle[{entry}].altitude: is {above:,.0f} m above the ground of {terrain.name}. "
                "Unless it stands on a roof, it would fly that much too low; give it none"
            )


def refuse_gaps_between(
    terrain: Terrain, points: Array, what: str, left_out: Sequence[Any] = ()
) -> None:
    """`what` names them."""
    if not terrain.covers(points).all():
        raise InputError(f"{what}: {_uncovered(terrain, points[~terrain.covers(points)][0])}")
    if len(points) > 1 and (gaps := np.argwhere(np.isnan(terrain.heights))).size:
        hull = shapely.MultiPoint(terrain.indices(points)).convex_hull.buffer(1.0)
        under = points_of(terrain, gaps[shapely.contains_xy(hull, gaps)].astype(float))
        if (under := under[~shapely.contains_xy(shapely.union_all(left_out), under)]).size:
            north, east = under[0]
            raise InputError(
                f"{what}: {terrain.name} has a gap in its data there, {north:,.0f} m north and "
                f"{east:,.0f} m east of the origin; fill it, or cover it with a no-fly zone"
            )


def _uncovered(terrain: Terrain, point: Array) -> str:
    indices = terrain.indices(point)
    if ((indices < -0.5) | (indices > np.subtract(terrain.heights.shape, 0.5))).any():
        return f"lies off the terrain grid {terrain.name}; move it, or give a grid that covers it"
    return f"lies on a gap in the data of {terrain.name}; move it, or fill the gap"


def on_the_ground(terrain: Terrain, place: Place, what: str, above: float = 0.0) -> Place:
    """One with no altitude, or with that of the ground, lies so far `above` it."""
    assert place.point
    refuse_gaps_between(terrain, point := np.array([place.point[:2]]), what)
    ground = float(terrain.ground(point)[0])
    if place.has_height and abs(place.point[2] + ground) > _ON_THE_GROUND:
        return place
    degrees = (place.degrees[0], place.degrees[1], ground + above) if place.degrees else None
    return Place((*place.point[:2], -ground - above), place.name, degrees)


def task_place(terrain: Terrain, task: Task) -> Place:
    """One right at the clearance is raised a little, and a team's until its seats clear a slope."""
    what = f"task[{task.id}]"
    place = on_the_ground(terrain, task.place, what)
    assert place.point
    if place.has_height and (by := float(terrain.too_low_by(np.array(place.point)))) > 1e-6:
        altitude = -place.point[2]
        ground = altitude + by - terrain.clearance
        raise InputError(
            f"{what}: its altitude of {altitude:g} m is under the ground there, {ground:,.1f} m, "
            f"plus terrain.clearance; give at least {altitude + by + 0.05:.1f}, or none"
        )
    ground_at = terrain.floor if task.largest_team > 1 or task.is_handed_over else terrain.ground
    lowest = float(ground_at(np.array(place.point))) + terrain.clearance + _HOVERING
    if place.has_height and -place.point[2] < lowest:
        return place._replace(point=(*place.point[:2], -lowest))
    return place


def fixed_place(terrain: Terrain, place: Place, what: str, above: float = 0.0) -> Place:
    """A base or the station. One a little under the ground stands on it."""
    place = on_the_ground(terrain, place, what, above)
    assert place.point
    altitude, ground = -place.point[2], float(terrain.ground(np.array(place.point)))
    if altitude < ground - _DATUMS:
        raise InputError(
            f"{what}: its altitude of {altitude:g} m is {ground - altitude:,.0f} m under the "
            f"ground of {terrain.name}; give it above the same level as that, or give none"
        )
    return on_the_ground(terrain, place._replace(has_height=altitude > ground), what, above)


def layers_over(terrain: Terrain, fleet: Fleet, vehicles: int, ceiling: float) -> list[float]:
    """Their heights above the terrain's floor."""
    lowest = max(fleet.lowest_layer, terrain.clearance + ROOM)
    count = vehicles if ceiling == math.inf else min(vehicles, _LAYERS_UNDER_A_CEILING)
    return [lowest + k * fleet.spacing for k in range(count)]
