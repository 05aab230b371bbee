"""Messages that reach a node late, with no broker."""

import asyncio
import re
import time

import pytest
from msgspec.structs import replace as changed

from controller.runtime.daemon.downtime import uptime
from controller.tasking.mission.entries import MOST_VISITS
from messaging.mqtt.framing import Publish
from messaging.mqtt.persistent_session import Delivery
from messaging.payloads.encoding import encode
from messaging.payloads.fleet_messages import MOST_FLEET_BYTES, Assignment, Report, Stop
from messaging.payloads.plant_messages import State, Uptime
from messaging.payloads.topics import TASK_TOPIC
from tests.helpers.kinematic_fleet import alone, task
from tests.helpers.network import ROOT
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
    inbox = daemon.node._inbox
    connection.clock.note(20.0, time.monotonic())
    inbox.receive(Delivery(Publish(TASK_TOPIC, encode(task("boat", 0, velocity=[2, 0])), False)))
    connection.clock.note(28.0, time.monotonic())  # a daemon that stood by takes over
    asyncio.run(inbox.catch_up())
    assert daemon.published("fleet/progress/boat")[-1]["since"] == 20


@pytest.mark.parametrize("same_boot", [True, False])
@pytest.mark.parametrize("origin", [700, 2**32 / 1e3 - 41])
def test_a_wall_clock_that_steps_across_a_restart_does_not_move_the_mission(same_boot, origin):
    daemon = OfflineDaemon(alone(task("x", 100, latest=200)) | {"name": "m"}, clock="wall")
    connection, still = daemon.node.connection, (0, 0, 0)
    report = Report("m", 40, (9, 0, -5), still, "flying", 40, 1, 0, origin, time.time() - 600)
    report.uptime = uptime() if same_boot else Uptime("another", 5)
    connection.ready = False
    daemon.send("a/report", report, retained=True)
    connection.ready = True
    daemon.send("a/state", State(0, (origin + 43) % (2**32 / 1e3), [9, 0, -5, *still]))
    after = daemon.published("a/report")[-1]
    assert [connection.time(), after["t"], after["flown"]] == pytest.approx([43] * 3, abs=0.5)


@pytest.mark.parametrize("auction", [None, "cbba"])
def test_messages_that_come_again_are_not_taken_again(auction):
    daemon = OfflineDaemon(alone(), auction=auction)
    edits = [task("x", 50), {"id": "x", "cancel": True}, {"id": "x", "cancel": False, "value": 2}]

    def stage_after(backlog, *packets):
        for packet, keys in packets:
            message = Publish(TASK_TOPIC, encode(keys), False, packet)
            daemon.node._inbox.receive(Delivery(message, backlog))
        asyncio.run(daemon.node._inbox.catch_up())
        return daemon.published("fleet/progress/x")[-1]["stage"]

    assert stage_after(False, *enumerate(edits[:2], 1)) == "cancelled"
    assert stage_after(True, *enumerate(edits, 1)) == "accepted"
    assert stage_after(True, *enumerate(edits, 1)) == "accepted"
    assert stage_after(True, (4, edits[1])) == "cancelled"  # the same text, sent anew
    assert not daemon.published("fleet/refusal")


def test_the_longest_route_fits_a_message_and_the_shipped_broker():
    daemon, long = OfflineDaemon(alone()), -123456.78901234567
    place = (long,) * 3
    stop = Stop(
        "\u20ac" * 64, long, long, place, long, 999, long, long, 199, 99, place, gate=place[:2]
    )
    daemon.node._publish_assignment("a", Assignment(1, [stop] * MOST_VISITS))
    size = len(encode(daemon.published("a/assignment")[-1]))
    (limit,) = re.findall(
        r"^max_packet_size (\d+)", (ROOT / "deploy/mosquitto.conf").read_text(), re.M
    )
    assert 10**6 < size < MOST_FLEET_BYTES < int(limit)


def test_an_agent_skips_what_others_took_and_takes_what_none_did():
    daemon = OfflineDaemon(alone(), auction="cbba")
    inbox = daemon.node._inbox
    moves = [{"id": "x", "position": [k, 0]} for k in range(60)]
    history = [{"id": "x", "cancel": True}, *moves]

    def norths_after(backlog, messages):
        daemon.published("fleet/progress/x").clear()
        for keys in messages:
            inbox.receive(Delivery(Publish(TASK_TOPIC, encode(keys), False), backlog))
        asyncio.run(inbox.catch_up())
        records = daemon.published("fleet/progress/x")
        assert {record["stage"] for record in records} == {"accepted"}
        return [record["keys"]["position"][0] for record in records]

    assert norths_after(False, history)[-1] == 59
    assert set(norths_after(True, history)) == {59}
    assert norths_after(True, [moves[50]])[-1] == 50
