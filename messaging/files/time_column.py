"""A table's times: numbers in some unit, dates, or the time of day."""

import logging
import math
import re
from datetime import UTC, datetime
from typing import Any

from messaging.errors import InputError
from messaging.files.notations import clock_seconds
from messaging.files.table import Table

_DAY = 86_400.0
_LOCAL_DATE = re.compile(r"(\d{1,4})([-/.])(\d\d?)\2(\d{1,4})(?:[ T,]+(.+))?")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DAY_AND_MONTH = (
    re.compile(r"(?P<day>\d\d?)[ -](?P<month>[A-Za-z]{3,9})[ -](?P<year>\d{4})"),
    re.compile(r"(?P<month>[A-Za-z]{3,9}) (?P<day>\d\d?),? (?P<year>\d{4})"),
)
_ROWS_SEARCHED = 5000  # for a day beyond the twelfth


class TimeColumn:
    """Reads rows in the file's order. `factor` takes numbers to seconds; `unit` is the header's."""

    def __init__(self, table: Table, column: str, factor: float, unit: str) -> None:
        self._table, self._column, self._factor, self._unit = table, column, factor, unit
        self._date = next((name for name in table.columns if name.lower() == "date"), "")
        self._day_first: bool | None = None
        self._latest, self._midnight = -math.inf, 0.0
        self._has_warned = False
        self.is_numeric, self.is_time_of_day = True, False

    def seconds(self, line: int, cells: dict[str, Any]) -> float:
        """NaN for an empty cell."""
        cell = cells.get(self._column)
        try:
            return self._table.number(cell, line, self._column) * self._factor
        except InputError:
            text = str(cell).strip()
            if re.fullmatch(r"[-+]?\d*[.,]?\d*[.,]\d{1,3}", text):  # a number, and no date
                raise
        self.is_numeric = False
        clock = clock_seconds(text, self._unit.startswith(("mm:", "min")))
        if clock is not None and not cells.get(self._date):
            return self._past_midnight(text, clock)
        if clock is not None:
            text = f"{str(cells[self._date]).strip()} {text}"
        if (moment := self._moment(text, line)) is None:
            raise InputError(
                f"{self._table.path}: line {line}, {self._column}: cannot read {text!r:.40}; "
                "write seconds, 12:00:00.5, or dates such as 2030-01-31T12:00:00.5"
            )
        return moment

    def _past_midnight(self, text: str, clock: float) -> float:
        if not (self._has_warned or self._unit) and re.fullmatch(r"\d+:\d\d", text):
            self._has_warned = True
            logging.getLogger("opora").warning(
                '%s: %s is read as hours and minutes; else name the column "%s (mm:ss)"',
                *(self._table.path, text, self._column),
            )
        if clock < self._latest - _DAY / 2:
            self._midnight += _DAY
        self._latest, self.is_time_of_day = clock, True
        return self._midnight + clock

    def _moment(self, text: str, line: int) -> float | None:
        try:
            if re.match(r"\d{4}-\d\d-\d\d", text):
                moment = datetime.fromisoformat(text.removesuffix(" UTC"))
                return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        except ValueError:
            pass  # it may still end in 1:30 PM
        match = _LOCAL_DATE.fullmatch(_with_month_as_number(text))
        if not match or 4 not in (len(match[1]), len(match[4])):
            return None
        year, month, day = int(match[1]), int(match[3]), int(match[4])
        if len(match[4]) == 4:
            year, day = day, year
            if match[2] != "." and not self._is_day_first(text, line):
                month, day = day, month
        try:
            midnight = datetime(year, month, day, tzinfo=UTC).timestamp()
        except ValueError:
            return None
        clock = clock_seconds(match[5] or "0:00")
        return None if clock is None else midnight + clock

    def _is_day_first(self, text: str, line: int) -> bool:
        if self._day_first is None:
            rows = self._table.first_rows(_ROWS_SEARCHED)
            texts = (str(cells.get(c)) for _, cells in rows for c in (self._column, self._date))
            found = (_LOCAL_DATE.fullmatch(one.strip()) for one in (text, *texts))
            pairs = [(int(match[1]), int(match[3])) for match in found if match]
            firsts, seconds = zip(*pairs, strict=True)
            is_one_day = len(set(pairs)) == 1 and len(rows) < _ROWS_SEARCHED
            if max(*firsts, *seconds) <= 12 and not is_one_day:
                raise InputError(
                    f"{self._table.path}: line {line}, {self._column}: {text!r:.40} may have the "
                    "day or the month first; write dates such as 2030-01-31T12:00:00.5"
                )
            self._day_first = max(seconds) <= 12
        return self._day_first


def _with_month_as_number(text: str) -> str:
    for pattern in _DAY_AND_MONTH:
        if (match := pattern.match(text)) and (name := match["month"][:3].lower()) in _MONTHS:
            return f"{match['year']}/{_MONTHS.index(name) + 1}/{match['day']}{text[match.end() :]}"
    return text
