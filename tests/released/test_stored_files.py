"""Files of format 1, as users keep them. The release wrote the recordings and the saved plan."""

import csv
from pathlib import Path

import pytest
from pytest import approx

from .support import FORMAT_1, beside_its_sheets, mission_without_its_fleet, printed


def test_a_problem_with_every_key_has_the_same_plan(opora):
    data = printed(opora, "plan", FORMAT_1 / "problem.toml")
    assert (data["name"], data["status"], data["steps"]) == ("cart", "optimal", 24)
    assert [data["cost"], *data["final_state"]] == approx([2.2469828, -0.1, 0], abs=1e-6)


def test_a_problem_with_every_key_still_runs(opora):
    assert printed(opora, "run", FORMAT_1 / "problem.toml")["steps"] == 40


@pytest.mark.parametrize("flags", [(), ("--from", FORMAT_1 / "plan.json")])
def test_a_mission_with_every_key_has_the_same_plan(opora, flags):
    data = printed(opora, "assign", mission_without_its_fleet(), *flags)
    assert (data["name"], data["value"], data["unserved"]) == ("harbour", 12, ["reef"])
    starts = {task: zone["first_visit"] for task, zone in data["zones"].items()}
    assert starts == approx({"wreck": 40, "pier": 100, "buoy": 185, "gate": 1000})
    pier, gate = data["zones"]["pier"], data["zones"]["gate"]
    assert (sorted(pier["vehicles"]), pier["duration"]) == (["wing-1", "wing-2"], 30)
    assert gate["vehicles"] == ["boat"] and gate["visits"] >= 2
    # The wings fly 2,000 and 1,000 m at 2 a metre, and the boat 200 m at 1.
    assert [data["metres"], data["cost"], data["contact"]] == approx([3200, 6200, 1])


@pytest.mark.parametrize("flags", [(), ("--from", FORMAT_1 / "plan.json")])
def test_with_its_fleet_it_is_planned_at_the_pace_that_is_flown(opora, flags):
    data = printed(opora, "assign", FORMAT_1 / "mission.toml", *flags)
    assert {*data["zones"], *data["unserved"]} == {"pier", "buoy", "gate", "wreck", "reef"}
    assert "pier" in data["unserved"] and "gate" in data["zones"]  # 500 m in 90 s, at 2.4 m/s


def test_a_mission_with_every_key_can_still_be_flown(opora):
    text = (FORMAT_1 / "mission.toml").read_text().replace("duration = 2000", "duration = 8")
    data = printed(opora, "demo", beside_its_sheets(text), code=1)  # it ends with tasks left
    assert data["stages"].keys() == {"pier", "buoy", "gate", "wreck", "reef", "swimmer"}


def test_a_mission_in_degrees_has_the_same_plan(opora):
    data = printed(opora, "assign", FORMAT_1 / "degrees.toml")
    assert data["metres"] == approx(2213.757, abs=0.01)


def test_a_mission_with_distance_tables_has_the_same_plan(opora):
    data = printed(opora, "assign", FORMAT_1 / "distances.toml")
    routes = {name: [visit["task"] for visit in route] for name, route in data["routes"].items()}
    assert routes == {"a": ["mill"], "b": ["sluice"]}
    assert [data["metres"], data["flight_time"]] == approx([3200, 420])


def test_a_recording_of_the_exact_feedback_replays_to_the_same_commands(opora):
    data = printed(opora, "replay", FORMAT_1 / "cart.mcap")
    assert (data["name"], data["steps"], data["cut"]) == ("cart", 10, False)
    assert data["max_difference"] < 1e-6


def test_a_recording_of_a_held_flight_gives_back_what_was_recorded(opora):
    data = printed(opora, "replay", FORMAT_1 / "quadrotor.mcap", "--csv", "out.csv")
    assert (data["name"], data["steps"], data["runs"], data["cut"]) == ("quadrotor", 40, 1, False)
    first = next(csv.DictReader(Path("out.csv").read_text().splitlines()))
    values = [float(first[key]) for key in ("n", "recorded an", "recorded ae", "recorded ad")]
    assert values == approx([0.00628651, 1.7916667, -1.0833333, -0.34375])


def test_a_fleets_recording_still_opens(opora):
    data = printed(opora, "replay", FORMAT_1 / "fleet.mcap")
    assert (data["assignments"], data["plans"], data["cut"]) == (3, 3, False)
