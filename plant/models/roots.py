"""Roots of levels, such as sqrt(h), made safe for a solver to step over.

At zero such a root has an infinite slope, which no integrator can follow, and below zero it has no
value. So on a tiny stretch above zero it is a parabola, and below zero a line.
"""

from collections.abc import Mapping

from plant.models.expression import Expression
from plant.models.operations import Operation

_SUMS = (Operation.ADD, Operation.SUBTRACT)


class Roots:
    """`resolutions` gives, by its node's index, a change of each variable that is too small to
    matter. `levels` collects the arguments that a plan must keep from going below zero."""

    def __init__(self, resolutions: Mapping[int, Expression]) -> None:
        self._resolutions = resolutions
        self.levels: list[Expression] = []

    def power(self, base: Expression, exponent: Expression, in_a_branch: bool) -> Expression:
        p, graph = exponent.value, base.graph
        if p is None or not p % 1 or p < 0:
            return base**exponent
        stretch = self._resolution(base)
        if stretch is None or stretch.value == 0:
            return base**exponent
        if not (in_a_branch or self._has_corners(base) or base in self.levels):
            self.levels.append(base)
        if p > 1:
            return base.through(Operation.MAX, 0.0) ** p
        stretch = stretch.through(Operation.MAX, 1e-300)
        share = base / stretch
        near_zero = stretch**p * share * (2 - p + (p - 1) * share.through(Operation.MAX, 0.0))
        return graph.choose(base < stretch, near_zero, base**p)

    def _resolution(self, node: Expression) -> Expression | None:
        """Zero for what no variable changes, and None for what is not linear in pieces."""
        zero = node.graph.of(0.0)
        if not node.operands:
            return self._resolutions.get(node.index, zero)
        a, b = node.operands
        of_a = self._resolution(a)
        of_b = of_a if b is a else self._resolution(b)
        if of_a is None or of_b is None:
            return None
        if of_a is of_b is zero:
            return zero
        if node.operation in _SUMS:
            return of_a + of_b
        if node.operation in (Operation.MIN, Operation.MAX):
            return of_a.through(Operation.MAX, of_b)
        if node.operation is Operation.MULTIPLY and (of_a is zero or of_b is zero):
            return abs(a) * of_b + abs(b) * of_a
        if node.operation is Operation.DIVIDE and of_b is zero:
            return of_a / abs(b)
        return None

    def _has_corners(self, node: Expression) -> bool:
        return any(
            part.operation in (Operation.MIN, Operation.MAX)
            and self._resolution(part) is not node.graph.of(0.0)
            for part in node.graph.needed_for([node])
        )
