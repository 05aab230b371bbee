"""Messages that reach a node late, with no broker."""

import asyncio
import time

from msgspec.structs import replace as changed

from controller import load_mission
from controller.fleet.setup import set_up
from controller.fleet.task_registry import TaskRegistry
from controller.runtime.daemon.fleet.task_inbox import TaskInbox
from messaging.payloads.encoding import encode
from tests.helpers.kinematic_fleet import alone, task
from tests.helpers.offline_daemon import OfflineDaemon


def test_an_agent_learns_of_a_cancellation_that_it_was_not_connected_for():
    daemon = OfflineDaemon(alone(task("x", 100)), auction="cbba")
    agent = daemon.node._agent
    agent.take_over(0.0)
    record = changed(agent.registry.records["x"], stage="cancelled", edited=True)
    daemon.send("fleet/progress/x", record, retained=True)
    assert agent.registry.open  # nothing touches it during a turn
    asyncio.run(daemon.node._read_news())
    assert not agent.registry.open


def test_a_moving_task_counts_from_when_its_message_came():
    daemon = OfflineDaemon(alone())
    connection = daemon.node.connection
    inbox = TaskInbox(connection, TaskRegistry(set_up(load_mission(alone()), {})))
    connection.clock.note(20.0, time.monotonic())
    inbox.receive(encode(task("boat", 0, velocity=[2, 0])), False)
    connection.clock.note(28.0, time.monotonic())  # a daemon that stood by takes over
    asyncio.run(inbox.catch_up())
    assert daemon.published("fleet/progress/boat")[-1]["since"] == 20
