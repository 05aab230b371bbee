"""Which of two plans for the same state is the better."""

from typing import NamedTuple

import numpy as np

from controller.solvers.dual.program import PAUSED
from controller.solvers.nonlinear.storage import LIMIT, PRICED, TARGET, NonlinearProgram

_NEARLY_FEASIBLE = 1e-4  # of the spans
_CLEARLY, _AT_ALL = 0.99, 1e-5


class Standing(NamedTuple):
    outcome: int
    cost: float
    is_flyable: bool  # whether the plant would follow it
    misses: tuple[float, float]  # of the strict limits, and of the strict target
    with_penalties: float

    def beats(self, other: "Standing") -> bool:
        if self.is_flyable != other.is_flyable:
            return self.is_flyable
        for own, others in zip(self.misses, other.misses, strict=True):
            if min(own, others) < _CLEARLY * max(own, others):
                return own < others
        margin = _AT_ALL * abs(other.with_penalties)
        if (self.outcome == PAUSED) != (other.outcome == PAUSED):
            margin *= 1000.0 if self.outcome == PAUSED else -1000.0
        return self.with_penalties < other.with_penalties - margin


def standing_of(p: NonlinearProgram, outcome: int, cost: float) -> Standing:
    nodes, rows, rank = slice(p.first, p.last + 1), p.rows, p.formulas.rank
    value = p.linear.value[nodes]
    miss = np.abs(value - np.clip(value, rows.lower[nodes], rows.upper[nodes]))
    real = np.where(miss * p.feasibility > _NEARLY_FEASIBLE * rows.tolerance[nodes], miss, 0.0)
    defect = np.abs(p.linear.defect[p.first : p.last, : p.carried]) / p.span[: p.carried]
    is_priced = rank == PRICED
    return Standing(
        outcome,
        cost,
        is_flyable=outcome < PAUSED or bool(p.progress.is_linearised and defect.max() < 1e-3),
        misses=(float(real[:, rank >= LIMIT].sum()), float(real[:, rank == TARGET].sum())),
        with_penalties=cost + float((miss[:, is_priced] * rows.cap[nodes][:, is_priced]).sum()),
    )
