"""From a formula's tree to nodes of a graph."""

import ast
import functools
import itertools
import math
import operator
from collections.abc import Callable, Mapping, Sequence

from plant.models.expression import Expression, Graph
from plant.models.formula import CONSTANTS, Formula
from plant.models.operations import Operation
from plant.models.state_formula import StateFormula

# From a power's base and exponent, and whether it stands in a branch, to its node.
Power = Callable[[Expression, Expression, bool], Expression]
Node = Expression


def _is_zero(a: Node) -> Node:
    return a.through(Operation.EQUAL, 0.0)


_FUNCTIONS: dict[str, Callable[..., Node]] = {
    **{
        name: functools.partial(Expression.through, operation=Operation[name.upper()])
        for name in ("sin", "cos", "exp", "log", "tanh", "sinh", "asin", "floor")
    },
    "tan": lambda a: a.through(Operation.SIN) / a.through(Operation.COS),
    "acos": lambda a: math.pi / 2 - a.through(Operation.ASIN),
    "atan": lambda a: a.through(Operation.ATAN2, 1.0),
    "cosh": lambda a: 0.5 * (a.through(Operation.EXP) + (-a).through(Operation.EXP)),
    "log10": lambda a: a.through(Operation.LOG) / math.log(10),
    "abs": abs,
    "sign": lambda a: (a > 0.0) - (a < 0.0),
    "ceil": lambda a: -(-a).through(Operation.FLOOR),
    "min": lambda a, b: a.through(Operation.MIN, b),
    "max": lambda a, b: a.through(Operation.MAX, b),
    "atan2": lambda a, b: a.through(Operation.ATAN2, b),
}
_OPERATORS: dict[type, Callable[..., Node]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Mod: lambda a, b: a - b * (a / b).through(Operation.FLOOR),
    ast.USub: operator.neg,
    ast.UAdd: lambda a: a,
    ast.Lt: operator.lt,
    ast.Gt: operator.gt,
    ast.LtE: lambda a, b: 1.0 - (a > b),
    ast.GtE: lambda a, b: 1.0 - (a < b),
    ast.Eq: lambda a, b: a.through(Operation.EQUAL, b),
    ast.NotEq: lambda a, b: 1.0 - a.through(Operation.EQUAL, b),
    ast.Not: _is_zero,
    ast.And: lambda a, b: _is_zero(_is_zero(a) + _is_zero(b)),
    ast.Or: lambda a, b: 1.0 - _is_zero(a) * _is_zero(b),
}


def plain_power(base: Node, exponent: Node, in_a_branch: bool) -> Node:
    return base**exponent


class Translation:
    """Of formulas whose variables, time and signals are these nodes."""

    def __init__(
        self,
        variables: Sequence[Node],
        time: Node,
        signals: Mapping[str, Node],
        power: Power = plain_power,
    ) -> None:
        self._variables, self._time, self._signals = variables, time, signals
        self._graph: Graph = time.graph
        self._power = power

    def of(self, formula: Formula) -> Node:
        return self._node(formula, formula.tree, False)

    def _node(self, formula: Formula, tree: ast.expr, in_a_branch: bool) -> Node:
        def part(child: ast.expr) -> Node:
            return self._node(formula, child, in_a_branch)

        match tree:
            case ast.Constant(value=int() | float() as value):
                return self._graph.of(value if abs(value) < 1e308 else math.inf)
            case ast.Name(id=name):
                return self._name(formula, name)
            case ast.BinOp(left, ast.Pow(), right):
                return self._power(part(left), part(right), in_a_branch)
            case ast.BinOp(left, op, right):
                return _OPERATORS[type(op)](part(left), part(right))
            case ast.UnaryOp(op, operand):
                return _OPERATORS[type(op)](part(operand))
            case ast.BoolOp(op, values):
                return functools.reduce(_OPERATORS[type(op)], map(part, values))
            case ast.Compare(left, ops, others):
                pairs = itertools.pairwise(map(part, [left, *others]))
                tests = [_OPERATORS[type(op)](*pair) for op, pair in zip(ops, pairs, strict=True)]
                return functools.reduce(operator.mul, tests)
            case ast.IfExp(test, body, orelse):
                branches = (self._node(formula, branch, True) for branch in (body, orelse))
                return self._graph.choose(part(test), *branches)
            case ast.Call(ast.Name(id=name), [argument]) if name.lower() == "sqrt":
                return self._power(part(argument), self._graph.of(0.5), in_a_branch)
            case ast.Call(ast.Name(id=name), arguments):
                return _FUNCTIONS[name.lower()](*map(part, arguments))
        raise AssertionError("the formula was checked as it was read")

    def _name(self, formula: Formula, name: str) -> Node:
        if isinstance(formula, StateFormula) and (place := formula.place_of(name)) is not None:
            return self._variables[place]
        if name == "t":
            return self._time
        signal = formula.signal_named(name)
        return self._signals[signal] if signal else self._graph.of(CONSTANTS[name.lower()])
