"""Which of two plans for the same state is the better."""

from typing import NamedTuple

import numpy as np

from controller.solvers.dual.program import RELAXED
from controller.solvers.nonlinear.nonlinear_program import LIMIT, PRICED, TARGET, NonlinearProgram

_NEARLY_FEASIBLE, _FLYABLE = 1e-4, 1e-3  # of the spans
_CLEARLY, _AT_ALL = 0.99, 1e-5


class PlanQuality(NamedTuple):
    outcome: int
    cost: float
    defect: float  # against the spans; zero for a plan that the plant would follow
    misses: tuple[float, float]  # of the strict limits, and of the strict target
    with_penalties: float

    def beats(self, other: "PlanQuality") -> bool:
        if self.defect or other.defect:
            return self.defect < other.defect
        for own, others in zip(self.misses, other.misses, strict=True):
            if min(own, others) < _CLEARLY * max(own, others):
                return own < others
        margin = _AT_ALL * abs(other.with_penalties)
        if (self.outcome > RELAXED) != (other.outcome > RELAXED):
            margin *= 1000.0 if self.outcome > RELAXED else -1000.0
        return self.with_penalties < other.with_penalties - margin


def quality_of(p: NonlinearProgram, outcome: int, cost: float) -> PlanQuality:
    nodes, rows, rank = slice(p.first, p.last + 1), p.rows, p.formulas.rank
    value = p.linear.value[nodes]
    miss = np.abs(value - np.clip(value, rows.lower[nodes], rows.upper[nodes]))
    real = np.where(miss * p.feasibility > _NEARLY_FEASIBLE * rows.tolerance[nodes], miss, 0.0)
    defect = np.abs(p.linear.defect[p.first : p.last, : p.carried]) / p.span[: p.carried]
    worst = float(defect.max()) if p.progress.is_linearised else _FLYABLE + p.progress.infeasibility
    is_priced = rank == PRICED
    return PlanQuality(
        outcome,
        cost,
        defect=0.0 if outcome <= RELAXED or worst < _FLYABLE else worst,
        misses=(float(real[:, rank >= LIMIT].sum()), float(real[:, rank == TARGET].sum())),
        with_penalties=cost + float((miss[:, is_priced] * rows.cap[nodes][:, is_priced]).sum()),
    )
