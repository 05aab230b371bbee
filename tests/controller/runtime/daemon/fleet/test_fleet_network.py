"""Fleets as real processes on a real broker, watched by a plain paho client."""

import itertools
import json
import math
import re
import sys
import time

import pytest

from messaging.mqtt.embedded_broker import free_port
from tests.helpers.missions import as_toml
from tests.helpers.network import eventually, metrics

PLAIN = {
    "vehicle": [{"id": "a1", "position": [0, 0], "speed": 30, "endurance": 3600}],
    "task": [
        {
            "id": "bridge-7",
            "position": [4000, 2500],
            "earliest": 650,
            "latest": 900,
            "duration": 300,
        }
    ],
}


def started(network, sections):
    network.start_broker()
    (path := network.folder / "mission.toml").write_text(as_toml(sections))
    return path, network.fleet()


def quadrotors(bases, places, **task):
    return {
        "fleet": {"problem": "quadrotor", "lowest_layer": 1, "separation": 0.5},
        "vehicle": [{"id": f"v{k}", "position": p, "speed": 5} for k, p in enumerate(bases)],
        "task": [{"id": f"p{k}", "position": p, **task} for k, p in enumerate(places)],
    }


def test_a_second_simulation_says_that_the_tasks_were_done_before_it(network):
    path, _ = started(network, quadrotors([[0, 0]], [[3, 0]], duration=1))
    daemon = network.opora("serve", path, "--clock", "plant")
    for expected in ("1 of 1 done", "Done before this run  p0; restart the daemon with --fresh"):
        sim = network.opora("sim", path)
        assert sim.wait(90) == 0
        assert expected in sim.out.read_text() and "Not done" not in sim.out.read_text()
    assert "planning for 1 vehicle\n" in daemon.log.read_text()


def test_tasks_come_change_and_go_and_outlive_the_daemon_and_the_broker(network):
    path, client = started(network, PLAIN)
    daemon = network.opora("serve", path, "--clock", "plant")
    eventually(lambda: client.route("a1") == ["bridge-7"])
    first = client.latest("a1/assignment")
    assert (first["revision"], first["tasks"][0]["start"]) == (1, 650)
    for junk in (b"{", b"[1]", b"\xff" * 70_000, b"[" * 5000, {"id": "z", "position": "here"}):
        client.send("task", junk, qos=1)
    eventually(lambda: "position: must be" in client.latest("fleet/refusal").get("reason", ""))
    client.send("task", {"id": "a/#b", "position": [300, 0], "latest": 100, "duration": 1}, qos=1)
    client.send("task", {"id": "kept", "position": [4000, 0], "earliest": 1500}, qos=1)
    eventually(lambda: client.route("a1") == ["a/#b", "bridge-7", "kept"])
    assert client.latest("a1/assignment")["revision"] > 1

    def state(t, north):
        client.paho.publish(
            "opora/a1/state", json.dumps({"seq": t, "t": 5e5 + t, "x": [north, 0, -5, 0, 0, 0]})
        )
        time.sleep(0.03)

    for t in range(14):
        state(t, min(30 * t, 300))
    eventually(lambda: client.stage("a%2F%23b") == "done")
    assert client.latest("a1/goal")["goal"][:2] == [4000, 2500]
    revision = client.latest("a1/assignment")["revision"]
    daemon.kill()
    eventually(lambda: not client.latest("fleet/status")["online"])
    daemon = network.opora("serve", path, "--clock", "plant")
    eventually(lambda: client.latest("fleet/status")["online"])
    client.send("task", {"id": "a/#b", "position": [300, 0]}, qos=1)
    client.send("task", {"id": "bridge-7", "cancel": True}, qos=1)
    eventually(lambda: client.route("a1") == ["kept"])
    assert client.latest("a1/assignment")["revision"] > revision
    assert "is done" in client.latest("fleet/refusal")["reason"]
    network.stop_broker()
    network.start_broker()
    late = network.fleet()
    eventually(lambda: late.route("a1") == ["kept"] and late.stage("a%2F%23b") == "done")
    daemon.terminate()
    assert daemon.wait(10) == 0 and "Traceback" not in daemon.log.read_text()
    network.opora("serve", path, "--clock", "plant", "--fresh")
    eventually(lambda: late.route("a1") == ["bridge-7"] and late.stage("kept") is None)


def test_two_daemons_share_a_mission_and_either_can_plan(network):
    sections = quadrotors([[0, 0], [0, 40]], [[12, 0], [12, 40]], duration=3, latest=25)
    sections["task"].append({"id": "both", "position": [20, 20], "vehicles": 2, "after": ["p0"]})
    path, client = started(network, sections)
    flags = "serve", path, "--clock", "plant", "--vehicle"
    first = network.opora(*flags, "v0")
    leader = eventually(lambda: client.latest("fleet/status").get("instance"))
    second, sim = network.opora(*flags, "v1"), network.opora("sim", path, "--json")
    eventually(lambda: client.stage("p1") == "serving", pause=0.002)
    first.kill()
    eventually(lambda: (s := client.latest("fleet/status"))["online"] and s["instance"] != leader)
    network.opora(*flags, "v0")
    assert sim.wait(90) == 0
    result = json.loads(sim.out.read_text())
    served = sorted((visit["task"], visit["vehicle"]) for visit in result["visits"])
    assert served == [("both", "v0"), ("both", "v1"), ("p0", "v0"), ("p1", "v1")]
    assert result["completed"] == 3 and "planning for 2" in second.log.read_text()


@pytest.mark.usual_cases(1)
@pytest.mark.parametrize(("method", "count"), [("cbba", 7), ("contract-net", 3)])
def test_agents_deploy_themselves_and_one_takes_over_from_a_killed_one(network, method, count):
    ring = [(math.cos(k * math.tau / count), math.sin(k * math.tau / count)) for k in range(count)]
    bases, places = ([[r * n, r * e] for n, e in ring] for r in (count + 7, count + 4))
    path, client = started(network, quadrotors(bases, []) | {"fence": {"ceiling": 3}})
    names = [f"v{k}" for k in range(count)]
    agents = [network.opora("agent", path, "--vehicle", v, "--method", method) for v in names]
    eventually(lambda: all(client.latest(f"{v}/assignment") for v in names), 90)
    network.opora("sim", path)
    eventually(lambda: all(client.latest(f"{v}/report") for v in names))
    window = {"duration": 5, "latest": client.latest("v0/report")["t"] + 17}  # for one task each
    for k, place in enumerate(places):
        client.send("task", {"id": f"p{k}", "position": place} | window, qos=1)
    eventually(lambda: all(client.stage(f"p{k}") == "serving" for k in range(count)))
    assert [client.route(v) for v in names] == [[f"p{k}"] for k in range(count)]
    agents[1].kill()
    client.send("task", {"id": "p1", "latest": None}, qos=1)
    eventually(lambda: client.stage("p1") == "done", 60)
    (heir,) = client.latest("fleet/progress/p1")["vehicles"]
    assert (
        heir != "v1" and math.dist(client.latest(f"{heir}/report")["position"][:2], places[1]) < 2
    )
    assert all(client.stage(f"p{k}") == "done" for k in range(count))
    assert not any("Traceback" in agent.log.read_text() for agent in agents)


SLOW_AGENT = """
import sys
from pathlib import Path
from controller.cli.main import main
from controller.fleet.dispatch.agent import Agent

def endless(*_):
    Path(sys.argv[2]).with_name("thinking").touch()
    while True:
        pass

Agent.turn = endless
main()
"""


def test_an_agent_controls_its_vehicle_however_long_it_thinks(network):
    path, _ = started(network, quadrotors([[0, 0]], []))
    flags = "--vehicle", "v0", "--clock", "plant", "--broker", network.url
    network.spawn(sys.executable, "-c", SLOW_AGENT, "agent", path, *flags)
    plant = network.client("v0")
    plant.status(lambda status: status["online"])
    eventually(path.with_name("thinking").exists)
    assert [plant.ask(k, 0.05 * k, [0] * 6)["seq"] for k in range(5)] == [*range(5)]


FAULTY_GUIDANCE = """
import sys
from pathlib import Path
from controller.cli.main import main
from controller.fleet.navigation.guidance import Guidance

def towards(*arguments, sound=Guidance.towards):
    if Path(sys.argv[2]).with_name("broken").exists():
        raise ZeroDivisionError
    return sound(*arguments)

Guidance.towards = towards
main()
"""


@pytest.mark.parametrize("clock", ["plant", "wall"])
def test_a_daemon_counts_faults_in_guidance_and_flies_on_after_them(network, clock):
    sections = quadrotors([[0, 0], [0, 500]], [[30, 0], [30, 500]], latest=60)
    sections["vehicle"][0]["problem"] = sections["fleet"].pop("problem")  # v1 has no controller
    path, client = started(network, sections)
    port = free_port()
    flags = "--clock", clock, "--metrics", port, "--broker", network.url
    daemon = network.spawn(sys.executable, "-c", FAULTY_GUIDANCE, "serve", path, *flags)
    plant, other = network.client("v0"), network.client("v1")
    plant.status(lambda status: status["online"])
    numbers = itertools.count()

    def command():
        seq = next(numbers)
        other.send("state", {"seq": seq, "t": seq / 20, "x": [10, 500, -1.5, 0, 0, 0]})
        return plant.ask(seq, seq / 20, [10, 0, -1, 0, 0, 0])["u"]

    def heading():
        return command()[0] > 0.1 and client.latest("v1/goal").get("goal", [0])[0] == 30

    eventually(heading)
    path.with_name("broken").touch()
    eventually(lambda: command() == [0, 0, 0] and client.latest("v1/goal")["goal"][0] == 10)
    path.with_name("broken").unlink()
    eventually(heading)
    plant.status(lambda status: status["counters"]["faults"])
    assert re.search(r'opora_events_total{event="faults",plant="v1"} [1-9]', metrics(port))
    log = daemon.log.read_text()
    assert log.count("navigation failed") == 2 and "Traceback" not in log


@pytest.mark.parametrize(
    ("mission", "tasks", "lost", "clearance", "reach"),
    [((), 8, 0, 5, 2.2), (("fleet",), 9, 1, 2, 1.5)],
    ids=["default", "fleet"],
)
@pytest.mark.usual_cases(1)
def test_a_demo_does_every_task_in_its_window_and_replays(
    network, opora, mission, tasks, lost, clearance, reach
):
    flags = "--json", "--record", network.folder / "r.mcap", "--report", network.folder / "r.html"
    demo = network.spawn(sys.executable, "-m", "controller", "demo", *mission, *flags)
    assert demo.wait(180) == 0 and "Traceback" not in demo.log.read_text()
    data = json.loads(demo.out.read_text())
    assert data["tasks"] == data["completed"] == len(data["visits"]) == tasks
    assert len(data["lost"]) == lost and data["separation"] > clearance
    assert all(visit["off"] < reach for visit in data["visits"])
    assert "<animate" in (network.folder / "r.html").read_text()
    again = json.loads(opora("replay", "r.mcap", "--json").out)
    assert (again["max_difference"], again["plans_changed"]) == (0, 0)
    assert again["plans"] > 5 and again["assignments"] > 9
