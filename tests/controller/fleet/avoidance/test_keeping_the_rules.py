"""Whole flights in gusts, judged from true positions by code that knows nothing of Opora."""

import math
from unittest import mock

import numpy as np
import pytest

from controller.fleet.avoidance.command_filter import CommandFilter
from controller.fleet.navigation.guidance import Guidance
from messaging.payloads.plant_messages import Goal
from tests.helpers.busy_missions import flown, level_seconds, rings
from tests.helpers.flight_judge import faults
from tests.helpers.windy_fleet import WindyFleet, multirotor

FLEET = {"lowest_layer": 12, "separation": 10, "clearance": 5, "reach": 2}
NO_FILTER = mock.patch.object(CommandFilter, "filtered", lambda *_, **__: None)


def job(*tasks, count=1, vehicle=None, **sections):
    entry = {"id": "Q", "count": count, "position": [0, 0], "speed": 12} | (vehicle or {})
    tasks = [{"id": f"t{k}", "duration": 5} | task for k, task in enumerate(tasks)]
    return {"fleet": FLEET, "vehicle": [entry], "task": tasks} | sections


def finished(sections, **weather):
    fleet = WindyFleet(sections, **weather)
    fleet.run_to_the_end()
    assert fleet.faults() == []
    return fleet


def stages(fleet):
    return [record.stage for record in fleet.records().values()]


@pytest.mark.parametrize("seed", [2, 4, 5])
def test_a_busy_mission_keeps_every_rule(seed):
    fleet = flown(seed, most_vehicles=12)
    assert fleet.faults() == [] and "done" in stages(fleet)


def test_a_ring_swaps_sides_at_little_cost_and_the_judge_fails_it_without_the_filter():
    blind = WindyFleet(rings(1))
    with NO_FILTER:
        blind.run_to_the_end()
    assert blind.faults()[0].startswith("clearance")
    assert any(report.broken for report in blind.reports.values())
    seeing = finished(rings(1), late=0.3)
    assert stages(seeing) == ["done"] * 8 and level_seconds(seeing) <= 1.15 * level_seconds(blind)
    assert not any(report.broken for report in seeing.reports.values())


def test_the_judge_fails_each_other_rule():
    t = np.arange(200) / 10
    track = np.column_stack([13 * t, 0 * t, -np.minimum(3 * t, 40)])[:, None]
    zones = [{"id": "a", "position": [50, 0], "radius": 5}]
    fence = {"polygon": [[-9, -9], [200, -9], [200, 9], [-9, 9]], "ceiling": 30}
    found = faults(job(vehicle={"endurance": 15}, no_fly=zones, fence=fence), t, track)
    assert [fault.split(":")[0] for fault in found] == [
        *("zone", "fence", "ceiling", "speed", "endurance", "stuck")
    ]


@pytest.mark.parametrize(
    ("goal", "sections"),
    [
        (
            [300, 0, -12],
            {
                "no_fly": [
                    {"id": "U", "polygon": [[60, -60], [160, -60], [160, 60], [60, 60], [140, 0]]}
                ]
            },
        ),
        ([0, 300, -12], {"no_fly": [{"id": "O", "position": [0, 150], "radius": 40}]}),
        ([200, 300, -80], {"fence": {"position": [0, 0], "radius": 120, "ceiling": 40}}),
        ([100, 0, -12], {"no_fly": [{"id": "up", "position": [0, 0], "radius": 500, "floor": 20}]}),
    ],
    ids=["concave", "downwind", "fence", "floor"],
)
def test_the_filter_alone_keeps_a_wrong_goal_out(goal, sections):
    goal = [*goal[:2], -60 if "up" in str(sections) else goal[2], 0, 0, 0]
    fleet = WindyFleet(job({"position": [20, 0]}, **sections), wind=(0, 10), gusts=2)
    with mock.patch.object(Guidance, "_goal_for", lambda *_: Goal(goal)):
        fleet.run(40)
    assert [fault.split(":")[0] for fault in fleet.faults()] == ["stuck"]
    assert np.linalg.norm(fleet.tracks[-1]) > 45


def test_it_cruises_near_its_speed_against_the_wind_and_arrives_as_planned():
    fleet = WindyFleet(job({"position": [250, -250]}))
    fleet.run(2)
    planned = fleet.records()["t0"].start
    fleet.run(100, until=lambda: fleet.stage("t0") == "serving")
    assert planned - 6 < fleet.t <= planned and fleet.faults()[0].startswith("stuck")
    assert math.hypot(*(fleet.tracks[300] - fleet.tracks[200])[0, :2]) == pytest.approx(
        120, rel=0.02
    )


@pytest.mark.parametrize("method", [None, "cbba"])
@pytest.mark.parametrize("heights", [(8, 18, 28, 38), (20, 22, 20)], ids=["levels", "one spot"])
def test_tasks_on_one_mast_are_all_served(method, heights):
    tasks = ({"position": [90, 30, -h], "capabilities": [f"c{k}"]} for k, h in enumerate(heights))
    sections = job(*tasks)
    sections["vehicle"] = [
        sections["vehicle"][0] | {"id": f"v{k}", "capabilities": [f"c{k}"]}
        for k in reversed(range(len(heights)))
    ]
    assert set(stages(finished(sections, method=method, late=0.2))) == {"done"}


def test_a_team_goes_round_its_mast():
    fleet = finished(job({"position": [100, 0, -25], "vehicles": 4}, count=4))
    assert stages(fleet) == ["done"] and np.hypot(*(fleet.tracks[..., :2] - [100, 0]).T).min() > 5


def test_a_silent_vehicles_replacement_does_not_fly_to_the_same_point():
    fleet = WindyFleet(job({"position": [80, 0, -20], "duration": 30}, count=2))
    fleet.run(100, until=lambda: fleet.stage("t0") == "serving")
    fleet.lose(fleet.records()["t0"].vehicles[0])
    fleet.run_to_the_end()
    assert fleet.faults() == [] and "fell silent" in fleet.records()["t0"].reason


def test_it_lands_beside_a_pad_that_a_silent_vehicle_blocks():
    tasks = (
        {"position": [150, 0], "latest": 30},
        {"position": [0, 0, -4], "duration": 60, "earliest": 20, "latest": 35},
    )
    sections = job(*(task | {"capabilities": [f"c{k}"]} for k, task in enumerate(tasks)))
    sections["vehicle"] = [
        sections["vehicle"][0] | {"id": f"v{k}", "capabilities": [f"c{k}"]} for k in range(2)
    ]
    fleet = WindyFleet(sections)
    fleet.run(100, until=lambda: fleet.stage("t1") == "serving")
    fleet.lose("v1")
    fleet.run_to_the_end()
    assert fleet.faults() == [] and fleet.stage("t0") == "done"


@pytest.mark.parametrize("turnaround", [{}, {"turnaround": 5}])
def test_it_turns_home_by_the_wind_that_it_measures_and_is_not_sent_again(turnaround):
    """With no forecast, the task fits. Home against 8 m/s, it makes under 5 m/s."""
    A = np.eye(6, k=3) - np.diag([0, 0, 0, 0.3, 0.3, 0.5])
    draggy = multirotor(model={"A": A.tolist()}, input={"lower": [-4, -4, -3], "upper": [4, 4, 3]})
    task, vehicle = {"position": [0, 300], "duration": 50}, {"endurance": 185} | turnaround
    fleet = finished(job(task, vehicle=vehicle), problem=draggy)
    assert fleet.stage("t0") == "unserved" and fleet.reports["Q"].sorties == 1
    assert fleet.reports["Q"].wind == pytest.approx((0, 8), abs=1.6)


def test_time_under_a_pilot_is_no_service():
    fleet = WindyFleet(job({"position": [30, 0], "duration": 10}))
    fleet.run(60, until=lambda: fleet.stage("t0") == "serving")
    began = fleet.t
    for _ in range(3):
        fleet.run(1)
        fleet.piloted.add("Q")
        fleet.run(0.7)
        fleet.piloted.clear()
    fleet.run(60, until=lambda: fleet.stage("t0") == "done")
    assert 12 <= fleet.t - began < 13


@pytest.mark.parametrize("method", [None, "cbba"])
def test_the_operator_holds_resumes_and_calls_home(method):
    tasks = {"position": [300, 0], "latest": 75}, {"position": [-300, 0], "latest": 75}
    fleet = WindyFleet(job(*tasks, count=2), method=method)
    fleet.run(18)
    fleet.daemon.send("fleet/command", {"command": "hold"})
    fleet.run(12)
    assert (
        np.abs(fleet.tracks[-40:] - fleet.position).max() < 1 < np.abs(fleet.position[:, 0]).min()
    )
    fleet.daemon.send("fleet/command", {"command": "resume"})
    fleet.daemon.send("fleet/command", {"command": "return", "vehicle": "Q-2"})
    fleet.run(1)
    assert fleet.reports["Q-2"].phase == "returning"
    fleet.run_to_the_end()
    assert fleet.faults() == [] and sorted(stages(fleet)) == ["done", "missed"]
    assert fleet.reports["Q-2"].sorties == 1


def test_a_moving_task_is_followed_right_up_to_a_zone_and_met_again_beyond_it():
    wall = {"id": "z", "polygon": [[300, -100], [400, -100], [400, 100], [300, 100]]}
    for duration, latest_end in ((9, 45), (30, 200)):
        fleet = WindyFleet(job(no_fly=[wall], vehicle={"speed": 14}))
        fleet.send(id="car", position=[70, 0], velocity=[5, 0], duration=duration)
        fleet.run(latest_end, until=lambda fleet=fleet: fleet.stage("car") == "done")
        assert fleet.stage("car") == "done"
        assert [fault.split(":")[0] for fault in fleet.faults()] == ["stuck"]


@pytest.mark.parametrize("lapse", [2, 20])
def test_a_team_counts_only_the_time_in_which_all_are_there(lapse):
    fleet = WindyFleet(job({"position": [40, 0], "duration": 20, "vehicles": 2}, count=2))
    fleet.run(90, until=lambda: fleet.stage("t0") == "serving")
    together = 0.0
    for second in range(1500):
        fleet.piloted = {"Q-1"} if 50 <= second < 50 + 10 * lapse else set()
        fleet.piloted |= {"Q-2"} if 130 <= second < 150 else set()
        fleet.run(0.05)
        modes = [node.navigator.mode.phase for node in fleet.nodes.values()]
        together += 0.1 * (modes == ["serving"] * 2 and not fleet.piloted)
        if fleet.stage("t0") == "done":
            break
    assert fleet.stage("t0") == "done" and together > 19.4


@pytest.mark.parametrize("aside", [20, 40, 70])
def test_two_that_speed_up_side_by_side_and_converge_keep_apart(aside):
    """Each hears the other half a second late."""
    sections = job(*({"position": [170, side * aside]} for side in (1, -1)), fence={"ceiling": 20})
    sections["vehicle"] = [
        {"id": f"v{k}", "position": [0, east], "speed": 14, "capabilities": [f"c{k}"]}
        for k, east in enumerate((-20, 20))
    ]
    for k, task in enumerate(sections["task"]):
        task["capabilities"] = [f"c{k}"]
    assert stages(finished(sections, wind=(4, 3), late=0.5)) == ["done"] * 2


def test_it_lands_beside_a_pad_that_lies_under_a_silent_vehicle():
    """That fell silent at speed, so it may be anywhere in a wide circle."""
    tasks = {"position": [100, 200]}, {"position": [-150, 20], "duration": 1}
    sections = job(*(task | {"capabilities": [f"c{k}"]} for k, task in enumerate(tasks)))
    sections["vehicle"] = [
        {"id": f"v{k}", "position": [0, 30 * k], "speed": 12, "capabilities": [f"c{k}"]}
        for k in range(2)
    ]
    fleet = WindyFleet(sections)
    fleet.run(30, until=lambda: fleet.position[0, 1] > 30)
    fleet.lose("v0")
    fleet.run_to_the_end()
    low = fleet.tracks[:, 1, 2] > -6
    assert fleet.faults() == [] and fleet.stage("t1") == "done"
    assert np.abs(np.diff(fleet.tracks[:, 1, :2], axis=0))[low[1:]].max() < 0.2  # straight down
