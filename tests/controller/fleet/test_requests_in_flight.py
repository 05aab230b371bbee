"""Watches, relays, sensors and limits in flight, judged from true positions."""

import math

import numpy as np
import pytest

from tests.helpers.kinematic_fleet import ANY_METHOD, KinematicFleet, alone, pair, task
from tests.helpers.link_judge import sampled_shares
from tests.helpers.windy_fleet import WindyFleet


def fleet_of(count, tasks, vehicle=(), **sections):
    quad = {"id": "a", "position": [0, 0], "speed": 12, "count": count, **dict(vehicle)}
    settings = {"clearance": 5, "lowest_layer": 20, "landing_reserve": 15}
    return {"vehicle": [quad], "task": tasks, "fleet": settings, **sections}


def watch(until, position=(250, 0)):
    keys = {"earliest": 60, "latest": 70, "duration": 20, "longest_duration": "inf"}
    return {"id": "gate", "position": list(position), "longest_gap": 0, "last_visit": until} | keys


def watched(fleet, place, since, until, within):
    near = np.linalg.norm(fleet.tracks[..., : len(place)] - place, axis=2) < within
    return near.any(axis=1)[(fleet.times >= since) & (fleet.times <= until)]


@pytest.mark.usual_cases(1)
@pytest.mark.parametrize(("position", "within"), [((250, 0, -15), 7.5), ((250, 0), 2)])
def test_three_aircraft_keep_an_unbroken_watch_for_three_times_their_endurance(position, within):
    vehicle = {"endurance": 300, "turnaround": 40}
    fleet = WindyFleet(fleet_of(3, [watch(970, position)], vehicle, wind={"velocity": [0, 8]}))
    fleet.run_to_the_end(1200)
    assert fleet.stage("gate") == "done" and not fleet.faults()
    assert watched(fleet, position, 70, 970, within).all()


def shares(fleet):
    tracks = fleet.tracks[::5]
    return sampled_shares(fleet.sections, tracks, tracks[..., 2] < -0.5)[0]


def three_hops(count, duration, **vehicle):
    radio = {
        "station": {"position": [0, 0], "range": 300},
        "datalink": {"range": 300, "share": 0.9},
    }
    far = {"id": "far", "position": [800, 0], "duration": duration}
    return fleet_of(count, [far], {"endurance": 600} | vehicle, **radio)


def test_a_task_three_hops_away_is_served_with_its_share_of_link():
    fleet = WindyFleet(three_hops(3, 60))
    fleet.run_to_the_end()
    assert fleet.stage("far") == "done" and not fleet.faults()
    assert len(shares(fleet)) == 3 and min(shares(fleet)) >= 0.9
    told = [kept / aloft for kept, aloft in fleet.dispatcher.links.seconds.links.values()]
    assert sorted(told) == pytest.approx(sorted(shares(fleet)), abs=0.01)


def kinematic_shares(fleet, sections, names):
    tracks = np.array([fleet.tracks[name] for name in names]).swapaxes(0, 1)[::4, :, 1:]
    return sampled_shares(sections, tracks, tracks[..., 2] < -0.5)[0]


def test_relays_are_relieved_in_flight():
    sections = three_hops(1, 900, endurance=1300, capabilities=["camera"])
    sections["task"][0]["capabilities"] = ["camera"]
    relay = {"id": "r", "position": [0, 50], "speed": 12, "endurance": 400, "turnaround": 30}
    sections["vehicle"].append(relay | {"count": 4})
    fleet = KinematicFleet(sections)
    fleet.run_to_the_end()
    assert fleet.stage("far") == "done"
    assert min(kinematic_shares(fleet, sections, fleet.navigators)) >= 0.9
    assert all(end - start <= 400 for k in range(4) for start, end in fleet.flights[f"r-{k + 1}"])


def test_a_lost_relay_is_replaced():
    fleet = KinematicFleet(three_hops(4, 400, endurance=900))
    fleet.run(120)
    lost = next(name for name in fleet.navigators if fleet.route(name) == [""])
    fleet.silent.add(lost)
    fleet.run(60)
    assert sum(fleet.phase(name) == "waiting" for name in fleet.navigators.keys() - {lost}) == 2


def test_the_share_counts_across_plans():
    """Each far task alone would lose less than the share allows, but not all of them."""
    radio = {
        "station": {"position": [0, 0], "range": 300},
        "datalink": {"range": 300, "share": 0.6},
    }
    sections = fleet_of(1, [task("near", 100, duration=100)], **radio)
    fleet = KinematicFleet(sections)
    for k in range(6):
        fleet.run(until=lambda: fleet.phase("a") == "serving" or fleet.t > 900)
        fleet.send(**task(f"far-{k}", 400, 30 * k, duration=30))
        fleet.run(until=lambda: fleet.phase("a") != "serving")
    fleet.run_to_the_end()
    assert 1 <= sum(fleet.stage(f"far-{k}") == "done" for k in range(6)) < 6
    assert min(kinematic_shares(fleet, sections, ["a"])) >= 0.6


@ANY_METHOD
def test_a_sensor_serves_from_within_its_range(method):
    fleet = KinematicFleet(alone(task("x", 600, 60), task("y", 600, -60), sensor_range=150), method)
    fleet.run_to_the_end()
    track = np.array(fleet.tracks["a"])
    assert track[:, 1].max() < 475
    for name, east in (("x", 60), ("y", -60)):
        ((start, end, _),) = fleet.visits(name)
        during = track[(track[:, 0] >= start) & (track[:, 0] <= end)]
        assert np.hypot(during[:, 1] - 600, during[:, 2] - east).max() <= 150


@ANY_METHOD
def test_max_tasks_counts_what_is_done(method):
    fleet = KinematicFleet(pair(task("0", 50), max_tasks=2, turnaround=5), method)
    for k in range(1, 6):
        fleet.run(40)
        fleet.send(**task(str(k), 50, 10 * k))
    fleet.run_to_the_end()
    assert sorted(name for name, _, _ in fleet.served) == ["a", "a", "b", "b"]


@ANY_METHOD
def test_a_task_that_fades_goes_first(method):
    fleet = KinematicFleet(alone(task("near", -100, duration=60), available=5), method)
    fleet.send(**task("urgent", 400, value=20, half_life=40))
    fleet.run_to_the_end()
    assert fleet.visits("urgent") < fleet.visits("near")


def test_a_visit_that_would_end_after_its_task_closes_does_not_count():
    fleet = KinematicFleet(alone(task("x", 100, duration=30, closes=60)))
    fleet.run(until=lambda: fleet.phase("a") == "serving")
    fleet.send(id="x", closes=math.floor(fleet.t + 10))
    fleet.run_to_the_end()
    assert fleet.stage("x") == "missed" and not fleet.served
