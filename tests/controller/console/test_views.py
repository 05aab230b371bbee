"""What the views make of messages, and what the daemon gives them."""

import asyncio
import itertools
import json
import re
import time
from types import SimpleNamespace
from unittest.mock import AsyncMock

import numpy as np
import pytest
import shapely

from controller import load_problem, plan
from controller.console.alerts import alerts_of
from controller.console.drawn_routes import Detours
from controller.console.live_map import LiveMap
from controller.console.operator_actions import Operator
from controller.console.overview import Overview
from controller.console.task_shapes import corners_of, place_keys
from controller.labels import LabelBox, placed_labels
from controller.runtime.daemon import view_feed
from controller.runtime.daemon.plant.outlook import outlook_of
from controller.runtime.daemon.plant.session import PlantSession
from controller.runtime.loop import Loop
from messaging.mqtt.broker import Broker
from messaging.payloads.fleet_messages import Breach, FleetStatus, Refusal, Report, TaskProgress
from messaging.payloads.plant_messages import Status
from messaging.payloads.view_messages import MissionLayout, VehicleLayout, ZoneOutline
from tests.conftest import CONFIGS, ROOT
from tests.helpers.missions import as_toml


def layout(**more):
    return MissionLayout(
        "m", {name: VehicleLayout((0, 0, 0), 600) for name in "ab"}, 5, 60, 3, **more
    )


def report(t, flown=0, **more):
    return Report("m", t, (t, 0, -9), (1, 0, 0), "flying", flown, 1, 0, 0, 0, **more)


@pytest.mark.parametrize(
    ("name", "message", "alert"),
    [
        ("b", report(10), None),
        ("b", report(10, flown=550), "BATTERY.* b"),
        ("b", report(10, applied=False), "TAKEN OVER: b"),
        ("b", report(10, broken=[Breach("b", "clearance", "a", 1, 9)]), "CLEARANCE LOST: b and a"),
        ("fleet", FleetStatus(True, "x", mission="m", silent=["b"]), "SILENT: b"),
        ("fleet", FleetStatus(False, "x"), "DAEMON OFFLINE"),
        ("fleet", FleetStatus(False, "one that stood by"), None),
        ("a", Status(True, "x", counters={"fallback": 8}), "FALLBACK.* a"),
        ("a", Status(True, "x", counters={"fallback": 7}), None),
    ],
)
def test_each_trouble_has_its_alert_and_a_calm_flight_has_none(name, message, alert):
    overview = Overview()
    overview.take("fleet", layout(), 10)
    overview.take("fleet", FleetStatus(True, "x", mission="m"), 10)
    overview.take("a", Status(True, "x", counters={"fallback": 7}), 10)
    for vehicle in "ab":
        overview.take(vehicle, report(10), 10)
    overview.take(name, message, 10)
    overview.now = 11
    assert re.fullmatch(f"{alert}.*" if alert else "", "\n".join(alerts_of(overview)))
    overview.now = 15
    assert {"SILENT: a, b", "DAEMON OFFLINE: no commands for a"} <= {*alerts_of(overview)}


def test_a_place_in_degrees_is_drawn_where_it_was_clicked():
    site = layout(origin=(47.0, 8.0))
    keys = place_keys((1112.0, 0.0), site)
    assert keys == pytest.approx({"latitude": 47.01, "longitude": 8.0}, abs=1e-5)
    (corner,) = corners_of(TaskProgress("m", "x", "accepted", keys), site)
    assert corner == pytest.approx((1112, 0), abs=0.05)


@pytest.mark.parametrize("place", ["here", [], [[1], [2, 3]], [1e300, 0], {"a": 1}, [5], None])
def test_a_task_with_odd_keys_leaves_the_map_whole(place):
    overview = Overview()
    overview.take(
        "fleet", TaskProgress("m", "x", "accepted", {"position": place, "velocity": place}), 0
    )
    assert LiveMap(None).layers(overview)[1] == ""


def test_tiles_come_only_from_a_named_server_and_hold_the_origin():
    overview = Overview()
    overview.take("fleet", layout(origin=(47.0, 8.0)), 0)
    assert "href" not in LiveMap(None).layers(overview)[0]
    assert (
        "/19/273794/184405.png"
        in LiveMap("http://tiles.invalid/{z}/{x}/{y}.png").layers(overview)[0]
    )


def test_a_route_is_drawn_round_a_zone():
    ring = [(100, -50), (200, -50), (200, 50), (100, 50), (100, -50)]
    way = Detours(layout(no_fly=[ZoneOutline("z", [ring])])).along([(0, 0), (300, 0)])
    assert way[-1] == (300, 0) and not shapely.LineString(way).intersects(shapely.Polygon(ring))


def test_labels_in_a_crowd_never_overlap():
    points = np.random.default_rng(0).normal(300, 60, (150, 2))
    wanted = [LabelBox(x, y, 60, 14) for x, y in points]
    boxes = [
        shapely.box(*box[:2], box.x + 60, box.y + 14)
        for box in placed_labels(wanted, LabelBox(0, 0, 600, 600))
        if box
    ]
    assert len(boxes) > 40
    assert all(
        one.intersection(other).area < 1e-6 for one, other in itertools.combinations(boxes, 2)
    )


@pytest.mark.parametrize("name", ["two-mass", "lane", "building", "crane", "rendezvous", "car"])
def test_the_plan_ahead_is_the_open_loop_plan(name):
    problem = load_problem(CONFIGS / f"{name}.toml").replace(
        input={"delay": 0}, budget=None, estimator=None, simulation=None, campaign=None
    )
    session = PlantSession(Loop(problem), "plant", lambda _: True)
    session.take_state(json.dumps({"seq": 1, "t": 50, "x": problem.start.tolist()}).encode(), 0.0)
    outlook, best = asyncio.run(outlook_of(session)), plan(problem)
    periods = np.round((np.array(outlook.t) - 50) / problem.horizon.period).astype(int)
    assert len(periods) >= min(100, len(best.u))
    curves = [curve.planned for curve in outlook.curves if curve.kind == "measurement"]
    inside = periods < len(best.x)
    assert np.transpose(curves)[inside] == pytest.approx(
        best.x[periods[inside]], abs=2e-3 * abs(best.x).max()
    )


def test_a_debrief_agrees_with_the_true_flight(opora, tmp_path):
    place = {"latitude": 47.0004, "longitude": 8.0}
    mission = {
        "fleet": {"problem": "multirotor"},
        "vehicle": [
            {"id": "q", "count": 2, "latitude": 47, "longitude": 8, "speed": 12, "endurance": 300}
        ],
        "task": [
            {"id": f"t{k}", "duration": 8, **place, "longitude": 8 + k / 2000} for k in range(2)
        ],
    }
    loss = '\n[[simulation.loss]]\ntime = 5\nvehicle = "q-2"\n'
    (tmp_path / "m.toml").write_text('objective = "makespan"\n' + as_toml(mission) + loss)
    true = json.loads(opora("demo", "m.toml", "--record", "f.mcap", "--json").out)
    told = json.loads(opora("replay", "f.mcap", "--json", "--report", "f.html").out)["mission"]
    assert {task["id"]: task["stage"] for task in told["tasks"]} == true["stages"]
    visits = {task["id"]: task["visits"][0] for task in told["tasks"]}
    for visit in true["visits"]:
        assert visits[visit["task"]]["start"] == pytest.approx(visit["start"], abs=0.2)
        assert visits[visit["task"]]["latitude"] == pytest.approx(47.0004, abs=3e-5)
    assert told["endurance_left"]["q-1"] == pytest.approx(true["endurance_left"]["q-1"], abs=1)
    (lost,) = (one for one in told["incidents"] if "silent" in one["what"])
    assert lost["vehicle"] == "q-2" and lost["t"] == pytest.approx(5, abs=1.5)
    assert told["separation"]["metres"] == pytest.approx(true["separation"], abs=1)
    assert re.findall("<h2>(.*)</h2>", (tmp_path / "f.html").read_text())[:2] == ["Map", "Timeline"]


def test_a_released_recording_has_a_debrief(opora):
    result = opora("replay", ROOT / "tests/released/format1/fleet.mcap", "--json")
    tasks = json.loads(result.out)["mission"]["tasks"]
    assert [(task["id"], task["planned"]["vehicle"]) for task in tasks] == [
        ("x", "a-1"),
        ("y", "a-1"),
    ]


def test_a_mission_that_starts_over_shows_nothing_of_the_last_flight():
    overview = Overview()
    overview.take("fleet", FleetStatus(True, "x", mission="m", t=90), 0)
    overview.take("a", report(90), 0)
    overview.take("fleet", FleetStatus(True, "restarted", mission="m", t=95), 5)
    assert overview.t == 90
    overview.take("fleet", FleetStatus(True, "fresh", mission="m", t=0), 9)
    assert overview.t == 0 and not overview.vehicles["a"].track


def test_a_refused_command_is_not_shown_as_obeyed():
    overview = Overview()
    link = SimpleNamespace(connected=True, deliver=AsyncMock(return_value=True))
    operator = Operator(SimpleNamespace(overview=lambda: overview, link=link))
    asyncio.run(operator.command("resume", None))
    overview.now = time.monotonic() + 1
    overview.take("fleet", Refusal("", "it is stale"), overview.now)
    overview.take("a", report(1), overview.now)
    assert operator.answers() == ["Resume all: REFUSED: it is stale"]


def test_a_fault_in_the_plan_ahead_is_logged_and_does_not_end_the_daemon(monkeypatch, caplog):
    monkeypatch.setattr(view_feed, "outlook_of", AsyncMock(side_effect=IndexError("odd")))
    plant = SimpleNamespace(session=SimpleNamespace(name="a"), reported=Status(True))
    feed = view_feed.ViewFeed(Broker("127.0.0.1", 1), [plant], None)
    feed._link = SimpleNamespace(connected=True, publish=lambda *_: True)
    with pytest.raises(TimeoutError):
        asyncio.run(asyncio.wait_for(feed._publish_outlooks(), 0.1))
    assert "a: no plan ahead to show (IndexError" in caplog.text
