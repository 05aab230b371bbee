"""Visits of any length, `closes`, `half_life` and the earliest finish."""

import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest

from controller import InputError, assign, check_plan, load_mission
from tests.helpers.missions import as_toml, seeded

GATE = {"id": "gate", "position": [1000, 0], "earliest": 100, "latest": 100, "duration": 600}
QUAD = {"id": "a", "position": [0, 0], "speed": 10}


def watch(vehicle=(), **keys):
    gate = GATE | {"longest_gap": 0, "last_visit": 1100} | keys
    return {"vehicle": [QUAD | {"endurance": 1300} | dict(vehicle)], "task": [gate]}


def visits(plan):
    return sorted((v.start, v.end) for route in plan.routes.values() for v in route)


def test_one_long_visit_keeps_the_watch():
    plan = assign(load_mission(watch(longest_duration=math.inf)))
    assert (plan.status, visits(plan)) == ("optimal", [(100, 1100)])


def test_without_the_key_the_advice_names_it_and_the_smaller_changes(opora):
    Path("watch.toml").write_text(as_toml(watch()))
    result = json.loads(opora("assign", "watch.toml", "--json", "--time-limit", 60).out)
    changes = [(c["key"], c["to"]) for c in result["advice"]["gate"]["changes"]]
    assert changes[:2] == [("endurance", 1400), ("duration", 550)]
    further = [("longest_duration", 1000), ("duration", 1000), ("longest_gap", 400)]
    assert {*further, ("last_visit", 700), ("count", 2)} <= {*changes}


@pytest.mark.usual_cases(3)
@pytest.mark.parametrize("duration", [0, 60])
@pytest.mark.parametrize(("team", "hours"), [(1, 1), (1, 12), (2, 2)])
def test_a_watch_is_handed_over_with_the_fewest_take_offs(duration, team, hours):
    fleet = {"count": 3 * team, "endurance": 1200, "turnaround": 300}
    keys = {"duration": duration, "vehicles": team, "longest_duration": math.inf}
    plan = assign(load_mission(watch(fleet, last_visit=100 + 3600 * hours, **keys)), time_limit=2)
    stays = visits(plan)[::team]
    assert len(stays) == math.ceil(3600 * hours / 1000)
    assert stays[0][0] == 100 and stays[-1][1] == pytest.approx(100 + 3600 * hours)
    assert all(b[0] <= a[1] + 1e-6 for a, b in itertools.pairwise(stays))
    assert np.ptp([end - start for start, end in stays]) < 1, "each has the same time in hand"


def test_no_time_counts_after_a_task_closes():
    sections = watch({"endurance": 3600}, longest_gap=300, last_visit=900, closes=1500)
    plan = assign(load_mission(sections | {"objective": "station-time"}))
    (sortie,) = plan.sorties["a"]
    assert (sortie.visits[0].start, sortie.visits[-1].end, sortie.landing) == (100, 1500, 1600)


def test_closes_may_stand_for_last_visit():
    sections = watch(longest_duration=math.inf, closes=900, duration=100)
    del sections["task"][0]["last_visit"]
    assert visits(assign(load_mission(sections))) == [(100, 900)]


def test_the_earliest_finish(opora):
    works = ("x", 0, 600), ("y", 50, 100), ("z", -50, 500)
    tasks = [{"id": name, "position": [1000, east], "duration": d} for name, east, d in works]
    Path("finish.toml").write_text(as_toml({"vehicle": [QUAD | {"count": 2}], "task": tasks}))
    result = json.loads(opora("assign", "finish.toml", "--objective", "makespan", "--json").out)
    assert (result["status"], result["makespan"]) == ("optimal", pytest.approx(710.125, abs=1e-3))


@pytest.mark.parametrize(("seed", "count"), [(0, 6), (1, 7), (2, 30), (3, 80)])
def test_with_no_travel_ordered_tasks_end_on_their_critical_path(seed, count):
    rng, ends, tasks = np.random.default_rng(seed), [], []
    for k in range(count):
        before, duration = np.flatnonzero(rng.random(k) < 2 / (k + 1)), int(rng.integers(1, 99))
        ends.append(max((ends[other] for other in before), default=0) + duration)
        after = [f"t{other}" for other in before]
        tasks.append({"id": f"t{k}", "position": [0, 0], "duration": duration, "after": after})
    sections = {"objective": "makespan", "vehicle": [QUAD | {"count": count}], "task": tasks}
    plan = assign(load_mission(sections), time_limit=1.5)
    assert not plan.unserved
    assert max(end for _, end in visits(plan)) == max(ends)


@pytest.mark.parametrize("method", ["auto", "search", "cbba", "contract-net"])
def test_a_fading_task_is_served_first_and_earns_what_is_left(method):
    near = {"id": "near", "position": [-200, 0], "duration": 300, "value": 2}
    urgent = {"id": "urgent", "position": [1000, 0], "value": 8, "half_life": 100}
    plan = assign(load_mission({"vehicle": [QUAD], "task": [near, urgent]}), method)
    assert [visit.task for visit in plan.routes["a"]] == ["urgent", "near"]
    assert plan.value == pytest.approx(2 + 8 / 2)


@pytest.mark.parametrize(
    ("method", "change", "named"),
    [
        ("potentials", {"task": [GATE | {"half_life": 9}]}, "half_life"),
        ("dp", {"vehicle": [QUAD | {"sensor_range": 9}]}, "sensor_range"),
        ("cbba", {"datalink": {"range": 9, "share": 0.5}}, "datalink.share"),
        ("contract-net", {"objective": "makespan"}, "makespan"),
    ],
)
def test_a_method_that_cannot_take_a_key_says_so(method, change, named):
    with pytest.raises(InputError, match=named):
        assign(load_mission({"vehicle": [QUAD], "task": [GATE]} | change), method)


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"longest_duration": 599}, "longest_duration: is 599; it must be at least duration"),
        ({"closes": 99}, "closes: is 99; it must be at least earliest"),
        ({"half_life": 0}, "half_life: must be above 0"),
    ],
)
def test_keys_that_contradict_are_refused(keys, complaint):
    with pytest.raises(InputError, match=complaint):
        load_mission(watch(**keys))


def test_the_keys_come_from_sheets_with_their_units(tmp_path):
    (tmp_path / "v.csv").write_text(
        "id;north;east;speed;Sensor range (ft);Max tasks\na;0;0;10;100;2"
    )
    (tmp_path / "t.csv").write_text(
        "id,north,east,Longest duration,Closes (min),Half-life (h),closed\nx,9,0,inf,25,0.5,no"
    )
    (tmp_path / "m.toml").write_text('vehicles = "v.csv"\ntasks = "t.csv"')
    mission = load_mission(tmp_path / "m.toml")
    (vehicle,), (task,) = mission.vehicles, mission.tasks
    assert (vehicle.sensor_range, vehicle.max_tasks) == (pytest.approx(30.48), 2)
    assert (task.longest_duration, task.closes, task.half_life) == (math.inf, 1500, 1800)


@pytest.mark.parametrize(
    ("task", "vehicle", "fault"),
    [
        ({"closes": 1099, "longest_gap": 5}, {}, "after it closes"),
        ({"longest_duration": 999}, {}, "for too long"),
        ({"last_visit": 1101}, {}, "left alone"),
        ({"half_life": 50, "earliest": 50}, {}, "is said to earn 1, and earns 0.5"),
        ({}, {"max_tasks": 0}, "may serve 0"),
    ],
)
def test_the_checker_knows_each_key(task, vehicle, fault):
    plan = assign(load_mission(watch(longest_duration=math.inf)))
    other = load_mission(watch(vehicle, **{"longest_duration": math.inf} | task))
    assert fault in " ".join(check_plan(other, plan))


@pytest.mark.usual_cases(3)
@pytest.mark.parametrize("seed", range(36))
def test_the_search_makes_valid_plans_with_every_key_at_once(seed):
    features = ["teams", "after", "revisits", "turnaround", "tables", "acceleration"]
    features += ["max_tasks", "sensors", "half_life", "closes", "longest_duration"]
    objective = ("value", "makespan", "station-time", "sorties")[seed % 4]
    sections = seeded(seed, 6, 12, features, objective, span=1200)
    if seed % 2:
        sections["station"] = {"position": [0, 0], "range": 900, "contact": 0.9}
        sections["datalink"] = {"range": 800, "share": 0.7}
    if seed % 3 == 2:
        sections |= {"fleet": {"clearance": 5}, "wind": {"velocity": [3, -4]}}
        sections["no_fly"] = [{"position": [31, 17], "radius": 25}]
    mission = load_mission(sections)
    plan = assign(mission, "search", time_limit=1)
    assert plan.served and not check_plan(mission, plan)


def test_several_long_watches_share_the_fleet():
    fleet = QUAD | {"count": 6, "speed": 15, "endurance": 1800, "turnaround": 600}
    keys = {"earliest": 200, "longest_gap": 0, "longest_duration": math.inf, "closes": 14_400}
    places = [1500, 0], [0, 1500], [-1500, 0]
    tasks = [{"id": k, "position": place, "duration": 60} | keys for k, place in enumerate(places)]
    assert assign(load_mission({"vehicle": [fleet], "task": tasks}), time_limit=1).value == 3


def test_lingering_gives_way_to_the_value_that_it_would_cost():
    sections = {"objective": "station-time", "vehicle": [QUAD | {"endurance": 3000}]}
    sections["task"] = [{"id": "x", "position": [1050, 0]}]
    sections["station"] = {"position": [0, 0], "range": 1000, "contact": 0.9}
    assert assign(load_mission(sections)).value == 1
