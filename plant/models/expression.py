"""Formulas as one graph of elementary operations, in which equal parts are shared."""

import math
from collections.abc import Iterable
from typing import Any, Union

import numpy as np

from messaging.errors import InputError
from plant.models.operations import FUNCTIONS, Operation

MOST_NODES = 300_000
_MOST_FACTORS = 16  # a whole power up to this is multiplied out

Operand = Union["Expression", float]


class Graph:
    """Nodes are numbered as they are made, so each comes after its operands."""

    def __init__(self) -> None:
        self.nodes: list[Expression] = []
        self.variables: list[Expression] = []
        self._known: dict[Any, Expression] = {}

    def variable(self) -> "Expression":
        self.variables.append(node := self._new(Operation.VARIABLE))
        return node

    def new_variables(self, count: int) -> list["Expression"]:
        return [self.variable() for _ in range(count)]

    def of(self, operand: Operand) -> "Expression":
        if isinstance(operand, Expression):
            return operand
        value = float(operand)
        if value not in self._known:
            self._known[value] = self._new(Operation.CONSTANT, value=value)
        return self._known[value]

    def apply(
        self, operation: Operation, left: Operand, right: Operand | None = None
    ) -> "Expression":
        a, b = self.of(left), self.of(left if right is None else right)
        if a.value is not None and b.value is not None:
            with np.errstate(all="ignore"):
                return self.of(FUNCTIONS[operation](np.float64(a.value), np.float64(b.value)))
        if operation in (Operation.ADD, Operation.MULTIPLY) and _order(b) < _order(a):
            a, b = b, a
        simpler = self._simplified(operation, a, b)
        if simpler is not None:
            return simpler
        key = operation, a.index, b.index
        if key not in self._known:
            self._known[key] = self._new(operation, a, b)
        return self._known[key]

    def total(self, terms: Iterable[Operand]) -> "Expression":
        return self.of(sum(terms, self.of(0.0)))

    def weighted(self, weights: Iterable[float], terms: Iterable["Expression"]) -> "Expression":
        return self.total(w * term for w, term in zip(map(float, weights), terms, strict=True) if w)

    def choose(self, test: Operand, then: Operand, otherwise: Operand) -> "Expression":
        """What is not chosen may be NaN."""
        fails = self.apply(Operation.EQUAL, test, 0.0)
        return self.apply(Operation.KEEP, test, then) + self.apply(Operation.KEEP, fails, otherwise)

    def needed_for(self, outputs: Iterable["Expression"]) -> list["Expression"]:
        """These nodes and all that they are made of, in the order of evaluation."""
        found: set[int] = set()
        waiting = list(outputs)
        while waiting:
            node = waiting.pop()
            if node.index not in found:
                found.add(node.index)
                waiting += node.operands
        return [self.nodes[index] for index in sorted(found)]

    def _simplified(
        self, operation: Operation, a: "Expression", b: "Expression"
    ) -> "Expression | None":
        """A constant operand of a sum or a product is `a`."""
        match operation:
            case Operation.ADD if a.value == 0:
                return b
            case Operation.SUBTRACT if b.value == 0:
                return a
            case Operation.SUBTRACT if a.value == 0:
                return -b
            case Operation.MULTIPLY if a.value in (0, 1):
                return b if a.value else a
            case Operation.MULTIPLY if a.value is not None and b.operation is operation:
                inner, rest = b.operands
                return None if inner.value is None else (a.value * inner.value) * rest
            case Operation.DIVIDE if a.value == 0:
                return a
            case Operation.DIVIDE if b.value:
                return (1 / b.value) * a
            case Operation.KEEP if a.value is not None or b.value == 0:
                return a if a.value == 0 else b
            case Operation.POWER if b.value is not None:
                return self._power(a, b.value)
        return None

    def _power(self, base: "Expression", exponent: float) -> "Expression | None":
        if exponent == 0.5:
            return self.apply(Operation.SQRT, base)
        if not abs(exponent) <= _MOST_FACTORS or exponent != math.floor(exponent):
            return None
        if exponent < 0:
            return 1.0 / base**-exponent
        if exponent < 2:
            return base if exponent else self.of(1.0)
        half = base ** (exponent // 2)
        return half * half * base ** (exponent % 2)

    def _new(
        self, operation: Operation, *operands: "Expression", value: float | None = None
    ) -> "Expression":
        if len(self.nodes) == MOST_NODES:
            raise InputError(
                f"model.dynamics: with its derivatives, the problem has over {MOST_NODES:,} "
                "operations; simplify the formulas, or use fewer states"
            )
        self.nodes.append(node := Expression(self, len(self.nodes), operation, operands, value))
        return node


class Expression:
    """A node. A function of one argument has that as both its operands."""

    __slots__ = ("graph", "index", "operands", "operation", "value")
    __array_ufunc__ = None  # so that a numpy number on the left defers to it

    def __init__(
        self,
        graph: Graph,
        index: int,
        operation: Operation,
        operands: tuple["Expression", ...],
        value: float | None,
    ) -> None:
        self.graph, self.index, self.operation = graph, index, operation
        self.operands, self.value = operands, value

    def through(self, operation: Operation, other: Operand | None = None) -> "Expression":
        return self.graph.apply(operation, self, other)

    def __add__(self, other: Operand) -> "Expression":
        return self.graph.apply(Operation.ADD, self, other)

    def __mul__(self, other: Operand) -> "Expression":
        return self.graph.apply(Operation.MULTIPLY, self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Operand) -> "Expression":
        return self.graph.apply(Operation.SUBTRACT, self, other)

    def __rsub__(self, other: Operand) -> "Expression":
        return self.graph.apply(Operation.SUBTRACT, other, self)

    def __truediv__(self, other: Operand) -> "Expression":
        return self.graph.apply(Operation.DIVIDE, self, other)

    def __rtruediv__(self, other: Operand) -> "Expression":
        return self.graph.apply(Operation.DIVIDE, other, self)

    def __pow__(self, other: Operand) -> "Expression":
        return self.graph.apply(Operation.POWER, self, other)

    def __neg__(self) -> "Expression":
        return -1.0 * self

    def __abs__(self) -> "Expression":
        return self.graph.apply(Operation.MAX, self, -self)

    def __lt__(self, other: Operand) -> "Expression":
        """Worth 1 or 0."""
        return self.graph.apply(Operation.LESS, self, other)

    def __gt__(self, other: Operand) -> "Expression":
        return self.graph.apply(Operation.LESS, other, self)


def _order(node: Expression) -> tuple[bool, int]:
    return node.value is None, node.index
