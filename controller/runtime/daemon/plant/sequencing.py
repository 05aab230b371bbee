"""Telling a plant's next state from a repeat, a straggler, and the start of a new run."""

import enum
import math

from msgspec.structs import replace as changed

from messaging.payloads.plant_messages import State
from plant.clock import longest_skip, ran_on, rollover

GRACE_SECONDS = 0.25
_REORDER_PERIODS = 5
_IN_A_ROW = 3


class Verdict(enum.Enum):
    NEXT = enum.auto()
    RESTART = enum.auto()
    DUPLICATE = enum.auto()
    OUT_OF_ORDER = enum.auto()
    DOUBTFUL = enum.auto()  # a restart, if `confirm` says so after GRACE_SECONDS


class StateSequencer:
    """One stray state must not end a run, so a break in the plant's clock needs confirming: by
    further states that follow on from it, or by silence after one that looks like a beginning."""

    def __init__(self, period: float) -> None:
        self._period = period
        self.latest: State | None = None  # of those that were accepted
        self.arrived = -math.inf
        self._first_seq = 0
        self._stray: State | None = None  # the last state that did not follow on from `latest`
        self._stray_arrived = 0.0
        self._stray_is_doubtful = False
        self._strays_in_a_row = 0

    def roll_over(self, state: State, now: float) -> float:
        """Returns the seconds that the plant's clock has lost by it, if that has just happened."""
        if self.latest is None or state.t >= self.latest.t or state.seq == self._first_seq:
            return 0.0
        within = now - self.arrived + longest_skip(self._period)
        if lost := rollover(self.latest.t, state.t, within):
            self.latest = changed(self.latest, t=self.latest.t - lost)
        return lost

    def judge(self, state: State, now: float) -> Verdict:
        latest = self.latest
        if latest is None:
            return self._accept(state, now, Verdict.RESTART)
        if self._follows(state, latest, now - self.arrived):
            return self._accept(state, now, Verdict.NEXT)
        if state.t == latest.t or (state.seq == latest.seq and state.t > latest.t):
            return Verdict.DUPLICATE
        return self._judge_stray(state, latest, now)

    def confirm(self) -> State | None:
        """The last doubtful state, if no other has come since. It then begins a new run."""
        state = self._stray
        if state is None or not self._stray_is_doubtful:
            return None
        self._accept(state, self._stray_arrived, Verdict.RESTART)
        return state

    def _judge_stray(self, state: State, latest: State, now: float) -> Verdict:
        # Stragglers are recent, and their numbers say so. A first state may be either.
        recent = 0 < latest.t - state.t <= _REORDER_PERIODS * self._period
        beginning = self._looks_like_a_beginning(state, latest)
        waited = now - self._stray_arrived
        if self._stray and self._follows(state, self._stray, waited):
            self._strays_in_a_row += 1
            old_run_is_quiet = now - self.arrived > self._period
            if self._strays_in_a_row >= _IN_A_ROW and old_run_is_quiet and not recent:
                return self._accept(state, now, Verdict.RESTART)
        elif state == self._stray:  # a plant in lockstep is asking again
            if waited < GRACE_SECONDS:
                return Verdict.OUT_OF_ORDER
            if beginning or not recent:
                return self._accept(state, now, Verdict.RESTART)
        else:
            self._strays_in_a_row = 1
        self._stray, self._stray_arrived = state, now
        self._stray_is_doubtful = beginning and not recent
        return Verdict.DOUBTFUL if self._stray_is_doubtful else Verdict.OUT_OF_ORDER

    def _looks_like_a_beginning(self, state: State, latest: State) -> bool:
        return state.seq <= max(self._first_seq, 1) or state.seq > latest.seq or state.t > latest.t

    def _follows(self, state: State, before: State, waited: float) -> bool:
        is_new = state.t != before.t and state.seq != before.seq
        return is_new and ran_on(state.t - before.t, waited, self._period)

    def _accept(self, state: State, now: float, verdict: Verdict) -> Verdict:
        self.latest, self.arrived = state, now
        self._stray = None
        if verdict is Verdict.RESTART:
            self._first_seq = state.seq
        return verdict
