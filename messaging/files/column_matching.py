"""Matching a table's columns to a problem's names, however they are spelt."""

import difflib
import logging
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from messaging.errors import InputError
from messaging.files.table import Table
from messaging.files.units import TIME, in_si, plain_unit

TIMES = ("t", "time", "timestamp", "seconds", "datetime")
_CLOCKS = re.compile(r"|-|utc|gmt|local|iso.*|unix|epoch|[hm]+:[ms:]+")  # given in place of a unit
_TIME_WORDS = {*TIMES, "stamp", "elapsed", "boot", "unix", "epoch"}
_FILLERS = {"utc", "since", "start", "in"}
_COUNTERS = ("millis", "micros", "milliseconds", "microseconds", "nanoseconds")
_SI = re.compile(r"(m|rad|n|kg|1|-)?(/s\^?[23]?)?")
_UNIT = re.compile(r"(.*?)\s*(?:\(([^()]*)\)|\[([^][\d][^][]*)\]|[_ /](s|sec|[mμun]s))$")


def _parts(column: str) -> tuple[str, str]:
    """A column's name as it is compared, and its unit: "Time (ms)" is time, in ms."""
    text = unicodedata.normalize("NFKC", column).casefold().strip().lstrip("'")
    name, *units = match.groups() if (match := _UNIT.match(text)) else (text,)
    return re.sub(r"[\s_.\[\]]", "", name), "".join(filter(None, units)).strip()


def _words(column: str) -> list[str]:
    """TimeUS and time_usec each have two."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", column))
    return re.findall(r"[^\W_]+", spaced.casefold())


def _is_time_with_unit(column: str) -> bool:
    *words, unit = _words(column) or [""]
    if not words or re.match(r"T[\W_]", column):  # T_min is a temperature
        return unit in _COUNTERS
    return unit in TIME and words[0] in _TIME_WORDS and set(words) <= _TIME_WORDS | _FILLERS


def seconds_per_unit(table: Table, column: str) -> float:
    """Of a time column that has no --map to convert it."""
    unit = time_unit_of(table, column)
    if unit not in TIME and not _CLOCKS.fullmatch(unit):
        raise InputError(f"{table.path}: {column!r} is in {unit!r:.20}; give it in s, min or h")
    return TIME.get(unit, 1.0)


def unit_of(table: Table, column: str) -> str:
    return _parts(column)[1] or table.units.get(column, "").strip(" ()[]").casefold()


def time_unit_of(table: Table, column: str) -> str:
    """It may also be the last word of the name, or of a note such as "(Unix ms)"."""
    unit = unit_of(table, column)
    words = _words(unit or column)
    named = [word for word in (words if unit else words[-1:]) if word in TIME]
    is_lone_letter = not unit and len(column.strip()) == 1
    is_plain = not re.search(r":|\d.*[a-zμ]", unit)  # and not h:mm or 10 ms
    if len(named) == 1 and is_plain and not is_lone_letter:
        return named[0]
    return plain_unit(unit)


class ColumnFinder:
    """`mapping` takes one of `names` to "COLUMN" or "COLUMN*FACTOR"."""

    def __init__(
        self, path: Path, names: Sequence[str], mapping: dict[str, str], choose_with: str = "--map"
    ) -> None:
        self._choose_with, self._given = choose_with, mapping
        self._path, self._mapping = path, {_parts(name)[0]: to for name, to in mapping.items()}
        known = {_parts(name)[0] for name in names}
        for name in mapping:
            if _parts(name)[0] not in known:
                raise InputError(f"--map {name}: unknown; map {', '.join(names)}")

    def group(
        self, columns: list[str], names: Sequence[str], stems: tuple[str, ...]
    ) -> list[tuple[str, float | None] | None]:
        """By the problem's own names, or else as a numbered list that counts from 0 or from 1."""
        present = {_parts(column)[0] for column in columns}
        numbered = [(stem, int(f"{stem}0" not in present)) for stem in stems]
        for stem, first in numbered:
            if not first and all(f"{stem}{k}" in present for k in range(len(names))):
                if f"{stem}{len(names)}" in present and not self._mapping:
                    raise InputError(
                        f"{self._path}: has {stem}0 to {stem}{len(names)}, and the problem takes "
                        f"{len(names)}; choose with --map, or give the right --config"
                    )
                if f"{stem}{len(names)}" not in present:
                    return [
                        self.find(columns, name, [f"{stem}{k}"]) for k, name in enumerate(names)
                    ]
        return [
            self.find(
                columns, name, [name, *(f"{stem}{k + 1}" for stem, first in numbered if first)]
            )
            for k, name in enumerate(names)
        ]

    def find(
        self, columns: list[str], name: str, spellings: Sequence[str]
    ) -> tuple[str, float | None] | None:
        factor = None
        if mapped := self._mapping.get(_parts(name)[0]):
            scaled = re.fullmatch(r"(.+?)\s*\*\s*([-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?)", mapped)
            spellings, factor = ([scaled[1]], float(scaled[2])) if scaled else ([mapped], None)
        for spelling in spellings:
            matches = [column for column in columns if column == spelling] or [
                column for column in columns if _parts(column)[0] == _parts(spelling)[0]
            ]
            if len(matches) > 1:
                raise InputError(
                    f"{self._path}: {' and '.join(map(repr, matches[:3]))} could each be {name}; "
                    f"rename one, or choose with {self._choose_with}"
                )
            if matches:
                return matches[0], factor
        if name == "t" and not mapped:
            return next(((column, None) for column in columns if _is_time_with_unit(column)), None)
        return None

    def check_mapped(self, columns: list[str]) -> None:
        """Each column that the mapping names must be there, even for an optional value."""
        for name, mapped in self._given.items():
            if not self.find(columns, name, []):
                column = mapped.partition("*")[0].strip()
                close = difflib.get_close_matches(column[:64], columns[:1000], n=1)
                mend = f"did you mean {close[0]!r:.70}?" if close else "name one of those"
                raise InputError(
                    f"{self._path}: --map {name}: no column {column:.70} among "
                    f"{', '.join(columns)!r:.200}; {mend}"
                )

    def factor(self, table: Table, is_time: bool, column: str, mapped: float | None) -> float:
        if mapped is not None:
            return mapped
        unit = time_unit_of(table, column) if is_time else unit_of(table, column)
        if is_time and (unit in TIME or _CLOCKS.fullmatch(unit)):
            return TIME.get(unit, 1.0)
        # A problem does not say which units its model is in, so only its user can convert.
        size, si = in_si(unit) or (0.0, "")
        if is_time or not (_SI.fullmatch(unit) or size == 1):
            mend = f"for {si}, use --map 'NAME={column}*{size:.10g}'"
            logging.getLogger("opora").warning(
                "%s: %r is in %r and is not converted; %s",
                *(self._path, column, unit),
                mend if si else "for that, use --map NAME=COLUMN*FACTOR",
            )
        return 1.0
