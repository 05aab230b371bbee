"""A closed loop on the built-in simulator, and its record."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from controller.feedback.tracking_cost import running_cost
from controller.problem.constraints import LinearConstraint, whole_turns
from controller.problem.problem import Problem
from controller.runtime.loop import Loop
from controller.runtime.recording import LoopRecorder
from controller.runtime.simulation.broken_limits import (
    BrokenLimit,
    broken_limits,
    in_force,
    rounding,
)
from messaging.errors import blaming
from plant.arrays import Array
from plant.models.signal import instants
from plant.simulation.scenario import Scenario
from plant.simulation.simulator import Simulator

_SUPPORT_SNAPSHOTS = 600


@dataclass(frozen=True)
class Run:
    problem: Problem
    t: Array  # one more than there are steps
    x: Array  # the true state at each of them
    u: Array
    status: list[str]
    cost_to_go: Array
    pivots: Array
    seconds: Array
    support: Array  # rows of: when, which input, the support column's time
    target: LinearConstraint  # the last one
    arrival: float  # when it was due
    scenario: Scenario
    past_forecast: list[str] = field(default_factory=list)  # signals that some plan ran past

    @property
    def applied(self) -> Array:
        """The input in force at the plant at each instant but the last."""
        return in_force(self.u, self.scenario)

    @property
    def reference(self) -> Array | None:
        """Of [track] at each instant. A goal replaces it from the step that first knows of it."""
        if not self.problem.track:
            return None
        known_at = self.t[:-1] + self.scenario.period / 2
        firsts = [int(known_at.searchsorted(goal.t, "right")) for goal in self.scenario.goals]
        goals = [
            pair for pair in zip(firsts, self.scenario.goals, strict=True) if pair[0] < len(self.u)
        ]
        own = goals[0][0] if goals else len(self.t)
        reference = np.empty((len(self.t), self.problem.goal_size))
        reference[:own] = self.problem.track.reference.sample(self.t[: max(own, 1)])[:own]
        for first, goal in goals:
            reference[first:] = goal.goal
        return reference

    @property
    def tracking_error(self) -> Array | None:
        """The outputs less the reference at each instant, with angles the short way round."""
        track, reference = self.problem.track, self.reference
        if not track or reference is None:
            return None
        outputs, turn = self.x @ track.C.T, self.problem.angles.turns(track.C)
        return np.asarray(outputs + whole_turns(outputs, reference, reference, turn) - reference)

    @property
    def fuel(self) -> float:
        return float(np.abs(self.u).sum() * self.problem.horizon.period)

    @property
    def cost(self) -> float:
        problem, reference = self.problem, self.reference
        paid_for = self.applied if problem.cost.varies else self.u  # at the price of its own time
        cost = problem.cost.of(paid_for, self.x[-1], problem.horizon.period)
        if reference is None:
            return cost
        return cost + float(running_cost(problem, self.x, self.u, reference))

    @property
    def miss(self) -> Array:
        """Of each target row when it was due, or at the end if the run stopped before."""
        due = min(round(self.arrival / self.problem.horizon.period), len(self.u))
        return self.target.miss(self.x[due])

    @property
    def missed_rows(self) -> list[int]:
        """Of the target, by more than rounding."""
        return np.flatnonzero(
            np.abs(self.miss) > rounding(self.problem, self.target, self.x)
        ).tolist()

    @property
    def broken_limits(self) -> list[BrokenLimit]:
        return broken_limits(self.problem, self.t, self.x, self.applied)

    @property
    def limit_violation(self) -> float:
        return float(np.abs(self.problem.limit_misses(self.x, self.applied)).max(initial=0.0))

    @property
    def statuses(self) -> dict[str, int]:
        return dict(Counter(self.status))


def simulate(
    problem: Problem,
    scenario: Scenario | None = None,
    progress: Callable[[], None] = lambda: None,
    recording: LoopRecorder | None = None,
) -> Run:
    scenario = scenario or problem.scenario
    loop, simulator, steps = Loop(problem, recording), Simulator(scenario), scenario.steps
    controller = loop.controller
    x, u = np.empty((steps + 1, problem.model.states)), np.empty((steps, problem.model.inputs))
    cost_to_go, pivots, seconds = np.empty((3, steps))
    status: list[str] = []
    support: list[tuple[float, int, float]] = []
    past_forecast: dict[str, None] = {}
    with blaming(problem.source):
        for k, step in enumerate(loop.close_on(simulator)):
            sample, command, took = step.sample, step.command, step.seconds
            x[k], u[k] = simulator.state, command.u
            cost_to_go[k], pivots[k], seconds[k] = command.cost, command.pivots, took
            status.append(command.status)
            if k % (1 + steps // _SUPPORT_SNAPSHOTS) == 0 and command.status != "done":
                support += [(sample.t, *column) for column in controller.support]
            if problem.signals:
                past_forecast |= dict.fromkeys(controller.past_forecast)
            progress()
    x[-1], t = simulator.state, instants(scenario.period, 0, steps)
    target = problem.target if problem.track else problem.target.between(*controller.target)
    arrival = t[-1] if controller.arrival is None else controller.arrival
    return Run(
        problem=problem,
        t=t,
        x=x,
        u=u,
        status=status,
        cost_to_go=cost_to_go,
        pivots=pivots,
        seconds=seconds,
        support=np.reshape(support, (-1, 3)),
        target=target,
        arrival=arrival,
        scenario=scenario,
        past_forecast=list(past_forecast),
    )
