"""What a step returns, and the plan that it came from."""

from typing import Literal, NamedTuple

import msgspec

from controller.problem.problem import Problem
from plant.arrays import Array

CommandStatus = Literal["optimal", "relaxed", "fallback", "done"]


class Command(msgspec.Struct, gc=False, eq=False):
    """`u` is finite, within its bounds, and the caller's to keep."""

    u: Array
    status: CommandStatus
    cost: float  # from now on, terminal term included; under `fallback`, the last one known
    pivots: int


class PlanAhead(NamedTuple):
    """The inputs from the period `first` on. `x` has a row for each if the solver keeps them, and
    else only the planning model's state in the first."""

    problem: Problem
    first: int
    x: Array
    u: Array
