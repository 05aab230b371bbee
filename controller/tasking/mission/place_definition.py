"""A place of a mission."""

from typing import NamedTuple

Point = tuple[float, float, float]
Offset = tuple[float, float]  # north and east


class Place(NamedTuple):
    """Metres north, east and down; or, with a distance table, a name in it."""

    point: Point | None = None
    name: str = ""
    degrees: Point | None = None  # latitude, longitude and altitude, if it was given so
    has_height: bool = False  # of its own; if not, it is served from the vehicle's layer
