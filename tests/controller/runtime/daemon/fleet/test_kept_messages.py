"""What a persistent broker has acknowledged is taken once, and nothing stale moves a vehicle."""

import itertools
import json
import shutil

from tests.helpers.missions import as_toml
from tests.helpers.network import eventually
from tests.helpers.secure_broker import needs_mosquitto
from tests.helpers.task_storm import MISSION, faults_of_a_storm

pytestmark = needs_mosquitto


def test_a_thousand_tasks_are_each_taken_once_across_kills_and_broker_restarts(network):
    assert faults_of_a_storm(network, tasks=1000, rounds=4, seed=0) == []


def test_a_hold_and_a_cancel_wait_for_the_daemon_but_a_resume_and_a_goal_do_not(network):
    network.restart_persistent_broker()
    (path := network.folder / "mission.toml").write_text(as_toml(MISSION))
    fleet, plant = network.fleet(), network.client("quadrotor")
    arguments = "serve", path, "quadrotor", "crane", "--clock", "plant"
    daemon = network.opora(*arguments)
    plant.status(lambda status: status["online"])
    eventually(lambda: fleet.latest("fleet/status").get("online"))
    plant.send("goal", {"goal": [50, 0, 0, 0, 0, 0]}, qos=1).wait_for_publish()
    plant.ask(0, 0, [0] * 6)
    plant.status(lambda status: status.get("goal"))
    daemon.kill()
    plant.status(lambda status: not status["online"])
    for client, kind, content in (
        (plant, "goal", {"cancel": True}),
        (plant, "goal", {"goal": [-90, 0, 0, 0, 0, 0]}),
        (fleet, "command", {"command": "hold"}),
        (fleet, "command", {"command": "resume"}),
    ):
        client.send(kind, content, qos=1).wait_for_publish()
    network.opora(*arguments)
    plant.status(lambda status: status["online"] and status["counters"]["stale"])
    assert max(map(abs, plant.ask(1, 0.05, [0] * 6)["u"])) < 0.05
    eventually(lambda: "resume" in fleet.latest("fleet/refusal").get("reason", ""))
    fleet.paho.publish("opora/a/state", json.dumps({"seq": 0, "t": 0, "x": [0] * 6}))
    assert eventually(lambda: fleet.latest("a/report"))["order"] == "hold"


def test_tasks_that_waited_for_another_mission_are_not_taken(network):
    network.restart_persistent_broker()
    fleet = network.fleet()
    for name, vehicle in (("first", "a"), ("second", "b")):
        mission = {"name": name, "vehicle": [MISSION["vehicle"][0] | {"id": vehicle}]}
        (path := network.folder / "mission.toml").write_text(as_toml(mission))
        daemon = network.opora("serve", path)
        eventually(lambda vehicle=vehicle: fleet.latest(f"{vehicle}/assignment"))
        fleet.send("task", {"id": f"in {name}", "position": [5, 0]}, qos=1)
        eventually(lambda name=name: fleet.stage(f"in {name}"))
        daemon.terminate()
        daemon.wait()
        fleet.send("task", {"id": f"after {name}", "position": [5, 0]}, qos=1).wait_for_publish()
    assert not fleet.stage("after first") and not fleet.latest("a/assignment")


def test_a_long_route_gets_through_the_shipped_limits_and_a_failed_recording_shows(network):
    network.restart_persistent_broker()
    tasks = [{"id": f"{k:064}", "position": [10 + k / 7, k % 9 / 7]} for k in range(500)]
    (path := network.folder / "mission.toml").write_text(as_toml(MISSION | {"task": tasks}))
    (folder := network.folder / "recordings").mkdir()
    fleet = network.fleet()
    network.opora("serve", path, "quadrotor", "crane", "--clock", "plant", "--record", folder)
    eventually(lambda: len(fleet.route("a")) == 500, 90)
    shutil.rmtree(folder)
    numbers, crane = itertools.count(), network.client("crane")

    def sets_off():
        state = {"seq": (seq := next(numbers)), "t": seq / 10, "x": [0] * 6}
        fleet.paho.publish("opora/a/state", json.dumps(state))
        crane.ask(seq, seq / 10, [0] * 4)
        return fleet.latest("a/goal") and fleet.latest("fleet/status").get("recording_error")

    eventually(sets_off, pause=0.1)
    crane.status(lambda status: status.get("recording_error"))
