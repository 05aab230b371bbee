import copy

import numpy as np
import pytest

from controller import assign, load_mission
from tests.helpers.missions import FEATURES, seeded


def applied(sections, change):
    changed = copy.deepcopy(sections)
    for part in (change, *change.also):
        entry = changed.setdefault(part.section, {})
        if part.id:
            (entry,) = (one for one in entry if one["id"] == part.id)
        entry[part.key] = part.to
    return load_mission(changed)


KINDS = (*FEATURES, "max_tasks", "closes", "longest_duration")


def slightly_less(sections, change):
    """The same change, 2% smaller; None for a key that has no size."""
    entries = sections.get(change.section, {})
    (entry,) = [one for one in entries if one["id"] == change.id] if change.id else [entries]
    defaults = {"sensor_range": 0, "longest_duration": entry.get("duration")}
    old = entry.get(change.key, defaults.get(change.key))
    if change.also or old is None or not isinstance(change.to, float):
        return None
    return change._replace(to=old + 0.98 * (change.to - old))


def is_a_tie(sections, change, task):
    """Whether the task loses its place once it is worth a trifle less."""
    cheaper = copy.deepcopy(sections)
    (entry,) = (one for one in cheaper["task"] if one["id"] == task)
    entry["value"] = (np.array(entry["value"]) * (1 - 1e-5)).tolist()
    return change.key != "value" and task not in assign(applied(cheaper, change)).served


@pytest.mark.usual_cases(10)
@pytest.mark.parametrize("seed", range(60))
def test_every_suggested_change_gets_the_task_served_and_2_percent_less_does_not(monkeypatch, seed):
    kind = KINDS[seed % len(KINDS)]
    features = [kind, "revisits"] if kind == "longest_duration" else [kind]
    sections = seeded(seed, 1 + seed % 2, 3, features, span=400)
    plan = assign(load_mission(sections), time_limit=120)
    monkeypatch.setattr("controller.tasking.assign.advise", lambda *_: {})
    changes = [(task, change) for task, advice in plan.advice.items() for change in advice.changes]
    assert {task for task, _ in changes} == {*plan.unserved}
    for task, change in changes:
        assert task in assign(applied(sections, change), time_limit=60).served, change
        if less := slightly_less(sections, change):
            other = assign(applied(sections, less), time_limit=60)
            is_a_swap = other.value == plan.value and change.key != "value"
            assert task not in other.served or is_a_swap or is_a_tie(sections, less, task), change


def mission_with(vehicle=(), **task):
    base = {"id": "a", "position": [0, 0], "speed": 10, "endurance": 400, **dict(vehicle)}
    busy = {"id": "busy", "position": [0, 1000], "latest": 100, "duration": 100, "value": 5}
    return {"vehicle": [base], "task": [busy, {"id": "x", "position": [0, 1000], **task}]}


@pytest.mark.parametrize(
    ("sections", "reason", "changes"),
    [
        (
            mission_with(latest=180, duration=30),
            "no time or endurance",
            {"latest": 200, "count": 2},
        ),
        (mission_with(latest=50, duration=30), "closes 50 s before", {"latest": 200}),
        (mission_with(latest=50, duration=30, value=9), "closes 50 s before", {"latest": 100}),
        (
            mission_with(duration=130),
            "no time or endurance",
            {"endurance": 430, "duration": 100, "count": 2},
        ),
        (mission_with(duration=250), "takes 50 s more", {"endurance": 550, "duration": 100}),
        (mission_with(vehicles=3), "needs 3 vehicles", {"vehicles": 1, "count": 3}),
        (mission_with(capabilities="lidar"), "no vehicle has lidar", {"capabilities": ["lidar"]}),
        (mission_with(after="busy", latest=150), "ends too late", {"latest": 200}),
    ],
)
def test_the_reason_and_the_smallest_changes(sections, reason, changes):
    advice = assign(load_mission(sections), time_limit=120).advice["x"]
    assert reason in advice.reason
    advised = [(change.key, change.to) for change in advice.changes]
    assert [change for change in advised if change in [*changes.items()]] == [*changes.items()]


def test_two_changes_where_one_is_not_enough():
    sections = mission_with(latest=10, position=[0, 2500])
    (change,) = (
        c for c in assign(load_mission(sections), time_limit=120).advice["x"].changes if c.also
    )
    assert [part[2:4] for part in (change, *change.also)] == [("latest", 350), ("endurance", 600)]


def test_endurance_and_contact_together():
    sections = mission_with(position=[0, 2500])
    sections["station"] = {"position": [0, 0], "range": 1000, "contact": 0.9}
    (change,) = (
        c for c in assign(load_mission(sections), time_limit=120).advice["x"].changes if c.also
    )
    assert [part[2:4] for part in (change, *change.also)] == [("endurance", 600), ("contact", 0.5)]


def test_a_change_to_the_fleet_that_no_new_plan_confirms_says_so():
    sections = mission_with(duration=250)
    sections["task"].append({"id": "rival", "position": [0, 9000], "value": 2})
    mission = load_mission(sections)
    for method, warned in (("search", True), ("exact", False)):
        changes = assign(mission, method, time_limit=120).advice["x"].changes
        (words,) = (change.words for change in changes if change.key == "endurance")
        assert ("better tasks" in words) == warned


def test_one_more_aircraft_would_go_to_the_better_task():
    sections = mission_with(latest=100, duration=100)
    sections["task"].append(sections["task"][1] | {"id": "better", "value": 2})
    advice = assign(load_mission(sections), time_limit=120).advice
    counts = {task: c.to for task in advice for c in advice[task].changes if c.key == "count"}
    assert counts == {"better": 2, "x": 3}


def test_of_two_like_tasks_neither_is_promised_the_one_new_aircraft():
    sections = mission_with(latest=100, duration=100)
    sections["task"].append(sections["task"][1] | {"id": "twin"})
    advice = assign(load_mission(sections), time_limit=120).advice
    assert [c.to for task in advice for c in advice[task].changes if c.key == "count"] == [3, 3]


def test_in_a_large_mission_a_change_works_from_the_earlier_plan():
    sections = seeded(0, 4, 70, ["teams"])
    plan = assign(load_mission(sections), "search", time_limit=3)
    changes = [
        (task, c) for task, a in plan.advice.items() for c in a.changes if c.section == "task"
    ]
    assert len(changes) > 5
    for _, change in changes[:5]:
        assert (
            assign(applied(sections, change), "search", time_limit=0.3, start=plan).value
            > plan.value
        )
