"""One column of a table, against its time column."""

import itertools
import logging
import math
import re
from pathlib import Path

from messaging.errors import InputError
from messaging.files.column_matching import TIMES, ColumnFinder, seconds_per_unit, time_unit_of
from messaging.files.notations import SERIAL_DAYS
from messaging.files.table import Table
from messaging.files.time_column import TimeColumn
from messaging.numbers import LARGEST_NUMBER

_CALENDAR_SECONDS = 1e8  # a first time beyond this counts from 1970, and not from the start
_LATEST_UNIX_SECONDS = 1e10
_DATE_DIGITS = re.compile(r"20\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-4])?")


def read_time_series(path: Path, name: str, most_rows: int) -> tuple[list[float], list[float]]:
    """Rising times in seconds, and their values. Dates and clocks count from the earliest row."""
    finder = ColumnFinder(path, ("t", name), {}, choose_with="`column`")

    def columns(cells: list[str]) -> tuple[str | None, str | None]:
        value = finder.find(cells, name, [name])
        others = [cell for cell in cells if not value or cell != value[0]]
        # A lone T may be a temperature, so the whole words come first.
        time = finder.find(others, "t", ["t"] * ("t" in others) + [*TIMES[1:], "t"])
        return time[0] if time else None, value[0] if value else None

    table = Table(path, lambda cells: None not in columns(cells))
    time, value = columns(table.columns)
    if time is None or value is None:
        wanted = name if value is None else "the time"
        mend = "name it in a header, or set `column`" if value is None else "name it t or time"
        raise InputError(
            f"{path}: no column for {wanted:.64} among {', '.join(table.columns)!r:.200}; {mend}"
        )
    table.settle_decimal_mark([time, value])
    table.first_rows(1)  # a row of units comes before it
    unit = time_unit_of(table, time)
    clock = TimeColumn(table, time, seconds_per_unit(table, time), unit)
    rows = _rows(table, clock, time, value, most_rows)
    if all(earlier[0] >= later[0] for earlier, later in itertools.pairwise(rows)):
        rows.reverse()  # the newest came first
    for earlier, later in itertools.pairwise(rows):
        if later[0] <= earlier[0]:
            raise InputError(
                f"{path}: line {later[2]}, {time}: is not later than line {earlier[2]}; "
                "sort the rows, give each time once, and give dates with their UTC offset"
            )
    if clock.is_numeric and not unit and (kind := _may_be_no_seconds([row[0] for row in rows])):
        raise InputError(
            f"{path}: line {rows[0][2]}, {time}: {rows[0][0]:.15g} may be {kind}; write dates "
            f'such as 2030-01-31T12:00, or give the unit, as in "{time} (s)" or "{time} (ms)"'
        )
    origin = rows[0][0] if rows[0][0] > _CALENDAR_SECONDS or clock.is_time_of_day else 0.0
    if origin and clock.is_time_of_day:
        logging.getLogger("opora").warning(
            "%s: the time on line %d is taken as the start; else write seconds from the start",
            *(path, rows[0][2]),
        )
    rows = [row for row in rows if not math.isnan(row[1])]
    if not rows:
        raise InputError(f"{path}: has no value for {value}; fill in its column")
    return [row[0] - origin for row in rows], [row[1] for row in rows]


def _may_be_no_seconds(times: list[float]) -> str:
    first, last = times[0], times[-1]
    if first > _LATEST_UNIX_SECONDS:
        return "a Unix time in a smaller unit, or a date's digits"
    if all(_DATE_DIGITS.fullmatch(f"{t:.15g}") for t in times):
        return "a date's digits"
    in_range = SERIAL_DAYS[0] <= first and last <= SERIAL_DAYS[1]
    is_daily = len(times) > 1 and times[1] - first <= 1
    return "a spreadsheet's number for a date" if in_range and is_daily else ""


def _rows(
    table: Table, clock: TimeColumn, time: str, value: str, most: int
) -> list[tuple[float, float, int]]:
    """The time, the value or NaN, and the line. A row that is repeated whole counts once."""
    rows: list[tuple[float, float, int]] = []
    for line, cells in table.rows:
        t = clock.seconds(line, cells)
        number = table.number(cells.get(value), line, value)
        if math.isnan(t) and math.isnan(number):
            continue
        if not abs(t) <= LARGEST_NUMBER or abs(number) > LARGEST_NUMBER:
            column = value if abs(t) <= LARGEST_NUMBER else time
            raise InputError(f"{table.path}: line {line}, {column}: give a finite number")
        if not table.is_aligned(cells):
            raise InputError(f"{table.path}: line {line} lacks a cell; fill it in, or use commas")
        if not rows or (t, number) != rows[-1][:2]:
            rows.append((t, number, line))
        if len(rows) > most:
            raise InputError(f"{table.path}: has more than the limit of {most:,} rows; shorten it")
    if not rows:
        raise InputError(f"{table.path}: has no rows; give a time and a value in each")
    empty = [line for _, number, line in rows if math.isnan(number)]
    if 0 < len(empty) < len(rows):
        logging.getLogger("opora").warning(
            "%s: %s is empty in %d row(s), first on line %d; the value before holds there",
            *(table.path, value, len(empty), empty[0]),
        )
    return rows
