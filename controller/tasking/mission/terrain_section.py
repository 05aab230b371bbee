"""A mission file's [terrain], and its places set on that ground."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from controller.config.section import Section
from controller.tasking.airspace.terrain import ROOM, Terrain
from controller.tasking.airspace.terrain_file import read_terrain
from controller.tasking.airspace.terrain_zones import points_of
from controller.tasking.mission.definition import Area, Fleet, Place, Point, Station, Task, Vehicle
from controller.tasking.mission.heights import beside_its_base
from messaging.errors import InputError
from plant.arrays import Array

ANTENNA = 2.0  # metres above the ground, of a station with no altitude
MOST_PLACES = 1500

_LAYERS_UNDER_A_CEILING = 4
_USUAL_CLEARANCE = 15.0
_FARTHEST = 10_000.0  # metres from a base, up to which ground is read for tasks to come
_ON_THE_GROUND = 0.5  # metres
_HOVERING = 1.0  # metres by which a vehicle may sink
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
        for area in self.areas:
            refuse_gaps_between(terrain, shapely.get_coordinates(area.shape), f"area[{area.id}]")
        refuse_gaps_between(terrain, self.corners, "terrain.file: between the mission's places")
        return SitePlaces(vehicles, tasks, station, self.areas)


def refuse_gaps_between(terrain: Terrain, points: Array, what: str) -> None:
    """`what` names them."""
    if not terrain.covers(points).all():
        raise InputError(f"{what}: {_uncovered(terrain, points[~terrain.covers(points)][0])}")
    if len(points) > 1 and (gaps := np.argwhere(np.isnan(terrain.heights))).size:
        hull = shapely.MultiPoint(terrain.indices(points)).convex_hull.buffer(1.0)
        if (under := gaps[shapely.contains_xy(hull, gaps)]).size:
            north, east = points_of(terrain, under[:1].astype(float))[0]
            raise InputError(
                f"{what}: {terrain.name} has a gap in its data there, {north:,.0f} m north and "
                f"{east:,.0f} m east of the origin; fill it, as its height is not known"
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
