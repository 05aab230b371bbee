"""Vehicles and tasks from a spreadsheet's CSV, as the sections that they stand for."""

import logging
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from controller.tasking.mission.sheet_columns import (
    AXES,
    HEMISPHERES,
    MOMENTS,
    SPANS,
    UNITS,
    SheetColumn,
    is_header,
    read_columns,
)
from messaging.errors import InputError
from messaging.files import notations
from messaging.files.table import Table
from messaging.files.text import UNREADABLE, plain_spaces
from messaging.files.units import split_quantity

_LISTS, _TEXTS = ("capabilities", "after"), ("id", "position", "problem")
_NO_NAMES = ("", "-", "\u2013", "\u2014")
_NOTHING = ("none", "n/a", "null", "nan")

_log = logging.getLogger("opora")


def read_sheet(path: Path, keys: str, most: int) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each row's line number, and its keys. An empty cell leaves its key out."""
    known = [*keys.split(), *AXES]
    table = Table(path, lambda cells: is_header(cells, known), typed=True)
    columns = read_columns(table, known)
    table.settle_decimal_mark([c.name for c in columns if c.key not in _LISTS + _TEXTS])
    entries = []
    for count, (line, cells) in enumerate(table.rows):
        if count == most:
            raise InputError(f"{path}: has more than {most:,} rows, which is the limit; split it")
        entry: dict[str, Any] = {}
        for column in columns:
            text = plain_spaces(str(cells.get(column.name, "")))
            if (content := _cell(table, line, column, text)) is not None:
                entry[column.key] = content
        _join_axes(entry, f"{path}: line {line}")
        if re.fullmatch("(grand |sub)?totals?:?|sum:?", entry.get("id", ""), re.IGNORECASE):
            raise InputError(f"{path}: line {line} looks like a row of totals; delete or rename it")
        if entry:
            entries.append((line, entry))
    _warn_of_dates(path, [c.key for c in columns if c.key in MOMENTS and not c.unit], entries)
    names = (entry["id"] for _, entry in entries if not entry.get("id", "").isascii())
    if table.is_cp1252 and (name := next(names, "")):
        _log.warning("%s: is read as Windows-1252; if %.70r is wrong, save it as UTF-8", path, name)
    nothing = {*_NOTHING} - {entry.get("id", "").lower() for _, entry in entries}
    for line, entry in entries:
        if " ".join(entry.get("after", [])).lower() in nothing:
            del entry["after"]
        yield line, entry


def _cell(table: Table, line: int, column: SheetColumn, text: str) -> Any:
    """A list of names, a text or a number, as the key needs; None if the cell is empty."""
    where = f"{table.path}: line {line}"
    if UNREADABLE in text:
        raise InputError(f"{where} is in an unknown code page; save as UTF-8")
    if notations.is_spreadsheet_error(text):
        raise InputError(
            f"{where}, {column.name}: cannot read {text!r:.40}; {notations.mend_for(text)}"
        )
    if column.key in _LISTS:
        if column.key == "capabilities" and text.lower() in _NOTHING:
            return None
        names = [name.strip(" '\"") for name in re.split("[,;|]", text.strip("[]"))]
        return [name for name in names if name not in _NO_NAMES] or None
    if column.key in _TEXTS:
        return text or None
    number = _number(table, line, column, text)
    return None if math.isnan(number) else number


def _number(table: Table, line: int, column: SheetColumn, text: str) -> float:
    if column.key in HEMISPHERES and not re.fullmatch(r"[-+\u2212]?[\d.,]*", text):
        if (degrees := notations.decimal_degrees(text, HEMISPHERES[column.key])) is not None:
            return degrees
        if re.search(r"\d[-°º: NSWO]", text):
            north, south = tuple(HEMISPHERES[column.key])
            raise InputError(
                f"{table.path}: line {line}, {column.name}: cannot read {text!r:.40}; write "
                f"decimal degrees, or degrees and minutes with {north} or {south}, as in "
                f"47°07'13.8\"{north}"
            )
    if "dm" in column.unit and column.key in HEMISPHERES and re.search(r"\d[.,]\d|\d{4}", text):
        raise InputError(
            f"{table.path}: line {line}, {column.name}: {text!r:.40} does not show where its "
            "minutes begin; part them with a space, or write decimal degrees under (deg)"
        )
    if column.key in SPANS and (seconds := notations.clock_seconds(text)) is not None:
        is_minutes = column.factor == 60 and text.endswith(":00")  # Excel's 25:00:00 for 25:00
        if text.count(":") == 2 and not (is_minutes and seconds >= 3600):
            return seconds
        raise InputError(
            f"{table.path}: line {line}, {column.name}: {text!r} may be in hours or minutes; "
            "write seconds, or all three fields, as in 0:05:30"
        )
    if column.key in MOMENTS and re.fullmatch(r"(?!0000$)0\d[0-5]\d|\d\d[0-5]\d ?h(rs)?", text):
        raise InputError(
            f"{table.path}: line {line}, {column.name}: {text!r} looks like a time of day; write "
            "seconds from the mission's start"
        )
    number, unit = split_quantity(text)
    if unit and unit in UNITS.get(column.key, {}):
        return table.number(number, line, column.name) * UNITS[column.key][unit]
    if unit and column.key in UNITS:
        raise InputError(
            f"{table.path}: line {line}, {column.name}: {unit!r} is no unit of {column.key}; "
            "write the number alone, or spell its unit out"
        )
    return table.number(text, line, column.name) * column.factor


def _join_axes(entry: dict[str, Any], where: str) -> None:
    """Replace the keys north, east and down with a position."""
    if not any(axis in entry for axis in AXES):
        return
    if "north" not in entry or "east" not in entry or "position" in entry:
        raise InputError(f"{where}: give both north and east, or a position")
    entry["position"] = [entry.pop(axis, 0.0) for axis in AXES]


def _warn_of_dates(path: Path, keys: list[str], entries: list[tuple[int, dict[str, Any]]]) -> None:
    """A spreadsheet keeps a date as days since 1900, and a time of day as a fraction of one."""
    cells = [(line, key, row[key]) for line, row in entries for key in keys if row.get(key)]
    times = [time for _, _, time in cells]
    if not times:
        return
    first, last = notations.SERIAL_DAYS
    are_dates = first <= min(times) and max(times) <= min(last, min(times) + 31)
    if max(times) < 1 or (are_dates and any(time % 60 for time in times)):
        _log.warning(
            "%s: line %d, %s: %.10g looks like a spreadsheet's date or time of day, and is read "
            "as seconds from the mission's start. If that is meant, add (s) to the header",
            *(path, *cells[0]),
        )
