"""One plant's events, as records in a recording."""

import contextlib
import math
import time
from typing import Any

import numpy as np

from controller.feedback.command import Command
from controller.feedback.controller import Controller
from controller.problem.problem import Problem
from messaging.payloads.plant_messages import State
from messaging.recording.recorder import Recorder
from messaging.recording.records import (
    ControlRecord,
    GoalRecord,
    ProblemRecord,
    Record,
    SignalRecord,
    StartRecord,
    for_json,
)
from plant.arrays import Array
from plant.events import GoalChange, Sample, SignalChange, Start


class LoopRecorder:
    """Records are stamped with the start of the run plus its elapsed time, so that a simulation
    that outran the clock still plays at its own speed."""

    def __init__(self, recorder: Recorder, name: str) -> None:
        self._recorder, self._name = recorder, name
        self._origin, self._latest = 0.0, 0
        self._epoch: int | None = None
        self._state: State | None = None
        self._goal: list[float] | None = None
        self._carried: tuple[list[float], float | None] | None = None

    def problem(self, problem: Problem, aged_states: bool) -> None:
        record = ProblemRecord(for_json(_arrays_marked(problem.sections)), aged_states)
        self._recorder.add(self._name, record, time.time_ns())

    def start(self, start: Start) -> None:
        self._origin, self._epoch, self._state = start.origin, None, None
        self._goal = self._carried = None
        self._recorder.add(self._name, StartRecord(start.origin), max(time.time_ns(), self._latest))

    def goal(self, goal: GoalChange) -> None:
        self._goal, self._carried = goal.goal.tolist(), None
        self._add(GoalRecord(self._goal, goal.arrive_in, goal.t), goal.t)

    def choices(self, controller: Controller) -> None:
        """A later file cannot work out when the goal was due, or where the plant was captured."""
        problem, goal = controller.problem, self._goal
        if not self._recorder.has_many_files or problem.recedes:
            return
        if goal is None:
            if not (problem.hold and problem.hold.capture):
                return
            goal, upper = (bound.tolist() for bound in controller.target)
            if goal != upper:
                return
        elif problem.cruise:  # its arrival is a forecast, and would be taken for a deadline
            return
        if (goal, arrival := controller.arrival) != self._carried:
            self._carried = goal, arrival
            self._recorder.carry_over(self._name, GoalRecord(goal, arrival, 0.0))

    def signal(self, signal: SignalChange) -> None:
        times = None if signal.times is None else signal.times.tolist()
        self._add(SignalRecord(signal.name, signal.values.tolist(), times, signal.t), signal.t)

    def step(
        self,
        sample: Sample,
        command: Command,
        rounds: int | None,
        seconds: float,
        planned: Array | None = None,
    ) -> None:
        t, age = self._origin + sample.t, None
        if sample.y is not None:
            age = sample.age
            readings = [None if math.isnan(value) else value for value in sample.y.tolist()]
            state = State(sample.seq, t - age, readings)
            if not self._state or (state.seq, state.x) != (self._state.seq, self._state.x):
                self._state = state
                self._add(state, sample.t)
        record = ControlRecord(
            seq=sample.seq,
            t=t,
            u=command.u.tolist(),
            status=command.status,
            cost=command.cost,
            pivots=command.pivots,
            elapsed=sample.t,
            age=age,
            applied=sample.applied,
            rounds=rounds,
            seconds=seconds,
            planned=None if planned is None else planned.tolist(),
        )
        self._add(record, sample.t)

    def _add(self, record: Record, elapsed: float) -> None:
        if self._epoch is None:
            self._epoch = max(time.time_ns(), self._latest) - round(elapsed * 1e9)
        self._latest = min(self._epoch + round(elapsed * 1e9), 2**63)
        self._recorder.add(self._name, record, self._latest)


def _arrays_marked(content: Any) -> Any:
    """A numpy array may hold one value per period, and a list may not, so they are told apart."""
    if isinstance(content, dict):
        return {key: _arrays_marked(value) for key, value in content.items()}
    if isinstance(content, list):
        return [_arrays_marked(item) for item in content]
    if isinstance(content, np.ndarray | np.generic):
        is_numbers = content.ndim and content.dtype.kind in "fiu"
        return {"ndarray": content.tolist()} if is_numbers else content.tolist()
    return content


def recorded_sections(content: Any) -> Any:
    """A record's sections, as the problem had them."""
    if isinstance(content, list):
        return [recorded_sections(item) for item in content]
    if not isinstance(content, dict):
        return content
    if isinstance(content.get("ndarray"), list):
        with contextlib.suppress(TypeError, ValueError, OverflowError):  # else it is refused by key
            return np.array(content["ndarray"], dtype=float)
    return {key: recorded_sections(value) for key, value in content.items()}
