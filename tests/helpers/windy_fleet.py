"""A whole fleet in simulated time: the daemon's own code, on vehicles that it does not model.

Each has more lag and another drag than its problem says, and its own gusts. Neighbours hear its
states `late`. Messages go straight from sender to receiver, and a plan takes half a second.
"""

import json
from collections import deque
from unittest import mock

import numpy as np

from controller import load_problem
from controller.config.examples import examples
from controller.fleet.avoidance.traffic import Traffic
from controller.fleet.dispatch.agent import Agent
from controller.fleet.dispatch.dispatcher import Dispatcher
from controller.runtime.daemon.fleet import vehicle_node
from controller.runtime.daemon.fleet.lookout import Lookout
from messaging.payloads.encoding import decode, encode
from messaging.payloads.fleet_messages import Report
from messaging.payloads.plant_messages import Control, State
from tests.helpers.flight_judge import faults
from tests.helpers.offline_daemon import OfflineDaemon
from tests.helpers.slow_planner import SlowPlanner

STEP, LAG, GUST_SECONDS = 0.1, 0.15, 4.0


def multirotor(**changes):
    return load_problem(examples()["multirotor"]).replace(budget=None, **changes)


class WindyFleet:
    def __init__(
        self, sections, problem=None, wind=(0, 8), gusts=1.2, late=0.0, method=None, seed=0
    ):
        problem, self.sections = problem or multirotor(), sections
        self.names = [
            entry["id"] if entry.get("count", 1) == 1 else f"{entry['id']}-{k + 1}"
            for entry in sections["vehicle"]
            for k in range(entry.get("count", 1))
        ]
        self._start_daemon([problem.replace(name=name) for name in self.names])
        self.agents = {name: Agent(self.setup, name, method) for name in self.names if method}
        self.dispatcher = None if method else Dispatcher(self.setup)
        self.deciders = list(self.agents.values()) or [self.dispatcher]
        for decider in self.deciders:
            decider.take_over(0.0)
        self._random = random = np.random.default_rng(seed)
        self._wind, self._gusts, self._late = np.array([*wind, 0.0]), gusts, late
        self._drag = -np.diag(problem.model.generator(0.0)[0])[3:] * random.uniform(0.9, 1.1, 3)
        self.position = np.array([frame.pad for frame in self.setup.airframes.values()])
        self.velocity, self._gust = np.zeros((2, *self.position.shape))
        self._sent, self._thrust = np.zeros((2, *self.position.shape))
        self.steps, self.lost_at, self.piloted, self.reports = 0, {}, set(), {}
        self._rows, self._planner, self._on_the_way = [], SlowPlanner(0.5), deque()

    def _start_daemon(self, problems):
        """Each vehicle has its own view of the traffic, as if it had a daemon of its own."""
        real = vehicle_node.VehicleNode.__init__
        self.lookouts = {}

        def apart(node, setup, name, connection, _, problem):
            self.setup, self.lookouts[name] = setup, Lookout(setup, "plant")
            real(node, setup, name, connection, self.lookouts[name], problem)

        with mock.patch.object(vehicle_node.VehicleNode, "__init__", apart):
            self.daemon = OfflineDaemon(self.sections, problems)
        self.nodes, self._heard = self.daemon.node.vehicles, Traffic(self.setup.airframes)
        self.daemon.node.connection.link.publish = self._publish
        for server in self.daemon.servers.values():
            server.link.publish = self._publish
            server.session._send = self._take_control

    @property
    def t(self):
        return round(self.steps * STEP, 6)

    @property
    def tracks(self):
        return np.array(self._rows)

    @property
    def times(self):
        return np.arange(len(self._rows)) * STEP

    def faults(self):
        return faults(self.sections, self.times, self.tracks, self.lost_at)

    def records(self):
        alive = [d for k, d in enumerate(self.deciders) if not (self.agents and k in self.lost_at)]
        return (alive or self.deciders)[0].registry.records

    def stage(self, task):
        return self.records()[task].stage

    def send(self, **task):
        for decider in self.deciders:
            decider.registry.take(json.dumps(task).encode(), self.t)

    def lose(self, name):
        self.lost_at[self.names.index(name)] = self.t

    def run(self, seconds, until=lambda: False):
        end = self.t + seconds
        while self.t < end and not until():
            self._think()
            self._fly()

    def run_to_the_end(self, seconds=900):
        def is_idle():
            alive = [name for k, name in enumerate(self.names) if k not in self.lost_at]
            navigators = [self.nodes[name].navigator for name in alive]
            return not any(n.mode.airborne or n.flight.next_stop() for n in navigators)

        end = self.t + seconds
        self.run(6)
        while not is_idle() and self.t < end:
            self.run(end - self.t, is_idle)
            self.run(6)

    def _think(self):
        if dispatcher := self.dispatcher:
            self._planner.turn(dispatcher, self.setup, self.t)
            for name, assignment in dispatcher.take_unpublished().items():
                self.nodes[name].navigator.follow(assignment)
        for name, agent in self.agents.items() if self.steps % 2 else ():
            radio = agent.turn(self.t, self.t)
            for other in self.agents.keys() - {name} if radio else ():
                self.agents[other].hear(radio, self.t)
            if agent.assignment is not self.nodes[name].navigator.flight.assignment:
                self.nodes[name].navigator.follow(agent.assignment)

    def _fly(self):
        self._rows.append(self.position.copy())
        while self._on_the_way and self._on_the_way[0][0] <= self.t + 1e-6:
            self._on_the_way.popleft()[1]()
        readings = np.hstack([self.position, self.velocity])
        readings += 0.05 * self._random.standard_normal(readings.shape)
        before = self._sent.copy()
        for k, (name, x) in enumerate(zip(self.names, readings.tolist(), strict=True)):
            if k not in self.lost_at:
                self._share_traffic(k, name)
                self._answering, applied = k, name not in self.piloted
                state = encode(State(self.steps, self.t, x, applied))
                self.daemon.servers[name].session.take_state(state, self.t)
                self._later(self._heard.see, name, self.t, x, applied)
        self._move(before)
        self.steps += 1

    def _share_traffic(self, k, name):
        traffic = self.lookouts[name].traffic
        own = traffic.table[k].copy()
        traffic.table[:], traffic.table[k] = self._heard.table, own
        traffic.claims = list(self._heard.claims)

    def _later(self, call, *arguments):
        self._on_the_way.append((self.t + self._late, lambda: call(*arguments)))

    def _take_control(self, payload):
        self._sent[self._answering] = decode(payload, Control).u
        return True

    def _publish(self, topic, payload, retain=False):
        if topic.endswith("/report"):
            name, report = topic.split("/")[1], decode(payload, Report)
            self.reports[name] = report
            self._later(self._heard.hear, name, self.t, report)
            for decider in self.deciders:
                decider.take_report(name, report, self.t)
        return True

    def _move(self, commands):
        """A command acts a step later. A lost or piloted vehicle stops, the first a second late."""
        fading = np.exp(-STEP / GUST_SECONDS)
        fresh = self._random.standard_normal(self._gust.shape) * [1, 1, 0.3] * self._gusts
        self._gust = fading * self._gust + np.sqrt(1 - fading**2) * fresh
        for _ in range(2):
            self._thrust += (commands - self._thrust) * (1 - np.exp(-STEP / 2 / LAG))
            acceleration = self._thrust + self._drag * (self._wind + self._gust - self.velocity)
            for k, lost_at in self.lost_at.items():
                acceleration[k] = (self.t > lost_at + 1) * _braking(self.velocity[k])
            for name in self.piloted:
                acceleration[self.names.index(name)] = _braking(
                    self.velocity[self.names.index(name)]
                )
            self.position = self.position + (self.velocity + acceleration * STEP / 4) * STEP / 2
            self.velocity = self.velocity + acceleration * STEP / 2


def _braking(velocity):
    return -velocity * min(3 / max(np.linalg.norm(velocity), 1e-9), 5)
