"""Each method against brute force, and the promises that they share."""

import itertools
import math
import time

import numpy as np
import pytest

from controller import InputError, assign, load_mission
from controller.tasking.methods import exact
from controller.tasking.methods.arc_flow import ArcFlow
from controller.tasking.methods.milp import Milp
from controller.tasking.routing.draft import Draft
from controller.tasking.routing.ruin_recreate import filled
from tests.helpers.missions import (
    FEATURES,
    OBJECTIVES,
    brute_force,
    figures,
    flights,
    seconds,
    seeded,
)


@pytest.fixture
def no_advice(monkeypatch):
    monkeypatch.setattr("controller.tasking.assign.advise", lambda *_: {})


@pytest.fixture
def unaided(monkeypatch, no_advice):
    """Without a first plan from the search, the integer program has to find its own."""
    monkeypatch.setattr(exact, "first_draft", lambda mission, _: Draft(mission))
    monkeypatch.setattr(exact, "improve", lambda draft, *_: draft)


def mixed(seed):
    rng, objective = np.random.default_rng(seed), OBJECTIVES[seed % 5]
    kinds = (*FEATURES, "cost", "acceleration")
    features = {kinds[seed % len(kinds)], *(kind for kind in kinds if rng.random() < 0.25)}
    if "contact" in features:  # the slowest to prove, and with its own rule for times
        features.discard("turnaround")
        objective = objective.replace("station-time", "value")
    return seeded(seed, 2, 3 if "revisits" in features else 4, features, objective)


@pytest.mark.usual_cases(20)
@pytest.mark.parametrize("seed", range(45))
def test_exact_equals_brute_force(unaided, seed):
    sections = mixed(seed)
    mission = load_mission(sections)
    plan = assign(mission, "exact", time_limit=120)
    assert (plan.status, plan.gap, plan.bound) == ("optimal", 0, plan.value)
    assert figures(mission, plan) == pytest.approx(brute_force(sections), abs=1e-4)


def with_request_keys(seed):
    rng, keys = (
        np.random.default_rng(seed),
        ("half_life", "max_tasks", "closes", "longest_duration"),
    )
    features = {keys[seed % 4], *(kind for kind in (*keys, *FEATURES[:-1]) if rng.random() < 0.2)}
    features |= {"revisits"} if "longest_duration" in features else set()
    objective = ("makespan", "value", "sorties", "makespan", "first-visit")[seed % 5]
    if seed % 7 == 6 and not features & {"half_life", "longest_duration"}:
        objective = "station-time"
    return seeded(seed, 2, 3 if "revisits" in features else 4, features, objective)


@pytest.mark.usual_cases(32)
@pytest.mark.parametrize("seed", range(160))
def test_exact_equals_brute_force_with_the_keys_of_a_request(unaided, seed):
    sections = with_request_keys(seed)
    mission = load_mission(sections)
    plan = assign(mission, "exact", time_limit=120)
    assert plan.status == "optimal"
    assert figures(mission, plan) == pytest.approx(brute_force(sections), abs=1e-4)


@pytest.mark.parametrize("method", ["search", "dp", "cbba", "contract-net"])
@pytest.mark.parametrize("seed", range(4))
def test_the_other_methods_keep_max_tasks_and_closes(no_advice, method, seed):
    sections = seeded(seed, 1 if method == "dp" else 2, 4, ["max_tasks", "closes"], span=1200)
    mission, best = load_mission(sections), brute_force(sections)
    plan = assign(mission, method)
    for vehicle in sections["vehicle"]:
        assert len(plan.routes[vehicle["id"]]) <= vehicle.get("max_tasks", math.inf)
    assert plan.value == best[0] if method in ("search", "dp") else 0 < plan.value <= best[0]


@pytest.mark.parametrize("seed", range(12))
def test_dp_equals_brute_force(no_advice, seed):
    sections = seeded(seed, 1, 5, ["after", "tables", "capabilities", "teams"], span=900)
    mission = load_mission(sections)
    assert figures(mission, assign(mission, "dp")) == pytest.approx(brute_force(sections))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.usual_cases(2)
def test_both_integer_programs_agree(monkeypatch, unaided, seed):
    mission = load_mission(seeded(seed, 3, 7, ["tables", "capabilities"], OBJECTIVES[seed % 4]))
    by_tours = figures(mission, assign(mission, "exact", time_limit=120))
    monkeypatch.setattr(exact.set_packing, "suits", lambda _: False)
    assert figures(mission, assign(mission, "exact", time_limit=120)) == pytest.approx(by_tours)


@pytest.mark.parametrize("seed", range(10))
def test_search_gives_a_valid_plan_with_every_constraint_at_once(monkeypatch, seed):
    sections = seeded(seed, 5, 30, [*FEATURES, "acceleration"], OBJECTIVES[seed % 5], span=1200)
    mission = load_mission(sections)
    # A clock that moves only when it is read, so that a busy machine searches as far.
    monkeypatch.setattr(time, "monotonic", itertools.count(step=0.001).__next__)
    plan = assign(mission, "search", time_limit=3, seed=seed)
    assert plan.value >= filled(Draft(mission)).value > 0
    assert list(plan.advice) == list(plan.unserved)
    # `assign` has run the product's checker. This goes by the file's own numbers.
    for vehicle, sortie, tasks in flights(sections, plan):
        here, left = vehicle, sortie.takeoff
        for visit, task in zip(sortie.visits, tasks, strict=True):
            arrival = left + seconds(vehicle, here, task)
            assert visit.start >= max(arrival, task.get("earliest", 0)) - 1e-6
            assert set(task.get("capabilities", [])) <= set(vehicle.get("capabilities", []))
            here, left = task, visit.end
        assert (
            left + seconds(vehicle, here, vehicle) - sortie.takeoff <= vehicle["endurance"] + 1e-6
        )


@pytest.mark.parametrize("seed", range(4))
def test_search_finds_the_best_value_of_a_small_mission_and_repeats_itself(no_advice, seed):
    mission = load_mission(seeded(seed, 2, 10, ["capabilities", "tables"]))
    plan = assign(mission, "search", seed=3, time_limit=120)
    assert plan.value == assign(mission, "exact", time_limit=120).value
    assert plan == assign(mission, "search", seed=3, time_limit=120)


@pytest.mark.parametrize("method", ["search", "exact", "dp"])
@pytest.mark.parametrize(("short_by", "value"), [(0, 2), (1e-5, 1)])
def test_rounding_neither_loses_an_exact_fit_nor_allows_a_near_miss(method, short_by, value):
    vehicle = {"id": "a", "position": [0, 0], "speed": 3, "endurance": 1200 / 3 - short_by}
    tasks = [{"id": "b", "position": [400, 0]}, {"id": "c", "position": [400, 300]}]
    assert assign(load_mission({"vehicle": vehicle, "task": tasks}), method).value == value


@pytest.mark.parametrize("method", ["exact", "dp"])
def test_a_task_that_only_a_detour_can_reach(method):
    inf = float("inf")
    sections = {
        "vehicle": {"id": "a", "speed": 1, "endurance": 10, "position": "base"},
        "task": [{"id": name, "value": value} for name, value in (("x", 0), ("far", 9), ("y", 0))],
        "distances": {
            "places": ["base", "x", "far", "y"],
            "metres": [[0, 1, 50, inf], [inf, 0, 1, inf], [50, inf, 0, 1], [1, inf, inf, 0]],
        },
    }
    route = assign(load_mission(sections), method).routes["a"]
    assert [visit.task for visit in route] == ["x", "far", "y"]


def test_out_of_time_exact_gives_its_plan_with_a_bound(monkeypatch, no_advice):
    mission = load_mission(seeded(1, 4, 40, ["teams", "turnaround"], span=2000, area=4000))
    model = ArcFlow(mission, math.inf)  # or a busy machine would give up before the proof began
    monkeypatch.setattr(exact, "_model", lambda *_: model)
    plan = assign(mission, "exact", time_limit=1.5)
    assert plan.status == "feasible" and 0 < plan.value <= plan.bound
    found = assign(mission, "search", time_limit=1).value
    assert found <= plan.bound <= sum(task.value for task in mission.tasks)


@pytest.mark.parametrize("features", [["teams"], ["tables"]])
def test_the_bound_of_an_interrupted_proof_is_true(monkeypatch, unaided, features):
    sections, minimise = seeded(0, 2, 4, features, span=400), Milp.minimise
    mission, best = load_mission(sections), brute_force(sections)[0]
    assert 0 < best < sum(task.value for task in mission.tasks)
    # HiGHS has its bound, but is stopped before it has a plan.
    monkeypatch.setattr(Milp, "minimise", lambda *given: minimise(*given)._replace(x=None))
    plan = assign(mission, "exact", time_limit=120)
    assert (plan.status, plan.value, plan.gap) == ("feasible", 0, 1)
    assert plan.bound == pytest.approx(best)


@pytest.mark.parametrize(
    ("method", "feature", "words"),
    [
        ("potentials", "after", "ordered tasks"),
        ("potentials", "contact", "radio contact"),
        ("potentials", "tables", "benefit tables"),
        ("dp", "revisits", "revisits"),
        ("dp", "turnaround", "repeated sorties"),
        ("dp", "cost", "vehicles"),
    ],
)
def test_a_method_names_what_it_cannot_honour(method, feature, words):
    with pytest.raises(InputError, match=f"{method} cannot honour .*{words}"):
        assign(load_mission(seeded(0, 3, 8, [feature])), method)


@pytest.mark.parametrize(
    ("vehicles", "tasks", "method"), [(1, 10, "dp"), (2, 6, "exact"), (3, 40, "search")]
)
def test_auto_says_which_and_why(vehicles, tasks, method):
    plan = assign(load_mission(seeded(2, vehicles, tasks)), time_limit=1)
    assert plan.method == method and plan.why.startswith("chosen as")


@pytest.mark.parametrize("method", ["auto", "exact", "search", "dp", "potentials"])
def test_a_mission_without_tasks(method):
    plan = assign(load_mission({"vehicle": {"id": "a", "position": [0, 0], "speed": 1}}), method)
    assert (plan.value, plan.routes, plan.unserved) == (0, {"a": []}, ())


def test_a_start_is_kept_where_it_still_fits(no_advice):
    sections = seeded(5, 4, 40, FEATURES[:-1], span=1200)
    plan = assign(load_mission(sections), "search", time_limit=0.5)
    assert assign(load_mission(sections), "search", time_limit=0.01, start=plan).value >= plan.value
    sections["vehicle"][0]["speed"] /= 2
    del sections["vehicle"][1]
    assert assign(load_mission(sections), "search", time_limit=0.01, start=plan).value > 0
