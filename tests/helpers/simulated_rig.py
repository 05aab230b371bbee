"""The whole daemon and bridge with stand-in autopilots, in one process and in simulated time.

Only the sockets are replaced. A minute of flight takes a second or two.
"""

import asyncio
import functools
import io
import json
import logging
import sys
import time
from unittest import mock

from paho.mqtt.client import topic_matches_sub
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from controller.cli import serve as serve_command
from controller.cli.main import main
from controller.fleet.dispatch.replan import replan
from controller.fleet.setup import recorded_setup
from controller.runtime.daemon.fleet import connection, dispatcher_node, node, task_inbox
from controller.runtime.daemon.plant import missed_goals, server
from messaging.mqtt import concurrency
from messaging.mqtt.framing import Publish
from messaging.mqtt.persistent_session import Delivery
from plant.bridge import relay, transport
from tests.helpers.ground_station import GroundStation, degrees
from tests.helpers.rig import Rig
from tests.helpers.stand_in import StandIn
from tests.helpers.stand_in_flight import STEP

LATENCY = 0.001


class Process:
    """What it sends is lost once it is dead, and what it is sent waits while it is frozen."""

    def __init__(self):
        self.task, self.links, self.is_alive, self.backlog = None, [], True, None

    def call(self, function, *arguments):
        if self.backlog is not None:
            self.backlog.append((function, arguments))
        elif self.is_alive:
            function(*arguments)


class Broker:
    def __init__(self, loop):
        self.loop, self.links, self.retained, self.is_up = loop, [], {}, True
        self.latest = {}

    def publish(self, topic, payload, retain=False):
        self.latest[topic] = payload
        if retain:
            self.retained[topic] = payload
        for link in self.links:
            if link.wants(topic):
                self.loop.call_later(LATENCY, link.process.call, link.hear, topic, payload, False)


class Link:
    was_stalled = False

    def __init__(self, hub, process, _, topics, on_message, on_connect=None, will=None, **__):
        self.hub, self.process, self.hear, self.will = hub, process, on_message, will
        self._on_connect, self.connections = on_connect, 0
        self.wants = functools.cache(lambda name: any(topic_matches_sub(t, name) for t in topics))
        process.links.append(self)

    @property
    def connected(self):
        return self in self.hub.links

    async def run(self):
        while True:
            if self.hub.is_up and self.process.is_alive and not self.connected:
                self.hub.links.append(self)
                self.connections += 1
                for topic, payload in list(self.hub.retained.items()):
                    if payload and self.wants(topic):
                        self.hear(topic, payload, True)
                if self._on_connect:
                    await self._on_connect()
            await asyncio.sleep(0.2)

    def publish(self, topic, payload, retain=False):
        if self.connected and self.process.backlog is None:
            self.hub.publish(topic, payload, retain)
        return self.connected

    async def deliver(self, topic, payload, retain=False):
        return self.publish(topic, payload, retain)


class Session(Link):
    """It keeps nothing while the daemon is away."""

    has_backlog = False

    def __init__(self, hub, process, broker, owner, topics, on_delivery, **_):
        def deliver(*message):
            on_delivery(Delivery(Publish(*message)))

        super().__init__(hub, process, broker, topics, deliver)

    def discard(self):
        pass

    def acknowledge(self, delivery):
        pass

    def was_missed(self, *_):
        return False


class Planner:
    def __init__(self, mission):
        self._setup = recorded_setup(mission)

    async def plan(self, situation):
        return replan(self._setup, situation)

    async def stop(self):
        pass


class Radio:
    """A bridge's transport to one stand-in. `cut` loses everything, both ways."""

    datagrams = True

    def __init__(self, loop, autopilot):
        self.connection, self.cut, self.process, self._receive = "radio", False, None, None
        self._loop, self._autopilot, self._reader = loop, autopilot, mavlink.MAVLink(None)
        self._writer = mavlink.MAVLink(None, autopilot.system, 1)
        self.port = autopilot.add_port(self._to_bridge)

    async def run(self, receive):
        self._receive = receive
        await asyncio.Event().wait()

    def write(self, packet):
        if self.process.is_alive and self.process.backlog is None and not self.cut:
            (message,) = self._reader.parse_buffer(packet)
            self._loop.call_later(LATENCY, self._autopilot.receive, message, self.port)

    def _to_bridge(self, message):
        if self._receive and not self.cut:
            packet = message.pack(self._writer)
            self._loop.call_later(LATENCY, self.process.call, self._receive, packet, self.write)


class SimulatedRig(Rig):
    def __init__(self, kind, folder, pads=((0, 0),)):
        super().__init__(kind, folder)
        self._now, self._epoch, self._processes = 1000.0, time.time(), {}
        self._loop = loop = asyncio.new_event_loop()
        loop.time, loop._selector.select = self.time, self._pass_time
        self._errors = []
        loop.set_exception_handler(lambda _, context: self._errors.append(context))
        self.callback(self._close)
        self._hub, self._log = Broker(loop), io.StringIO()
        self._handler = logging.StreamHandler(self._log)
        self.autopilots = [StandIn(kind, k, degrees(*pad)) for k, pad in enumerate(pads, 1)]
        self.vehicles = [self._ground_station(autopilot) for autopilot in self.autopilots]
        self.radios = [Radio(loop, autopilot) for autopilot in self.autopilots]
        self._flying = loop.create_task(self._fly())
        for vehicle in self.vehicles:
            vehicle.connect()

    def time(self):
        return self._now

    def wait(self, seconds):
        clocks = {"monotonic": self.time, "time": lambda: self._epoch + self._now}
        logger = logging.getLogger("opora")
        with (
            mock.patch.multiple(time, **clocks),
            mock.patch.object(logger, "handlers", [self._handler]),
        ):
            self._loop.run_until_complete(asyncio.sleep(seconds))
        assert not self._errors
        for task in (self._flying, *(process.task for process in self._processes.values())):
            if task.done() and not task.cancelled():
                task.result()

    def start(self, part):
        """Through the command line, up to the point at which it would begin to run."""
        if part == "broker":
            self._hub.is_up = True
            return
        process, radios = Process(), iter(self.radios)
        link, session = (functools.partial(kind, self._hub, process) for kind in (Link, Session))

        def begin(job):
            process.task = self._loop.create_task(job)

        if part == "bridge":
            arguments = ["bridge", *self.bridge, *["--mavlink", "radio"] * len(self.radios)]
            for radio in self.radios:
                radio.process = process
        else:
            arguments = ["serve", *self.daemon]
        with (
            mock.patch.object(
                sys, "argv", ["opora", *map(str, arguments), "--broker", "mqtt://127.0.0.1:1"]
            ),
            mock.patch.object(serve_command, "run_daemon", lambda daemon: begin(daemon.run())),
            mock.patch.object(serve_command.output, "exit_on_sigterm"),
            mock.patch.object(concurrency, "run_until_signalled", begin),
            mock.patch.object(transport, "Transport", lambda _: next(radios)),
            mock.patch.object(dispatcher_node, "PlannerProcess", Planner),
            mock.patch.object(server, "Link", link),
            mock.patch.object(connection, "Link", link),
            mock.patch.object(relay, "Link", link),
            mock.patch.object(task_inbox, "PersistentSession", session),
            mock.patch.object(node, "PersistentSession", session),
            mock.patch.object(missed_goals, "PersistentSession", session),
        ):
            try:
                main()
            except SystemExit as stop:
                assert not stop.code
        self._processes[part] = process

    def kill(self, part):
        if part == "broker":
            self._hub.is_up, self._hub.links, self._hub.retained = False, [], {}
            return
        process = self._processes[part]
        process.is_alive = False
        for link in filter(lambda link: link.connected, process.links):
            self._hub.links.remove(link)
            if link.will:
                self._hub.publish(*link.will, retain=True)
        for _ in range(2):  # the second ends any stopping that the first began
            process.task.cancel()
            self.wait(0)

    def terminate(self, part):
        self._processes[part].task.cancel()
        self.until(self._processes[part].task.done, 15)
        self.kill(part)

    def freeze(self, part, seconds):
        """Its timers would go on, so its sessions are not ticked."""
        process = self._processes[part]
        process.backlog = backlog = []
        with mock.patch.object(relay.AutopilotSession, "tick"):
            self.wait(seconds)
        process.backlog = None
        for function, arguments in backlog:
            self._loop.call_soon(function, *arguments)

    def publish(self, topic, message):
        self._hub.publish(f"opora/{topic}", json.dumps(message).encode())

    def latest(self, topic):
        return json.loads(self._hub.latest.get(f"opora/{topic}") or b"{}")

    @property
    def log(self):
        return self._log.getvalue()

    def _ground_station(self, autopilot):
        own, theirs = mavlink.MAVLink(None, 250, 190), mavlink.MAVLink(None, autopilot.system, 1)

        def to_autopilot(message):
            message.pack(own)
            self._loop.call_soon(autopilot.receive, message, port)

        def to_station(message):
            message.pack(theirs)
            station.hear(message, self._now)

        station = GroundStation(self.kind, autopilot.system, to_autopilot, self)
        port = autopilot.add_port(to_station)
        return station

    async def _fly(self):
        while True:
            await asyncio.sleep(STEP)
            for autopilot in self.autopilots:
                autopilot.step()

    def _pass_time(self, seconds):
        self._now += seconds
        return []

    def _close(self):
        for part in self._processes:
            self.kill(part)
        while tasks := asyncio.all_tasks(self._loop):
            for task in tasks:
                task.cancel()
            self.wait(0)
        self._loop.close()
