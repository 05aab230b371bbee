"""The optimal feedback controller."""

import contextlib
import copy
import logging
from math import hypot, inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from controller.feedback.allowance import Allowance
from controller.feedback.command import Command, CommandStatus, PlanAhead
from controller.feedback.forecast_ends import ForecastEnds
from controller.feedback.goal_manager import GoalManager
from controller.feedback.line_following import LineFollower
from controller.feedback.parts import assemble
from controller.feedback.period_solver import Result
from controller.feedback.receding import RecedingHorizon
from controller.feedback.step_arguments import checked_periods, checked_vector
from controller.feedback.stopping_goal import stopping_goal
from controller.feedback.stopwatch import Stopwatch, TimeLeft
from controller.problem.budget import UNLIMITED_PIVOTS
from controller.problem.problem import Problem
from controller.solvers.dual.program import NOT_FINITE, RELAXED, STALLED
from messaging.errors import InputError, OporaError, blaming
from messaging.numbers import LARGEST_NUMBER
from plant.arrays import Array
from plant.models.signal import instants

_SOLVED: tuple[CommandStatus, ...] = ("optimal", "relaxed")
_UNUSABLE, _ENDED = 100, 101  # outcomes, beside the solver's
_NONE = np.zeros(0, np.int64)
_FLOAT = np.dtype(float)

_log = logging.getLogger("opora")


class Controller:
    """Each step returns the first control of the optimal plan for the time that remains.

    All compiling, and the first plan, happen on construction. Not thread-safe.

    The state reaches the kernels through a buffer that they share with the observer,
    `GoalManager.state`, and the command comes back through `BlockSolver.command`.
    """

    def __init__(self, problem: Problem, *, aged_states: bool = False) -> None:
        self.problem = problem
        if problem.signals:  # `set_signal` must not reach others who use the same problem
            problem = copy.deepcopy(problem)
        self._own = problem
        self._period = problem.horizon.period
        self._delay = round(problem.input.delay / self._period)
        self._next = 0  # the period that a step without a time decides
        self._time = -self._period  # of the latest step
        self._planned = -inf  # when the latest usable state was planned from
        self._age = 0.0  # of that state, then
        self._sent = problem.start_input.copy()
        self._bounds = problem.first_bounds
        self._rated = problem.input.has_rate
        self._remembers = self._rated or bool(problem.track and problem.track.S.any())
        self._pivots, self._seconds = problem.budget.pivots, problem.budget.seconds
        budgeted = self._seconds < inf or self._pivots < UNLIMITED_PIVOTS
        with blaming(problem.source):
            parts = assemble(problem, aged_states, budgeted)
        self._goals, self._cost, self._observer, self._fallback = parts
        goals, observes = parts.goals, parts.observer is not None
        self._measurement = self._observer.measurement if self._observer else goals.state
        self._buffer = self._measurement.data
        self._line: LineFollower | None = None
        if problem.cruise and isinstance(goals, GoalManager):
            self._line = LineFollower(problem, problem.cruise, goals)
        self._only_solves = not (observes or budgeted or self._line)
        self._forecasts = ForecastEnds(problem)
        self._broke_down = False
        if problem.guarantee and problem.estimation:
            _log.warning("%s: [guarantee] does not cover the estimator's own error", problem.name)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_buffer"}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        for name, value in fields.items():
            setattr(self, name, value)
        self._buffer = self._measurement.data

    def step(
        self,
        x: ArrayLike,
        t: float | None = None,
        age: float = 0.0,
        time_left: TimeLeft | None = None,
    ) -> Command:
        """Answer the state or measurement `x`: one period after the last, or `t` after the start.

        A bad `x` or `t` raises `InputError`, a `ValueError`, and changes nothing. `age` and
        `time_left` are internal: Opora's own loop keeps the clock, so that it can be replayed.
        """
        if t is None:
            period = self._next
            t = self._time + self._period
        else:
            period, t = self._place(t)
        goals = self._goals
        if self._only_solves and period < goals.attend_at and period < self._forecasts.look_at:
            if self._remembers and period >= self._next:
                goals.previous[...] = self._sent
            try:
                self._buffer[:] = x  # type: ignore[assignment]
            except (TypeError, ValueError, BufferError):  # it is not just so many doubles
                self._measurement[:] = self._checked(x)
            outcome, cost, pivots = goals.solver.solve(period, UNLIMITED_PIVOTS)
        else:
            outcome, cost, pivots = self._observe_and_solve(x, period, t, age, time_left)
        if outcome > RELAXED:
            return self._without_a_plan(period, t, age, outcome, pivots)
        self._next = period + 1
        self._time = self._planned = t
        self._cost = cost
        self._sent = command = goals.solver.command
        return Command(command.copy(), _SOLVED[outcome], cost, pivots)

    def coast(self, t: float | None = None) -> Command:
        """The command for a period with no state: the last plan for `input.coast`, then idle."""
        period, t = (self._next, self._time + self._period) if t is None else self._place(t)
        due, u = period + self._delay, self.problem.input.idle.copy()
        self._remember_last_command(period)
        if due >= self._goals.end:
            return self._send(u, period, t, "done", 0)
        if t - self._planned + self._age <= self.problem.input.coast + 1e-6 * self._period:
            self._goals.latest_plan.follow_last_plan(np.array([due]), u[None])
        return self._send(u, period, t, "fallback", 0)

    def overrule(self, u: ArrayLike | None) -> None:
        """The plant got `u` in place of the last command, or with None an input that is unknown."""
        if u is not None:
            u = checked_vector("u", u, len(self._sent))
            if np.abs(u).max() > LARGEST_NUMBER:
                raise InputError(f"u: too large; give numbers below {LARGEST_NUMBER:g}")
        self._sent = self.problem.input.idle if u is None else u
        if u is None:
            self._goals.capture_again()
            if self._line:
                self._line.start_again()
        if self._observer and u is None:
            self._observer.lose_track_of_inputs()
        elif self._observer:
            self._observer.commanded(self._time, u)

    def set_goal(
        self, goal: ArrayLike, arrive_in: float | None = None, t: float | None = None
    ) -> None:
        """Steer the target rows H x to `goal`, `arrive_in` seconds after `t` or the next step.

        Without a time, the earliest comfortable one is chosen from the next state. The same goal
        again changes nothing. With [track], the goal is a constant reference, from now on.
        """
        if not self.problem.goal_size:
            raise InputError("goal: the problem has no target rows; add a [target] section")
        wanted = checked_vector("goal", goal, self.problem.goal_size)
        if np.abs(wanted).max() > LARGEST_NUMBER:
            raise InputError(f"goal: too large; give numbers below {LARGEST_NUMBER:g}")
        now = self._next if t is None else checked_periods("t", t, self._period)
        periods = (
            None if arrive_in is None else checked_periods("arrive_in", arrive_in, self._period)
        )
        (self._line or self._goals).set_goal(wanted, now + self._delay, now, periods)

    @property
    def planned_from(self) -> Array:
        """Internal: the planning model's state at the time when the latest command takes effect."""
        return self._goals.state

    def plan_ahead(self, most: int) -> PlanAhead | None:
        """Internal: up to `most` periods of the plan that the latest command came from."""
        goals, due = self._goals, self._next - 1 + self._delay
        if self._planned != self._time or due >= goals.end:
            return None
        count = most // 4 if self.problem.horizon.endless else goals.looks_until(due) - due
        u = np.full((min(max(count, 1), most), len(self._sent)), np.nan)
        goals.latest_plan.follow_last_plan(np.arange(due, due + len(u)), u)
        u = u[: int(np.argmax(np.append(np.isnan(u).any(axis=1), True)))]
        x = goals.state[None].copy()
        if not isinstance(goals, GoalManager | RecedingHorizon):
            x = goals.solver.plan.x[: len(u)]
        return PlanAhead(self._own, due, x, u) if len(u) else None

    def command_bounds(self) -> tuple[Array, Array]:
        """Internal: for anything that is to be sent in place of the latest command."""
        inputs, due = self._own.input, self._next - 1 + self._delay
        if inputs.vary:
            with contextlib.suppress(InputError):  # past the horizon a formula may break down
                self._bounds = inputs.bounds(instants(self._period, due, due))
        lower, upper = self._bounds[0][0], self._bounds[1][0]
        if not self._rated:
            return lower, upper
        change, previous = inputs.rate * self._period, self._goals.previous
        return np.clip(previous - change, lower, upper), np.clip(previous + change, lower, upper)

    def stopping_goal(self) -> Array:
        """Internal: the goal at which the plant can soonest rest, by the latest state."""
        return stopping_goal(self._own, self._goals.state, max(self._time, 0.0))

    def set_signal(self, name: str, values: ArrayLike, times: ArrayLike | None = None) -> None:
        """Replace a signal. Each value holds from its time, in seconds since the start, until the
        next; one number alone makes it constant. Bad input changes nothing."""
        signals = self._own.signals
        before = signals.replace(name, values, times, self._next if self._own.estimation else 0)
        try:
            self._goals.resample(max(self._next - 1, 0) + self._delay)
        except InputError:
            signals.restore(name, before)
            raise
        if self._observer:
            self._observer.forget_signals()
        self._fallback.forget()
        self._forecasts.revise()

    @property
    def past_forecast(self) -> list[str]:
        """The signals whose forecast ends before the latest plan does."""
        return self._forecasts.passed(self._goals.looks_until(max(self._next - 1, 0) + self._delay))

    @property
    def arrival(self) -> float | None:
        """When the target is due, in seconds since the start; None until it has been chosen."""
        line = self._line
        arrival = line.arrival if line and line.goal is not None else self._goals.arrival
        return None if arrival is None else arrival * self._period

    @property
    def surprise(self) -> Array | None:
        """The latest measurement less its prediction; None without an estimator."""
        return (
            self._observer.surprise.copy() if self._observer and self.problem.estimation else None
        )

    @property
    def estimate(self) -> Array | None:
        """The latest measurement as the controller takes it to be, with no entry missing."""
        if self._planned == -inf:
            return None
        x = self._observer.present if self._observer else self._goals.state
        return self.problem.scenario.C @ x[: self.problem.model.states]

    @property
    def missing(self) -> list[str]:
        """The names of the readings that the latest measurement lacked."""
        lacking = np.isnan(self._measurement) & self.problem.allows_missing
        return [self.problem.measurement_names[k] for k in np.flatnonzero(lacking)]

    @property
    def target(self) -> tuple[Array, Array]:
        """The lower and upper bounds of H x that the controller now steers to."""
        if self._line and (goal := self._line.goal) is not None:
            return goal.copy(), goal.copy()
        return self._goals.target.lower.copy(), self._goals.target.upper.copy()

    @property
    def support(self) -> list[tuple[int, float]]:
        """The input and the time of each support column: where the plan now switches."""
        return [(i, period * self._period) for i, period in self._goals.solver.support()]

    def _observe_and_solve(
        self, x: Any, period: int, t: float, age: float, time_left: TimeLeft | None
    ) -> Result:
        if type(x) is not np.ndarray or x.dtype is not _FLOAT or x.shape != self._measurement.shape:
            x = self._checked(x)
        if time_left is None and self._seconds < inf:
            time_left = Stopwatch(self._seconds)
        goals, observer, due = self._goals, self._observer, period + self._delay
        usable = hypot(*x.tolist()) < LARGEST_NUMBER or self._is_partly_usable(x)
        self._measurement[...] = x
        if observer and not (usable and observer.observe(t, age)):
            return _UNUSABLE, 0.0, 0
        self._remember_last_command(period)
        allowance = Allowance(self._pivots, time_left)
        if self._line or due >= goals.attend_at:
            seen = observer.present if observer else x
            unseen = observer.unseen if observer and self.problem.allows_missing else _NONE
            try:
                if self._line:
                    self._line.steer(due)
                goals.attend(due, seen, unseen, allowance)
            except OporaError as error:
                self._report_breakdown(error)
                return STALLED, 0.0, 0
            if due >= goals.end:
                return _ENDED, 0.0, 0
        if period >= self._forecasts.look_at:
            self._forecasts.look(period, goals.looks_until(due), is_steady=self.problem.recedes)
        result = allowance.solve(goals.solver, due)
        if result[0] <= RELAXED:
            self._age = age
            if observer:
                observer.commanded(t, goals.solver.command)
            if goals.is_blocked:
                return RELAXED, *result[1:]
        return result

    def _report_breakdown(self, error: OporaError) -> None:
        if not self._broke_down:
            _log.warning("%s: no plan can be made; %s", self.problem.name, error)
        self._broke_down = True

    def _is_partly_usable(self, x: Array) -> bool:
        present = self._checked(x)[~np.isnan(x)]
        return len(present) > 0 and hypot(*present.tolist()) < LARGEST_NUMBER

    def _without_a_plan(
        self, period: int, t: float, age: float, outcome: int, pivots: int
    ) -> Command:
        goals, problem = self._goals, self.problem
        if outcome == _UNUSABLE:
            return self.coast(t)
        if outcome == NOT_FINITE:
            self._checked(self._measurement)
        from_a_state, self._planned, self._age = self._planned > -inf, t, age
        if outcome == _ENDED:
            with np.errstate(all="ignore"):
                self._cost = float(problem.cost.terminal @ goals.state[: problem.model.states])
            return self._send(problem.input.idle, period, t, "done", 0)
        u = self._fallback.command(period + self._delay, goals.latest_plan, from_a_state)  # type: ignore[arg-type]
        return self._send(u, period, t, "fallback", pivots)

    def _checked(self, x: Any) -> Array:
        return checked_vector("state", x, len(self._measurement), self.problem.allows_missing)

    def _remember_last_command(self, period: int) -> None:
        """A period that is decided twice keeps the command before it."""
        if self._remembers and period >= self._next:
            self._goals.previous[:] = self._sent

    def _place(self, t: float) -> tuple[int, float]:
        if type(t) is float and -0.5 < t / self._period - self._next < 0.5 and t >= self._time >= 0:
            return self._next, t
        period = checked_periods("t", t, self._period)
        if self._observer and t < self._time - 1e-6 * self._period:
            raise InputError(f"t: {t:g} is before the last step's {self._time:g}; time must go on")
        if period < self._next - 1:
            self._goals.rewind(period + self._delay)
        return period, float(t)

    def _send(self, u: Array, period: int, t: float, status: CommandStatus, pivots: int) -> Command:
        """A command that is no plan's first, held to the rate and the bounds."""
        self._next, self._time = period + 1, t
        self._sent = np.clip(u, *self.command_bounds())
        if self._observer:
            self._observer.commanded(t, self._sent)
        return Command(self._sent.copy(), status, self._cost, pivots)
