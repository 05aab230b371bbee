"""What `assign` gives when its time is up before it has begun."""

import itertools
import time

import pytest

from controller import assign, load_mission
from controller.tasking.assign import METHODS

OUT_OF_TIME = "the time limit ran out"


@pytest.fixture
def expired(monkeypatch):
    """A clock that moves on by an hour whenever it is read."""
    monkeypatch.setattr(time, "monotonic", itertools.count(step=3600).__next__)


def rivals(vehicles):
    """Each vehicle can serve one of three tasks, and none can serve the fourth."""
    tasks = [
        {"id": f"t{value}", "position": [100, value], "duration": 50, "latest": 20, "value": value}
        for value in (1, 2, 4)
    ]
    tasks.append({"id": "far", "position": [9000, 0], "latest": 20})
    fleet = {"id": "a", "position": [0, 0], "speed": 10, "count": vehicles}
    return load_mission({"vehicle": fleet, "task": tasks})


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("vehicles", "value"), [(1, 4), (2, 6)])
def test_every_method_gives_a_greedy_plan_and_blames_the_time(expired, method, vehicles, value):
    plan = assign(rivals(vehicles), method)
    assert (plan.value, plan.status) == (value, "feasible")
    assert "out of time" in plan.why
    assert plan.advice["t1"].reason.startswith(OUT_OF_TIME)
    assert plan.advice["far"].reason.startswith("its window closes")


def test_with_time_enough_the_other_tasks_are_the_reason():
    assert "from other tasks" in assign(rivals(2), "search", time_limit=120).advice["t1"].reason


@pytest.mark.parametrize("method", ["search", "cbba", "potentials"])
def test_the_greedy_plan_of_a_large_mission_ends_with_its_grace(expired, monkeypatch, method):
    monkeypatch.setattr(time, "thread_time", itertools.count(step=0.01).__next__)
    tasks = [{"id": k, "position": [k, 50], "value": 1 + k} for k in range(200)]
    fleet = {"id": "a", "position": [0, 0], "speed": 10, "count": 2}
    plan = assign(load_mission({"vehicle": fleet, "task": tasks}), method)
    assert "199" in plan.served and 10 < len(plan.served) <= 100
    assert all(advice.reason.startswith(OUT_OF_TIME) for advice in plan.advice.values())
