"""Outlines from GeoJSON, KML and QGroundControl files, told apart by their content."""

import io
import json
import math
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from messaging.errors import InputError, blaming
from messaging.files.text import guess_encoding, read_head, read_text

MOST_BYTES = 32 * 2**20

Ring = list[tuple[float, float]]  # latitude and longitude

_CLOSED = 2e-5  # degrees between the ends of a line that is meant as a ring


class Outline(NamedTuple):
    """A polygon and its holes; or with a radius, a circle round the one point of its ring."""

    name: str
    rings: list[Ring]
    radius: float | None = None
    keep_out: bool | None = None  # if the file says
    is_line: bool = False  # an open one
    is_survey: bool = False  # a ground station's, and so no fence
    width: float = 0.0  # of a corridor, where the file says


def read_outlines(path: Path) -> list[Outline]:
    """For zones and the fence."""
    outlines = [one for one in _read(path) if not (one.is_line or one.is_survey)]
    if not outlines:
        raise InputError(
            f"{path}: has no polygon, closed line or fence; draw one, and save it again"
        )
    return outlines


def read_areas(path: Path) -> list[Outline]:
    """Open lines are corridors, unless the file has polygons too, beside which they are notes."""
    outlines = [one for one in _read(path) if one.keep_out is None]
    if not outlines or any(outline.radius for outline in outlines):
        lacks = "has a circle" if outlines else "has no polygon, line, survey or corridor scan"
        raise InputError(f"{path}: {lacks}; draw the area as a polygon, and save it again")
    return [one for one in outlines if one.is_survey or not one.is_line] or outlines


def _read(path: Path) -> list[Outline]:
    text = _unzipped(path) if read_head(path, 2) == b"PK" else read_text(path, MOST_BYTES)
    with blaming(str(path)):
        try:
            outlines = list(_kml(text) if text.lstrip().startswith("<") else _json(text))
        except RecursionError:
            raise InputError("is nested too deeply; export it again") from None
        except (AttributeError, IndexError, KeyError, OverflowError, TypeError):
            raise InputError(
                "has a shape that its format does not allow; export it again"
            ) from None
    return outlines


def _unzipped(path: Path) -> str:
    """A KMZ file, as Google Earth saves by default."""
    try:
        with zipfile.ZipFile(io.BytesIO(read_head(path, MOST_BYTES))) as archive:
            name = next(name for name in archive.namelist() if name.lower().endswith(".kml"))
            with archive.open(name) as file:
                content = file.read(MOST_BYTES + 1)
    except Exception:  # each way of compressing has its own errors
        raise InputError(f"{path}: is no KMZ file that can be read; save it as KML") from None
    if len(content) > MOST_BYTES:
        raise InputError(f"{path}: unpacks to more than the limit of {MOST_BYTES // 2**20} MiB")
    return content.decode(guess_encoding(content), errors="replace").lstrip("\ufeff")


def _json(text: str) -> Iterator[Outline]:
    try:
        content = _lowered(json.loads(text))
    except ValueError as error:
        raise InputError(f"is not GeoJSON, KML or a QGroundControl plan ({error})") from None
    if "geofence" in content or "filetype" in content:
        yield from _fence_of_plan(content.get("geofence") or content)
        yield from _surveys_of_plan((content.get("mission") or {}).get("items") or [])
        return
    system = str((content.get("crs") or {}).get("properties", {}).get("name", "CRS84"))
    if not re.search(r"CRS84|\b(4326|4258|4269|4283|4979)$", system):
        raise InputError(f"its coordinates are in {system!r:.60}; export it in WGS 84 (EPSG:4326)")
    yield from _geojson(content, {})


def _lowered(content: Any) -> Any:
    if isinstance(content, dict):
        return {key.lower(): _lowered(value) for key, value in content.items()}
    if isinstance(content, list) and content and isinstance(content[0], dict):
        return [_lowered(item) for item in content]
    return content


def _fence_of_plan(fence: dict[str, Any]) -> Iterator[Outline]:
    if fence.get("polygon"):  # version 1
        yield Outline("", [[_degrees(*p[:2]) for p in fence["polygon"]]], keep_out=False)
    for item in fence.get("polygons") or []:
        ring = [_degrees(*point[:2]) for point in item["polygon"]]
        yield Outline("", [ring], keep_out=not item.get("inclusion", True))
    for item in fence.get("circles") or []:
        centre, radius = _degrees(*item["circle"]["center"][:2]), _radius(item["circle"]["radius"])
        yield Outline("", [[centre]], radius, keep_out=not item.get("inclusion", True))


def _surveys_of_plan(items: list[dict[str, Any]]) -> Iterator[Outline]:
    for item in items:
        kind = str(item.get("complexitemtype")).lower()
        if key := {"survey": "polygon", "corridorscan": "polyline"}.get(kind):
            corners = [_degrees(*point[:2]) for point in item.get(key) or []]
            width = float(item.get("corridorwidth") or 0.0) * (is_line := key == "polyline")
            yield Outline("", [corners], is_line=is_line, is_survey=True, width=width)


def _geojson(node: dict[str, Any], properties: dict[str, Any]) -> Iterator[Outline]:
    kind, coordinates = str(node["type"]).lower(), node.get("coordinates")
    name = str(properties.get("name") or properties.get("id") or "")
    if kind in ("featurecollection", "geometrycollection"):
        for part in node["features" if kind == "featurecollection" else "geometries"]:
            yield from _geojson(part, properties)
    elif kind == "feature":
        if node.get("geometry"):
            yield from _geojson(node["geometry"], node.get("properties") or {})
    elif kind.startswith("multi"):
        for part in node["coordinates"]:
            yield from _geojson({"type": kind[5:], "coordinates": part}, properties)
    elif kind == "polygon":
        if rings := [[_degrees(p[1], p[0]) for p in ring] for ring in node["coordinates"]]:
            yield Outline(name, rings)
    elif kind == "linestring":
        yield from _ring_or_line(name, [_degrees(p[1], p[0]) for p in node["coordinates"]])
    elif kind != "point":
        raise InputError(f"has the type {kind!r:.40}, which is not GeoJSON's; export it as GeoJSON")
    elif coordinates and (radius := properties.get("radius", node.get("radius"))) is not None:
        yield Outline(name, [[_degrees(coordinates[1], coordinates[0])]], _radius(radius))


def _kml(text: str) -> Iterator[Outline]:
    if "<!ENTITY" in text:
        raise InputError("defines XML entities, which are not read; export it again")
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except ElementTree.ParseError as error:
        raise InputError(f"is not valid KML ({error}); export it again") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
    for mark in root.iter("placemark"):
        name = (mark.findtext("name") or "").strip()
        for polygon in mark.iter("polygon"):
            sides = [*polygon.iter("outerboundaryis"), *polygon.iter("innerboundaryis")]
            rings = [_kml_ring(ring) for side in sides for ring in side.iter("coordinates")]
            polygon.clear()
            yield Outline(name, [rings[0], *rings[1:]])
        for ring in mark.iterfind(".//linearring/coordinates"):
            yield Outline(name, [_kml_ring(ring)])
        for line in mark.iterfind(".//linestring/coordinates"):
            yield from _ring_or_line(name, _kml_ring(line))


def _kml_ring(coordinates: ElementTree.Element) -> Ring:
    words = re.sub(r",\s+", ",", " ".join((coordinates.text or "").split()).replace(" ,", ","))
    points = [word.rstrip(",").split(",") for word in words.split()]
    if any(len(point) not in (2, 3) for point in points):
        raise InputError("has coordinates that are not LONGITUDE,LATITUDE with decimal points")
    return [_degrees(point[1], point[0]) for point in points]


def _ring_or_line(name: str, line: Ring) -> Iterator[Outline]:
    if len(line) > 3 and math.dist(line[0], line[-1]) <= _CLOSED:
        yield Outline(name, [line])
    elif len(line) > 1:
        yield Outline(name, [line], is_line=True)


def _degrees(latitude: Any, longitude: Any) -> tuple[float, float]:
    try:
        point = float(latitude), float(longitude)
    except ValueError:
        point = math.nan, math.nan
    if not (abs(point[0]) <= 90 and -180 <= point[1] <= 360):
        raise InputError(
            f"has the latitude {latitude!r:.30} and the longitude {longitude!r:.30}; export it in "
            "degrees of WGS 84 (EPSG:4326), and check their order"
        )
    return point


def _radius(content: Any) -> float:
    if isinstance(content, str) and re.fullmatch(r"\d+(\.\d+)?", content.strip()):
        content = float(content)
    if not isinstance(content, int | float) or not 0 < content < 1e6:
        raise InputError(f"has the radius {content!r:.30}; give metres, above zero")
    return float(content)
