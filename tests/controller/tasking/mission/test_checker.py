"""The checker must find each way of spoiling a valid plan."""

import copy
from dataclasses import replace

import numpy as np
import pytest

from controller import check_plan, load_mission
from controller.tasking.mission.contact import contact_share
from controller.tasking.mission.plan import MissionPlan, Sortie, Visit
from controller.tasking.mission.task_definition import Option
from controller.tasking.routing.draft import Draft
from controller.tasking.routing.ruin_recreate import filled
from controller.tasking.routing.timetable import as_plan
from tests.helpers.missions import sampled_contact, seeded, tracks_of

HERE = {"position": [0, 100], "duration": 10}
SECTIONS = {
    "vehicle": [
        {"id": "a", "position": [0, 0], "speed": 10, "turnaround": 5, "capabilities": "ir"},
        {"id": "b", "position": [0, 0], "speed": 10},
    ],
    "task": [
        {"id": "pair", "vehicles": 2, **HERE},
        {"id": "next", "after": "pair", "capabilities": "ir", **HERE},
        {"id": "watch", "longest_gap": 35, "last_visit": 100, **HERE},
    ],
    "station": {"position": [0, 0], "range": 50},
}
PLAN = MissionPlan(
    {
        "a": (
            Sortie(0, (Visit("pair", 10, 20), Visit("next", 20, 30)), 40),
            Sortie(50, (Visit("watch", 60, 70),), 80),
        ),
        "b": (Sortie(0, (Visit("pair", 10, 20), Visit("watch", 20, 30)), 40),),
    },
    {"pair": Option(2, 10, 1), "next": Option(1, 10, 1), "watch": Option(1, 10, 1)},
    (),
)


def test_the_plan_is_valid_as_it_stands():
    assert check_plan(load_mission(SECTIONS), PLAN) == []


@pytest.mark.parametrize(
    ("kind", "entry", "keys", "fault"),
    [
        ("vehicle", 0, {"speed": 9.99}, "cannot be at pair"),
        ("vehicle", 0, {"acceleration": 50}, "cannot be back"),
        ("vehicle", 1, {"endurance": 39.99}, "beyond its endurance"),
        ("vehicle", 1, {"available": 0.01}, "not ready"),
        ("vehicle", 0, {"turnaround": 10.01}, "not ready"),
        ("vehicle", 0, {"turnaround": None}, "more than one sortie"),
        ("vehicle", 0, {"capabilities": []}, "lacks a capability"),
        ("vehicle", 1, {"id": "c"}, "not in the mission"),
        ("task", 0, {"earliest": 10.01}, "outside its window"),
        ("task", 0, {"latest": 9.99}, "outside its window"),
        ("task", 0, {"value": 0.5}, "does not offer"),
        ("task", 1, {"after": "watch"}, "before watch has ended"),
        ("task", 2, {"longest_gap": 29.99}, "left alone"),
        ("task", 2, {"last_visit": 105.01}, "left alone"),
        ("task", 2, {"last_visit": 59}, "after its last visit"),
        ("task", 2, {"longest_gap": None, "last_visit": None}, "more than once"),
        ("station", None, {"contact": 0.3}, "only 28.6%"),
    ],
)
def test_a_stricter_mission_is_noticed(kind, entry, keys, fault):
    sections = copy.deepcopy(SECTIONS)
    (sections[kind] if entry is None else sections[kind][entry]).update(keys)
    assert fault in "; ".join(check_plan(load_mission(sections), PLAN))


@pytest.mark.parametrize(
    ("visits", "fault"),
    [
        ([("pair", 11, 21), ("watch", 21, 31)], "2 vehicles at once"),
        ([("watch", 20, 30)], "2 vehicles at once"),
        ([("pair", 10, 19), ("watch", 20, 30)], "leaves pair too soon"),
        ([("pair", 10, 20), ("watch", np.nan, np.nan)], "not finite"),
        ([("pair", 10, 20), ("watch", 20, 30), ("watch", 55, 65)], "overlap"),
    ],
)
def test_a_spoilt_route_is_noticed(visits, fault):
    sorties = PLAN.sorties | {"b": (Sortie(0, tuple(Visit(*visit) for visit in visits), 99),)}
    assert fault in "; ".join(check_plan(load_mission(SECTIONS), replace(PLAN, sorties=sorties)))


@pytest.mark.parametrize("seed", range(4))
def test_the_share_of_contact_equals_a_sampled_one(seed):
    sections = seeded(seed, 3, 12, ["turnaround", "acceleration"])
    station = {"position": [100, -200, -30], "range": 600}
    mission = load_mission(sections | {"station": station})
    plan = as_plan(filled(Draft(mission)))
    sampled = sampled_contact(station, tracks_of(sections, plan))
    assert 0.01 < sampled < 0.99
    assert contact_share(mission, plan) == pytest.approx(sampled, abs=1e-3)
