"""The programs of a problem's blocks, solved together and read in the user's units."""

from collections.abc import Callable
from typing import Any

import numpy as np

from controller.feedback.discretize import DiscreteProblem
from controller.feedback.formulation import PLAIN, Ending, as_stages
from controller.feedback.period_solver import PeriodSolver, Result, new_buffers
from controller.problem.budget import UNLIMITED_PIVOTS
from controller.problem.constraints import LinearConstraint
from controller.solvers.dual.blocks import SIZES, label_blocks
from controller.solvers.dual.load import allocate, inherit, load, retarget
from controller.solvers.dual.program import RELAXED, Program
from controller.solvers.dual.solve import correct
from controller.solvers.dual.stages import LIMIT
from controller.solvers.jit.compiler import entry
from messaging.errors import InputError
from plant.arrays import Array, Indices


def compile_kernels() -> None:
    for function in (label_blocks, load, inherit, retarget, correct):
        entry(function)


class BlockSolver(PeriodSolver):
    programs: list[Program]

    def __init__(
        self, discrete: DiscreteProblem, state: Array, previous: Array, ending: Ending = PLAIN
    ) -> None:
        super().__init__(new_buffers(state, previous), discrete.first)
        self.discrete, self.problem = discrete, discrete.problem
        self.stages = stages = as_stages(discrete, ending)
        blocks = entry(label_blocks)(stages.address)
        self._sizes = stages.block_sizes.reshape(-1, SIZES)[:blocks].tolist()
        self.programs = []
        self._prepare()

    def _prepare(self) -> None:
        self.programs += map(self._new_program, range(len(self._sizes)))
        self._bind()

    def _new_program(self, block: int) -> Program:
        program = allocate(self.stages, self._buffers, self._sizes[block])
        if not entry(load)(program.address, block, self.origin):
            raise InputError("model.A: its effects overflow over the horizon; rescale the states")
        return program

    @property
    def kernel(self) -> Callable[[Any, int, int], Result]:
        return entry(correct)

    def retarget(self, target: LinearConstraint) -> None:
        """Move the target's bounds. The support stays dual feasible, as for a new state."""
        self.stages.lower[: len(target)] = target.lower
        self.stages.upper[: len(target)] = target.upper
        for program in self.programs:
            entry(retarget)(program.address)

    def restart_at(self, origin: int) -> None:
        if origin != self.origin:
            self.origin = origin
            for program in self.programs:
                program.origin = origin

    def states_of(self, program: Program) -> Indices:
        return program.places.states

    def inherit(self, coarser: PeriodSolver) -> None:
        """Begin from the multipliers of the same leg on a coarser grid."""
        for program, old in zip(self.programs, coarser.programs, strict=True):
            entry(inherit)(program.address, old.address)

    def row_sizes(self) -> Array:
        """Of the rows of `stages.H`: what the inputs can do to each."""
        sizes = np.ones(len(self.stages.H))
        for program in self.programs:
            sizes[program.places.rows] = program.places.row_scale
        return sizes

    def follow_last_plan(self, periods: Indices, u: Array) -> None:
        edges, at_rest = self.discrete.grid.edges, self.stages.steady_stage >= 0
        for program in self.programs:
            last_plan = program.last_plan
            elapsed, places = periods - last_plan.origin, program.places
            if last_plan.kept:
                rows = np.flatnonzero((elapsed >= 0) & ((elapsed < edges[-1]) | at_rest))
                stages = np.minimum(edges.searchsorted(elapsed[rows], "right"), len(edges) - 1) - 1
                values = _planned(program)[program.columns.slot_of[stages]]
                u[rows[:, None], places.inputs] = values * places.input_scale

    def controls(self) -> Array:
        u = np.empty((self.discrete.steps, len(self.command)))
        for program in self.programs:
            values = _planned(program)[program.columns.slot_of[:-1]]
            u[:, program.places.inputs] = values * program.places.input_scale
        return u

    def multipliers(self) -> tuple[Array, Array, Array]:
        discrete, ends = self.discrete, len(self.stages.D)
        at_end, limits = np.zeros(ends), np.zeros((discrete.steps, len(discrete.limits)))
        rates = np.zeros((discrete.steps, len(self.command)))
        for program in self.programs:
            rows, places, own = program.rows, program.places, program.rows.ends
            scaled = rows.multiplier[:-1] * (program.costs.scale * program.costs.matters)
            at_end[places.rows[:own]] = scaled[rows.first_end :] / places.row_scale[:own]
            if rows.per_stage:
                path = scaled[: rows.first_end].reshape(discrete.steps, rows.per_stage)
                own_limits = places.rows[own + 1 :] - ends - 1
                limits[:, own_limits] = path[:, : rows.limits] / places.row_scale[own + 1 :]
                rated = rows.rated
                rates[:, places.inputs[rated]] = path[:, rows.limits :] / places.input_scale[rated]
        return at_end, limits, rates

    def states_and_costates(self) -> tuple[Array, Array]:
        """At each node, of a plan that is too unstable to simulate."""
        x, costates = np.zeros((2, self.discrete.steps + 1, len(self.planned_state)))
        for program in self.programs:
            states, scale = program.places.states, program.costs.scale * program.costs.matters
            x[:, states] = program.staircase.states
            costates[:, states] = program.staircase.costates * scale
        return x, costates

    def support(self) -> list[tuple[int, int]]:
        grid, found = self.discrete.grid, []
        for program in self.programs:
            origin, now, inputs = program.last_plan.origin, program.now, program.places.inputs
            for j in program.support.columns[: program.support.size].tolist():
                slot, i = divmod(j, len(inputs))
                if (stage := max(grid.slot_start.item(slot), now)) < grid.due:
                    found.append((inputs.item(i), origin + grid.edges.item(stage)))
        return sorted(found)


class Trial(BlockSolver):
    """Asks whether the target can be met, one block at a time. It builds only those it asks."""

    def _prepare(self) -> None:
        self._built: dict[int, Program] = {}

    def _bind(self) -> None:
        pass

    @property
    def blocks(self) -> range:
        return range(len(self._sizes))

    def meets_target(self, block: int, period: int) -> bool | None:
        """None if the solve fails."""
        if block not in self._built:
            self._built[block] = self._new_program(block)
            self.programs.append(self._built[block])
        program = self._built[block]
        if entry(correct)(program.address, period, UNLIMITED_PIVOTS)[0] > RELAXED:
            return None
        return not program.ranks.miss[:LIMIT].any()


def _planned(program: Program) -> Array:
    return program.last_plan.value.reshape(-1, program.columns.inputs)
