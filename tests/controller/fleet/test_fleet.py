"""The live fleet's decisions, with no broker."""

import itertools
import math

import numpy as np
import pytest

from controller import assign, load_mission
from tests.helpers.kinematic_fleet import ANY_METHOD, KinematicFleet, alone, pair, task
from tests.helpers.missions import brute_force, seeded


def value_done(fleet, sections):
    return sum(keys["value"] for keys in sections["task"] if fleet.stage(keys["id"]) == "done")


def share_of_the_offline_value(fleet, sections):
    offline = assign(load_mission(sections), "search", time_limit=0.5)
    return value_done(fleet, sections) / offline.value


def assert_it_was_truly_there(fleet, visit, place):
    start, end, vehicle = visit
    during = [(north, east) for t, north, east, _ in fleet.tracks[vehicle] if start <= t <= end]
    assert max(math.dist(position, place) for position in during) <= 1.5


def assert_every_rule_was_kept(fleet, sections):
    """From what the vehicles did, and the file alone. States come four times a second."""
    for keys in sections["task"]:
        visits, team = fleet.visits(keys["id"]), keys.get("vehicles", 1)
        if fleet.stage(keys["id"]) != "done":
            continue
        for visit in visits:
            assert_it_was_truly_there(fleet, visit, keys["position"])
        starts, ends = ([visit[k] for visit in visits[::team]] for k in (0, 1))
        assert keys.get("earliest", 0) <= starts[0] <= keys.get("latest", math.inf) + 0.5
        assert all(end - start >= keys["duration"] for start, end, _ in visits)
        assert visits[team - 1][0] - starts[0] <= 1 and len(visits) % team == 0
        assert all(fleet.visits(other)[-1][1] <= starts[0] for other in keys.get("after", []))
        if "longest_gap" in keys:
            gaps = np.subtract([*starts[1:], keys["last_visit"]], ends)
            assert gaps.max() <= keys["longest_gap"] + 0.5
        else:
            assert len(starts) == 1
    for vehicle in sections["vehicle"]:
        flights = fleet.flights[vehicle["id"]]
        lengths = [landing - takeoff for takeoff, landing in flights]
        on_one_battery = max(lengths, default=0) if "turnaround" in vehicle else sum(lengths)
        assert on_one_battery <= vehicle["endurance"] + 0.5
        for before, after in itertools.pairwise(flights):
            assert after[0] - before[1] >= vehicle.get("turnaround", 0)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.usual_cases(3)
def test_a_dispatcher_flies_nearly_the_offline_plan_and_keeps_every_rule(seed):
    features = ["teams", "after", "revisits", "turnaround", "capabilities", "acceleration"]
    sections = seeded(seed, 3, 8, features[seed % 2 :: 1 + seed % 3], area=500)
    fleet = KinematicFleet(sections)
    fleet.run_to_the_end()
    assert_every_rule_was_kept(fleet, sections)
    assert share_of_the_offline_value(fleet, sections) >= 0.75


@pytest.mark.usual_cases(4)
@pytest.mark.parametrize("method", ["cbba", "contract-net"])
@pytest.mark.parametrize("seed", range(3))
def test_agents_keep_every_rule(method, seed):
    sections = seeded(seed, 3, 8, ["turnaround", "capabilities"], area=500)
    fleet = KinematicFleet(sections, method)
    fleet.run_to_the_end()
    assert_every_rule_was_kept(fleet, sections)
    assert share_of_the_offline_value(fleet, sections) >= 0.7


@pytest.mark.parametrize("seed", range(12))
def test_a_dispatcher_gets_the_value_that_trying_every_plan_finds(seed):
    sections = seeded(seed, 2, 4, ["turnaround", "capabilities"], span=300, area=500)
    fleet = KinematicFleet(sections)
    fleet.run_to_the_end()
    assert_every_rule_was_kept(fleet, sections)
    assert value_done(fleet, sections) == brute_force(sections)[0]


@ANY_METHOD
@pytest.mark.parametrize("moment", [60, 60.1, 60.2, 60.3, 60.4])
def test_a_window_with_no_width_is_met_however_often_the_fleet_plans_again(method, moment):
    sections = alone(task("x", 200, earliest=moment, latest=moment))
    fleet = KinematicFleet(sections, method)
    fleet.run(35)
    while fleet.t < moment:
        fleet.send(**task("other", fleet.t, capabilities=["sonar"]))
        fleet.run(0.5)
    fleet.run_to_the_end()
    assert fleet.stage("x") == "done"
    assert_every_rule_was_kept(fleet, sections)


@ANY_METHOD
def test_new_changed_and_cancelled_tasks(method):
    fleet = KinematicFleet(pair(task("x", 300), task("y", 400, 500)), method)
    fleet.run(10)
    fleet.send(**task("new", 200, 100))
    fleet.send(id="x", position=[-200, 0])
    fleet.send(id="y", cancel=True)
    fleet.run_to_the_end()
    assert [fleet.stage(name) for name in ("new", "x", "y")] == ["done", "done", "cancelled"]
    assert not fleet.visits("y")
    assert [s.stop.position[:2] for s in fleet.served.values() if s.stop.task == "x"] == [(-200, 0)]


@ANY_METHOD
@pytest.mark.parametrize("told", ["velocity", "position"])
def test_a_moving_task_is_caught_and_followed(method, told):
    fleet = KinematicFleet(pair() | {"fleet": {"reach": 5}}, method)
    fleet.send(**task("boat", 300, 0), **({"velocity": [0, 2]} if told == "velocity" else {}))
    while fleet.stage("boat") != "done":
        fleet.run(1)
        assert fleet.t < 60
        if fleet.stage("boat") == "serving" and fleet.phase("a") == "serving":
            assert math.dist(fleet.positions["a"][:2], (300, 2 * fleet.t)) < 8
        if told == "position" and fleet.stage("boat") != "done":
            fleet.send(id="boat", position=[300, 2 * fleet.t])
    assert fleet.orders["a"][-2:] in ([["boat"], []], [[], ["boat"]])


@ANY_METHOD
def test_a_silent_vehicles_tasks_go_to_the_other(method):
    fleet = KinematicFleet(pair(task("near", 100, latest=20), task("next", 200)), method)
    fleet.run(until=lambda: fleet.visits("near"))
    fleet.run(1)
    assert fleet.route("a") == ["next"]
    fleet.silent.add("a")
    fleet.run(10)
    fleet.run_to_the_end()
    assert [len(fleet.visits("near")), fleet.visits("next")[0][2]] == [1, "b"]


@ANY_METHOD
def test_a_task_in_service_is_kept_even_against_a_better_one(method):
    fleet = KinematicFleet(alone(task("x", 100, duration=60)), method)
    fleet.run(until=lambda: fleet.stage("x") == "serving")
    fleet.send(**task("urgent", 110, value=100, latest=fleet.t + 20))
    fleet.run_to_the_end()
    assert (fleet.stage("x"), fleet.stage("urgent"), len(fleet.visits("x"))) == (
        "done",
        "missed",
        1,
    )


def test_a_vehicle_turns_for_more_value_and_leaves_a_cancelled_service():
    fleet = KinematicFleet(alone(task("x", 900, latest=100)))
    fleet.run(10)
    fleet.send(**task("urgent", -100, value=100, latest=40, duration=100))
    fleet.run(until=lambda: fleet.stage("urgent") == "serving")
    fleet.send(id="urgent", cancel=True)
    fleet.run(2)
    assert fleet.phase("a") == "returning"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.usual_cases(1)
def test_plans_do_not_flap_under_a_stream_of_small_changes(seed):
    rng, sections = np.random.default_rng(seed), seeded(seed, 3, 9, span=2000)
    fleet = KinematicFleet(sections)
    fleet.run(2)
    first = {name: fleet.route(name) for name in fleet.navigators}
    for _ in range(15):
        keys = sections["task"][rng.integers(9)]
        if fleet.stage(keys["id"]) != "done":
            fleet.send(id=keys["id"], position=(keys["position"] + rng.normal(0, 3, 2)).tolist())
        fleet.run(2)
    for name, orders in fleet.orders.items():
        assert all(order == first[name][len(first[name]) - len(order) :] for order in orders[1:])


def test_a_vehicle_turns_home_by_itself_when_its_endurance_runs_low():
    fleet = KinematicFleet(alone(task("x", 1000), task("y", 1000, after="x")))
    fleet.run(until=lambda: fleet.stage("x") == "serving")
    # The dispatcher has gone, and y is held.
    fleet.dispatcher.review = fleet.dispatcher.situation = lambda _: None
    fleet.run(until=lambda: fleet.phase("a") == "ground")
    assert 290 < fleet.t < 301


def test_a_task_after_a_cancelled_one_says_so():
    fleet = KinematicFleet(pair(task("x", 300), task("y", 300, after="x")))
    fleet.send(id="x", cancel=True)
    fleet.run(3)
    assert "after x, which failed" in fleet.dispatcher.registry.records["y"].reason


def test_during_a_partition_both_sides_take_a_task_and_after_it_one():
    fleet = KinematicFleet(pair(task("x", 900, 200)), "cbba")
    fleet.run(3)
    assert (fleet.route("a"), fleet.route("b")) == (["x"], [])
    fleet.deaf.add("a")
    fleet.run(10)
    assert fleet.route("a") == fleet.route("b") == ["x"]
    fleet.deaf.clear()
    fleet.run(3)
    assert fleet.route("a") + fleet.route("b") == ["x"]


def test_cbba_reaches_over_two_hops():
    sections = pair(task("x", 100, 900))
    sections["vehicle"].append(sections["vehicle"][0] | {"id": "c", "position": [0, 1000]})
    fleet = KinematicFleet(sections | {"fleet": {"radio_range": 600}}, "cbba")
    fleet.run(5)
    assert [fleet.route(name) for name in "abc"] == [[], [], ["x"]]


def test_a_task_that_would_take_for_ever_is_left_out():
    fleet = KinematicFleet(
        {"vehicle": [{"id": "a", "position": [0, 0], "speed": 1e-5}], "task": [task("x", 1e8)]}
    )
    fleet.run(1)
    assert fleet.stage("x") == "unserved"
