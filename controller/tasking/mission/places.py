"""The three ways to say where things are: metres, degrees, or a table of distances."""

import difflib
import math

import numpy as np

from controller.config.section import Section
from controller.tasking.mission.definition import DistanceTable
from controller.tasking.mission.place_definition import Place, Point
from messaging.files.text import plain_spaces
from plant.geodesy import north_east_down

PLACE_KEYS = "position latitude longitude altitude"
TABLE_KEYS = "places from to metres"
MOST_METRES, MOST_METRES_ON_THE_GLOBE, MOST_TABLE_PLACES = 1e8, 1e6, 1000


class PlaceReader:
    """Reads places, and holds them all to the way in which the first was given."""

    def __init__(self, table: DistanceTable | None, origin: Point | None = None) -> None:
        self.table, self.origin = table, origin
        self.in_metres = False

    def place(self, section: Section) -> Place:
        geographic = [key for key in ("latitude", "longitude", "altitude") if key in section]
        if geographic and ("position" in section or self.table or self.in_metres):
            raise section.error(geographic[0], "cannot be mixed with position; use one throughout")
        if self.table:
            return self._named(section, self.table)
        if geographic or self.origin:
            return self._geographic(section)
        if "position" not in section:
            raise section.error(
                "position", "missing; give [north, east] in metres, or latitude and longitude"
            )
        content = section.raw("position")
        if not isinstance(content, list) or len(content) not in (2, 3):
            raise section.error(
                "position",
                "must be [north, east] or [north, east, down], in metres with decimal points; "
                "a name needs a [distances] table",
            )
        north, east, down = [*section.array("position", ((None, "axis"),)).tolist(), 0.0][:3]
        if max(abs(north), abs(east), abs(down)) > MOST_METRES:
            raise section.error("position", f"must lie within {MOST_METRES:g} m of the origin")
        self.in_metres = True
        return Place((north, east, down), has_height=len(content) == 3)

    def _geographic(self, section: Section) -> Place:
        for key in ("latitude", "longitude"):
            if key not in section:
                raise section.error(key, "missing; this mission's places are in degrees")
        latitude = section.number("latitude", least=-90, most=90)
        longitude = section.number("longitude", least=-180, most=360)
        altitude = section.number("altitude", 0.0, least=-1e4, most=1e5)
        self.origin = self.origin or (latitude, longitude, 0.0)
        north, east, _ = north_east_down((latitude, longitude, altitude), self.origin).tolist()
        if not math.hypot(north, east) <= MOST_METRES_ON_THE_GLOBE:
            raise section.error(
                "latitude",
                f"is over {MOST_METRES_ON_THE_GLOBE / 1000:,.0f} km from the first base; "
                "check the signs of both, and that latitude and longitude are not swapped",
            )
        if longitude > 180:
            longitude -= 360
        degrees = latitude, longitude, altitude
        return Place((north, east, -altitude), degrees=degrees, has_height="altitude" in section)

    def _named(self, section: Section, table: DistanceTable) -> Place:
        key = "position" if "position" in section else "id"
        content = section.raw(key)
        if not isinstance(content, str | int):
            raise section.error("position", "must name a place in [distances]")
        name = _plain(content)
        if name not in table.rows:
            close = difflib.get_close_matches(name[:64], table.rows, n=1)
            mend = f"did you mean {close[0]}?" if close else "add it there, or name a position"
            raise section.error(key, f"{name!r:.70} is not in [distances]; {mend}")
        return Place(name=name)


def read_table(blocks: list[Section]) -> DistanceTable | None:
    """A way back that is not given is as long as the way there. Other pairs cannot be flown."""
    if not blocks:
        return None
    sides = [
        [_place_names(block, side if side in block else "places") for side in ("from", "to")]
        for block in blocks
    ]
    names = dict.fromkeys(name for pair in sides for side in pair for name in side)
    if len(names) > MOST_TABLE_PLACES:
        raise blocks[0].error("places", f"the limit is {MOST_TABLE_PLACES:,}; give positions")
    rows = {name: k for k, name in enumerate(names)}
    metres = np.full((len(rows), len(rows)), math.nan)
    for block, (origins, ends) in zip(blocks, sides, strict=True):
        shape = (len(origins), "place to fly from"), (len(ends), "place to fly to")
        given = block.array("metres", shape, least=0.0, infinite=True)
        cells = np.ix_([rows[name] for name in origins], [rows[name] for name in ends])
        if (given[np.isfinite(given)] > MOST_METRES).any():
            raise block.error("metres", f"may be {MOST_METRES:g} at most; write inf for no way")
        if (~np.isnan(metres[cells]) & (metres[cells] != given)).any():
            raise block.error("metres", "differs from an earlier table; give each distance once")
        metres[cells] = given
    metres = np.where(np.isnan(metres), metres.T, metres)
    metres[np.isnan(metres)] = math.inf
    np.fill_diagonal(metres, 0.0)
    return DistanceTable(rows, metres)


def _plain(name: str | int) -> str:
    return plain_spaces(str(name))


def _place_names(block: Section, key: str) -> list[str]:
    content = block.raw(key)
    if isinstance(content, list) and all(isinstance(name, str | int) for name in content):
        names = list(map(_plain, content))
        if names and all(name.isprintable() for name in names) and len({*names}) == len(names):
            return names
    raise block.error(key, 'must list different names, as in ["base", "north field"]')
