"""The control loop. Simulation, daemon and replay all use it, so what is tested is what flies."""

import math
from collections.abc import Iterator
from time import perf_counter

from msgspec import Struct

from controller.feedback.command import Command
from controller.feedback.controller import Controller
from controller.feedback.stopwatch import Stopwatch
from controller.problem.problem import Problem
from controller.runtime.recording import LoopRecorder
from plant.arrays import Array
from plant.events import GoalChange, Sample, SignalChange, Start
from plant.simulation.simulator import Simulator


class Step(Struct, gc=False):
    sample: Sample
    command: Command
    seconds: float  # that the controller took
    rounds: int | None  # see Stopwatch
    planned: Array | None = None  # the controller's own command, if another was sent


class Loop:
    """One plant's controller, through one run after another."""

    def __init__(
        self, problem: Problem, recording: LoopRecorder | None = None, aged_states: bool = False
    ) -> None:
        self.problem, self.recording, self._aged_states = problem, recording, aged_states
        self.controller, self._unused = Controller(problem, aged_states=aged_states), True
        self._seconds = problem.budget.seconds
        if recording:
            recording.problem(problem, aged_states)

    def start(self, start: Start) -> None:
        if not self._unused:
            self.controller = Controller(self.problem, aged_states=self._aged_states)
        self._unused = False
        if self.recording:
            self.recording.start(start)

    def set_goal(self, goal: GoalChange) -> None:
        self.controller.set_goal(goal.goal, goal.arrive_in, goal.t)
        if self.recording:
            self.recording.goal(goal)

    def set_signal(self, signal: SignalChange) -> None:
        values = signal.values.item() if signal.times is None else signal.values
        self.controller.set_signal(signal.name, values, signal.times)
        if self.recording:
            self.recording.signal(signal)

    def answer(self, sample: Sample, stopwatch: Stopwatch | None = None) -> Step:
        """Send the command on its way, and then `record` the step."""
        began, controller = perf_counter(), self.controller
        if self._seconds == math.inf:
            stopwatch = None
        elif stopwatch is None:
            stopwatch = Stopwatch(self._seconds)
        if not sample.applied:
            controller.overrule(None)
        if sample.y is None:
            command = controller.coast(sample.t)
        else:
            command = controller.step(sample.y, sample.t, sample.age, stopwatch)
        return Step(
            sample, command, perf_counter() - began, stopwatch.rounds if stopwatch else None
        )

    def overrule(self, step: Step, u: Array) -> None:
        """Send `u` instead. It is not the optimum, and must not say so."""
        step.planned, step.command.u = step.command.u, u
        if step.command.status == "optimal":
            step.command.status = "relaxed"
        self.controller.overrule(u)

    def record(self, step: Step) -> None:
        if self.recording:
            self.recording.step(step.sample, step.command, step.rounds, step.seconds, step.planned)
            self.recording.choices(self.controller)

    def close_on(self, simulator: Simulator) -> Iterator[Step]:
        for event in simulator.events():
            if isinstance(event, Start):
                self.start(event)
            elif isinstance(event, GoalChange):
                self.set_goal(event)
            else:
                step = self.answer(event)
                simulator.apply(step.command.u)
                self.record(step)
                yield step
