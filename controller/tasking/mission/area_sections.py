"""One area or corridor, from a file's section or from a message."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from controller.config.section import Section
from controller.tasking.airspace.geo_files import Outline, read_areas
from controller.tasking.airspace.terrain_zones import TOO_HIGH, is_of_the_terrain
from controller.tasking.mission import entries
from controller.tasking.mission.definition import MissionDefinition
from controller.tasking.mission.heights import beside_its_base
from controller.tasking.mission.outlines import check_near, mended, projected
from controller.tasking.mission.place_definition import Place
from controller.tasking.mission.places import PlaceReader
from controller.tasking.mission.task_definition import Area, Task
from controller.tasking.mission.vehicle_definition import Vehicle
from messaging.errors import InputError
from messaging.files.text import plain_spaces
from plant.arrays import Array

SHAPE_KEYS = "polygon holes line width swath height"
AREA_KEYS = f"id {SHAPE_KEYS} value earliest latest closes capabilities longest_gap last_visit"
MOST_AREAS, MOST_AREA_CORNERS = 200, 20_000

_USUAL_HEIGHT = 30.0  # metres
_UNSEEN = 0.005  # of an area, that the terrain may put out of reach
_OF_A_TASK = ("id", "value", "earliest", "latest", "closes", "capabilities")


def written_out(section: Section, places: PlaceReader, folder: Path) -> Iterator[Section]:
    """A section for each shape of its file, with that shape's corners in place of the file."""
    if "file" not in section:
        yield section
        return
    for key in ("polygon", "holes", "line"):
        if key in section:
            raise section.error(key, "cannot go with file; keep one")
    if not places.origin:
        raise section.error("file", "has degrees; give the bases as latitude and longitude")
    path = folder / section.file_name("file")
    try:
        outlines = read_areas(path)
    except InputError as error:
        raise section.error("file", str(error)) from None
    if len(outlines) > MOST_AREAS:
        raise section.error("file", f"has {len(outlines):,} shapes, and the limit is {MOST_AREAS}")
    given = {key: value for key, value in section.content.items() if key != "file"}
    for name, outline in zip(_names(section, path, outlines), outlines, strict=True):
        first, *holes = ([list(corner) for corner in ring] for ring in outline.rings)
        shape: dict[str, Any] = {"line": first} if outline.is_line else {"polygon": first}
        own = {"width": outline.width} if outline.width else {}
        keys = own | given | shape | {"id": name} | ({"holes": holes} if holes else {})
        yield Section(f"area[{name}]", keys, AREA_KEYS)


def _names(section: Section, path: Path, outlines: list[Outline]) -> list[str]:
    prefix = entries.id_of(section) if "id" in section else ""
    own = ["".join(filter(str.isprintable, plain_spaces(o.name)))[:64] for o in outlines]
    if not prefix and all(own) and len(set(own)) == len(own):
        return own
    prefix = prefix or path.stem[:56]
    return [prefix] if len(own) == 1 else [f"{prefix[:56]}-{k + 1}" for k in range(len(own))]


def read_area(section: Section, places: PlaceReader, vehicles: Sequence[Vehicle]) -> Area:
    if places.table:
        raise section.error(
            "polygon", "needs positions; a distance table does not say where to fly"
        )
    if "swath" not in section:
        raise section.error("swath", "missing; give the width in metres that one pass sees")
    shape, height = _shape(section, places), section.number("height", _USUAL_HEIGHT, 1.0, 1e4)
    north, east = shape.representative_point().coords[0]
    base = beside_its_base(Place((north, east, 0.0)), vehicles)
    assert base.point
    if isinstance(section.raw("value"), list):
        raise section.error("value", "must be one number")
    own = {key: section.content[key] for key in _OF_A_TASK if key in section}
    task = entries.read_task(Section(section.name, own, entries.TASK_KEYS), base)
    swath = section.number("swath", least=0.5, most=1e4)
    return Area(_patrolled(section, task), shape, swath, height, base.point[2] - height)


def _patrolled(section: Section, task: Task) -> Task:
    if "longest_gap" not in section:
        if "last_visit" in section:
            raise section.error("longest_gap", "missing; a patrol needs it beside last_visit")
        return task
    gap = section.number("longest_gap", least=1.0, most=entries.LATEST_TIME)
    last = section.number("last_visit", math.inf, least=task.earliest, most=entries.LATEST_TIME)
    return replace(task, longest_gap=gap, last_visit=last)


def _shape(section: Section, places: PlaceReader) -> Any:
    if ("polygon" in section) == ("line" in section):
        raise section.error("polygon", "give it, or a line for a corridor, or a file; one of them")
    if "line" in section:
        corners = _corners(section, "line", section.raw("line"), places, is_ring=False)
        line = shapely.LineString(corners).simplify(0.1) if len(corners) > 1 else None
        if not line or line.length < 1:
            raise section.error("line", "is under a metre long; give two corners or more")
        width = section.number("width", 0.0, most=1e5)
        return line.buffer(width / 2, cap_style="flat") if width > section.number("swath") else line
    if "width" in section:
        raise section.error("width", "is for a line; leave it out")
    holes = section.raw("holes", [])
    if not isinstance(holes, list) or len(holes) > MOST_AREA_CORNERS // 20:
        raise section.error("holes", f"must list up to {MOST_AREA_CORNERS // 20:,} polygons")
    rings = [_corners(section, "polygon", section.raw("polygon"), places, is_ring=True)]
    rings += [_corners(section, "holes", hole, places, is_ring=True) for hole in holes]
    if (shape := mended(rings)).area < 1:
        mend = "give three corners or more" if places.origin else "give three corners in metres"
        raise section.error("polygon", f"encloses under a square metre; {mend}")
    return shape


def _corners(section: Section, key: str, content: Any, places: PlaceReader, is_ring: bool) -> Array:
    if isinstance(content, list) and len(content) > MOST_AREA_CORNERS:
        raise section.error(key, f"has over {MOST_AREA_CORNERS:,} corners; simplify it")
    corners = Section(section.name, {key: content}, key).array(key, ((None, "corner"), (2, "axis")))
    if places.origin:
        is_whole = (corners % 1 == 0).all() and np.ptp(corners, axis=0).max() >= 5
        if (np.abs(corners) > [90, 360]).any() or is_whole:
            raise section.error(key, "must be [latitude, longitude], like the bases")
        corners = projected(corners, places.origin, is_ring)
    check_near(section, key, corners, places.origin)
    return corners


def check_area(mission: MissionDefinition, area: Area) -> None:
    """Against the mission's airspace and its other ids."""
    where, terrain = f"area[{area.id}]", mission.terrain
    if terrain and area.height < terrain.clearance:
        raise InputError(
            f"{where}.height: is {area.height:g}, under terrain.clearance, {terrain.clearance:g}; "
            "raise it"
        )
    if not terrain and -area.down > mission.zones.ceiling - 2:
        raise InputError(f"{where}.height: lies at {-area.down:g}, too near the ceiling; lower it")
    if mission.objective == "station-time":
        raise InputError(f"{where}: cannot be swept under the objective station-time; use another")
    if (target := mission.target_of(area)).area < 1e-3:
        raise InputError(f"{where}: lies wholly in a no-fly zone or outside the fence; move it")
    for zone in filter(is_of_the_terrain, mission.zones.no_fly):
        if (share := target.intersection(zone.shape).area / target.area) > _UNSEEN:
            mend = "raise the ceiling, lower the height" if zone.id == TOO_HIGH else "fill the gap"
            raise InputError(
                f"{where}: {share:.0%} of it is {zone.id[1:-1]}, or next to that; {mend}, "
                "or leave that part out with a hole or a no-fly zone"
            )


def is_lane_of(name: str, area: str) -> bool:
    return bool(re.fullmatch(rf"{re.escape(area)}#\d+", name))
