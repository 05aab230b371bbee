"""Exact derivatives, as more nodes of the same graph."""

from collections.abc import Sequence

from plant.models.expression import Expression, Operand
from plant.models.operations import Operation

Gradient = dict[int, Expression]  # by the variable's place; what is always zero is left out


class Derivatives:
    """With respect to these variables, by the forward mode. A jump counts for nothing."""

    def __init__(self, variables: Sequence[Expression]) -> None:
        self._graph = graph = variables[0].graph
        self._known: dict[int, Gradient] = {
            variable.index: {place: graph.of(1.0)} for place, variable in enumerate(variables)
        }

    def gradient(self, output: Expression) -> Gradient:
        known, waiting = self._known, [output]
        while waiting:
            node = waiting[-1]
            if unknown := [one for one in node.operands if one.index not in known]:
                waiting += unknown
                continue
            if node.index not in known:
                known[node.index] = self._from_operands(node) if node.operands else {}
            waiting.pop()
        return known[output.index]

    def hessian(self, output: Expression) -> dict[tuple[int, int], Expression]:
        """Its upper triangle."""
        return {
            (row, column): entry
            for row, slope in self.gradient(output).items()
            for column, entry in self.gradient(slope).items()
            if row <= column
        }

    def _from_operands(self, node: Expression) -> Gradient:
        of_a, of_b = (self._known[operand.index] for operand in node.operands)
        zero = self._graph.of(0.0)
        slopes = {
            place: self._graph.of(_chain(node, of_a.get(place, zero), of_b.get(place, zero)))
            for place in sorted(of_a | of_b)
        }
        return {place: slope for place, slope in slopes.items() if slope is not zero}


def _chain(node: Expression, da: Expression, db: Expression) -> Operand:
    (a, b), graph = node.operands, node.graph
    match node.operation:
        case Operation.ADD:
            return da + db
        case Operation.SUBTRACT:
            return da - db
        case Operation.MULTIPLY:
            return 2.0 * a * da if a is b else da * b + a * db
        case Operation.DIVIDE:
            return (da - node * db) * (1.0 / b)
        case Operation.MIN:
            return graph.choose(b < a, db, da)
        case Operation.MAX:
            return graph.choose(a < b, db, da)
        case Operation.KEEP:
            return a.through(Operation.KEEP, db)
        case Operation.SQRT:  # at zero it has none, and a length such as sqrt(x^2) needs none
            return a.through(Operation.KEEP, 0.5 / node) * da
        case Operation.SIN:
            return a.through(Operation.COS) * da
        case Operation.COS:
            return -a.through(Operation.SIN) * da
        case Operation.EXP:
            return node * da
        case Operation.LOG:
            return da / a
        case Operation.TANH:
            return (1.0 - node * node) * da
        case Operation.SINH:
            return (1.0 + node * node) ** 0.5 * da
        case Operation.ASIN:
            return da / (1.0 - a * a) ** 0.5
        case Operation.ATAN2:
            square = a * a + b * b
            return square.through(Operation.KEEP, 1.0 / square) * (b * da - a * db)
        case Operation.POWER:
            is_smooth = 1.0 - a.through(Operation.EQUAL, 0.0) * (b < 1.0)
            by_base = is_smooth.through(Operation.KEEP, b * a ** (b - 1.0))
            return by_base * da + a.through(Operation.KEEP, node * a.through(Operation.LOG)) * db
    return 0.0
