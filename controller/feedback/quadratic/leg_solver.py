"""The quadratic programs of a leg's blocks, solved together. It stands for a `BlockSolver`."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from controller.feedback.discretize import DiscreteProblem
from controller.feedback.formulation import PLAIN, Ending
from controller.feedback.period_solver import PeriodSolver, Result, new_buffers
from controller.feedback.quadratic.leg_program import leg_program
from controller.feedback.quadratic.quadratic_solver import QuadraticSolver
from controller.feedback.quadratic.splitting import Block, blocks_of
from controller.problem.budget import UNLIMITED_PIVOTS
from controller.problem.constraints import LinearConstraint
from controller.solvers.dual.program import RELAXED
from controller.solvers.dual.stages import LIMIT
from plant.arrays import Array, Indices


class LegSolver(PeriodSolver):
    def __init__(
        self, discrete: DiscreteProblem, state: Array, previous: Array, ending: Ending = PLAIN
    ) -> None:
        super().__init__(new_buffers(state, previous), discrete.first)
        self.discrete, self.problem = discrete, discrete.problem
        self._kinds, fields = leg_program(discrete, ending)
        self._blocks = blocks_of(self._kinds, fields["dynamics"])
        self._parts = [
            QuadraticSolver(
                self.problem,
                self._kinds.restricted(*block),
                block.of(self._kinds, fields),
                self._buffers,
                self.origin,
            )
            for block in self._blocks
        ]
        self.programs, self.blocks = [part.program for part in self._parts], range(len(self._parts))
        self._bind()

    @property
    def kernel(self) -> Callable[[Any, int, int], Result]:
        return self._parts[0].kernel

    def restart_at(self, origin: int) -> None:
        self.origin = origin
        for part in self._parts:
            part.restart_at(origin)

    def states_of(self, program: Any) -> Indices:
        return np.asarray(program.given.state_at)

    def follow_on(self, earlier: PeriodSolver) -> None:
        super().follow_on(earlier)
        self.inherit(earlier)

    def inherit(self, coarser: PeriodSolver) -> None:
        if isinstance(coarser, LegSolver):
            old = {block.states.tobytes(): part for block, part in coarser._each()}
            for block, part in self._each():
                part.inherit(old.get(block.states.tobytes(), part))

    def retarget(self, target: LinearConstraint) -> None:
        for block, part in self._each():
            own = part.kinds.ends[0]
            rows = block.kinds[own] - self._kinds.ends[0].start
            part.given.lower[:, own], part.given.upper[:, own] = (
                target.lower[rows],
                target.upper[rows],
            )
            part.program.loaded = -1

    def row_sizes(self) -> Array:
        """Of the end rows: what the inputs can do to each."""
        sizes, scale = np.ones(self._kinds.count), self.problem.input.scale
        for block, part in self._each():
            second = np.diag(part.given.hessian[0])[part.kinds.states :]
            length = math.sqrt(part.given.stages * second @ scale[block.inputs] ** 2)
            sizes[block.kinds] = part.program.gains.spread * length
        return sizes[self._kinds.ends[0].start :]

    def meets_target(self, block: int, period: int) -> bool | None:
        """As `Trial` does."""
        if self._parts[block].solve(period, UNLIMITED_PIVOTS)[0] > RELAXED:
            return None
        return not self.programs[block].ranks.miss[:LIMIT].any()

    def follow_last_plan(self, periods: Indices, u: Array) -> None:
        for part in self._parts:
            part.follow_last_plan(periods, u)

    def controls(self) -> Array:
        u = np.empty((self.discrete.steps, len(self.command)))
        for block, part in self._each():
            u[:, block.inputs] = part.controls()
        return u

    def multipliers(self) -> tuple[Array, Array, Array]:
        y = np.zeros((self.discrete.steps, self._kinds.count))
        for block, part in self._each():
            y[:, block.kinds] = part.row_multipliers(len(y))
        return self._kinds.sort_multipliers(y)

    def support(self) -> list[tuple[int, int]]:
        return sorted(column for part in self._parts for column in part.support())

    def _each(self) -> Iterator[tuple[Block, QuadraticSolver]]:
        return zip(self._blocks, self._parts, strict=True)
