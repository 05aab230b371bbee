"""The nonlinear solver from Python: each period's solve, and other starts where it is in doubt."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from controller.feedback.nonlinear.diagnosis import failure_at_start
from controller.feedback.nonlinear.first_guesses import Guess
from controller.feedback.nonlinear.known_ahead import KnownAhead
from controller.feedback.nonlinear.program_builder import new_program, set_accuracy
from controller.feedback.nonlinear.quality import PlanQuality, quality_of
from controller.feedback.nonlinear.starts import Starts
from controller.feedback.nonlinear.transcription import Transcription
from controller.feedback.nonlinear.trap_watch import TrapWatch
from controller.feedback.period_solver import Result
from controller.feedback.stopwatch import TimeLeft
from controller.problem.budget import UNLIMITED_PIVOTS
from controller.problem.problem import Problem
from controller.solvers.dual.program import NOT_FINITE, OPTIMAL, PAUSED, RELAXED, STALLED
from controller.solvers.jit.compiler import entry
from controller.solvers.jit.lanes import LANES
from controller.solvers.nonlinear.correct import GO_ON, IN_DOUBT, correct_plan
from controller.solvers.nonlinear.nonlinear_program import NonlinearProgram, Port
from plant.arrays import Array, Indices

MOST_ITERATIONS = 40  # of one start, in a step
MOST_PIVOTS = 2000  # of a step
_STARTS_IN_A_STEP, _FIRST_STARTS = 3, 8
_FIRST_ITERATIONS, _THOROUGH_ITERATIONS = 300, 3000
_FIRST_WORK = 500_000  # pivots times stages times variables, after which no more starts are tried
_FIRST_PATIENCE, _THOROUGH_EFFORT = 8, 10
_STIFF_ITERATIONS = 16
_LONGEST_SUBSTEP = 1 / 64  # of a period, when a plan is checked
_SUBSTEPS_PER_STAGE = 400  # of the integrator in one solve, each of which takes eight stages
_LONGEST_WAIT = 64  # periods between tries of other starts that do not help
_SLIGHT_MISS = 0.03  # of a row's span: noise does that, and no other start would undo it


class _Work(NamedTuple):
    """What a search from several starts may take."""

    iterations: int  # for each start
    pivots: int
    solves: int = 1  # whose worth of the integrator's steps
    patience: int = 1  # times all that, for as long as no plan meets every row


class NonlinearSolver:
    """Reads `state` and `previous`, and writes the first control to `command`."""

    program: NonlinearProgram

    def __init__(self, problem: Problem, strict: bool, wrapped: Indices) -> None:
        """`wrapped` lists the angles whose whole turns nothing else counts."""
        self.problem, self.transcription = problem, Transcription(problem, strict)
        self._strict, self._reference = strict, object()
        self.known = KnownAhead(problem, self.transcription)
        self.state, self.previous = problem.planning_start.copy(), problem.start_input.copy()
        self.command = problem.input.idle_at(0.0)
        self._port = Port(
            state=self.state, previous=self.previous, command=self.command, angles=wrapped
        )
        self.starts, self._capacity = Starts(problem, self.known, self._port), 0
        self._wait, self._try_at, self._tries = 1, 0, 0
        self._substeps_per_stage = _SUBSTEPS_PER_STAGE
        self._traps = TrapWatch(tracks=problem.track is not None)
        self._is_cold, self._has_iterate = True, False
        self._correct = entry(correct_plan)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_correct"}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields, _correct=entry(correct_plan))

    def lay_out(self, period: int, stages: int) -> int:
        """A new horizon, whose plan the next solve must find. Returns as `load` does."""
        schedule = self.known.new_schedule(stages) if stages > self._capacity else None
        schedule = schedule or self.program.schedule
        again_at = self.known.load(schedule, period, stages, self.problem.recedes)
        if stages > self._capacity:
            self.program = new_program(
                self.problem, self.transcription, schedule, self._port, stages
            )
            set_accuracy(self.program, self.problem, thorough=False)
            self.starts.program, self._capacity = self.program, stages
        p = self.program
        p.period, p.first, p.last, p.stages = period, 0, stages, stages * self.problem.recedes
        p.kept_count, self._is_cold = 0, True
        self._note_reference()
        p.substeps_per_solve = self._substeps_per_stage * max(stages, LANES)
        return again_at

    def load(self, period: int, is_news: bool) -> int:
        """Sample what is known ahead. Returns the period at which that is due again."""
        p = self.program
        stages = self.starts.stages_at(period)
        again_at = self.known.load(p.schedule, period, stages, self.problem.recedes)
        if is_news:
            p.progress.is_linearised, p.step.spread_damping = 0, -1.0
            self._wait, self._try_at, p.steady.retry_in = 1, 0, 0
            self._traps.news_at = period
            self._note_reference()
        return again_at

    def solve(self, period: int, pivots: int) -> Result:
        if self._is_cold:
            return self.solve_in_rounds(period, pivots, None)
        pivots = min(pivots, MOST_PIVOTS)
        result = self._correct(self.program.address, period, MOST_ITERATIONS, pivots)
        traps, cost = self._traps, result[1]
        if result[0] == OPTIMAL and cost <= traps.alarm:
            traps.alarm = min(traps.alarm, cost + abs(cost) + traps.notable)
            return result
        return self._review(result, period, pivots, None)

    def solve_in_rounds(self, period: int, pivots: int, time_left: TimeLeft | None) -> Result:
        """With a look at the clock after each iteration."""
        pivots = min(pivots, MOST_PIVOTS)
        if self._is_cold:
            if not np.abs(self.state).max() < 1e100:
                return STALLED if np.isfinite(self.state).all() else NOT_FINITE, np.nan, 0
            self.starts.start_from(self.starts.at_rest(period), period)
            self._wait, self._try_at, self._is_cold = 1, 0, False
        result = self._run(period, MOST_ITERATIONS, pivots, time_left)
        return self._review(result, period, pivots, time_left)

    def solve_or_raise(self, period: int, thorough: bool = False) -> Result:
        """The first plan, as the best from several starts. It need not have converged."""
        p = self.program
        self.linearise_at_rest(period)
        self._allow_for_stiffness()
        starts = self.starts.first(period)[: None if thorough else _FIRST_STARTS]
        effort = _THOROUGH_EFFORT if thorough else 1
        pivots = effort * _FIRST_WORK // (len(starts[0].u) * p.variables)
        work = _Work(_FIRST_ITERATIONS, pivots, 2 * effort, patience=_FIRST_PATIENCE)
        result = self._best_of(iter(starts), None, period, work, None)
        if not self._has_iterate:
            self.linearise_at_rest(period)
            raise failure_at_start(self.problem, p, self.transcription.dynamics)
        self.starts.measure(self.plan, period)
        self._allow_for_stiffness()
        self._is_cold = False
        self._traps.expect(p, result[1])
        return result

    def linearise_at_rest(self, period: int) -> None:
        """Along the plan that stays where the plant is, and with no iteration."""
        self.starts.start_from(self.starts.at_rest(period), period)
        self._correct(self.program.address, period, 0, 1)

    def converge(self) -> Result:
        """Go on with the first plan, to the accuracy of `plan`. Last come short substeps, which
        see a narrow feature of the formulas that long ones pass over."""
        p, pivots = self.program, 0
        p.substeps_per_solve *= 50
        for thorough, longest in ((False, 1.0), (True, 1.0), (True, _LONGEST_SUBSTEP)):
            set_accuracy(p, self.problem, thorough)
            p.progress.is_linearised, p.integrator.longest = 0, longest
            outcome, cost, more = self._run(p.period, _THOROUGH_ITERATIONS, UNLIMITED_PIVOTS, None)
            pivots += more
            if thorough and outcome % IN_DOUBT != OPTIMAL:
                break
        return outcome % IN_DOUBT, cost, pivots

    @property
    def plan(self) -> Guess:
        p = self.program
        z = p.z[p.first : p.last + 1]
        return Guess(z[:, : p.states].copy(), z[:-1, p.carried : p.variables].copy())

    def fallback_command(self, period: int) -> Array:
        """Of the latest iterate, if the plant could be followed along it; else the last plan's."""
        u = self.command.copy() if self._has_iterate else self.problem.input.idle.copy()
        if not self._has_iterate:
            self.follow_last_plan(np.array([period]), u[None])
        return u

    def follow_last_plan(self, periods: Indices, u: Array) -> None:
        stages = periods - self.program.kept_period
        covered = (stages >= 0) & (stages < self.program.kept_count)
        u[covered] = self.program.kept[stages[covered]]

    def support(self) -> list[tuple[int, int]]:
        """The input and the period of each control that no bound or fuel holds."""
        p = self.program
        of_input = p.formulas.input_of[:, None] == np.arange(p.inputs)
        is_held = (np.abs(p.rows.side[p.first : p.last]) == 1) @ of_input
        return [(i, p.period + k) for k, i in np.argwhere(~is_held).tolist()]

    def _note_reference(self) -> None:
        """In a single plan, a reference is only a cost."""
        reference, steady = self.known.reference, self.program.steady
        if reference is not self._reference:
            self._reference, steady.is_new_goal = reference, 1
            self._traps.expect_goal()
        steady.is_constant = bool(reference and not (reference.varies or self._strict))

    def _allow_for_stiffness(self) -> None:
        """A plant that is stiff by nature still gets several iterations in each step."""
        p = self.program
        needed = _STIFF_ITERATIONS * p.linear.substeps // LANES
        self._substeps_per_stage = max(self._substeps_per_stage, needed)
        p.substeps_per_solve = self._substeps_per_stage * max(p.last - p.first, LANES)

    def _run(self, period: int, iterations: int, pivots: int, time_left: TimeLeft | None) -> Result:
        address = self.program.address
        if time_left is None:
            return self._correct(address, period, iterations, pivots)
        outcome, cost, spent = self._correct(address, period, 1, pivots)
        for _ in range(iterations - 1):
            if outcome != PAUSED or spent >= pivots or not time_left():
                break
            outcome, cost, more = self._correct(address, GO_ON, 1, pivots - spent)
            spent += more
        return outcome, cost, spent

    def _review(
        self, result: Result, period: int, pivots: int, time_left: TimeLeft | None
    ) -> Result:
        self._traps.review(self.program, result[1])
        if result[0] != OPTIMAL or self._traps.has_doubts:
            result = self._reconsider(result, period, pivots, time_left)
        self._traps.expect(self.program, result[1])
        return result

    def _reconsider(
        self, result: Result, period: int, pivots: int, time_left: TimeLeft | None
    ) -> Result:
        """The iteration has failed, or has ended where another start may do better."""
        (outcome, cost, spent), p = result, self.program
        self._has_iterate = outcome not in (STALLED, NOT_FINITE)
        if outcome == NOT_FINITE or not np.abs(self.state).max() < 1e100:
            return result
        is_settled = outcome == RELAXED and p.progress.worst_miss < _SLIGHT_MISS
        is_settled &= not self._traps.has_doubts
        is_due = not self._has_iterate or (period >= self._try_at and not is_settled)
        if not is_due or spent >= pivots or (time_left and not time_left()):
            self._is_cold = not self._has_iterate
            return outcome % IN_DOUBT, cost, spent
        before = quality_of(p, outcome % IN_DOUBT, cost) if self._has_iterate else None
        starts = self._other_starts(period, outcome)
        work = _Work(MOST_ITERATIONS, pivots - spent)
        outcome, cost, more = self._best_of(starts, before, period, work, time_left)
        has_helped = before is None or quality_of(p, outcome, cost).beats(before)
        self._wait = 1 if has_helped else min(2 * self._wait, _LONGEST_WAIT)
        self._try_at, self._is_cold = period + self._wait, not self._has_iterate
        return outcome, cost, spent + more

    def _other_starts(self, period: int, outcome: int) -> Iterator[Guess]:
        if outcome == OPTIMAL + IN_DOUBT and not self._traps.has_doubts:
            yield self.starts.nudged(self.plan)
            return
        rest = self.starts.at_rest(period)
        self._tries += 1
        if outcome == STALLED or self._tries % 2:
            straight = self.starts.straight(rest)
            yield self.starts.at_goal(straight) if outcome == OPTIMAL else rest
            yield straight
            yield from self.starts.wandering(rest)[: _STARTS_IN_A_STEP - 2]
        else:
            yield from self.starts.wandering(rest)[:_STARTS_IN_A_STEP]

    def _best_of(
        self,
        starts: Iterator[Guess],
        best: PlanQuality | None,
        period: int,
        work: _Work,
        time_left: TimeLeft | None,
    ) -> Result:
        """Leaves the best plan in the program. `best` is that of the plan that is there now."""
        p, spent, substeps = self.program, 0, 0
        kept = p.snapshot(), self.command.copy()
        usual = p.substeps_per_solve
        p.substeps_per_solve = work.solves * usual
        for start in starts:
            self.starts.start_from(start, period)
            pivots = work.pivots if work.patience > 1 else max(work.pivots - spent, 1)
            outcome, cost, more = self._run(period, work.iterations, pivots, time_left)
            spent += more
            substeps += p.substeps_per_solve - p.linear.substeps_left
            if outcome != STALLED:
                quality = quality_of(p, outcome % IN_DOUBT, cost)
                if best is None or quality.beats(best):
                    best, kept = quality, (p.snapshot(), self.command.copy())
            used = max(spent / max(work.pivots, 1), substeps / p.substeps_per_solve)
            allowed = 1 if best and best.outcome == OPTIMAL else work.patience
            if used >= allowed or (time_left and not time_left()):
                break
        p.restore(kept[0])
        p.substeps_per_solve = usual
        self.command[:], self._has_iterate = kept[1], best is not None
        return (best.outcome, best.cost, spent) if best else (STALLED, np.nan, spent)
