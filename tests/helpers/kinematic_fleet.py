"""A fleet with no broker and no dynamics: each vehicle glides to its goal in the time given."""

import json
from collections import defaultdict

import numpy as np
import pytest

from controller import load_mission
from controller.fleet.avoidance.traffic import Traffic
from controller.fleet.dispatch.agent import Agent
from controller.fleet.dispatch.dispatcher import Dispatcher
from controller.fleet.navigation.navigator import Navigator
from controller.fleet.setup import set_up
from tests.helpers.slow_planner import SlowPlanner

STEP = 0.25
ANY_METHOD = pytest.mark.parametrize("method", [None, "cbba", "contract-net"])


def pair(*tasks, **keys):
    """A mission of two vehicles, 500 m apart."""
    fleet = [
        {"id": name, "position": [0, east], "speed": 10, "endurance": 300, **keys}
        for name, east in (("a", 0), ("b", 500))
    ]
    return {"vehicle": fleet, "task": list(tasks)}


def alone(*tasks, **keys):
    return {"vehicle": pair(**keys)["vehicle"][:1], "task": list(tasks)}


def task(name, north, east=0, **keys):
    return {"id": name, "position": [north, east], "duration": 10, **keys}


class KinematicFleet:
    """`method` is a protocol's name, or None for a dispatcher. A plan takes `thinking` seconds."""

    def __init__(self, sections, method=None, thinking=0.5):
        self.setup = setup = set_up(load_mission(sections), {})
        self.t, self.silent, self.deaf = 0.0, set(), set()
        self.traffic = Traffic(setup.airframes)
        self.navigators = {name: Navigator(setup, name, self.traffic) for name in setup.airframes}
        self.positions = {name: np.array(frame.pad) for name, frame in setup.airframes.items()}
        self.agents = {name: Agent(setup, name, method) for name in self.navigators if method}
        self.dispatcher = None if method else Dispatcher(setup)
        self.deciders = list(self.agents.values()) or [self.dispatcher]
        self.served, self.flights, self.orders = {}, defaultdict(list), defaultdict(list)
        self.tracks = defaultdict(list)  # each vehicle's true t, north, east and down
        self._goals, self._planner = {}, SlowPlanner(thinking)
        for decider in self.deciders:
            decider.take_over(0.0)

    def send(self, **task):
        for decider in self.deciders:
            decider.registry.take(json.dumps(task).encode(), self.t)

    def stage(self, task):
        return self.deciders[0].registry.records[task].stage

    def route(self, name):
        return [stop.task for stop in self.navigators[name].flight.assignment.tasks]

    def phase(self, name):
        return self.navigators[name].mode.phase

    def visits(self, task):
        return sorted(
            (s.start, s.end, name) for (name, k, _), s in self.served.items() if k == task
        )

    def run(self, seconds=None, until=lambda: False):
        end = self.t + (seconds or 3000)
        while self.t < end and not until():
            self._think()
            for name in self.navigators.keys() - self.silent:
                self._fly(name)
            self.t += STEP
        assert seconds or until(), "waited in vain"

    def run_to_the_end(self):
        self.run(2)

        def flying():
            heard = self.navigators.keys() - self.silent
            return any(self.phase(name) != "ground" or self.route(name) for name in heard)

        while flying():
            self.run(until=lambda: not flying())
            self.run(12)

    def _think(self):
        if dispatcher := self.dispatcher:
            self._planner.turn(dispatcher, self.setup, self.t)
        for name, agent in self.agents.items():
            radio = agent.turn(self.t, self.t)
            for other in self.agents.keys() - {name} if radio else ():
                if (name in self.deaf) == (other in self.deaf):
                    self.agents[other].hear(radio, self.t)
        for name, navigator in self.navigators.items():
            navigator.follow(
                dispatcher.assignments[name] if dispatcher else self.agents[name].assignment
            )
            if self.orders[name][-1:] != [self.route(name)]:
                self.orders[name].append(self.route(name))

    def _fly(self, name):
        navigator, position, velocity = self.navigators[name], self.positions[name], np.zeros(3)
        if name in self._goals:
            place, due = self._goals[name]
            velocity = (place - position) / max(due - self.t, STEP)
            position += velocity * STEP
        self.tracks[name].append((self.t, *position))
        was_down = self.phase(name) == "ground"
        if goal := navigator.step(self.t, tuple(position.tolist()), tuple(velocity.tolist())):
            self._goals[name] = np.array(goal.goal[:3]), self.t + goal.arrive_in
        if self.phase(name) != "ground":
            if was_down:
                self.flights[name].append([self.t, self.t])
            self.flights[name][-1][1] = self.t
        if report := navigator.report(0.0):
            self.served |= {(name, s.stop.task, s.stop.visit): s for s in report.served}
            self.traffic.hear(name, self.t, report)
            for decider in self.deciders:
                decider.take_report(name, report, self.t)
