"""What the feedback asks of a solver, whether its program is linear or quadratic."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from controller.problem.budget import UNLIMITED_PIVOTS
from controller.problem.problem import Problem
from controller.solvers.dual.program import OPTIMAL, RELAXED, UNBOUNDED
from controller.solvers.dual.stages import RATE, Buffers
from messaging.errors import InputError, OporaError
from plant.arrays import Array, Indices

Result = tuple[int, float, int]  # outcome, cost, pivots


def new_buffers(state: Array, previous: Array) -> Buffers:
    return Buffers(
        state=state,
        previous=previous,
        command=np.zeros(len(previous)),
        steady=np.zeros(len(previous)),
        planned_state=np.zeros(len(state)),
    )


class PeriodSolver(ABC):
    """Reads `state` and `previous`, and writes the first control to `command`.

    `solve(period, pivots)` corrects the plan for that period, in at most so many pivots.
    """

    solve: Callable[[int, int], Result]
    problem: Problem
    programs: list[Any]  # one for each independent block of the plant

    def __init__(self, buffers: Buffers, origin: int) -> None:
        self._buffers, self.origin = buffers, origin
        self.command, self.steady = buffers.command, buffers.steady
        self.planned_state = buffers.planned_state

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "solve"}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields)
        self._bind()

    def solve_or_raise(self, period: int) -> Result:
        result = self.solve(period, UNLIMITED_PIVOTS)
        conflict = result[0] == UNBOUNDED or any(p.ranks.miss[RATE:].any() for p in self.programs)
        if conflict and self.problem.input.has_rate:
            raise InputError("input.rate: too slow to stay within the moving bounds; raise it")
        if result[0] > RELAXED:
            raise OporaError(
                "the problem is too ill-conditioned to solve in double precision; "
                "shorten the horizon, or drop target rows that the inputs barely reach"
            )
        return result

    def miss(self, rank: int) -> float:
        """In the latest plan, of the rows of this rank, against what the inputs can do to them."""
        return sum(program.ranks.miss.item(rank) for program in self.programs)

    def strict_miss(self, rank: int) -> float:
        return sum(program.ranks.strict_miss.item(rank) for program in self.programs)

    @property
    def planned_at(self) -> int:
        """The period by which every block had a good plan, or -1."""
        return min(p.last_plan.period if p.last_plan.kept else -1 for p in self.programs)

    def follow_on(self, earlier: "PeriodSolver") -> None:
        self.steady[:] = earlier.steady

    def _bind(self) -> None:
        """Set `solve`, so that as little Python as can be stands between a step and the kernel."""
        addresses = [program.address for program in self.programs]
        if len(addresses) == 1:
            self.solve = functools.partial(self.kernel, addresses[0])
        else:
            self.solve = functools.partial(_solve_each, self.kernel, addresses)

    @property
    @abstractmethod
    def kernel(self) -> Callable[[Any, int, int], Result]:
        """`solve` for one program, given its address."""

    @abstractmethod
    def restart_at(self, origin: int) -> None:
        """A plant that does not vary has the same program for the same horizon at any time."""

    @abstractmethod
    def states_of(self, program: Any) -> Indices: ...

    @abstractmethod
    def follow_last_plan(self, periods: Indices, u: Array) -> None:
        """Write into the rows of `u` the inputs that the last good plan has for these periods.

        A plan that ends at rest covers all later ones.
        """

    @abstractmethod
    def controls(self) -> Array:
        """The last good plan, one row per stage."""

    @abstractmethod
    def multipliers(self) -> tuple[Array, Array, Array]:
        """Those of the end rows; then per stage, those of the limits and the rate limits."""

    @abstractmethod
    def support(self) -> list[tuple[int, int]]:
        """The input and the period of each support column that is to be flown."""


def _solve_each(
    solve: Callable[[Any, int, int], Result], addresses: list[Any], period: int, pivots: int
) -> Result:
    worst, total, spent = OPTIMAL, 0.0, 0
    for address in addresses:
        outcome, cost, taken = solve(address, period, pivots - spent)
        if outcome > worst:
            worst = outcome
        total += cost
        spent += taken
    return worst, total, spent
