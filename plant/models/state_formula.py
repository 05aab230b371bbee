"""Formulas in the states and the inputs too, such as "speed * cos(heading)"."""

import ast
import keyword
import re
import unicodedata
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from messaging.errors import InputError
from plant.models.formula import CONSTANTS, Formula, NamedSignals, Term
from plant.models.signal_set import spelling


class Point(NamedTuple):
    """Where a formula is evaluated. The time and each value may be arrays."""

    t: Any
    values: Any  # of the states, and then the inputs
    slack: float = 0.0  # so far below zero, the argument of a root still counts as zero


class StateFormula(Formula):
    """It is called with a `Point`. A variable wins over a constant of just its name."""

    def __init__(self, text: str, variables: tuple[str, ...], signals: NamedSignals) -> None:
        self.variables = variables
        self.used: set[int] = set()  # places among the variables
        self._refuse_keywords(text)
        super().__init__(text, signals)

    def __reduce__(self) -> tuple[Any, ...]:
        return StateFormula, (self.text, self.variables, self._signals)

    def summands(self) -> list[Term]:
        """Functions of a `Point` that add up to it."""
        known = self.signal_names, self.switches
        self.signal_names, self.switches = [], []
        terms = [self._compile(node, 0) for node in _summands(self.tree)]
        self.signal_names, self.switches = known
        return terms

    def parts_in_time(self) -> Iterator[Formula]:
        """Its largest parts with no variable in them that have jumps or corners in plain t."""
        waiting: list[ast.AST] = [self.tree] * bool(self.uses_time and self.switches)
        while waiting:
            node = waiting.pop()
            names = {one.id for one in ast.walk(node) if isinstance(one, ast.Name)}
            if "atan2" in names or any(self.place_of(name) is not None for name in names):
                waiting += ast.iter_child_nodes(node)
            elif "t" in names:
                part = Formula(ast.unparse(node).replace(" ** ", "^"), self._signals)
                yield from [part] * bool(part.switches)

    def place_of(self, name: str) -> int | None:
        """Another letter case is taken only where nothing else has that name."""
        written = [unicodedata.normalize("NFKC", variable) for variable in self.variables]
        if name in written:
            return written.index(name)
        is_signal = self._signals is not None and self._signals.find(name)
        if name == "t" or name.lower() in CONSTANTS or is_signal:
            return None
        alike = [k for k, variable in enumerate(written) if spelling(variable) == spelling(name)]
        return alike[0] if len(alike) == 1 else None

    def _refuse_keywords(self, text: str) -> None:
        for name in filter(keyword.iskeyword, self.variables):
            if re.search(rf"\b{name}\b", text):
                raise InputError(f"a formula cannot use the name {name!r}; rename it, as {name}_")

    def _name(self, name: str) -> Term:
        if (place := self.place_of(name)) is not None:
            self.used.add(place)
            return lambda point: point.values[place]
        of_time = super()._name(name)
        return lambda point: of_time(point.t)

    def _allowed_names(self) -> str:
        return f"{', '.join(self.variables):.200}, {super()._allowed_names()}, atan2"

    def _call(self, name: str, arguments: list[Term]) -> Term:
        if name == "atan2":
            if len(arguments) != 2:
                raise self._error("must give atan2 2 arguments; decimals take a point")
            return lambda point: np.arctan2(arguments[0](point), arguments[1](point))
        if name == "sqrt" and len(arguments) == 1:
            return self._power(arguments[0], lambda point: 0.5)
        return super()._call(name, arguments)

    def _power(self, base: Term, exponent: Term) -> Term:
        def power(point: Point) -> Any:
            a, b = base(point), exponent(point)
            return np.float64(0.0) if point.slack and -point.slack < a < 0 < b % 1 else a**b

        return power


def _summands(node: ast.expr) -> Iterator[ast.expr]:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        yield from _summands(node.left)
        yield node.right if isinstance(node.op, ast.Add) else ast.UnaryOp(ast.USub(), node.right)
    else:
        yield node
