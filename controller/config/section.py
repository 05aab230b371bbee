"""Typed access to one section of a user's file, with errors that name the key and the mend."""

import datetime
import difflib
import math
import numbers
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from messaging.errors import InputError
from messaging.files.notations import decimal_degrees, is_date, mend_for
from messaging.files.units import in_si
from messaging.numbers import LARGEST_NUMBER
from plant.arrays import Array
from plant.models.formula import Formula
from plant.models.signal import FormulaSignal, FunctionSignal, Signal, TableSignal
from plant.models.signal_set import SignalSet

REQUIRED: Any = object()
SHORT_KEYS = {
    "lat": "latitude",
    "lon": "longitude",
    "lng": "longitude",
    "long": "longitude",
    "alt": "altitude",
    "capability": "capabilities",
    "cost_per_meter": "cost_per_metre",
}
BACKSLASH_MEND = "a backslash in double quotes starts an escape, so write / for each"

# Degrees and minutes that a formula would take for a subtraction. A polygon may be in metres.
_MINUTES = r"-[0-5]?\d(\.\d+)?"
_DASHED = {
    **dict.fromkeys(("latitude", "longitude"), rf"-?1?\d?\d({_MINUTES}){{1,2}}"),
    "polygon": rf"-?1?\d?\d({_MINUTES}){{2}}",
}

# Each axis: its length, or None for any, and what there is one entry for.
Shape = tuple[tuple[int | None, str], ...]


class Section:
    """Keys match in any letter case; an unknown key is an error.

    Formulas may use `signals` by name, here and in the sections within.
    """

    def __init__(
        self, name: str, content: Any, keys: str, signals: SignalSet | None = None
    ) -> None:
        self.name, self.given, self.signals = name, content is not None, signals
        if content is not None and not isinstance(content, Mapping):
            raise InputError(f"{name}: must be a section; write [{name}] above its keys")
        known = {key.lower(): key for key in keys.split()}
        self._values: dict[str, Any] = {}
        for written, value in (content or {}).items():
            key = known.get(str(written).strip().lower())
            if key is None:
                mend = _meant(str(written).lower(), known)
                raise self.error(_brief(written, str), f"unknown key; {mend}")
            if key in self._values:
                raise self.error(key, "given twice, in different letter case; keep one")
            if value is not None:
                self._values[key] = value

    def __contains__(self, key: str) -> bool:
        return key in self._values

    @property
    def content(self) -> dict[str, Any]:
        """What was given, with the keys spelt as they are known."""
        return dict(self._values)

    def path(self, key: str) -> str:
        return f"{self.name}.{key}" if self.name else key

    def error(self, key: str, what: str) -> InputError:
        return InputError(f"{self.path(key)}: {what}")

    def raw(self, key: str, default: Any = None) -> Any:
        if key not in self and default is REQUIRED:
            where = f"`{key} = ...` under [{self.name}]" if self.name else f"a [{key}] section"
            raise self.error(key, f"missing; add {where}")
        return self._values.get(key, default)

    def file_name(self, key: str, default: Any = REQUIRED) -> str:
        name = self.raw(key, default)
        if isinstance(name, str) and re.search("[\b\t\n\f\r]", name):
            raise self.error(key, f"is {name!r:.80}; {BACKSLASH_MEND}")
        if not isinstance(name, str) or not name.isprintable():
            raise self.error(key, "must name a file or an example, in quotes")
        return name

    def section(self, key: str, keys: str, default: Any = None) -> "Section":
        return Section(self.path(key), self.raw(key, default), keys, self.signals)

    def sections(self, key: str, keys: str) -> list["Section"]:
        """A repeated section. A single one may be written without the double brackets."""
        content = self.raw(key, [])
        items = content if isinstance(content, list | tuple) else [content]
        return [
            Section(f"{self.path(key)}[{k}]", item, keys, self.signals)
            for k, item in enumerate(items, 1)
        ]

    def flag(self, key: str) -> bool:
        value = self.raw(key, False)
        if not isinstance(value, bool | np.bool_):
            raise self.error(key, "must be true or false, with no quotes")
        return bool(value)

    def depth(self, key: str) -> int:
        """0 for a number, 1 for a list, and 2 for a matrix or anything deeper."""
        content = self.raw(key)
        if not _is_list(content):
            return 0
        return 2 if len(content) and _is_list(content[0]) else 1

    def number(
        self, key: str, default: Any = REQUIRED, least: float = 0.0, most: float = LARGEST_NUMBER
    ) -> float:
        if key not in self:
            return float(self.raw(key, default))
        value = float(self.array(key, ()))
        if not least <= value <= most:
            limit = f"at least {least:g}" if value < least else f"at most {most:g}"
            raise self.error(key, f"is {value:g}; it must be {limit}")
        return value

    def positive(self, key: str, default: Any = REQUIRED) -> float:
        value = self.number(key, default, least=-LARGEST_NUMBER)
        if key in self and value < 1 / LARGEST_NUMBER:
            raise self.error(key, f"is {value:g}; it must be above zero")
        return value

    def whole(self, key: str, default: Any, least: int, most: int) -> int:
        value = self.number(key, default, least, most)
        if value != int(value):
            raise self.error(key, f"is {value:g}; it must be a whole number")
        return int(value)

    def periods(self, key: str, period: float, most: int, default: Any = REQUIRED) -> int:
        """A length of time, as a whole number of periods."""
        if key not in self:
            return int(self.raw(key, default))
        seconds = self.positive(key)
        count = round(seconds / period)
        if count > most:
            raise self.error(
                key, f"is {count:,} periods, and the limit is {most:,}; lengthen horizon.period"
            )
        if count == 0 or abs(seconds / period - count) > 1e-6:
            lower = math.floor(seconds / period)
            near = " or ".join(f"{k * period:.10g}" for k in (lower, lower + 1) if k)
            raise self.error(
                key, f"{seconds:.10g} is not a multiple of horizon.period {period:.10g}; use {near}"
            )
        return count

    def names(self, key: str, count: int, prefix: str) -> tuple[str, ...]:
        names = self.raw(key, [f"{prefix}{k + 1}" for k in range(count)])
        usable = isinstance(names, list | tuple) and all(
            isinstance(name, str) and name.isprintable() and 0 < len(name) <= 64 for name in names
        )
        if not usable or len(names) != count or len(set(names)) != count:
            raise self.error(key, f"must list {count} different names of up to 64 characters")
        return tuple(names)

    def array(
        self,
        key: str,
        shape: Shape,
        default: Any = REQUIRED,
        least: float = -math.inf,
        infinite: bool = False,
    ) -> Array:
        """Constants. One number stands for a whole vector of known length."""
        values, formulas = self._entries(key, self.raw(key, default), shape, infinite)
        for formula in formulas.values():
            cause = "t" if formula.uses_time else f"the signal {formula.signal_names[0]}"
            raise self.error(key, f"cannot depend on {cause}; give constants")
        if (values < least).any():
            raise self.error(key, f"has {values.min():g}; entries must be at least {least:g}")
        return values

    def signal(
        self,
        key: str,
        shape: Shape,
        period: float,
        steps: int | None,
        default: Any,
        infinite: bool = False,
    ) -> Signal:
        """Numbers and formulas; from Python also a function of t, or one value per period.

        There must be `steps` of those, or with None any number.
        """
        content, path = self.raw(key, default), self.path(key)
        if _is_column(content, shape, steps):
            content = content[:, None]
        signal: Signal
        if callable(content):
            first = self._entries(key, content(0.0), shape, infinite)[0]
            signal = FunctionSignal(path, first, content)
        elif isinstance(content, np.ndarray) and content.ndim == len(shape) + 1:
            table = self._entries(key, content, ((steps, "period"), *shape), infinite)[0]
            signal = TableSignal(path, table, period)
        else:
            values, formulas = self._entries(key, content, shape, infinite)
            signal = FormulaSignal(path, values, formulas) if formulas else Signal(path, values)
        signal.may_be_infinite = infinite
        return signal

    def _entries(
        self, key: str, content: Any, shape: Shape, infinite: bool = False
    ) -> tuple[Array, dict[tuple[int, ...], Formula]]:
        if len(shape) == 1 and shape[0][0] is not None and not _is_list(content):
            content = [content] * shape[0][0]
        formulas: dict[tuple[int, ...], Formula] = {}
        values = np.array(self._read(key, content, list(shape), (), formulas), dtype=float)
        unusable = ~(np.abs(values) <= LARGEST_NUMBER) & ~(infinite & np.isinf(values))
        if unusable.any():
            kind = "inf or numbers" if infinite else "finite numbers"
            raise self.error(
                key, f"has {values[unusable][0]:g}; give {kind} below {LARGEST_NUMBER:g}"
            )
        values.flags.writeable = False
        return values, formulas

    def _read(
        self,
        key: str,
        content: Any,
        shape: list[tuple[int | None, str]],
        place: tuple[int, ...],
        formulas: dict[tuple[int, ...], Formula],
    ) -> Any:
        if len(place) == len(shape):
            return self._entry(key, content, place, formulas)
        length, per = shape[len(place)]
        parts = "entries" if len(place) == len(shape) - 1 else "rows"
        subject = f"row {place[-1] + 1} " if place else ""
        if not _is_list(content) or not len(content):
            example = "[[1, 0], [0, 1]]" if len(shape) > 1 else "[1, 0]"
            raise self.error(
                key, f"{subject}must be a list of {parts}, one per {per}, as in {example}"
            )
        if length is not None and len(content) != length:
            hint = " (decimals take a point)" if len(content) > length and parts != "rows" else ""
            raise self.error(
                key, f"{subject}has {len(content)} {parts}; give {length}, one per {per}{hint}"
            )
        shape[len(place)] = len(content), per
        if isinstance(content, np.ndarray):
            content = np.asarray(content)  # a numpy.matrix never loses an axis
            rest = tuple(length for length, _ in shape[len(place) :])
            if content.dtype.kind in "fiu" and content.shape == rest:
                return content
        return [
            self._read(key, item, shape, (*place, k), formulas) for k, item in enumerate(content)
        ]

    def _entry(
        self,
        key: str,
        content: Any,
        place: tuple[int, ...],
        formulas: dict[tuple[int, ...], Formula],
    ) -> float:
        where = f"entry {','.join(str(k + 1) for k in place)}: " if place else ""
        if isinstance(content, np.ndarray) and content.ndim == 0:
            content = content.item()
        if isinstance(content, numbers.Real) and not isinstance(content, bool):
            too_long = isinstance(content, int) and abs(content) > LARGEST_NUMBER
            return 10 * LARGEST_NUMBER if too_long else float(content)
        if isinstance(content, datetime.date | datetime.time):
            content = content.isoformat()
        if not isinstance(content, str):
            raise self.error(key, f"{where}{_brief(content, repr)} is not a number; give one")
        if mend := _mend_for_notation(key, content.strip()):
            raise self.error(key, f"{where}cannot read {content!r:.40}; {mend}")
        try:
            formula = Formula(content, self.signals)
        except InputError as error:
            mend = mend_for(content)
            why = f"cannot read {content!r:.40}; {mend}" if mend else error
            raise self.error(key, f"{where}{why}") from None
        if formula.varies:
            formulas[place] = formula
            return 0.0
        with np.errstate(all="ignore"):
            return float(formula(np.float64(0)))


def _meant(written: str, known: dict[str, str]) -> str:
    stem, _, unit = written.rpartition("_")
    if (key := SHORT_KEYS.get(stem, stem)) in known and (size := in_si(unit)) and size[1] != "rad":
        return f"write {known[key]}, in SI units: 1 {unit} is {size[0]:.6g} {size[1]}"
    close = difflib.get_close_matches(SHORT_KEYS.get(written, written), known, n=1)
    if close:
        return f"did you mean {known[close[0]]}?"
    return "use one of " + ", ".join(known.values())


def _mend_for_notation(key: str, text: str) -> str:
    """For a date or an angle, which a formula might compute."""
    if key in _DASHED and re.fullmatch(_DASHED[key], text):
        degrees = decimal_degrees(text[0] + text[1:].replace("-", " "))
    elif key in _DASHED and re.search(r"\d[: ]\d", text):
        degrees = decimal_degrees(text)
    else:
        return mend_for(text) if is_date(text) else ""
    return "write decimal degrees" + (f", such as {degrees:.7f}" if degrees else "")


def _is_list(content: Any) -> bool:
    return isinstance(content, list | tuple) or (
        isinstance(content, np.ndarray) and content.ndim > 0
    )


def _is_column(content: Any, shape: Shape, steps: int | None) -> bool:
    """Whether this is one number per period, for a vector of one entry."""
    flat = isinstance(content, np.ndarray) and content.ndim == 1 and len(content) > 1
    return flat and [length for length, _ in shape] == [1] and steps in (None, len(content))


def _brief(content: Any, show: Any) -> str:
    text = "a list" if _is_list(content) else " ".join(show(content).split())
    text = "".join(character if character.isprintable() else "?" for character in text)
    return text if len(text) <= 40 else text[:37] + "..."
