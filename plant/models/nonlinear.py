"""The nonlinear model dx/dt = f(x, u, t), as formulas.

In a discrete-time model the same formulas give the state one period later.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from plant.arrays import Array
from plant.models.linear import LinearModel
from plant.models.signal import FormulaSignal, Signal
from plant.models.state_formula import Point, StateFormula


@dataclass(frozen=True)
class NonlinearModel:
    key: str  # for messages
    formulas: tuple[StateFormula, ...]
    inputs: int
    period: float
    discrete: bool
    factors: tuple[Array, ...] | None = None  # on each formula's summands, in a campaign

    has_offset = False

    @property
    def states(self) -> int:
        return len(self.formulas)

    def switches_in_time(self) -> list[Signal]:
        """The parts with jumps or corners in plain t, which an integrator must not step over."""
        parts = {part.text: part for formula in self.formulas for part in formula.parts_in_time()}
        return [FormulaSignal(self.key, np.zeros(1), {(0,): part}) for part in parts.values()]

    def right_side(self) -> Callable[[Point], Array]:
        """Its values may be NaN, with numpy's warnings."""
        if self.factors is None:
            return lambda point: np.array([formula(point) for formula in self.formulas])
        rows = [
            (factors, formula.summands())
            for factors, formula in zip(self.factors, self.formulas, strict=True)
        ]
        return lambda point: np.array(
            [factors @ [term(point) for term in terms] for factors, terms in rows]
        )


Model = LinearModel | NonlinearModel
