"""Telemetry tables, CSV or JSON Lines, as a stream of rows with named cells."""

import csv
import itertools
import json
import logging
import math
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from messaging.errors import InputError
from messaging.files.notations import NOT_AVAILABLE, mend_for
from messaging.files.text import read_lines
from messaging.files.units import in_si

MOST_LINE_CHARACTERS, MOST_JSON_DEPTH = 2**20, 16
_LINES_SEARCHED = 1000  # for the header, and for the decimal mark
_MOST_LINES_IN_A_CELL = 100
_MISSING = {"", "nan", "na", "n/a", "null", "none", "-", "\u2013", "\u2014", *NOT_AVAILABLE}
_NUMBER = re.compile(r"\s*[-+.,]?\d")
_ID = re.compile(r"#\S.*[,;\t|]")  # a row whose first cell is such as #12
_SPACED_ID = re.compile(r"# +\d+ *[,;\t|]")
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([ '\u2019\u00a0\u202f]\d{3})+([.,]\d+)?")
_SIGNS = str.maketrans("\u2212\uff0d\uff0b\uff0e\uff0c", "--+.,")  # typeset, and full width
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}

Row = tuple[int, dict[str, Any]]  # the line number, and the cells by column name


class Table:
    """`fits` says whether a line's cells are the header that is being looked for.

    A `typed` table is a person's and not a logger's: its rows need no numbers, and none was cut.
    One with no header is taken if it is as wide as one of `bare`, which then names its columns.
    """

    def __init__(
        self,
        path: Path,
        fits: Callable[[list[str]], bool],
        typed: bool = False,
        bare: Sequence[list[str]] = (),
    ) -> None:
        self.path, self._decimal, self._typed = path, "?", typed
        self.units: dict[str, str] = {}  # from a row of units under the header
        self._sample: list[list[str]] = []
        self._spaces = self._semicolons = False
        self._first: list[Row] = []
        self.is_cp1252 = False
        self.unended_line = 0  # the last, once it is read, if it has no newline
        lines = enumerate(read_lines(path, MOST_LINE_CHARACTERS, self._note_cp1252), 1)
        filled = ((number, line) for number, line in lines if line.strip(' \t\n,;"\x1a'))
        head = list(itertools.islice(filled, _LINES_SEARCHED))
        if not head:
            raise InputError(f"{path}: is empty; give a table with a header")
        if re.match(r"\s*\[\s*(\{|$)", head[0][1]):
            raise InputError(f"{path}: is one JSON list; write one object per line (JSON Lines)")
        if any(line.lstrip().startswith("{") for _, line in head[:5]):
            self._rest = self._objects(itertools.chain(head, filled))
            first = self.first_rows(_LINES_SEARCHED)
            self.columns = list(dict.fromkeys(name for _, cells in first for name in cells))
        else:
            place, delimiter = self._find_bare(head, bare) or self._find_header(head, fits)
            body = head[place + 1 :]
            self._sample = [_split(line, delimiter) for _, line in body]
            if typed and body and _is_row_of_units(self._sample[0]):
                self.units = dict(zip(self.columns, self._sample.pop(0), strict=False))
                del body[0]
            self._rest = self._records(itertools.chain(body, filled), delimiter)
            self._semicolons, self._spaces = delimiter == ";", delimiter == " "

    @property
    def rows(self) -> Iterator[Row]:
        """They can be gone through once."""
        taken = 0
        while True:
            if taken < len(self._first):  # a look ahead may add to them meanwhile
                yield self._first[taken]
                taken += 1
            elif row := next(self._rest, None):
                yield row
            else:
                return

    def first_rows(self, count: int) -> list[Row]:
        """A look ahead, which takes nothing from `rows`."""
        self._first += itertools.islice(self._rest, max(count - len(self._first), 0))
        return self._first[:count]

    def _note_cp1252(self) -> None:
        self.is_cp1252 = True

    def is_aligned(self, cells: dict[str, Any]) -> bool:
        """Between spaces an empty cell leaves no trace, and the later ones slip a column."""
        return not self._spaces or self.columns[-1] in cells

    def settle_decimal_mark(self, columns: list[str]) -> None:
        """Decide between 1.5 and 1,5 from the first rows of the columns that will be read."""
        places = [self.columns.index(name) for name in columns]
        for row in self._sample:
            for cell in (row[place].strip() for place in places if place < len(row)):
                marks = re.findall("[.,]", cell)
                if (
                    marks
                    and re.fullmatch(r"[-+\d.,eE]+", cell)
                    and not _GROUPED[marks[-1]].fullmatch(cell)
                ):
                    self._decimal = marks[-1]
                    return
        if (
            self._sample
            and self._semicolons
            and not any("." in "".join(row) for row in self._sample)
        ):
            self._decimal = ","

    def number(self, cell: Any, line: int, column: str) -> float:
        """NaN for a missing value."""
        if cell is None:
            return math.nan
        text = str(cell).strip()
        if not text.isascii():
            text = text.translate(_SIGNS)
        if text.lower() in _MISSING:
            return math.nan
        if self._semicolons and self._decimal == "?" and _GROUPED["."].fullmatch(text):
            self._decimal = "."
            logging.getLogger("opora").warning(
                f"{self.path}: line {line}, {column}: {text} is read with a decimal point; if "
                "that is a thousands mark, save the numbers without"
            )
        try:
            return float(self._plain(text) if isinstance(cell, str) else text)
        except ValueError:
            mend = mend_for(text)
        if any(grouped.fullmatch(text) for grouped in _GROUPED.values()):
            mend = "it may have a thousands mark or a decimal one, so write no thousands marks"
        elif not mend and _NUMBER.match(text):
            mend = "write numbers with one kind of decimal mark, and no units or thousands marks"
        mend = mend or "write a number alone"
        raise InputError(f"{self.path}: line {line}, {column}: cannot read {text!r:.40}; {mend}")

    def _plain(self, text: str) -> str:
        if _SPACED.fullmatch(text):
            return re.sub(r"[^-\d.]", "", text.replace(",", "."))
        if self._decimal == "?":  # only whole numbers, and ones like 1.250 or 1,250, seen so far
            if _GROUPED[","].fullmatch(text):
                raise ValueError
            return text.replace(",", ".")
        other = "," if self._decimal == "." else "."
        whole, mark, fraction = text.partition(self._decimal)
        if other in text and not (mark and _GROUPED[other].fullmatch(whole)):
            raise ValueError
        return whole.replace(other, "") + ("." if mark else "") + fraction

    def _find_bare(
        self, head: list[tuple[int, str]], bare: Sequence[list[str]]
    ) -> tuple[int, str] | None:
        delimiter = next((mark for mark in ";\t," if mark in head[0][1]), " ")
        cells = _split(head[0][1], delimiter)
        for names in bare:
            if len(cells) == len(names) and all(
                re.fullmatch(r"\s*[-+\d.,eE]*\d\s*", c) for c in cells
            ):
                self.columns = names
                return -1, delimiter
        return None

    def _find_header(
        self, head: list[tuple[int, str]], fits: Callable[[list[str]], bool]
    ) -> tuple[int, str]:
        widest: tuple[int, str, list[str]] = (0, ",", [])
        for (place, (_, line)), delimiter in itertools.product(enumerate(head[:100]), ",;\t| "):
            cells = [cell.strip() for cell in _split(line.lstrip("#% "), delimiter)]
            if fits(cells):
                self.columns = cells
                return place, delimiter
            if delimiter != " " and len(cells) > len(widest[2]):
                widest = place, delimiter, cells
        place, delimiter, self.columns = widest
        return place, delimiter

    def _records(self, lines: Iterator[tuple[int, str]], delimiter: str) -> Iterator[Row]:
        width, started = len(self.columns), False
        for number, line in lines:
            line = _with_continuation(line, lines, delimiter)
            if "\n" in line[:-1] and not _closes_its_quotes(line, delimiter):
                raise InputError(f"{self.path}: line {number} opens a quote; close or delete it")
            cells = _split(line, delimiter)
            units = not (started or self._typed or any(map(_NUMBER.match, cells)))
            note = line.startswith(("#", "```")) and not self._is_numbered(line)
            if note and self._typed and len(cells) == width and any(map(_NUMBER.match, cells[1:])):
                logging.getLogger("opora").warning(
                    "%s: line %d starts with # and is left out; if it is a row, quote that cell",
                    *(self.path, number),
                )
            if units or note or [cell.strip() for cell in cells] == self.columns:
                if units and len(cells) == width:
                    self.units = dict(zip(self.columns, cells, strict=True))
                continue
            if len(cells) < width and not (line.endswith("\n") or self._typed):
                return  # the logger was stopped in the middle of a line
            if any(cell.strip() for cell in cells[width:]):
                raise InputError(
                    f"{self.path}: line {number} has {len(cells)} cells, and the header {width}; "
                    "with decimal commas, separate the cells with semicolons"
                )
            started = True
            if not line.endswith("\n"):
                self.unended_line = number
            yield number, dict(zip(self.columns, cells, strict=False))

    def _is_numbered(self, line: str) -> bool:
        """Whether its # is part of a name. Among the rows 1, 2 and 4, "# 3" is commented out."""
        if self._typed and _SPACED_ID.match(line):
            return not any(re.fullmatch(r"[-+\d.,]+", row[0]) for row in self._sample if row)
        return self._typed and bool(_ID.match(line))

    def _objects(self, lines: Iterator[tuple[int, str]]) -> Iterator[Row]:
        started = False
        for number, line in lines:
            if line.lstrip().startswith(("#", "```")) or not (started or "{" in line):
                continue
            started = True
            try:
                yield number, dict(_flatten("", json.loads(line.strip().rstrip(",")), 0))
            except (ValueError, RecursionError):
                if line.endswith("\n"):
                    raise InputError(
                        f"{self.path}: line {number} is not one JSON object of up to "
                        f"{MOST_JSON_DEPTH} levels; mend or delete it"
                    ) from None


def _is_row_of_units(cells: list[str]) -> bool:
    if not cells or any(map(_NUMBER.match, cells)):
        return False
    is_unnamed = cells[0].strip(" ()[]:").lower() in ("", "-", "unit", "units")
    return sum(in_si(cell) is not None for cell in cells) >= (1 if is_unnamed else 2)


def _with_continuation(line: str, lines: Iterator[tuple[int, str]], delimiter: str) -> str:
    """A quoted cell, such as a note, may run over several lines."""
    if line.count('"') % 2 and re.search(f'(^|{re.escape(delimiter)})"', line):
        for _, more in itertools.islice(lines, _MOST_LINES_IN_A_CELL):
            line += more
            if line.count('"') % 2 == 0:
                break
    return line


def _closes_its_quotes(lines: str, delimiter: str) -> bool:
    """An inch mark further down is no end of a quoted cell, and nor is a ditto mark."""
    if re.fullmatch(rf'.*{re.escape(delimiter)} *"\n.*\d.*{re.escape(delimiter)} *"\n?', lines):
        return False
    mark = re.escape(delimiter)
    quoted = f'(^|{mark}) *"([^"]|"")*" *(?={mark}|$)'
    return "\n" not in re.sub(quoted, "", lines.rstrip("\n"))


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    try:
        return next(csv.reader([line.rstrip("\n")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _flatten(name: str, content: Any, depth: int) -> Iterator[tuple[str, Any]]:
    """{"pose": {"x": [5, 6]}} has the cells pose.x[0] and pose.x[1]."""
    if depth > MOST_JSON_DEPTH or not (depth or isinstance(content, dict)):
        raise ValueError
    if isinstance(content, dict):
        for key, value in content.items():
            yield from _flatten(f"{name}.{key}" if name else key, value, depth + 1)
    elif isinstance(content, list):
        for k, value in enumerate(content):
            yield from _flatten(f"{name}[{k}]", value, depth + 1)
    else:
        yield name, content
