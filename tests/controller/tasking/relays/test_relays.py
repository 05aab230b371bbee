"""Plans with relays, judged from what `assign --json` prints."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from controller import assign, check_plan, load_mission
from tests.helpers.link_judge import shares_of_result
from tests.helpers.missions import as_toml


@pytest.fixture
def planned(opora):
    def run(sections, *flags):
        Path("m.toml").write_text(as_toml(sections))
        return json.loads(opora("assign", "m.toml", "--json", *flags).out)

    return run


def far(north, count, share=0.9, vehicle=(), **task):
    quad = {"id": "a", "position": [0, 0], "speed": 10, "endurance": 1500, "count": count}
    return {
        "station": {"position": [0, 0], "range": 1000},
        "datalink": {"range": 1000, "share": share},
        "vehicle": [quad | dict(vehicle)],
        "task": [{"id": "far", "position": [north, 0], "duration": 300} | task],
    }


def test_the_idle_aircraft_keeps_the_contact_and_without_a_datalink_the_advice_says_so(planned):
    sections = far(1800, 2, share=0)
    sections["station"]["contact"] = 0.9
    result = planned(sections)
    (relay,) = result["relays"]
    assert (result["value"], relay["position"]) == (1, [900, 0, 0])
    assert shares_of_result(sections, result) == ([1, 1], 1)
    assert result["status"] == "feasible" and "leaves out the datalink" in result["why"]
    del sections["datalink"]
    change = planned(sections)["advice"]["far"]["changes"][0]
    assert (change["section"], change["key"], change["to"]) == ("datalink", "range", 1000)


@pytest.mark.parametrize(("north", "hops", "share"), [(2700, 3, 0.9), (3000, 3, 1), (4500, 5, 1)])
def test_a_chain_takes_one_relay_for_each_further_hop(planned, north, hops, share):
    sections = far(north, hops, share)
    result = planned(sections)
    assert (result["value"], len(result["relays"])) == (1, hops - 1)
    assert min(shares_of_result(sections, result)[0]) >= share


def test_with_too_few_the_advice_asks_for_the_missing_relay(planned):
    advice = planned(far(2700, 2), "--time-limit", 30)["advice"]["far"]
    changes = {(c["section"], c["key"]): c["to"] for c in advice["changes"]}
    assert changes["vehicle", "count"] == 3
    assert changes["datalink", "range"] == pytest.approx(1700, rel=0.01)


def test_relays_are_relieved_when_their_batteries_run_low(planned):
    sections = far(1800, 1, 1, {"endurance": 4000, "capabilities": ["camera"]}, duration=3000)
    sections["task"][0]["capabilities"] = ["camera"]
    small = {"id": "r", "position": [0, 0], "speed": 10, "endurance": 900, "turnaround": 200}
    sections["vehicle"].append(small | {"count": 2})
    result = planned(sections)
    assert len(result["relays"]) == 5
    assert min(shares_of_result(sections, result)[0]) == 1


def test_a_worker_waits_for_a_slower_relay(planned):
    sections = far(1900, 1, 1, {"speed": 30, "capabilities": ["camera"]}, capabilities=["camera"])
    sections["vehicle"].append({"id": "r", "position": [0, 0], "speed": 5, "available": 100})
    result = planned(sections)
    assert result["value"] == 1 and min(shares_of_result(sections, result)[0]) == 1


def test_one_relay_goes_from_post_to_post(planned):
    sections = far(1800, 2, vehicle={"endurance": 2000})
    sections["task"].append({"id": "east", "position": [0, 1800], "duration": 300})
    result = planned(sections)
    assert result["value"] == 2 and min(shares_of_result(sections, result)[0]) >= 0.9


def apart(count=2):
    quad = {"id": "a", "position": [0, 0], "speed": 10, "count": count}
    ends = {"north": 1500, "south": -1500}
    tasks = [{"id": k, "position": [n, 0], "latest": 160, "duration": 60} for k, n in ends.items()]
    return {"vehicle": [quad], "task": tasks}


def test_two_that_fly_apart_are_told_their_share_and_with_a_demand_only_one_flies(planned):
    sections = apart() | {"fleet": {"radio_range": 50}}
    assert 0 < max(planned(sections)["link"].values()) < 0.03
    assert planned(sections | {"datalink": {"range": 50, "share": 0.9}})["value"] == 1


@pytest.mark.parametrize(("count", "reach"), [(3, 1600), (4, 1050)])
def test_with_no_station_relays_join_all_in_the_air(planned, count, reach):
    sections = apart(count) | {"datalink": {"range": reach, "share": 0.9}}
    result = planned(sections)
    assert result["value"] == 2 and min(shares_of_result(sections, result)[0]) >= 0.9


@pytest.mark.usual_cases(2)
@pytest.mark.parametrize("seed", range(30))
def test_the_stated_shares_equal_sampled_ones_and_keep_the_demand(planned, seed):
    rng = np.random.default_rng(seed)
    sections = far(0, 4, rng.choice([0.7, 0.9, 1.0]), {"turnaround": 120} if seed % 2 else {})
    sections["task"] = [
        {"id": k, "position": rng.integers(-2000, 2000, 2).tolist(), "duration": 60}
        for k in range(6)
    ]
    if seed % 3 == 2:
        del sections["station"]
    result = planned(sections, "--time-limit", 1.5)
    shares, _ = shares_of_result(sections, result, 3000)
    assert result["value"] >= 2 and min(shares) >= sections["datalink"]["share"] - 0.005
    assert list(result["link"].values()) == pytest.approx(shares, abs=0.01)


def test_the_checker_misses_a_relay():
    mission = load_mission(far(1800, 2))
    plan = assign(mission)
    grounded = replace(plan, relays=(), sorties=plan.sorties | {plan.relays[0].vehicle: ()})
    assert "is linked for only 30.3%" in check_plan(mission, grounded)[0]


def test_a_relay_is_exported_with_its_hold(opora):
    sections = far(0, 2)
    for entry in (sections["station"], *sections["vehicle"], *sections["task"]):
        del entry["position"]
        entry |= {"latitude": 47.016 if "duration" in entry else 47, "longitude": 8}
    Path("m.toml").write_text(as_toml(sections))
    (relay,) = json.loads(opora("assign", "m.toml", "--json", "--qgc", "out").out)["relays"]
    items = json.loads(Path(f"out/{relay['vehicle']}.plan").read_text())["mission"]["items"]
    hold, *_, latitude, _, _ = max((item["params"] for item in items), key=lambda p: p[0])
    assert (hold, latitude) == pytest.approx((relay["end"] - relay["start"], 47.008), abs=1e-3)
