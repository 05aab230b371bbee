"""Formulas in t, such as "0.5 * sin(t / 2) * (t <= 9.5)". Parsed, and never run as Python."""

import ast
import functools
import itertools
import math
import operator
import warnings
from collections.abc import Callable, Iterable
from typing import Any, Protocol

import numpy as np

from messaging.errors import InputError

MOST_CHARACTERS, MOST_DEPTH = 2000, 100

Term = Callable[[Any], Any]  # from times to values; both may be arrays

CONSTANTS = {"pi": math.pi, "e": math.e, "inf": math.inf}
_SMOOTH: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(np, name) for name in ("exp", "log", "log10", "sqrt")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
}
# Functions with corners or jumps, each with one that changes value exactly there.
_BROKEN: dict[str, tuple[Any, Any]] = {
    "abs": (np.abs, np.signbit),
    "sign": (np.sign, np.sign),
    "floor": (np.floor, np.floor),
    "ceil": (np.ceil, np.ceil),
    "min": (np.minimum, np.less),
    "max": (np.maximum, np.less),
}
_ARITHMETIC: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_TESTS: dict[type, Any] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Not: np.logical_not,
}
_TYPESET = str.maketrans(
    {"^": "**", "\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{MULTIPLICATION SIGN}": "*"}
)
_ALLOWED = f"t, numbers, pi, e, + - * / ^ %, comparisons, and {', '.join([*_SMOOTH, *_BROKEN])}"


class NamedSignals(Protocol):
    """What a formula needs of a `SignalSet`."""

    names: tuple[str, ...]
    period: float

    def find(self, name: str) -> str | None: ...

    def value(self, name: str, t: Any) -> Any: ...

    def breaks(self, name: str, times: Any) -> Any: ...

    def settles_at(self, name: str) -> float | None: ...


def is_reserved(name: str) -> bool:
    """Whether a signal may not have this name. Recordings write infinity as the formula "inf"."""
    return name == "t" or name.lower() in ("inf", *_SMOOTH, *_BROKEN)


def latest(times: Iterable[float | None]) -> float | None:
    """When the last of several things settles; None if any never does."""
    last = 0.0
    for time in times:
        if time is None:
            return None
        last = max(last, time)
    return last


class Formula:
    """`switches` are functions of t that change value wherever the formula is not smooth."""

    def __init__(self, text: str, signals: NamedSignals | None = None) -> None:
        self.text, self._signals = text, signals
        self.uses_time = False  # plain t, which is not held over a period as a signal is
        self.signal_names: list[str] = []  # once for each use
        self.switches: list[Term] = []
        if len(text) > MOST_CHARACTERS:
            raise InputError(f"a formula may have {MOST_CHARACTERS} characters; shorten it")
        source = " ".join(text.split()).translate(_TYPESET)
        try:
            with warnings.catch_warnings(action="ignore"):
                self.tree = ast.parse(source, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._error("does not parse; check brackets, and write 2*t for 2t") from None
        self._term = self._compile(self.tree, 0)

    def __call__(self, t: Any) -> Any:
        """The value at a numpy time or array of times. It may be NaN; callers check."""
        return self._term(t)

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.text, self._signals)

    @property
    def varies(self) -> bool:
        return self.uses_time or bool(self.signal_names)

    @property
    def period(self) -> float | None:
        """The sampling period of its problem, if it belongs to one."""
        return None if self._signals is None else self._signals.period

    def settles_at(self) -> float | None:
        if self.uses_time:
            return None
        return latest(map(self._signals.settles_at, self.signal_names)) if self._signals else 0.0

    def signal_breaks(self, times: Any) -> list[Any]:
        """For each of its signals, where that may jump within these sorted times."""
        signals = self._signals
        return [signals.breaks(name, times) for name in set(self.signal_names)] if signals else []

    def signal_named(self, name: str) -> str | None:
        """A signal wins over the constant of just its name, so a signal E leaves e as it is."""
        found = self._signals.find(name) if self._signals else None
        return found if found == name or name.lower() not in CONSTANTS else None

    def _error(self, what: str) -> InputError:
        shown = self.text if len(self.text) <= 60 else self.text[:57] + "..."
        return InputError(f"the formula {shown!r} {what}")

    def _compile(self, node: ast.expr, depth: int) -> Term:
        if depth > MOST_DEPTH:
            raise self._error(f"nests deeper than {MOST_DEPTH} levels; simplify it")

        def part(child: ast.expr) -> Term:
            return self._compile(child, depth + 1)

        match node:
            case ast.Constant(value=int() | float() as value):
                return _constant(value if abs(value) < 1e308 else math.inf)
            case ast.Name(id=name):
                return self._name(name)
            case ast.BinOp(left, ast.Pow(), right):
                return self._power(part(left), part(right))
            case ast.BinOp(left, ast.Mod(), right):
                return self._broken(np.mod, np.floor_divide, part(left), part(right))
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                return _apply(_ARITHMETIC[type(op)], part(left), part(right))
            case ast.UnaryOp(op, operand) if type(op) in _ARITHMETIC:
                return _apply(_ARITHMETIC[type(op)], part(operand))
            case ast.UnaryOp(ast.Not() as op, operand):
                return self._test(op, part(operand))
            case ast.BoolOp(op, values):
                return functools.reduce(functools.partial(self._test, op), map(part, values))
            case ast.Compare(left, ops, others) if all(type(op) in _TESTS for op in ops):
                pairs = itertools.pairwise(map(part, [left, *others]))
                tests = [self._test(op, *pair) for op, pair in zip(ops, pairs, strict=True)]
                return functools.reduce(functools.partial(_apply, operator.mul), tests)
            case ast.IfExp(test, body, orelse):
                return _apply(np.where, part(test), part(body), part(orelse))
            case ast.Call(ast.Name(id=name), arguments, []):
                return self._call(name.lower(), [part(argument) for argument in arguments])
            case ast.Tuple():
                raise self._error("has a stray comma; write decimals with a point")
        raise self._error(f"may only use {self._allowed_names()}")

    def _name(self, name: str) -> Term:
        if name == "t":
            self.uses_time = True
            return lambda t: t
        if self._signals and (found := self.signal_named(name)):
            self.signal_names.append(found)
            return functools.partial(self._signals.value, found)
        if name.lower() in CONSTANTS:
            return _constant(CONSTANTS[name.lower()])
        raise self._error(f"uses the unknown name {name!r:.40}; it may use {self._allowed_names()}")

    def _allowed_names(self) -> str:
        if self._signals:
            return f"the signals {', '.join(self._signals.names):.200}, and {_ALLOWED}"
        return _ALLOWED if self._signals is None else f"names from [signals], {_ALLOWED}"

    def _power(self, base: Term, exponent: Term) -> Term:
        return _apply(operator.pow, base, exponent)

    def _call(self, name: str, arguments: list[Term]) -> Term:
        if name not in _SMOOTH and name not in _BROKEN:
            raise self._error(
                f"calls the unknown function {name!r}; it may use {self._allowed_names()}"
            )
        wanted = 2 if name in ("min", "max") else 1
        if len(arguments) != wanted:
            raise self._error(f"must give {name} {wanted} argument(s); decimals take a point")
        if name in _SMOOTH:
            return _apply(_SMOOTH[name], *arguments)
        return self._broken(*_BROKEN[name], *arguments)

    def _broken(self, function: Any, switch: Any, *arguments: Term) -> Term:
        self.switches.append(_apply(switch, *arguments))
        return _apply(function, *arguments)

    def _test(self, op: ast.AST, *arguments: Term) -> Term:
        test = _TESTS[type(op)]
        return _apply(np.float64, self._broken(test, test, *arguments))


def _constant(value: float) -> Term:
    number = np.float64(value)  # so that 1/0 and 9^9^9 give inf instead of raising or hanging
    return lambda t: number


def _apply(function: Any, *arguments: Term) -> Term:
    return lambda t: function(*[argument(t) for argument in arguments])
