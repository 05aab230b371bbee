"""A plant that has already flown: telemetry, with its columns matched to the problem's names."""

import itertools
import logging
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from messaging.errors import InputError
from messaging.files.column_matching import TIMES, ColumnFinder, time_unit_of
from messaging.files.table import Row, Table
from messaging.files.time_column import TimeColumn
from messaging.files.units import TIME
from messaging.numbers import LARGEST_NUMBER
from plant.arrays import Array
from plant.clock import STRAGGLE_SECONDS, is_straggler, rebooted
from plant.events import Sample, Start
from plant.logs.time_units import seconds_per_count

_NO = ("0", "0.0", "0,0", "false", "no", "n", "f", "off")
_ROWS_JUDGED = 2000  # for the unit of time, the order of the rows, and whether they are sparse
MOST_REVERSED_ROWS = 500_000

_log = logging.getLogger("opora")


class _Reading(NamedTuple):
    t: float
    y: Array
    u: Array
    is_applied: bool
    is_aligned: bool


class TelemetryLog:
    """`mapping` takes a name to "COLUMN" or "COLUMN*FACTOR". `skipped` counts unusable rows.

    With `allows_missing`, an empty cell is a reading of NaN, and its row is still used.
    """

    def __init__(
        self,
        path: Path,
        measured: Sequence[str],
        inputs: Sequence[str],
        mapping: dict[str, str],
        allows_missing: bool = False,
    ) -> None:
        self._allows_missing = allows_missing
        self._finder = ColumnFinder(path, ("t", *measured, *inputs, "applied"), mapping)
        self._table = table = Table(path, lambda cells: self._fits(cells, measured))
        self._finder.check_mapped(table.columns)
        time = self._finder.find(table.columns, "t", TIMES)
        readings = self._finder.group(table.columns, measured, ("x", "y", "state"))
        commands = self._finder.group(table.columns, inputs, ("u", "control"))
        for name, column in zip(("t", *measured), (time, *readings), strict=True):
            if column is None:
                raise InputError(
                    f"{path}: no column for {name} among {', '.join(table.columns)!r:.200}; "
                    f"name it in a header, or use --map {name}=COLUMN"
                )
        self._lacking = [name for name, found in zip(inputs, commands, strict=True) if not found]
        self._has_some_inputs, self.has_inputs = any(commands), bool(commands) and all(commands)
        used = time, *readings, *(commands if self.has_inputs else ())
        self._columns, self._measurements = [column for column in used if column], len(measured)
        table.settle_decimal_mark([name for name, _ in self._columns])
        self._applied = self._finder.find(table.columns, "applied", ["applied"])
        self.skipped: Counter[str] = Counter()

    def time_mapping(self, period: float) -> dict[str, str]:
        """The mapping to add where the times name no unit, and the period shows that of them."""
        rows, (column, factor) = self._table.first_rows(_ROWS_JUDGED), self._columns[0]
        if factor is not None or time_unit_of(self._table, column) in TIME:
            return {}
        first = self._columns[1][0]
        try:
            times = [
                self._table.number(cells.get(column), line, column)
                for line, cells in rows
                if not math.isnan(self._table.number(cells.get(first), line, first))
            ]
        except InputError:  # dates, or a fault that `events` reports
            return {}
        factor = seconds_per_count(self._table.path, column, np.array(times), period)
        return {} if factor == 1 else {"t": f"{column}*{factor!r}"}

    def events(self) -> Iterator[tuple[Start | Sample, Array | None]]:
        """With each sample, the input that was really applied, if the log has it."""
        if self._has_some_inputs and not self.has_inputs:
            _log.warning(
                "%s: has no column for %s, so no input is used; add --map %s=COLUMN",
                *(self._table.path, ", ".join(self._lacking), self._lacking[0]),
            )
        origin, latest, count = math.nan, math.nan, 0
        for t, y, u, is_applied, is_aligned in self._arranged(self._readings()):
            usable = np.abs(y) < LARGEST_NUMBER
            if self._allows_missing:
                usable = (usable | np.isnan(y)) & is_aligned
            if not abs(t) < LARGEST_NUMBER or not usable.all():
                self.skipped["incomplete"] += 1
            elif is_straggler(latest, t, within=min(STRAGGLE_SECONDS, (latest - origin) / 2)):
                self.skipped["repeated" if t == latest else "out of order"] += 1
            else:
                if not t > latest:  # the first row, or the clock began again
                    origin = t
                    yield Start(t), None
                known = is_applied and len(u) > 0 and bool((np.abs(u) < LARGEST_NUMBER).all())
                yield Sample(t - origin, y, count, applied=known), u if known else None
                latest, count = t, count + 1

    def _readings(self) -> Iterator[_Reading]:
        table, (time, *others) = self._table, [name for name, _ in self._columns]
        table.first_rows(1)  # a row of units comes before it
        per_count, *factors = (
            self._finder.factor(table, k == 0, *column) for k, column in enumerate(self._columns)
        )
        clock = TimeColumn(table, time, per_count, time_unit_of(table, time))
        for line, cells in self._whole_rows():
            t = clock.seconds(line, cells)
            values = np.array([table.number(cells.get(name), line, name) for name in others])
            values *= factors
            y, u = values[: self._measurements], values[self._measurements :]
            yield _Reading(t, y, u, self._is_applied(cells), table.is_aligned(cells))

    def _whole_rows(self) -> Iterator[Row]:
        table, last = self._table, self._table.columns[-1]
        for line, cells in table.rows:
            if line == table.unended_line and last in dict(self._columns):
                is_cut = cells[last].rstrip("+-").endswith(("e", "E"))
                _log.warning(
                    "%s: the last line, %d, has no end, so its %s of %.40r may be cut short",
                    *(table.path, line, last, cells[last]),
                )
                if is_cut:
                    self.skipped["incomplete"] += 1
                    return
            yield line, cells

    def _arranged(self, readings: Iterator[_Reading]) -> Iterable[_Reading]:
        """Oldest first, and with the cells of sparse rows brought together."""
        path, head = self._table.path, list(itertools.islice(readings, _ROWS_JUDGED))
        rows: Iterable[_Reading] = itertools.chain(head, readings)
        steps = np.diff([row.t for row in head if math.isfinite(row.t)])
        if (steps < 0).sum() > max(1, 10 * (steps > 0).sum()):
            rows = list(itertools.islice(rows, MOST_REVERSED_ROWS + 1))[::-1]
            if len(rows) > MOST_REVERSED_ROWS:
                raise InputError(
                    f"{path}: its rows are in reverse order, and the limit for that is "
                    f"{MOST_REVERSED_ROWS:,}; sort them with the oldest first"
                )
        if not head or not all(row.is_aligned for row in head):
            return rows
        has_y, has_u = ~np.isnan([row.y for row in head]), ~np.isnan([row.u for row in head])
        is_usable = has_y.any(axis=1) if self._allows_missing else has_y.all(axis=1)
        if has_u.any(axis=0).all() and not (is_usable & has_u.all(axis=1)).any():
            rows = _with_inputs_held(rows)
        elif is_usable.any():
            return rows
        if self._allows_missing or not has_y.any(axis=0).all():
            return rows
        _log.warning("%s: no row is complete, so each column's last value is held", path)
        return _joined(rows)

    def _is_applied(self, cells: dict[str, Any]) -> bool:
        return not self._applied or str(cells.get(self._applied[0])).strip().lower() not in _NO

    def _fits(self, cells: list[str], measured: Sequence[str]) -> bool:
        found = self._finder.group(cells, measured, ("x", "y", "state"))
        return None not in found and self._finder.find(cells, "t", TIMES) is not None


def _held(new: Array, old: Array) -> Array:
    return np.where(np.isnan(new), old, new)


def _with_inputs_held(rows: Iterable[_Reading]) -> Iterator[_Reading]:
    before = None
    for row in rows:
        if before and not rebooted(before.t, row.t):
            row = row._replace(u=_held(row.u, before.u))
        yield (before := row)


def _joined(rows: Iterable[_Reading]) -> Iterator[_Reading]:
    """Rows make one sample until some measurement comes again. Its time is the last reading's."""
    sample, fresh = None, np.zeros(0, bool)
    for row in rows:
        given = ~np.isnan(row.y)
        is_new_run = sample is None or rebooted(sample.t, row.t)
        if sample and fresh.any() and (is_new_run or (fresh & given).any()):
            yield sample
            fresh = np.zeros_like(given)
        if sample is None or is_new_run:
            sample, fresh = row, given
        else:
            t = row.t if given.any() else sample.t
            sample, fresh = row._replace(t=t, y=_held(row.y, sample.y)), fresh | given
    if sample and fresh.any():
        yield sample
