"""The state at the moment when the next command takes effect."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from controller.estimation import kalman
from controller.estimation.kalman import Filter
from controller.estimation.transitions import Transitions, ticks_per_period
from controller.problem.problem import Problem
from controller.solvers.jit.compiler import entry
from messaging.errors import InputError
from plant.arrays import Array, Indices

_MOST_PAST_COMMANDS = 32
_LONGEST_GAP = 10_000  # periods. After more, the filter starts afresh.


class Observer:
    """Reads `measurement`, and writes into the `state` that it was given.

    Without [estimator] the measurement is the exact state, and only the delay is bridged.
    """

    def __init__(self, problem: Problem, state: Array) -> None:
        self._problem = problem
        self._ticks = ticks_per_period(problem)
        self._tick = problem.horizon.period / self._ticks
        self._has_offset = problem.model.has_offset  # then the last state is always 1
        self._delay = round(problem.input.delay / self._tick)
        self._now = 0
        # Each input with the tick that it starts at. Before the first command, the start input.
        self._commands: deque[tuple[int, Array | None]] = deque([(-1, problem.start_input)])
        self._u_known = False
        self._filter = self._new_filter(state)
        self.measurement = self._filter.y if problem.estimation else self._filter.mean
        # With the constant state, an exact measurement is only part of the mean. A view of that
        # part would not outlive a copy of the controller.
        self._copies_measurement = self._has_offset and not problem.estimation
        if self._copies_measurement:
            self.measurement = np.zeros(problem.model.states)
            self._filter.mean[-1] = 1.0
        self.present, self.surprise = self._filter.mean, self._filter.surprise
        self._last_angles = problem.start[problem.angles.places]
        self._restart()
        self._prepare_transitions()
        for function in (kalman.predict, kalman.update) if problem.estimation else ():
            entry(function)

    def observe(self, t: float, age: float = 0.0) -> bool:
        """At time t, take in the measurement made `age` before. False if it is of no use."""
        measured = round((t - age) / self._tick)
        repeated = age > 0.0 and measured <= self._now and self._filter.started
        if self._copies_measurement:
            self.present[:-1] = self.measurement
        try:
            self._pass_time(max(measured, self._now))
            if repeated or not self._problem.estimation:
                self._filter.ahead[:] = self.present
            elif not entry(kalman.update)(self._filter.address):
                self._restart()
                entry(kalman.update)(self._filter.address)
            if self._problem.angles:
                self._count_turns()
            self._run(self._look_ahead, self._now, round(t / self._tick) + self._delay)
        except InputError:  # the model breaks down at this time
            return False
        return True

    def commanded(self, t: float, u: Array | None) -> None:
        """The input that follows the decision at time t; None if it is not known."""
        start = round(t / self._tick) + self._delay
        while self._commands and self._commands[-1][0] >= start:
            self._commands.pop()
        self._commands.append((start, None if u is None else u.copy()))
        # Measurements have stopped. Move on, but leave room for one that comes late.
        if len(self._commands) > _MOST_PAST_COMMANDS + self._delay // self._ticks:
            try:
                self._pass_time(max(self._commands[1][0], self._now))
            except InputError:
                self._restart()

    @property
    def unseen(self) -> Indices:
        """The states that only such sensors measure as have not yet given a reading."""
        reads, heard = self._filter.C != 0, self._filter.heard > 0
        return np.flatnonzero(reads[~heard].any(axis=0) & ~reads[heard].any(axis=0))

    def lose_track_of_inputs(self) -> None:
        """Whatever was commanded since the last measurement, it did not reach the plant."""
        self._commands = deque([(self._now, None)])

    def forget_signals(self) -> None:
        """One has changed."""
        self._transitions.forget()

    def _prepare_transitions(self) -> None:
        self._transitions = Transitions(self._problem)
        entry(kalman.look_ahead)

    def _predict(self, start: int, stop: int) -> None:
        entry(kalman.predict)(self._filter.address, self._transitions.between(start, stop).address)

    def _look_ahead(self, start: int, stop: int) -> None:
        step = self._transitions.between(start, stop)
        entry(kalman.look_ahead)(self._filter.address, step.address)

    def _count_turns(self) -> None:
        """Angles go on smoothly where their readings wrap, unless they leave their range."""
        angles, x = self._problem.angles, self.present
        if not self._problem.estimation:
            x[angles.places] -= math.tau * np.round(
                (x[angles.places] - self._last_angles) / math.tau
            )
        x[angles.places] += angles.into_range(x)
        self._last_angles, self._filter.ahead[:] = x[angles.places], x

    def _pass_time(self, now: int) -> None:
        before, self._now = self._now, now
        try:
            if now - before > _LONGEST_GAP * self._ticks:
                self._restart()
            elif self._filter.started:
                self._run(self._predict, before, now)
        finally:
            while len(self._commands) > 1 and self._commands[1][0] <= now:
                self._commands.popleft()

    def _run(self, through: Callable[[int, int], None], start: int, stop: int) -> None:
        """Go through each stretch between two ticks in which one command is in force."""
        commands = self._commands
        for k, (_, u) in enumerate(commands, 1):
            until = min(commands[k][0], stop) if k < len(commands) else stop
            if until > start:
                self._filter.u[...] = self._problem.input.idle if u is None else u
                if self._u_known != (u is not None):
                    self._filter.u_known = self._u_known = u is not None
                through(start, until)
                start = until

    def _new_filter(self, state: Array) -> Filter:
        estimation, size = self._problem.estimation, len(state)
        states = self._problem.model.states
        C, noise, drift = np.zeros((0, size)), np.zeros(0), np.zeros(size)
        if estimation:
            C, noise = np.pad(estimation.C, ((0, 0), (0, size - states))), estimation.noise
            drift = self._widened(estimation.state_drift, estimation.disturbance_drift)
        shifts = np.linalg.pinv(C).T
        shifts[:, states:] = 0.0
        span = np.subtract(*self._problem.first_bounds)[0]
        return Filter(
            mean=np.zeros(size),
            covariance=np.zeros((size, size)),
            ahead=state,
            u=np.zeros(self._problem.model.inputs),
            u_spread=np.where(np.isfinite(span), span / 2, self._problem.input.scale) ** 2,
            plant_states=states,
            y=np.zeros(len(C)),
            surprise=np.zeros(len(C)),
            C=C,
            shifts=shifts,
            turn=self._problem.angles.turns(C),
            heard=np.zeros(len(C), np.int64),
            noise=noise**2,
            drift=drift**2,
            gate=estimation.gate if estimation else 0.0,
            patience=estimation.patience if estimation else 0,
            outliers=np.zeros(len(C), np.int64),
            jumped=np.zeros(len(C)),
            trusted=np.zeros(len(C), np.int64),
            work=np.zeros(size),
            product=np.zeros((size, size)),
        )

    def _widened(self, of_states: Array, of_disturbances: Array) -> Array:
        """With a zero for the constant state, which is certain."""
        return np.concatenate([of_states, of_disturbances, [0.0] if self._has_offset else []])

    def _restart(self) -> None:
        if estimation := self._problem.estimation:
            spread = self._widened(estimation.start_spread, estimation.disturbance_spread)
            self._filter.mean[:] = self._problem.planning_start
            self._filter.covariance[:] = np.diag(spread**2)
            self._filter.outliers[:] = self._filter.heard[:] = self._filter.jumped[:] = 0
            self._filter.started = 0
