"""A plant that has already flown: telemetry, with its columns matched to the problem's names."""

import logging
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from messaging.errors import InputError
from plant.interface import Sample, Start
from plant.signal import Array
from plant.telemetry import Table

_TIMES = ("t", "time", "timestamp", "seconds", "datetime")
_SECONDS = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9, "min": 60.0}
_SI = re.compile(r"(m|rad|n|kg|1|-)?(/s\^?[23]?)?")
_UNIT = re.compile(r"(.*?)\s*(?:\(([^()]*)\)|\[([^][\d][^][]*)\]|[_ /](s|sec|[mμun]s))$")


def _parts(column: str) -> tuple[str, str]:
    """A column's name as it is compared, and its unit: "Time (ms)" is time, in ms."""
    text = unicodedata.normalize("NFKC", column).casefold().strip().lstrip("'")
    name, *units = match.groups() if (match := _UNIT.match(text)) else (text,)
    return re.sub(r"[\s_.\[\]]", "", name), "".join(filter(None, units)).strip()


class LoggedPlant:
    """`mapping` takes a name to "COLUMN" or "COLUMN*FACTOR". `skipped` counts unusable rows."""

    def __init__(
        self, path: Path, measured: Sequence[str], inputs: Sequence[str], mapping: dict[str, str]
    ) -> None:
        self._path, self._mapping = path, {_parts(name)[0]: to for name, to in mapping.items()}
        known = {_parts(name)[0] for name in ("t", *measured, *inputs)}
        for name in mapping:
            if _parts(name)[0] not in known:
                raise InputError(f"--map {name}: unknown; map t, {', '.join([*measured, *inputs])}")
        self._table = table = Table(path, lambda cells: self._fits(cells, measured))
        self._time = self._find(table.columns, "t", _TIMES)
        self._measured = self._group(table.columns, measured, ("x", "y", "state"))
        self._inputs = self._group(table.columns, inputs, ("u", "control"))
        for name, column in zip(("t", *measured), (self._time, *self._measured), strict=True):
            if column is None:
                raise InputError(
                    f"{path}: no column for {name} among {', '.join(table.columns)!r:.200}; "
                    f"name it in a header, or use --map {name}=COLUMN"
                )
        if None in self._inputs:
            self._inputs = []
        self.skipped: Counter[str] = Counter()

    def events(self) -> Iterator[tuple[Start | Sample, Array | None]]:
        """With each sample, the input that was really applied, if the log has it."""
        columns = [column for column in (self._time, *self._measured, *self._inputs) if column]
        table, origin, latest, count = self._table, math.nan, math.nan, 0
        table.settle_decimal_mark([name for name, _ in columns])
        factors = None
        for line, cells in table.rows:
            factors = factors or [self._factor(k == 0, *column) for k, column in enumerate(columns)]
            t, *values = (
                table.number(cells.get(name), line, name, dates=k == 0) * factors[k]
                for k, (name, _) in enumerate(columns)
            )
            y, u = np.array(values[: len(self._measured)]), np.array(values[len(self._measured) :])
            if not abs(t) < 1e30 or not (np.abs(y) < 1e30).all():
                self.skipped["incomplete"] += 1
            elif t == latest or latest - min(1.0, (latest - origin) / 2) < t < latest:
                self.skipped["repeated" if t == latest else "out of order"] += 1
            else:
                if not t > latest:  # the first row, or the clock began again
                    origin = t
                    yield Start(t), None
                known = len(u) > 0 and bool((np.abs(u) < 1e30).all())
                yield Sample(t - origin, y, count, applied=known), u if known else None
                latest, count = t, count + 1

    def _fits(self, cells: list[str], measured: Sequence[str]) -> bool:
        found = self._group(cells, measured, ("x", "y", "state"))
        return None not in found and self._find(cells, "t", _TIMES) is not None

    def _group(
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
                        self._find(columns, name, [f"{stem}{k}"]) for k, name in enumerate(names)
                    ]
        return [
            self._find(
                columns, name, [name, *(f"{stem}{k + 1}" for stem, first in numbered if first)]
            )
            for k, name in enumerate(names)
        ]

    def _find(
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
                    "rename one, or choose with --map"
                )
            if matches:
                return matches[0], factor
        return None

    def _factor(self, is_time: bool, column: str, mapped: float | None) -> float:
        if mapped is not None:
            return mapped
        unit = _parts(column)[1] or self._table.units.get(column, "").strip(" ()[]").casefold()
        if is_time and unit in _SECONDS:
            return _SECONDS[unit]
        if not _SI.fullmatch(unit):
            logging.getLogger("opora").warning(
                "%s: %r is in %r and is not converted; for that, use --map NAME=COLUMN*FACTOR",
                *(self._path, column, unit),
            )
        return 1.0
