"""A whole daemon with no broker: the test hands it messages, and reads what it publishes."""

import asyncio
import json
from collections import defaultdict
from unittest import mock

from controller import load_mission
from controller.fleet.setup import set_up
from controller.runtime.daemon.assembly import assemble
from controller.runtime.daemon.fleet import connection
from controller.runtime.daemon.fleet.node import FleetRole
from controller.runtime.daemon.plant import server
from controller.runtime.daemon.settings import DaemonSettings
from messaging.mqtt.broker import Broker
from messaging.payloads.encoding import encode


class _Link:
    connected, connections, was_stalled = True, 1, False

    def __init__(self, broker, topics, on_message, **options):
        self.on_message = on_message
        self.published = defaultdict(list)

    def publish(self, topic, payload, retain=False):
        self.published[topic.removeprefix("opora/")].append(json.loads(payload or "null"))
        return True


class _Outbox:
    def __init__(self, link):
        self.post, self.hurry, self.holds = link.publish, lambda _: None, lambda _: False


class OfflineDaemon:
    """`problems` are the controllers of some of the mission's vehicles."""

    def __init__(self, sections, problems=(), clock="plant", auction=None):
        setup = set_up(load_mission(sections), {problem.name: problem for problem in problems})
        role = FleetRole(setup, list(setup.airframes), auction=auction)
        with (
            mock.patch.object(server, "Link", _Link),
            mock.patch.multiple(connection, Link=_Link, Outbox=_Outbox),
            mock.patch.object(connection, "_QUIET_SECONDS", 0),
        ):
            daemon = assemble(DaemonSettings(Broker("127.0.0.1", 1), clock), problems, role)
            asyncio.run(daemon.node.connection.wait_until_ready())
        self.node = daemon.node
        self.servers = {one.session.name: one for one in daemon.servers}

    def send(self, topic, message, retained=False):
        """On one of the fleet's topics."""
        self.node.connection.link.on_message(f"opora/{topic}", encode(message), retained)

    def published(self, topic):
        name, kind = topic.split("/", 1)
        owner = self.servers[name] if kind == "control" else self.node.connection
        return owner.link.published[topic]
