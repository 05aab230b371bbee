"""The built-in plant: disturbed, noisy, late, and not quite the controller's model."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from plant.integrate import Integrator
from plant.interface import Goal, Sample
from plant.scenario import Scenario
from plant.signal import Array, instants, split_at_breaks

_WINDOW = 1024  # periods searched for jumps at a time


class Simulator:
    """`state` is the true state at the latest sample; after the last, at the end of the run."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.state = scenario.start.copy()
        self._integrator = Integrator(scenario.model, scenario.disturbance)
        whole, fraction = divmod(round(scenario.delay / scenario.period, 9), 1)
        self._switch_after = fraction * scenario.period
        self._commands = deque([scenario.start_input] * (int(whole) + 2), maxlen=int(whole) + 2)

    def apply(self, u: Array) -> None:
        self._commands[-1] = np.array(u, dtype=float)

    def events(self) -> Iterator[Sample | Goal]:
        scenario = self.scenario
        random, goals = np.random.default_rng(scenario.seed), deque(scenario.goals)
        for edges in self._periods():
            t = float(edges[0])
            while goals and goals[0][0] < t + scenario.period / 2:
                yield goals.popleft()[1]
            y = scenario.C @ self.state + scenario.noise * random.standard_normal(len(scenario.C))
            self._commands.append(self._commands[-1])  # an unanswered sample keeps the command
            yield Sample(t, None if random.random() < scenario.dropout else y)
            self._fly(edges)

    def _periods(self) -> Iterator[Array]:
        """Each period's start, jumps and end."""
        scenario = self.scenario
        signals = [scenario.model.A, scenario.model.B, scenario.disturbance]
        for first in range(0, scenario.steps, _WINDOW):
            times = instants(scenario.period, first, min(first + _WINDOW, scenario.steps))
            edges = split_at_breaks(times, signals)
            places = np.searchsorted(edges, times)
            for k in range(len(times) - 1):
                yield edges[places[k] : places[k + 1] + 1]

    def _fly(self, edges: Array) -> None:
        older, due = self._commands[0], self._commands[1]
        if self._switch_after:
            switch = edges[0] + self._switch_after
            early = np.append(edges[edges < switch], switch)
            self.state = self._integrator.advance(self.state, older, early)
            edges = np.append(switch, edges[edges > switch])
        self.state = self._integrator.advance(self.state, due, edges)
