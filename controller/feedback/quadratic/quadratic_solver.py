"""A quadratic program, read in the user's terms."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from controller.feedback.growth import gramian
from controller.feedback.period_solver import PeriodSolver, Result
from controller.feedback.quadratic.row_kinds import RowKinds
from controller.problem.problem import Problem
from controller.solvers.dual.stages import Buffers
from controller.solvers.jit.compiler import entry
from controller.solvers.quadratic.active_set import correct_quadratic, prepare
from controller.solvers.quadratic.stagewise import EVERY_STAGE, Stagewise
from controller.solvers.quadratic.storage import allocate_program, words_per_stage
from messaging.errors import InputError
from plant.arrays import AnyArray, Array, Indices

_MOST_CANCELLATION = 1e9
MOST_BYTES = 2 * 2**30
_NO_ROWS = np.zeros((0, 0))
_USUAL: dict[str, Any] = {
    **dict.fromkeys(("drift", "final_proximal", "steady_gain", "centre_offset"), _NO_ROWS),
    **dict.fromkeys(("held", "edges"), np.zeros(0, np.int64)),
    "steady_stage": -1,
    "least_cost": -math.inf,
    "diameter": math.inf,
}


class QuadraticSolver(PeriodSolver):
    """`fields` are those of `Stagewise` that the rows do not give."""

    def __init__(
        self,
        problem: Problem,
        kinds: RowKinds,
        fields: dict[str, Any],
        buffers: Buffers,
        origin: int,
    ) -> None:
        super().__init__(buffers, origin)
        self.problem, self.kinds = problem, kinds
        words = words_per_stage(
            kinds.states, kinds.inputs, kinds.count, fields.get("stationary", False)
        )
        if 8 * words * fields["stages"] > MOST_BYTES:
            raise InputError(
                f"horizon.duration: {fields['stages']:,} periods of this plant need more than the "
                f"limit of {MOST_BYTES // 2**30} GiB; use at most {MOST_BYTES // (8 * words):,}"
            )
        self.given = Stagewise(plant_states=kinds.plant_states, **_USUAL | kinds.fields | fields)
        self.program = allocate_program(self.given, self._buffers)
        self.programs, prepared = [self.program], entry(prepare)(self.program.address, origin)
        if problem.track and (not prepared or self._cancellation() > _MOST_CANCELLATION):
            raise InputError(
                "model.A: its states are so alike that their costs cancel in rounding, as in a "
                "companion form that is sampled fast; give the model in continuous time, as a "
                "transfer function, or in a balanced or modal form"
            )
        if not prepared:
            raise InputError("model.A: its effects overflow over the horizon; rescale the states")
        self._bind()

    def _cancellation(self) -> float:
        """The terms of the cost to go against their sum, where the inputs lead."""
        gains, n = self.program.gains, self.kinds.states
        law = gains.backward[gains.of[0], :n, : n + self.kinds.inputs]
        fades = np.abs(np.linalg.eigvals(law[:, :n])).max() < 1
        with np.errstate(all="ignore"):
            spread = gramian(law[:, :n], law[:, n:], 2**16 if fades else self.given.stages)[1]
            terms = gains.first * spread
            return float(np.abs(terms).sum() / (1.0 + abs(terms.sum())))

    @property
    def kernel(self) -> Callable[[Any, int, int], Result]:
        return entry(correct_quadratic)

    def restart_at(self, origin: int) -> None:
        if origin != self.origin:
            self.origin = self.program.origin = self.program.base = origin

    def states_of(self, program: Any) -> Indices:
        return self.given.state_at

    def edges(self) -> Indices:
        return self.given.edges if len(self.given.edges) else np.arange(self.given.stages + 1)

    def by_stage(self, table: AnyArray, stages: int) -> AnyArray:
        """A table's row for each stage of the first horizon."""
        return table[np.minimum(np.arange(stages), min(self.given.filled, len(table)) - 1)]

    def transitions(self, stages: int) -> tuple[Array, Array]:
        """Of the first horizon: each stage's matrix and drift."""
        given, none = self.given, np.zeros((1, self.kinds.states))
        drift = self.by_stage(given.drift if len(given.drift) else none, stages)
        return given.dynamics[self.by_stage(given.table, stages)], drift

    def simulate(self, u: Array) -> Array:
        """The states that these inputs lead to from the problem's start."""
        start = self.problem.planning_start[: self.given.plant_states]
        x = [np.append(start, self.problem.start_input)[: self.kinds.states]]
        for A, drift, held in zip(*self.transitions(len(u)), u, strict=True):
            x.append(A @ np.append(x[-1], held) + drift)
        return np.array(x)

    def follow_on(self, earlier: PeriodSolver) -> None:
        super().follow_on(earlier)
        self.inherit(earlier)

    def inherit(self, coarser: PeriodSolver) -> None:
        """Begin from another program's multipliers, each at the same time as it was there. Those
        of a leg of the same shape keep their stages."""
        if not isinstance(coarser, QuadraticSolver) or coarser is self:
            return
        old, new, size = coarser.program, self.program, coarser.program.working.size
        stage, kind = old.working.stage[:size], old.working.kind[:size]
        edges, old_edges = self.edges(), coarser.edges()
        if self.given.slides or not np.array_equal(edges, old_edges):
            old_edges = old_edges + old.base - new.base
        shared = min(self.kinds.count, coarser.kinds.count)
        alike = np.zeros(coarser.kinds.count, bool)
        alike[:shared] = (self.given.on_stage[:shared] == coarser.given.on_stage[:shared]).all(
            axis=1
        )
        usable = np.flatnonzero(alike[kind])
        only_at = self.given.only_at[kind[usable]]
        stage = np.where(
            only_at == EVERY_STAGE,
            edges.searchsorted(old_edges[stage[usable]], "right") - 1,
            only_at,
        )
        inside = (stage >= 0) & (stage < self.given.stages)
        rows, firsts = np.unique(
            (stage * self.kinds.count + kind[usable])[inside], return_index=True
        )
        entries, new.working.size = usable[inside][firsts], len(rows)
        new.working.stage[: len(rows)], new.working.kind[: len(rows)] = divmod(
            rows, self.kinds.count
        )
        new.working.side[: len(rows)] = old.working.side[entries]
        new.working.y[: len(rows)] = old.working.y[entries]
        new.ranks.cap[:] = old.ranks.cap
        if len(new.anchors.u) and len(old.anchors.u):
            places = np.clip(
                old_edges.searchsorted(edges[:-1], "right") - 1, 0, len(old.anchors.u) - 1
            )
            new.anchors.u[:] = old.anchors.u[places]
        new.anchors.final[:] = old.anchors.final

    def take_over(self, old: "QuadraticSolver") -> None:
        """From the same program with other tables: its support, and its last plan."""
        self.follow_on(old)
        plan, kept = self.program.last_plan, old.program.last_plan
        plan.stop = min(kept.stop, self.given.stages)
        plan.kept, plan.origin, plan.period = kept.kept, kept.origin, kept.period
        plan.u[: plan.stop], plan.state[:], plan.carried_to = (
            kept.u[: plan.stop],
            kept.state,
            kept.carried_to,
        )
        self.command[:], self.planned_state[:] = old.command, old.planned_state

    def follow_last_plan(self, periods: Indices, u: Array) -> None:
        plan, given = self.program.last_plan, self.given
        stages = elapsed = periods - plan.origin
        if len(given.edges):
            stages = given.edges.searchsorted(elapsed, "right") - 1
        if given.steady_stage >= 0:
            stages = np.minimum(stages, given.stages - 1)
        rows = np.flatnonzero((elapsed >= 0) & (stages < given.stages))
        if plan.kept and len(rows):
            u[rows[:, None], given.input_at] = self.controls(stages[rows].max() + 1)[stages[rows]]

    def controls(self, stages: int | None = None) -> Array:
        plan = self.program.last_plan
        stages = self.given.stages if stages is None else stages
        n, u = self.kinds.states, plan.u[: min(plan.stop, stages)].copy()
        if stages > plan.stop:
            u = np.vstack([u, self._by_the_gain(stages - plan.stop)[:, n : n + self.kinds.inputs]])
        return u

    def outputs(self, stages: int) -> Array:
        """Of the plan just made: each stage's next state, and then its rows."""
        stop = self.program.last_plan.stop
        path = self.program.rollout.path[1 : min(stop, stages) + 1]
        return np.vstack([path, self._by_the_gain(stages - stop)])

    def _by_the_gain(self, stages: int) -> Array:
        """The outputs after the last stage that was swept."""
        program, n = self.program, self.kinds.states
        forward, ahead, x = program.gains.forward[0], program.feedforward, program.last_plan.state
        bias = ahead.bias[min(ahead.last, len(ahead.bias) - 1)] + ahead.v[ahead.last] @ forward[n:]
        outputs = np.empty((max(stages, 0), len(bias)))
        for out in outputs:
            out[:] = x @ forward[:n] + bias
            x = out[:n]
        return outputs

    def row_multipliers(self, stages: int) -> Array:
        """[stage, kind]."""
        working, y = self.program.working, np.zeros((stages, self.kinds.count))
        entries = np.flatnonzero(working.stage[: working.size] < stages)
        y[working.stage[entries], working.kind[entries]] = working.y[entries]
        return y

    def multipliers(self, stages: int | None = None) -> tuple[Array, Array, Array]:
        return self.kinds.sort_multipliers(self.row_multipliers(stages or self.given.stages))

    def support(self) -> list[tuple[int, int]]:
        """The inputs that lie on no bound and no corner: the first of each slot."""
        program, given = self.program, self.given
        working, stop = program.working, min(given.flown, program.last_plan.stop)
        if given.stationary and not given.endless:
            stop = given.flown
        free = np.ones((given.stages, self.kinds.inputs), bool)
        pinned = working.side[: working.size] != 0
        inputs = given.input_of[working.kind[: working.size]]
        free[
            working.stage[: working.size][pinned & (inputs >= 0)], inputs[pinned & (inputs >= 0)]
        ] = False
        begins = ~given.held.astype(bool) if len(given.held) else np.ones(given.stages, bool)
        begins[program.now] = True
        starts = np.flatnonzero(begins[program.now : stop]) + program.now
        if not len(starts):
            return []
        slots, inputs = np.nonzero(np.logical_and.reduceat(free[:stop], starts))
        periods = program.last_plan.origin + self.edges()[starts[slots]]
        return sorted(zip(given.input_at[inputs].tolist(), periods.tolist(), strict=True))
