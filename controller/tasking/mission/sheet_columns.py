"""What the columns of a sheet of vehicles or tasks mean: a key, and the unit that it is in."""

import difflib
import logging
import math
import re
from typing import NamedTuple

from controller.config.section import SHORT_KEYS
from messaging.errors import InputError
from messaging.files.table import Table
from messaging.files.units import ACCELERATION, LENGTH, SPEED, TIME, Units, in_si, plain_unit

AXES = ("north", "east", "down")
MOMENTS = (
    "earliest",
    "latest",
    "last_visit",
    "closes",
    "available",
)  # counted from the mission's start
SPANS = ("duration", "endurance", "turnaround", "longest_gap", "longest_duration", "half_life")
# Stored sheets have columns of notes with names like these, such as "closed", and must still open.
_ONLY_WARNED_OF = ("closes", "longest_duration", "half_life", "sensor_range", "max_tasks")
HEMISPHERES = {"latitude": "NS", "longitude": "EW"}

_DEGREES = dict.fromkeys(("", "dd", "dms", "ddm", "dm"), 1.0) | {"rad": math.degrees(1)}
UNITS: dict[str, Units] = {
    **dict.fromkeys((*MOMENTS, *SPANS), TIME),
    **dict.fromkeys((*AXES, "altitude", "sensor_range"), LENGTH),
    **dict.fromkeys(("speed", "airspeed", "climb"), SPEED),
    **dict.fromkeys(HEMISPHERES, _DEGREES),
    "acceleration": ACCELERATION,
}
_USUAL = (
    (TIME, "s, min or h"),
    (LENGTH, "m, km or ft"),
    (SPEED, "m/s, km/h or kn"),
    (ACCELERATION, "m/s^2"),
    (_DEGREES, "decimal degrees"),
)
# What may stand beside a unit, or in its place, and changes no number.
_REMARKS = {
    **dict.fromkeys((*MOMENTS, *SPANS), r"(from|after|since)[ _](the[ _])?start|h+:mm:ss"),
    "altitude": r"agl|a?msl|asl|above[ _](mean[ _])?(sea[ _]level|ground([ _]level)?)",
    "latitude": r"decimal|deg(rees?)?|°|wgs[ _]?84|epsg:4326|\bn(orth)?\b",
    "longitude": r"decimal|deg(rees?)?|°|wgs[ _]?84|epsg:4326|\be(ast)?\b",
}

_log = logging.getLogger("opora")


class SheetColumn(NamedTuple):
    name: str  # as the header has it
    key: str
    unit: str = ""
    factor: float = 1.0  # to SI, or to degrees


def is_header(cells: list[str], known: list[str]) -> bool:
    keys = [_key_and_unit(cell, known)[0] for cell in cells]
    return "id" in keys and (len(keys) == 1 or sum(key in known for key in keys) > 1)


def read_columns(table: Table, known: list[str]) -> list[SheetColumn]:
    """A column of notes is left out, but not one that may be a misspelt constraint."""
    path, header = table.path, list(filter(None, table.columns))
    meanings = [_key_and_unit(name, known) for name in header]
    keys = [key for key, _ in meanings]
    if not set(keys) & set(known):
        raise InputError(f"{path}: has no header; add one, such as id,north,east")
    if "id" not in keys:
        raise InputError(
            f"{path}: has no column id among {', '.join(header)!r:.200}; call the one that names "
            "each row id"
        )
    stems = [_stem(name) for name in header]
    needless = {*keys, *(AXES if "latitude" in keys else ())}
    needless |= {*_ONLY_WARNED_OF}
    absent = [key for key in known if key not in needless]
    columns: list[SheetColumn] = []
    for name, stem, (key, unit) in zip(header, stems, meanings, strict=True):
        if key not in known:
            _refuse_if_misspelt(table, name, absent)
        if key not in known or (stem != key and key in stems):
            alike = difflib.get_close_matches(
                stem[:64], {*_ONLY_WARNED_OF} & {*known} - {*keys}, 1, 0.72
            )
            hint = "".join(f"; did you mean {other}?" for other in alike)
            _log.warning("%s: ignored the column %.60r%s", path, name, hint)
        elif any(column.key == key for column in columns):
            raise InputError(f"{path}: has two columns for {key}; keep one")
        elif stem == f"{key}_min" and f"{key}_max" in stems:
            raise InputError(
                f"{path}: column {name!r:.60} may be a minimum or minutes; call it {key}, with "
                "its unit in brackets"
            )
        else:
            unit = unit or table.units.get(name, "").strip(" ()[]-").casefold()
            columns.append(_with_factor(table, name, key, unit))
    return columns


def _with_factor(table: Table, name: str, key: str, unit: str) -> SheetColumn:
    if (factor := _factor(key, unit)) is None:
        mend = next(names for units, names in _USUAL if units is UNITS[key])
        raise InputError(
            f"{table.path}: column {name!r:.60}: {unit!r:.30} is no unit of {key}; give {mend}"
        )
    if key == "altitude" and re.search("agl|ground", unit):
        _log.warning(
            "%s: %.60r is read as an altitude, which is a height above the ground only where "
            "that is at altitude 0",
            *(table.path, name),
        )
    return SheetColumn(name, key, unit, factor)


def _factor(key: str, unit: str) -> float | None:
    if key == "cost_per_metre":
        return 1 / LENGTH.get(re.split("/|per ", unit)[-1].strip(), 1.0)
    if key not in UNITS:  # points, euros or a remark
        return 1.0
    bare = plain_unit(re.sub(_REMARKS.get(key, "^$"), "", unit).strip(" ,_"))
    return UNITS[key].get(bare) if bare else 1.0


def _stem(name: str) -> str:
    stem = re.sub(r"[\s_,-]+", "_", re.split(r"[(\[]", name.casefold())[0].strip())
    return SHORT_KEYS.get(stem, stem)


def _key_and_unit(name: str, known: list[str]) -> tuple[str, str]:
    """Of "Speed (km/h)", speed_kmh or "Duration in minutes"."""
    stem, unit = _stem(name), "".join(re.split(r"[(\[]", name.casefold())[1:]).strip(" )]")
    if stem in known:
        return stem, unit
    for mark in re.finditer("[_/]", stem[:64]):
        key, suffix = stem[: mark.start()], stem[mark.end() :]
        key, suffix = SHORT_KEYS.get(key, key), f"{unit} {suffix}".strip()
        if key in known and key in UNITS and _factor(key, suffix) is not None:
            return key, suffix
    return stem, unit


def _refuse_if_misspelt(table: Table, name: str, absent: list[str]) -> None:
    stem = _stem(name)[:64]
    word, _, unit = stem.rpartition("_")
    if not (word and in_si(unit)):
        word, unit = stem, ""
    # Short words differ by a letter without being slips: town and down, last and east.
    alike = [key for key in absent if len(word) > 4 or key[:1] == word[:1]]
    if close := difflib.get_close_matches(word, alike, n=1, cutoff=0.72):
        meant = f"{close[0]} ({unit})" if unit else close[0]
        if unit and _factor(close[0], unit) is None:
            _with_factor(table, name, close[0], unit)
        raise InputError(f"{table.path}: column {name!r:.60} is unknown; did you mean {meant}?")
