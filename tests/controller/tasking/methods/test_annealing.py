"""The jitted annealing: against brute force, and against the clock."""

import itertools
import math
import time
from concurrent.futures import Future

import pytest

from controller import assign, load_mission
from controller.tasking.methods import annealing
from controller.tasking.methods.outcome import SearchBudget
from controller.tasking.mission.checker import check_plan
from controller.tasking.routing.draft import Draft
from controller.tasking.routing.ruin_recreate import filled
from controller.tasking.routing.timetable import as_plan
from tests.helpers.missions import brute_force, figures, seeded


def annealed_plan(start, seed=0):
    plan = as_plan(annealing.annealed(start, SearchBudget(time.monotonic() + 1e6, seed)))
    assert not check_plan(start.mission, plan)
    return plan


@pytest.fixture
def few_rounds(monkeypatch):
    monkeypatch.setattr(annealing, "_ROUNDS_PER_PAIR", 1)


@pytest.mark.parametrize("seed", range(9))
def test_it_equals_brute_force(seed):
    sections = seeded(seed, 2, 4, ["capabilities", ["cost", "acceleration", ""][seed % 3]])
    mission = load_mission(sections)
    plan = annealed_plan(Draft(mission))
    assert figures(mission, plan) == pytest.approx(brute_force(sections), abs=1e-4)


def test_it_beats_the_greedy_plan_and_its_seed_repeats_it(few_rounds):
    greedy = filled(Draft(load_mission(seeded(0, 3, 60, ["capabilities"]))))
    plan = annealed_plan(greedy, seed=5)
    assert plan.value > greedy.value and plan == annealed_plan(greedy, seed=5)


def test_vehicles_that_must_share_the_slowest_pace_still_get_a_plan(few_rounds, monkeypatch):
    monkeypatch.setattr(annealing, "MATRIX_BYTES", 0)
    assert annealed_plan(filled(Draft(load_mission(seeded(1, 4, 50))))).value > 0


def test_a_task_that_others_lead_to_is_not_left_without_a_way():
    inf = math.inf
    sections = {
        "vehicle": {"id": "a", "speed": 1, "position": "base"},
        "task": [{"id": "near", "value": 1}, {"id": "far", "value": 9}],
        "distances": {
            "places": ["base", "near", "far"],
            "metres": [[0, 1, inf], [1, 0, 1], [1, inf, 0]],
        },
    }
    both = filled(filled(Draft(load_mission(sections))))
    route = annealed_plan(both).routes["a"]
    assert [visit.task for visit in route] == ["near", "far"]


@pytest.mark.parametrize(("steps", "taken"), [(20, 20), (10_000, 98)])
def test_the_clock_takes_over_only_if_the_count_would_not_fit(monkeypatch, steps, taken):
    monkeypatch.setattr(time, "monotonic", itertools.count().__next__)
    progress = list(annealing._progress(steps, SearchBudget(99)))
    assert len(progress) == taken and progress == sorted(progress) and progress[-1] >= 0.95


@pytest.mark.parametrize(("compiled", "stage"), [(True, "annealing"), (False, "PyVRP")])
def test_a_search_does_not_wait_out_its_limit_for_the_compiler(monkeypatch, compiled, stage):
    compiling = Future()
    if compiled:
        compiling.set_result(None)
    monkeypatch.setattr(annealing, "_compiling", lambda: compiling)
    monkeypatch.setattr(time, "monotonic", itertools.count(step=0.1).__next__)
    monkeypatch.setattr(annealing.futures, "wait", lambda *_: None)
    mission = load_mission(seeded(0, 3, 60))
    plan = assign(mission, "search", time_limit=100)
    assert plan.why.startswith(stage) and plan.value > filled(Draft(mission)).value
