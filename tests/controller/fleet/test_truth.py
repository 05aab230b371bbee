"""What a fleet says of its tasks and its rules is so."""

import itertools
import json
from pathlib import Path

import pytest
import tomlkit

from controller import load_mission
from controller.fleet.dispatch.dispatcher import Dispatcher
from controller.fleet.navigation.navigator import Navigator
from controller.fleet.setup import mission_record, recorded_setup, set_up
from controller.fleet.task_keys import Rejected
from messaging.payloads.encoding import decode, encode
from messaging.payloads.plant_messages import State
from messaging.recording.records import MissionRecord
from tests.helpers.kinematic_fleet import ANY_METHOD, KinematicFleet, alone, pair, task
from tests.helpers.offline_daemon import OfflineDaemon

POND = {"id": "pond", "position": [200, 200], "radius": 50}


@pytest.mark.parametrize("lapse", ["silent", "away"])
def test_time_silent_or_away_is_no_service(lapse):
    fleet = KinematicFleet(alone(task("x", 50, duration=30)))
    fleet.run(until=lambda: fleet.stage("x") == "serving")
    began, navigator = fleet.t, fleet.navigators["a"]
    fleet.run(2)
    for _ in range(112):
        if lapse == "away":
            navigator.step(fleet.t, (54, 0, -5), (0, 0, 0))
        fleet.t += 0.25
    fleet.run(until=lambda: fleet.stage("x") == "done")
    assert 57.5 <= fleet.t - began < 60


@ANY_METHOD
@pytest.mark.parametrize("duration", [12, 80])
def test_a_duration_that_is_edited_in_service_is_the_one_that_is_served(method, duration):
    fleet = KinematicFleet(alone(task("x", 50, duration=30)), method)
    fleet.run(until=lambda: fleet.stage("x") == "serving")
    fleet.run(5)
    fleet.send(id="x", duration=duration)
    fleet.run(until=lambda: fleet.stage("x") == "done")
    ((start, end, _),) = fleet.visits("x")
    assert end - start == pytest.approx(duration, abs=0.3)


def test_a_visit_that_ends_before_it_hears_of_a_longer_duration_is_made_again():
    fleet = KinematicFleet(alone(task("x", 50, duration=10)), thinking=4)
    fleet.run(until=lambda: fleet.stage("x") == "serving")
    fleet.run(9)
    fleet.send(id="x", duration=40)
    fleet.run(until=lambda: fleet.stage("x") == "done")
    assert [round(end - start) for start, end, _ in fleet.visits("x")] == [10, 40]


@pytest.mark.parametrize(
    ("edit", "vehicles"), [({"vehicles": 2}, ["a", "b"]), ({"capabilities": ["zoom"]}, ["b"])]
)
def test_a_service_that_an_edit_makes_unfit_does_not_count(edit, vehicles):
    sections = pair(task("x", 50, duration=30))
    sections["vehicle"][1]["capabilities"] = ["zoom"]
    fleet = KinematicFleet(sections)
    fleet.run(until=lambda: fleet.stage("x") == "serving")
    fleet.send(id="x", **edit)
    fleet.run(until=lambda: fleet.stage("x") == "done")
    assert [name for *_, name in fleet.visits("x")] == vehicles


@ANY_METHOD
def test_only_saying_so_revives_a_cancelled_task(method):
    fleet = KinematicFleet(pair(task("x", 300)), method)
    fleet.send(id="x", cancel=True)
    with pytest.raises(Rejected, match="is cancelled"):
        fleet.send(id="x", latest=500)
    assert fleet.stage("x") == "cancelled"
    fleet.send(id="x", cancel=False)
    assert fleet.stage("x") == "accepted"


@ANY_METHOD
def test_a_live_task_in_a_zone_is_refused_by_name(method):
    fleet = KinematicFleet(pair() | {"no_fly": [POND]}, method)
    with pytest.raises(Rejected, match=r"task\[x\].*inside the no-fly zone pond"):
        fleet.send(**task("x", 210, 200))


def test_a_live_task_with_a_mixed_height_is_refused():
    place = {"latitude": 47, "longitude": 8}
    fleet = KinematicFleet({"vehicle": [{"id": "a", "speed": 5, "altitude": 450} | place]})
    with pytest.raises(Rejected, match="mix of sea-level and relative"):
        fleet.send(id="x", altitude=60, **place)


def test_the_least_separation_and_an_order_survive_a_restart():
    fleet = KinematicFleet(pair(task("x", 30, 480, capabilities="lamp")) | {"name": "m"})
    setup = fleet.setup
    navigator = fleet.navigators["a"]
    for t, east in ((0, 490), (1, 497), (2, 100)):
        navigator.step(t, (0, east, -4), (0, 0, 0))
    navigator.flight.order = "hold"
    heir, dispatcher = Navigator(setup, "a"), Dispatcher(setup)
    heir.resume(navigator.report(0))
    heir.step(3, (0, 100, -4), (0, 0, 0))
    dispatcher.take_report("a", heir.report(0), 3)
    assert (dispatcher.separation, dispatcher.orders) == (5, {"a": "hold"})


@pytest.mark.parametrize(
    ("message", "words"),
    [
        ({"command": "land"}, "resume"),
        ({"command": "hold", "vehicle": "z"}, "there are a, b"),
        ({"command": "hold", "vehicel": "a"}, "vehicel"),
    ],
)
def test_a_bad_command_is_refused_and_a_retained_one_ignored(message, words):
    daemon = OfflineDaemon(pair())
    daemon.send("fleet/command", message)
    daemon.send("fleet/command", {"command": "return"}, retained=True)
    assert words in daemon.published("fleet/refusal")[0]["reason"]
    assert not any(node.navigator.flight.order for node in daemon.node.vehicles.values())


def test_a_recording_holds_the_zones():
    fence = {"polygon": [[-50, -50], [600, -50], [600, 600], [-50, 600]], "ceiling": 80}
    setup = set_up(load_mission(pair() | {"no_fly": [POND | {"floor": 3}], "fence": fence}), {})
    zones = recorded_setup(decode(encode(mission_record(setup)), MissionRecord)).mission.zones
    assert (zones.ceiling, zones.fence.shape.area, zones.no_fly[0].floor) == (80, 650**2, 3)
    assert zones.no_fly[0].shape.equals_exact(setup.mission.zones.no_fly[0].shape, 1e-9)


@pytest.mark.xdist_group("network")
def test_a_flight_that_breaks_a_rule_says_so_first_and_exits_with_1(opora):
    """A storm blows it through the fence, once it has done its task."""
    assert opora("init", "multirotor").code == 0
    problem = tomlkit.parse(Path("multirotor.toml").read_text())
    problem["simulation"]["disturbance"] = [0, 0, 0, 0, "12 * exp(-((t - 13) / 2)^2)", 0]
    Path("multirotor.toml").write_text(tomlkit.dumps(problem))
    sections = alone(task("x", 5, duration=0)) | {"fleet": {"problem": "multirotor.toml"}}
    sections["fence"] = {"position": [0, 0], "radius": 12}
    Path("m.toml").write_text(tomlkit.dumps(sections))
    result = opora("demo", "m.toml", "--report", "r.html", "--record", "r.mcap")
    first, second = result.out.splitlines()[1:3]
    assert result.code == 1 and "RULE BROKEN" in first and "outside the fence" in first
    assert "1 of 1 done" in second and 'class="alert"' in Path("r.html").read_text()
    replayed = opora("replay", "r.mcap", "--json")
    data = json.loads(replayed.out)
    assert (replayed.code, data["broken"][0]["what"]) == (0, "the fence")
    assert (data["max_difference"], data["plans_changed"]) == (0, 0)


@pytest.mark.parametrize("turnaround", [{}, {"turnaround": 5}])
def test_a_pilots_flight_uses_endurance_and_is_judged_by_the_rules(turnaround):
    daemon = OfflineDaemon(alone(endurance=100, **turnaround) | {"no_fly": [POND]})
    seconds = itertools.count()

    def fly(duration, position, applied):
        for t in itertools.islice(seconds, duration):
            daemon.send("a/state", State(t, t, [*position, 0, 0, 0], applied))
        return (daemon.published("a/report") or [None])[-1]

    fly(20, (0, 0, 0), applied=False)
    assert fly(30, (0, 0, -20), applied=False) is None
    report = fly(1, (0, 0, -20), applied=True)
    assert (report["t"], report["flown"], report["broken"]) == (0, 30, [])
    report = fly(80, (200, 190, -20), applied=False)
    broken = {breach["rule"]: breach["by"] for breach in report["broken"]}
    assert broken == pytest.approx({"zone": 40, "endurance": 10}) and not report["applied"]
    assert fly(50, (0, 0, 0), applied=False)["flown"] == 110
