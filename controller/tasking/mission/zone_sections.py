"""A mission file's [[no_fly]] and [fence], as zones in the mission's metres."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from controller.config.section import Section
from controller.tasking.airspace.geo_files import Outline, read_outlines
from controller.tasking.airspace.zones import Zone, Zones, round_shape
from controller.tasking.mission import entries
from controller.tasking.mission.heights import USUAL_HEIGHT
from controller.tasking.mission.outlines import check_near, in_metres, mended, polygons, projected
from controller.tasking.mission.places import PlaceReader
from controller.tasking.mission.vehicle_definition import Vehicle
from messaging.errors import InputError
from messaging.files.text import plain_spaces
from plant.arrays import Array

MOST_ZONES, MOST_CORNERS = 1000, 3000  # within the fleet's reach, and with small details dropped
MOST_DRAWN_CORNERS = 500_000

_SHAPE_KEYS = "polygon position latitude longitude radius file"
_DETAIL = 0.25  # metres

_log = logging.getLogger("opora")


class ZoneReader:
    def __init__(self, places: PlaceReader, vehicles: Sequence[Vehicle], source: str) -> None:
        self._places, self._vehicles, self._source = places, vehicles, source
        self.files: list[Path] = []

    def read(self, top: Section) -> Zones:
        listed = top.sections("no_fly", f"id {_SHAPE_KEYS} floor ceiling")
        section = top.section("fence", f"{_SHAPE_KEYS} ceiling")
        if not listed and not section.given:
            return Zones()
        if self._places.table:
            key = "no_fly" if listed else "fence"
            raise top.error(key, "needs positions; a distance table does not say where legs run")
        no_fly = [
            zone for number, one in enumerate(listed, 1) for zone in self._no_fly(one, number)
        ]
        fence, also_out = self._fence(section)
        no_fly = [zone for zone in no_fly + also_out if self._is_within_reach(zone)]
        shapes = [zone.shape for zone in [*no_fly, fence] if zone]
        corners = int(shapely.get_num_coordinates(shapely.simplify(shapes, _DETAIL)).sum())
        if len(no_fly) > MOST_ZONES or corners > MOST_CORNERS:
            raise top.error(
                "no_fly" if no_fly else "fence",
                f"{len(no_fly):,} zones and {corners:,} corners lie within the fleet's reach, and "
                f"the limits are {MOST_ZONES:,} and {MOST_CORNERS:,}; cut them to the site",
            )
        return Zones(no_fly, fence, self._heights(section)[1])

    def _no_fly(self, section: Section, number: int) -> Iterator[Zone]:
        name = entries.id_of(section) if "id" in section else ""
        if name:
            section.name = f"no_fly[{name}]"
        floor, ceiling = self._heights(section)
        if "file" not in section:
            zones = [self._written(section, name or str(number), keep_out=True)]
        elif not (zones := self._filed(section, name, keep_out=True, unmarked=True)):
            raise section.error("file", "has only a fence to stay inside; name it under [fence]")
        yield from (replace(zone, floor=floor, ceiling=ceiling) for zone in zones)

    def _fence(self, section: Section) -> tuple[Zone | None, list[Zone]]:
        """And the zones that a ground station's fence excludes."""
        if "file" not in section:
            if section.given and not section.content:
                raise section.error("polygon", "missing; give it, a radius, a file or a ceiling")
            has_shape = section.content.keys() - {"ceiling"}
            return self._written(section, "", keep_out=False) if has_shape else None, []
        inside = self._filed(section, "", keep_out=False, unmarked=True)
        outside = self._filed(section, "", keep_out=True, unmarked=False)
        if len(inside) < 2:
            return inside[0] if inside else None, outside
        shapes = [zone.shape for zone in inside]
        # An autopilot keeps a vehicle inside all of its fences at once.
        common = shapely.intersection_all(shapes) if self._is_marked else shapely.Polygon()
        return Zone("", polygons(common if common.area else shapely.union_all(shapes))), outside

    def _heights(self, section: Section) -> tuple[float, float]:
        floor = section.number("floor", -math.inf, least=-1e5, most=1e5)
        ceiling = float(section.array("ceiling", (), math.inf, least=-1e5, infinite=True))
        if ceiling <= floor:
            raise section.error("ceiling", f"is {ceiling:g}; it must be above floor, {floor:g}")
        levels = [-v.base.point[2] for v in self._vehicles if v.base.point]
        if 0 < ceiling <= min(*levels, 2 * USUAL_HEIGHT):
            _log.warning(
                f"{self._source or 'mission'}: {section.path('ceiling')}: {ceiling:g} lies under "
                f"the bases, and is taken as a height above them. Heights count from one level "
                f"throughout; write {ceiling + min(levels):g}"
            )
            return floor + min(levels) if floor > 0 else -math.inf, ceiling + min(levels)
        return floor, ceiling

    def _written(self, section: Section, name: str, keep_out: bool) -> Zone:
        if "polygon" not in section:
            if "radius" not in section:
                raise section.error("polygon", "missing; give it, a place and a radius, or a file")
            point = self._places.place(section).point
            assert point
            return _round(name, point[:2], section.number("radius", least=0.01, most=1e6), keep_out)
        _alone(section, "polygon")
        corners = section.array("polygon", ((None, "corner"), (2, "axis")))
        if self._places.origin:
            if (np.abs(corners) > [90, 360]).any():
                raise section.error("polygon", "must be [latitude, longitude], like the bases")
            corners = self._projected(corners)
        check_near(section, "polygon", corners, self._places.origin)
        if not (shape := mended([corners])).area:
            raise section.error("polygon", "encloses nothing; give three corners or more")
        return Zone(name, shape)

    def _filed(self, section: Section, prefix: str, keep_out: bool, unmarked: bool) -> list[Zone]:
        _alone(section, "file")
        if not self._places.origin:
            raise section.error("file", "has degrees; give the bases as latitude and longitude")
        path = Path(self._source).parent / section.file_name("file")
        try:
            outlines = read_outlines(path)
        except InputError as error:
            raise section.error("file", str(error)) from None
        if sum(len(ring) for outline in outlines for ring in outline.rings) > MOST_DRAWN_CORNERS:
            raise section.error("file", f"has over {MOST_DRAWN_CORNERS:,} corners; cut it down")
        self.files.append(path)
        self._is_marked = outlines[0].keep_out is not None
        firsts = [outline.rings[0][0] for outline in outlines if outline.rings[0]]
        check_near(
            section, "file", self._in_metres(np.reshape(firsts, (-1, 2))), self._places.origin
        )
        zones = []
        for number, outline in enumerate(outlines, 1):
            if outline.keep_out == keep_out or (unmarked and outline.keep_out is None):
                own = "".join(filter(str.isprintable, plain_spaces(outline.name)))[:64]
                name = f"{prefix or path.stem} {number}" if len(outlines) > 1 else prefix
                name = own if own and not (prefix and len(outlines) == 1) else name or path.stem
                zones.append(self._drawn(outline, name, keep_out))
                if not zones[-1].shape.area:
                    raise section.error("file", f"{path}: {name} encloses nothing; draw it again")
        return zones

    def _drawn(self, outline: Outline, name: str, keep_out: bool) -> Zone:
        if outline.radius:
            (centre,) = self._in_metres(np.array(outline.rings[0])).tolist()
            return _round(name, centre, outline.radius, keep_out)
        rings = [np.reshape(ring, (-1, 2)) for ring in outline.rings]
        return Zone(name, mended([self._projected(ring) for ring in rings]))

    def _projected(self, ring: Array) -> Array:
        assert self._places.origin
        return projected(ring, self._places.origin)

    def _in_metres(self, degrees: Array) -> Array:
        assert self._places.origin
        return in_metres(degrees, self._places.origin)

    def _is_within_reach(self, zone: Zone) -> bool:
        bases = shapely.points([v.base.point[:2] for v in self._vehicles if v.base.point])
        ranges = [1000 + 2 * v.speed * v.endurance for v in self._vehicles]
        return bool((shapely.distance(zone.shape.envelope, bases) <= ranges).any())


def _alone(section: Section, key: str) -> None:
    for other in _SHAPE_KEYS.split():
        if other != key and other in section:
            raise section.error(other, f"cannot go with {key}; keep one")


def _round(name: str, centre: Sequence[float], radius: float, keep_out: bool) -> Zone:
    circle = centre[0], centre[1], radius
    return Zone(name, round_shape(*circle, keep_out), circle=circle)
