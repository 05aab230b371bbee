"""One plant's side of the daemon: messages and times in, commands out."""

import contextlib
import logging
import time
from collections import deque
from collections.abc import Callable

import numpy as np

from controller.feedback.command import CommandStatus
from controller.runtime.daemon.downtime import uptime
from controller.runtime.daemon.plant.admission import check_goal, read_state
from controller.runtime.daemon.plant.bridged_vehicle import BridgedVehicle
from controller.runtime.daemon.plant.goal_inbox import GoalInbox
from controller.runtime.daemon.plant.missing_readings import MissingReadings
from controller.runtime.daemon.plant.navigation_interface import Navigation
from controller.runtime.daemon.plant.resuming import carried_over, is_recent
from controller.runtime.daemon.plant.sequencing import GRACE_SECONDS, StateSequencer, Verdict
from controller.runtime.daemon.plant.signal_inbox import SignalInbox
from controller.runtime.loop import Loop, Step
from messaging.errors import InputError
from messaging.payloads.encoding import Refused, decode, encode, validated
from messaging.payloads.plant_messages import (
    DROPS,
    Clock,
    Control,
    Goal,
    Progress,
    State,
)
from messaging.payloads.vehicle_messages import Intent, Order
from messaging.throttle import Throttle
from plant.arrays import Array
from plant.clock import PlantClock, longest_skip
from plant.events import GoalChange, Sample, Start

VALID_PERIODS = 3  # for which a command may be applied, and a state planned from
STATUSES = ("optimal", "relaxed", "fallback", "done")
_COUNTERS = (
    "states",
    "goals",
    "signals",
    "runs",
    *STATUSES,
    *DROPS,
    "unsent",
    "late",
    "faults",
    "filtered",
)

_log = logging.getLogger("opora")


class PlantSession:
    """`send` publishes a control. Every `now` is monotonic time in seconds."""

    def __init__(
        self,
        loop: Loop,
        clock: Clock,
        send: Callable[[bytes], bool],
        navigation: Navigation | None = None,
    ) -> None:
        self.loop = loop
        self.clock = clock
        self._send = send
        self._navigation = navigation
        self.name = loop.problem.name
        self.period = loop.problem.horizon.period
        self.counters = dict.fromkeys(_COUNTERS, 0)
        self.latencies: deque[float] = deque(maxlen=1000)
        self.step_seconds: deque[float] = deque(maxlen=100)
        self.unsaved = False  # whether `progress` has changed in a way that must not be lost
        self.missing = MissingReadings(self.name, loop.problem.measurement_names)
        self.site = navigation.site if navigation else None
        self.refusal = ""
        self._vehicle = BridgedVehicle(loop.problem, self.site)
        self._valid_for = round(VALID_PERIODS * self.period, 12)
        self._sequencer = StateSequencer(self.period)
        self._plant_clock = PlantClock()
        self._origin: float | None = None  # of the run, on the plant's clock; None between runs
        self._elapsed = 0.0
        self._saved_at = 0.0
        self._resumable: Progress | None = None
        self._unanswered = False
        self._last_control = b""
        self._goals = GoalInbox(loop.problem)
        self._signals = SignalInbox(loop.problem)
        self._has_failed = False  # since the last command from the controller
        self._throttle = Throttle()

    def take_state(self, payload: bytes, now: float) -> Verdict | None:
        """None for an unusable one. After DOUBTFUL, call `confirm` once GRACE_SECONDS are over."""
        try:
            state = read_state(self.loop.problem, payload)
        except Refused as refusal:
            self.drop(refusal.reason, "state", str(refusal))
            return None
        if not self._vehicle.is_in_our_frame(state):
            return None
        if (lost := self._sequencer.roll_over(state, now)) and self._origin is not None:
            self._origin, self._plant_clock, self.unsaved = self._origin - lost, PlantClock(), True
        verdict = self._sequencer.judge(state, now)
        if verdict is Verdict.NEXT or verdict is Verdict.RESTART:
            self._use(state, now, new_run=verdict is Verdict.RESTART)
        elif verdict is Verdict.DUPLICATE:
            self._drop_duplicate(state, now)
        else:
            self.drop("out_of_order", "state", f"seq {state.seq} at t = {state.t:g}")
        return verdict

    def confirm(self) -> bool:
        """Whether the last doubtful state begins a new run after all."""
        state = self._sequencer.confirm()
        if state is None:
            return False
        self.counters["out_of_order"] -= 1
        self._use(state, self._sequencer.arrived, new_run=True)
        return True

    def tick(self, now: float) -> None:
        """Under the wall clock: command from the newest state, whatever its age."""
        if (state := self._sequencer.latest) and self._origin is not None:
            self._command(state, self._plant_time(state, now))

    def take_goal(self, payload: bytes, is_stale: bool = False) -> None:
        try:
            goal = decode(payload, Goal)
            if is_stale and not goal.cancel:
                raise Refused("stale", "as it was sent while the daemon was away; send it again")
            check_goal(self.loop.problem, goal)
            self._refuse_if_unsafe(goal)
            self._accept_goal(goal)
        except Refused as refusal:
            self.drop(refusal.reason, "goal", str(refusal))

    def set_goal(self, goal: Goal) -> None:
        """One from within this process. It is checked and counted like a message."""
        try:
            check_goal(self.loop.problem, validated(goal))
            self._accept_goal(goal)
        except Refused as refusal:
            self.drop(refusal.reason, "goal", str(refusal))

    def take_signal(self, payload: bytes, retained: bool = False) -> None:
        """It reaches the controller just before the next command."""
        try:
            if self._signals.put(payload, retained):
                self.counters["signals"] += 1
        except Refused as refusal:
            self.drop(refusal.reason, "signal", str(refusal))

    @property
    def latest_t(self) -> float:
        """Of the newest accepted state, on the plant's clock."""
        latest = self._sequencer.latest
        return latest.t if latest else 0.0

    @property
    def origin(self) -> float | None:
        return self._origin

    @property
    def past_forecast(self) -> list[str]:
        if self._origin is None or not self.loop.problem.signals:
            return []
        return self.loop.controller.past_forecast

    def drop(self, reason: str, kind: str, detail: str) -> None:
        self.counters[reason] += 1
        text = f"{self.name}: dropped a {kind}: {reason.replace('_', ' ')}, {detail}"
        self._throttle.warn(kind + reason, text)

    def count_late(self, ticks: int) -> None:
        self.counters["late"] += ticks

    def resume_from(self, progress: Progress) -> None:
        """The next run goes on from there, if its first state shows it to be the same flight."""
        self._resumable = progress

    def progress(self) -> Progress:
        goals = self._goals
        if self._origin is None:
            left = self._resumable
            if left and left.goal and left.goal == goals.latest and is_recent(left):
                return left  # a goal that is sent again must not wipe out its own deadline
            return Progress(
                saved=time.time(), goal=goals.latest, flight=self._vehicle.flight, uptime=uptime()
            )
        arrival = None if goals.is_cancelled else self.loop.controller.arrival
        return Progress(
            saved=time.time(),
            origin=self._origin,
            t=self.latest_t,
            goal=goals.latest,
            deadline=None if arrival is None or goals.has_news else self._origin + arrival,
            flight=self._vehicle.flight,
            uptime=uptime(),
        )

    def mark_saved(self) -> None:
        self.unsaved = False
        self._saved_at = self._elapsed

    def _use(self, state: State, now: float, new_run: bool) -> None:
        self.counters["states"] += 1
        self.missing.see(state.x, now)
        self._unanswered = True
        if new_run:
            self._plant_clock = PlantClock()
        if self._drop_void_goal(state) or new_run:
            new_run, self._origin = True, None
        if self.clock == "wall":
            self._plant_clock.note(state.t, now)
        try:
            self._navigate(state, new_run)
        except Exception as error:  # whatever it is, it must not reach the other plants
            self._fail("navigation", error, state, self._plant_time(state, now))
            return
        if new_run or self.clock == "plant":
            self._command(state, state.t)

    def _drop_void_goal(self, state: State) -> bool:
        """Returns whether a fresh controller is to take over, which holds where it is let go."""
        goals, hold = self._goals, self.loop.problem.hold
        flight_ended = self._vehicle.see(state)
        if flight_ended or (goals.is_cancelled and not state.applied and hold and hold.capture):
            if goals.latest and not goals.is_cancelled and not self._navigation:
                _log.info("%s: dropped the goal after a landing, failsafe or restart", self.name)
            goals.clear()
            self._resumable = None
            return True
        if state.vehicle and state.vehicle.envelope and not self._navigation:
            try:
                self._refuse_if_unsafe(goals.latest)
            except Refused as refusal:  # it came before the envelope, or the fence has moved
                self.drop(refusal.reason, "goal", str(refusal))
                goals.put(Goal(cancel=True), None)
        return False

    def _navigate(self, state: State, new_run: bool) -> None:
        if self._navigation:
            estimate = self.loop.controller.estimate if None in state.x and not new_run else None
            if goal := self._navigation.navigate(state, new_run, estimate):
                self.set_goal(goal)

    def _command(self, state: State, t: float) -> None:
        try:
            step = self._answer(state, t)
        except Exception as error:  # whatever it is, it must not reach the other plants
            self._fail("the controller", error, state, t)
            if self._has_failed and isinstance(error, InputError):
                # Or the signal that did it would be given to every fresh controller.
                for name in self._signals.forget():
                    self.drop("malformed", "signal", f"{name}: the controller fails with it")
            self._has_failed = True
            return
        self._has_failed = False
        self._publish(state, t, step.command.u, step.command.status)
        self.loop.record(step)
        self.step_seconds.append(step.seconds)
        if self._elapsed - self._saved_at > longest_skip(self.period) / 2:
            self.unsaved = True

    def _answer(self, state: State, t: float) -> Step:
        if self._origin is None:
            self._origin = self._begin(state)
        self._elapsed = elapsed = max(t - self._origin, self._elapsed)
        if self._signals.has_news:
            for complaint in self._signals.deliver(self.loop.set_signal, self._origin, elapsed):
                self.drop("malformed", "signal", complaint)
        # Where to stop depends on the state, which a fresh controller has yet to see.
        can_plan = not self._goals.is_cancelled or self.loop.controller.estimate is not None
        if can_plan and (goal := self._goals.take()):
            self._plan_goal(goal, elapsed)
        if not state.applied:
            self._goals.overrule()
            if self._goals.is_cancelled:
                self._goals.put(Goal(cancel=True), None)
        age = elapsed - (state.t - self._origin)
        y = np.array(state.x, dtype=float) if age <= VALID_PERIODS * self.period else None
        step = self.loop.answer(Sample(elapsed, y, seq=state.seq, age=age, applied=state.applied))
        if self._navigation:
            safe = self._navigation.filter(self.loop.controller, step.command.u, step.sample)
            if safe is not None:
                self.loop.overrule(step, safe)
                self.counters["filtered"] += 1
        return step

    def _publish(self, state: State, t: float, u: Array, status: CommandStatus) -> None:
        order = self._order() if state.vehicle else None
        self._last_control = encode(
            Control(state.seq, t, u.tolist(), status, self._valid_for, order)
        )
        sent = self._send(self._last_control)
        self.counters[status if sent else "unsent"] += 1
        if self._unanswered:
            self._unanswered = False
            self.latencies.append(time.monotonic() - self._sequencer.arrived)

    def _order(self) -> Order:
        goal, hold = self._goals.latest, self.loop.problem.hold
        # Without `capture`, the problem's own target or reference is a goal from the start.
        is_idle = goal.cancel if goal else bool(hold and hold.capture)
        own_intent: Intent = "idle" if is_idle else "fly"
        return self._vehicle.order(
            self._navigation.intent if self._navigation else own_intent, goal
        )

    def _fail(self, part: str, error: Exception, state: State, t: float) -> None:
        """Send the idle command, and go on from the next state with a fresh controller."""
        self.counters["faults"] += 1
        self._throttle.warn(part, f"{self.name}: {part} failed ({error!r:.200})")
        self._publish(state, t, self._idle_command(), "fallback")
        if self._origin is not None:  # else no run has begun, and what was resumable still is
            self._resumable = self.progress()
        self._origin = None
        self._sequencer = StateSequencer(self.period)

    def _idle_command(self) -> Array:
        problem, t = self.loop.problem, self._elapsed
        if not problem.recedes:
            t = min(t, problem.horizon.duration - self.period)
        lower, upper = problem.first_bounds
        with contextlib.suppress(InputError):  # a formula may have broken down by now
            if problem.input.vary and problem.signals and self._origin is not None:
                problem = self._signals.applied_to(problem, self._origin)
            lower, upper = problem.input.bounds(np.array([t]))
        return np.clip(problem.input.idle, lower[0], upper[0])

    def _plant_time(self, state: State, now: float) -> float:
        return max(self._plant_clock.time(now), state.t) if self.clock == "wall" else state.t

    def _drop_duplicate(self, state: State, now: float) -> None:
        self.drop("duplicate", "state", f"seq {state.seq}; both seq and t must change")
        # A plant in lockstep that asks again has lost our answer, and would wait for ever.
        lost = now - self._sequencer.arrived > GRACE_SECONDS and state == self._sequencer.latest
        if lost and self.clock == "plant":
            self._send(self._last_control)

    def _refuse_if_unsafe(self, goal: Goal | None) -> None:
        if objection := self._vehicle.objection(goal):
            self.refusal = objection
            raise Refused("unsafe", objection)

    def _accept_goal(self, goal: Goal) -> None:
        """Only the newest goal is planned for, just before the next command."""
        self.refusal = ""
        arrival = self.loop.controller.arrival
        left = None if arrival is None else arrival - self._elapsed - self.period
        if self._goals.put(goal, left):
            self.unsaved = True
        self.counters["goals"] += 1

    def _plan_goal(self, goal: Goal, elapsed: float) -> None:
        self.unsaved = True
        try:
            if goal.cancel:
                self.loop.set_goal(GoalChange(self.loop.controller.stopping_goal(), None, elapsed))
            else:
                self.loop.set_goal(GoalChange(np.array(goal.goal), goal.arrive_in, elapsed))
        except InputError as error:
            self._goals.withdraw()
            self.drop("malformed", "goal", str(error))

    def _begin(self, state: State) -> float:
        """Start a run, or go on with one that a fault or a daemon left. Returns its origin."""
        left, self._resumable = self._resumable, None
        self._goals.begin_run()
        self._signals.begin_run()
        origin = state.t
        is_same_flight = left and left.flight in (None, self._vehicle.flight)
        if left and is_same_flight and (carried := carried_over(left, state.t, self.period)):
            origin = self._resume(carried, state)
        elif left and left.goal and not (left.goal.cancel or self._navigation):
            _log.warning("%s: this is another run, so the last one's goal is dropped", self.name)
        elif self.counters["runs"]:
            self._throttle.warn("run", f"{self.name}: began a new run at t = {state.t:g}")
        self.loop.start(Start(origin))
        self.counters["runs"] += 1
        self._elapsed = 0.0
        self.unsaved = True
        return origin

    def _resume(self, left: Progress, state: State) -> float:
        """Take up its goal, unless another one waits. Returns its origin."""
        if left.goal and not self._vehicle.objection(left.goal):
            self._goals.resume(
                left.goal, None if left.deadline is None else left.deadline - state.t
            )
        origin = state.t if left.origin is None else left.origin
        _log.info("%s: resumed a run, %g s after its start", self.name, state.t - origin)
        return origin
