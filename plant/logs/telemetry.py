"""A plant that has already flown: telemetry, with its columns matched to the problem's names."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from messaging.errors import InputError
from messaging.files.column_matching import TIMES, ColumnFinder
from messaging.files.table import Table
from messaging.numbers import LARGEST_NUMBER
from plant.arrays import Array
from plant.clock import STRAGGLE_SECONDS, is_straggler
from plant.events import Sample, Start

_NO = ("0", "0.0", "0,0", "false", "no", "n", "f", "off")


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
        self._time = self._finder.find(table.columns, "t", TIMES)
        self._measured = self._finder.group(table.columns, measured, ("x", "y", "state"))
        self._inputs = self._finder.group(table.columns, inputs, ("u", "control"))
        for name, column in zip(("t", *measured), (self._time, *self._measured), strict=True):
            if column is None:
                raise InputError(
                    f"{path}: no column for {name} among {', '.join(table.columns)!r:.200}; "
                    f"name it in a header, or use --map {name}=COLUMN"
                )
        if None in self._inputs:
            self._inputs = []
        self.has_inputs = bool(self._inputs)
        self._applied = self._finder.find(table.columns, "applied", ["applied"])
        self.skipped: Counter[str] = Counter()

    def events(self) -> Iterator[tuple[Start | Sample, Array | None]]:
        """With each sample, the input that was really applied, if the log has it."""
        columns = [column for column in (self._time, *self._measured, *self._inputs) if column]
        table, origin, latest, count = self._table, math.nan, math.nan, 0
        table.settle_decimal_mark([name for name, _ in columns])
        factors = None
        for line, cells in table.rows:
            factors = factors or [
                self._finder.factor(table, k == 0, *column) for k, column in enumerate(columns)
            ]
            t, *values = (
                table.number(cells.get(name), line, name, dates=k == 0) * factors[k]
                for k, (name, _) in enumerate(columns)
            )
            y, u = np.array(values[: len(self._measured)]), np.array(values[len(self._measured) :])
            usable = np.abs(y) < LARGEST_NUMBER
            if self._allows_missing:
                usable = (usable | np.isnan(y)) & table.is_aligned(cells)
            if not abs(t) < LARGEST_NUMBER or not usable.all():
                self.skipped["incomplete"] += 1
            elif is_straggler(latest, t, within=min(STRAGGLE_SECONDS, (latest - origin) / 2)):
                self.skipped["repeated" if t == latest else "out of order"] += 1
            else:
                if not t > latest:  # the first row, or the clock began again
                    origin = t
                    yield Start(t), None
                known = len(u) > 0 and bool((np.abs(u) < LARGEST_NUMBER).all())
                known = known and self._is_applied(cells)
                yield Sample(t - origin, y, count, applied=known), u if known else None
                latest, count = t, count + 1

    def _is_applied(self, cells: dict[str, Any]) -> bool:
        return not self._applied or str(cells.get(self._applied[0])).strip().lower() not in _NO

    def _fits(self, cells: list[str], measured: Sequence[str]) -> bool:
        found = self._finder.group(cells, measured, ("x", "y", "state"))
        return None not in found and self._finder.find(cells, "t", TIMES) is not None
