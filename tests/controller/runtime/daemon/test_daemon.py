"""The daemon as a process, with a real broker and plain paho plants."""

import json
import resource
import socket
import sys
import time

import jsonschema
import numpy as np
import pytest

from controller import Controller
from messaging.mqtt.embedded_broker import free_port
from messaging.payloads import encoding, fleet_messages, plant_messages
from tests.conftest import ROOT, sections_of
from tests.helpers.network import eventually, metrics
from tests.helpers.reference import Reference

TWO_MASS = Reference(sections_of("two-mass"))
START = np.array([2.0, 1, 7, 5])
JUNK = [
    b"",
    b"\xff\xfe",
    b"[" * 60_000,
    b"0" * 66_000,
    b'{"seq": 1}',
    b'{"seq": 999, "t": 99.0, "x": [1, 2, 3]}',
    b'{"seq": 999, "t": 99.0, "x": [1, 2, 3, NaN]}',
    b'{"seq": 999, "t": 99.0, "x": [1, 2, 3, 1e999]}',
    b'{"seq": 999, "t": 1e9, "x": [1, 2, 3, 4]}',
]


def schema(kind):
    return json.loads((ROOT / "docs" / "schemas" / f"{kind}.json").read_text())


@pytest.mark.parametrize(
    "kind",
    [
        plant_messages.State,
        plant_messages.Control,
        plant_messages.Goal,
        plant_messages.SignalUpdate,
        plant_messages.Status,
        fleet_messages.Assignment,
        fleet_messages.TaskProgress,
        fleet_messages.Report,
        fleet_messages.FleetStatus,
        fleet_messages.FleetCommand,
    ],
)
def test_the_documented_schemas_are_the_codes(kind):
    name = kind.__name__.lower().removesuffix("update")
    assert schema(name) == json.loads(json.dumps(encoding.schema(kind)))


def test_a_plant_arrives_through_junk_and_a_broker_restart(network, opora, two_mass):
    daemon, plant = network.served(
        "two-mass", "--clock", "plant", "--record", network.folder / "r.mcap"
    )
    x, twin, origin = START, Controller(two_mass), 1.7e9
    for seq in range(150):
        control = plant.ask(seq, origin + seq / 10, x)
        assert control["u"] == twin.step(x).u.tolist()
        if seq % 20 == 10:
            for payload in JUNK:
                plant.send("state", payload)
                plant.send("goal", payload)
            for old in (seq, seq - 1, 3, 0):
                plant.send("state", {"seq": old, "t": origin + old / 10, "x": [9, 9, 9, 9]})
        if seq == 75:
            network.stop_broker()
            network.start_broker()
        x = TWO_MASS.F @ x + TWO_MASS.G @ control["u"]
        if seq < 95:
            x[3] += 0.05 * np.sin(seq / 20)
    assert np.abs(x).max() < 1e-8
    jsonschema.validate(control, schema("control"))

    status = plant.status(lambda status: status.get("counters", {}).get("states") == 150)
    jsonschema.validate(status, schema("status"))
    counters = status["counters"]
    assert (counters["runs"], counters["reconnects"], counters["faults"]) == (1, 1, 0)
    junk = set(plant_messages.DROPS) - {"retained", "unsafe", "stale"}
    assert all(counters[reason] >= 7 for reason in junk)
    assert 0 < status["latency"]["p50"] <= status["latency"]["p99"]

    daemon.kill()
    plant.status(lambda status: not status["online"])  # the Last Will
    log = daemon.log.read_text()
    assert "Traceback" not in log and len(log.splitlines()) < 20
    replay = json.loads(opora("replay", "r.mcap", "--json").out)
    assert (replay["steps"], replay["max_difference"], replay["cut"]) == (150, 0, True)


def test_the_documented_plant_arrives_twice(network):
    network.served("two-mass", "--clock", "plant")
    for _ in range(2):  # the second time, its clock has restarted
        plant = network.spawn(sys.executable, "docs/paho_plant.py", "127.0.0.1", network.port)
        assert plant.wait(30) == 0 and np.abs(json.loads(plant.out.read_text())).max() < 1e-8


def test_it_waits_for_a_broker_and_stops_cleanly(network, opora):
    daemon = network.opora(
        "serve", "two-mass", "--clock", "plant", "--record", network.folder / "r.mcap"
    )
    eventually(lambda: "retrying" in daemon.log.read_text())
    network.start_broker()
    plant = network.client()
    plant.status(lambda status: status["online"])
    assert plant.ask(0, 0, START)["u"] == [0, 1, 0]
    daemon.terminate()
    assert daemon.wait(10) == 0 and "Traceback" not in daemon.log.read_text()
    later = network.client()
    assert later.receive("status")["online"] is False
    assert later.inbox["opora/two-mass/control"].empty()  # no command is retained
    assert json.loads(opora("replay", "r.mcap", "--json").out)["cut"] is False


def test_retained_states_and_goals_are_stale(network):
    network.start_broker()
    earlier = network.client()
    earlier.send("state", {"seq": 7, "t": 70, "x": [0, 0, 0, 0]}, retain=True)
    earlier.send("goal", {"goal": [9, 9, 9, 9]}, retain=True, qos=1).wait_for_publish()
    _, plant = network.served("two-mass", "--clock", "plant")
    assert plant.ask(0, 0, START)["u"] == [0, 1, 0]
    assert plant.status(lambda status: status["counters"]["states"])["counters"]["retained"] == 2


def test_a_second_daemon_is_refused_and_leaves_the_first_alone(network):
    _, plant = network.served("two-mass", "--clock", "plant")
    second = network.opora("serve", "crane", "two-mass", "--clock", "plant")
    assert second.wait(30) == 1 and "two-mass: another daemon" in second.log.read_text()
    assert plant.ask(0, 0, START)["status"] == "optimal"
    statuses = [
        plant.receive("status") for _ in range(plant.inbox["opora/two-mass/status"].qsize())
    ]
    assert statuses and all(status["online"] for status in statuses)


def test_a_refused_daemon_withdraws_its_claim_to_its_other_plants(network):
    network.start_broker()
    plant, crane = network.client(), network.client("crane")
    daemon = network.opora("serve", "crane", "two-mass", "--clock", "plant")
    claim = crane.status(lambda status: status["online"])
    plant.send("status", {"online": True, "instance": "older", "started": 1})
    assert daemon.wait(30) == 1 and "two-mass: another daemon" in daemon.log.read_text()
    assert crane.status(lambda status: not status["online"])["instance"] == claim["instance"]
    assert network.client("crane").receive("status")["online"] is False


def test_a_dead_daemons_claim_does_not_block_a_new_one(network):
    network.start_broker()
    plant = network.client()
    plant.send("status", {"online": True, "instance": "gone"}, retain=True)
    network.opora("serve", "two-mass")
    assert plant.status(lambda status: status["instance"] != "gone")["online"]


def test_a_restarted_daemon_keeps_the_goal_and_its_deadline(network):
    daemon, plant = network.served("quadrotor", "--clock", "plant")
    model, x, pending = Reference(sections_of("quadrotor")), np.zeros(6), [np.zeros(3)] * 2
    plant.send("goal", {"goal": [20, 0, -5, 0, 0, 0], "arrive_in": 15}, qos=1)
    plant.status(lambda status: status.get("goal"))
    for seq in range(300):
        if seq == 100:
            daemon.kill()
            plant.status(lambda status: not status["online"])
            network.opora("serve", "quadrotor", "--clock", "plant")
            plant.status(lambda status: status["online"])
        pending.append(plant.ask(seq, 500 + seq / 20, x)["u"])
        x = model.F @ x + model.G @ pending.pop(0)
    assert x[:3] == pytest.approx([20, 0, -5], abs=0.1)
    assert plant.status(lambda status: status.get("deadline"))["deadline"] == pytest.approx(515)


def test_under_the_wall_clock_it_ticks_then_coasts_then_idles(network, opora):
    daemon, plant = network.served("quadrotor", "--record", network.folder / "r.mcap")
    plant.send("goal", {"goal": [30, 0, 0, 0, 0, 0], "arrive_in": 20})
    began = time.monotonic()
    for seq in range(20):
        time.sleep(max(began + seq / 20 - time.monotonic(), 0))
        plant.send("state", {"seq": seq, "t": 8 + seq / 20, "x": [0] * 6})
    controls = [plant.receive("control")]
    while controls[-1]["t"] < 10.5:
        controls.append(plant.receive("control"))
    daemon.terminate()
    daemon.wait(10)

    assert np.median(np.diff([control["t"] for control in controls])) == pytest.approx(
        0.05, rel=0.1
    )
    assert {control["valid_for"] for control in controls} == {0.15}
    coasting = [c for c in controls if c["seq"] == 19 and 9.15 < c["t"] < 9.9]
    assert coasting and all(c["status"] == "fallback" and c["u"][0] > 0 for c in coasting)
    assert (controls[-1]["status"], controls[-1]["u"]) == ("fallback", [0, 0, 0])
    replay = json.loads(opora("replay", "r.mcap", "--json").out)
    assert replay["max_difference"] == 0 and replay["statuses"]["fallback"] > 10


def test_a_flood_on_one_plant_leaves_another_alone(network):
    network.start_broker()
    network.opora("serve", "crane", "two-mass", "--clock", "plant")
    plant, noisy, x = network.client(), network.client("crane"), START
    for client in (plant, noisy):
        client.status(lambda status: status["online"])
    for seq in range(150):
        for _ in range(20):
            noisy.send("state", b'{"seq": 1, "t": 0, "x": [1e29, 0, 0, 0]}')
            noisy.send("goal", b"junk")
        x = TWO_MASS.F @ x + TWO_MASS.G @ plant.ask(seq, seq / 10, x)["u"]
    assert np.abs(x).max() < 1e-8
    assert noisy.status(lambda status: status["counters"]["duplicate"] > 1000)["online"]


def test_a_full_disk_stops_the_recording_but_not_the_control(network, opora, two_mass):
    daemon, plant = network.served(
        "two-mass", "--clock", "plant", "--record", network.folder / "r.mcap"
    )
    resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, (20_000, 20_000))
    x, twin = START, Controller(two_mass)
    for seq in range(150):
        if seq == 100:  # so that the last fifty are sure to come after it
            eventually(lambda: "recording stopped" in daemon.log.read_text())
        u = plant.ask(seq, seq / 10, x)["u"]
        assert u == twin.step(x).u.tolist()
        x = TWO_MASS.F @ x + TWO_MASS.G @ u
    assert np.abs(x).max() < 1e-8
    replay = json.loads(opora("replay", "r.mcap", "--json").out)
    assert 10 < replay["steps"] < 100 and replay["max_difference"] == 0


def test_metrics_and_watch_show_the_plant(network):
    port = free_port()
    _, plant = network.served("two-mass", "--clock", "plant", "--metrics", port)
    plant.ask(0, 0, START)
    plant.status(lambda status: status["counters"]["states"])
    text = metrics(port)
    assert 'opora_commands_total{plant="two-mass",status="optimal"} 1.0' in text
    assert 'opora_online{plant="two-mass"} 1.0' in text

    network.client("[b]old\x7e").send("status", {"online": False}, retain=True)
    watch = network.opora("watch", "--once")
    assert watch.wait(30) == 0
    rows = [line.split()[:2] for line in watch.out.read_text().splitlines()]
    assert ["two-mass", "online"] in rows and ["[b]old~", "offline"] in rows


def test_sim_in_lockstep_equals_run(network, opora):
    network.start_broker()
    sim = network.opora("sim", "two-mass", "quadrotor", "--json")
    network.opora("serve", "two-mass", "quadrotor", "--clock", "plant")
    assert sim.wait(60) == 0
    plants = json.loads(sim.out.read_text())["plants"]
    for name, simulated in plants.items():
        run = json.loads(opora("run", name, "--json").out)
        assert (simulated["steps"], simulated["statuses"]) == (run["steps"], run["statuses"])
        assert simulated["cost"] == pytest.approx(run["cost"])
        assert simulated["final_state"] == pytest.approx(run["final_state"], abs=1e-6)
    assert plants["two-mass"]["cost"] == pytest.approx(11.5601937)
    assert plants["quadrotor"]["final_state"][:3] == pytest.approx([50, -30, -8], abs=0.3)


def test_sim_follows_a_daemon_on_the_wall_clock(network):
    text = (
        (ROOT / "configs" / "quadrotor.toml").read_text().replace("duration = 30", "duration = 4")
    )
    hop = network.folder / "hop.toml"
    hop.write_text(text.replace("50, -30, -8", "1, 0, 0").replace("in = 20", "in = 3"))
    network.served("quadrotor")
    sim = network.opora("sim", hop, "--json")
    assert sim.wait(60) == 0
    assert json.loads(sim.out.read_text())["final_state"][:3] == pytest.approx([1, 0, 0], abs=0.4)


def test_the_demo_says_when_its_port_is_taken(network):
    with socket.create_server(("127.0.0.1", network.port)):
        demo = network.spawn(sys.executable, "-m", "controller", "demo", "--port", network.port)
        assert demo.wait(60) == 1 and demo.log.read_text().count("\n") == 1
