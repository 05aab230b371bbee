"""The built-in plant: disturbed, noisy, late, and not quite the controller's model."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from messaging.errors import OporaError
from plant.arrays import Array
from plant.events import Event, GoalChange, Sample, Start
from plant.models.linear import LinearModel
from plant.models.nonlinear import Model, NonlinearModel
from plant.models.signal import BlockSignal, FunctionSignal, Signal, instants, split_at_breaks
from plant.simulation.integrator import responses
from plant.simulation.nonlinear_motion import NonlinearMotion
from plant.simulation.scenario import Scenario

_WINDOW_ENTRIES = 50_000  # of the responses that are integrated in one call

# From the state and the input to the state at its end; and whether the due command has arrived.
Piece = tuple[Callable[[Array, Array], Array], bool]
Periods = Iterator[tuple[float, list[Piece]]]


class Simulator:
    """`state` is the true state at the latest sample; after the last, at the end of the run."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.state = scenario.start.copy()
        whole, fraction = divmod(round(scenario.delay / scenario.period, 6), 1)
        self._switch_after = fraction * scenario.period
        self._commands = deque([scenario.start_input] * (int(whole) + 2), maxlen=int(whole) + 2)

    def apply(self, u: Array) -> None:
        self._commands[-1] = np.array(u, dtype=float)

    def events(self) -> Iterator[Event]:
        """Answer each sample through `apply` before asking for the next event."""
        scenario = self.scenario
        random, goals = np.random.default_rng(scenario.seed), deque(scenario.goals)
        wraps = np.flatnonzero(scenario.turn)
        yield Start()
        for seq, (t, pieces) in enumerate(self._periods(scenario.model)):
            while goals and goals[0].t < t + scenario.period / 2:
                goal = goals.popleft()
                yield GoalChange(goal.goal, goal.arrive_in, t)
            y = scenario.C @ self.state + scenario.noise * random.standard_normal(len(scenario.C))
            if len(wraps):
                y[wraps] -= scenario.turn[wraps] * np.round(y[wraps] / scenario.turn[wraps])
            self._commands.append(self._commands[-1])  # an unanswered sample keeps the command
            yield Sample(t, None if random.random() < scenario.dropout else y, seq)
            for move, arrived in pieces:
                self.state = move(self.state, self._commands[arrived])
            if not np.abs(self.state).max() < 1e100:
                raise OporaError(f"the simulated state overflowed at t = {t:.6g}")

    def _periods(self, model: Model) -> Periods:
        return self._linear(model) if isinstance(model, LinearModel) else self._nonlinear(model)

    def _nonlinear(self, model: NonlinearModel) -> Periods:
        advance = NonlinearMotion(model, self.scenario.disturbance).advance
        for k in range(self.scenario.steps):
            start, stop = instants(model.period, k, k + 1).tolist()
            switch = start + self._switch_after
            early = [(partial(advance, start=start, stop=switch), False)] * (switch > start)
            yield start, [*early, (partial(advance, start=switch, stop=stop), True)]

    def _linear(self, model: LinearModel) -> Periods:
        scenario, push = self.scenario, self.scenario.disturbance
        signals = [model.A, model.B, model.offset, push]
        if model.has_offset:
            parts = [((slice(None),), part) for part in (push, model.offset)]
            push = BlockSignal(push.key, np.zeros(model.states), parts)
        window = 1 + _WINDOW_ENTRIES // (model.states * (model.states + model.inputs))
        if any(isinstance(signal, FunctionSignal) for signal in signals):
            window = 4  # an unannounced jump slows every piece that shares its call
        through = _recursion if model.discrete else self._integrated
        for first in range(0, scenario.steps, window):
            times = instants(scenario.period, first, min(first + window, scenario.steps))
            yield from zip(times[:-1].tolist(), through(model, push, times), strict=True)

    def _integrated(self, model: LinearModel, push: Signal, times: Array) -> list[list[Piece]]:
        switches = times[:-1] + self._switch_after
        edges = np.union1d(split_at_breaks(times, [model.A, model.B, push]), switches)
        arrived = edges[:-1] >= switches[np.searchsorted(times, edges[:-1], "right") - 1]
        moves = map(_affine, *responses(model, push, edges))
        pieces = list(zip(moves, arrived.tolist(), strict=True))
        return [pieces[first:last] for first, last in pairwise(edges.searchsorted(times))]


def _recursion(model: LinearModel, push: Signal, times: Array) -> list[list[Piece]]:
    stacks = (signal.sample(times[:-1]) for signal in (model.A, model.B, push))
    return [[(move, True)] for move in map(_affine, *stacks)]


def _affine(F: Array, G: Array, w: Array) -> Callable[[Array, Array], Array]:
    return lambda x, u: F @ x + G @ u + w
