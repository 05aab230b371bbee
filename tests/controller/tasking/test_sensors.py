import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

from controller import assign, check_plan, load_mission
from tests.helpers.missions import as_toml, figures


def mission_of(points, reach, vehicle=(), **keys):
    quad = {"id": "a", "position": [0, 0], "speed": 10, "sensor_range": reach, **dict(vehicle)}
    tasks = [{"id": f"t{k}", "position": list(point), **keys} for k, point in enumerate(points)]
    return {"vehicle": [quad], "task": tasks}


def shortest_tour(centres, reach):
    def metres(flat):
        way = np.vstack([[0, 0], centres + reach * flat.reshape(-1, 2), [0, 0]])
        return np.sqrt((np.diff(way, axis=0) ** 2).sum(axis=1) + 1e-6).sum() / reach

    inside = {"type": "ineq", "fun": lambda flat: 1 - (flat.reshape(-1, 2) ** 2).sum(axis=1)}
    return reach * minimize(metres, np.zeros(centres.size), constraints=inside, tol=1e-9).fun


@pytest.mark.parametrize("seed", range(5))
def test_the_tour_is_as_short_as_scipys_best_over_all_orders(seed):
    rng = np.random.default_rng(seed)
    centres, reach = rng.uniform(-1000, 1000, (4, 2)), rng.uniform(100, 500)
    mission = load_mission(mission_of(centres.tolist(), reach))
    best = min(shortest_tour(np.array(order), reach) for order in itertools.permutations(centres))
    assert figures(mission, assign(mission))[2] == pytest.approx(best / 10, rel=1e-3)


@pytest.mark.parametrize("vehicle", [{}, {"acceleration": 2}])
def test_near_tasks_are_served_from_one_spot(opora, vehicle):
    points = [(1000, 100), (1000, -100), (1050, 0)]
    Path("m.toml").write_text(as_toml(mission_of(points, 150, vehicle, duration=20)))
    result = json.loads(opora("assign", "m.toml", "--json", "--csv", "m.csv").out)
    (spot,) = {tuple(visit["position"]) for visit in result["routes"]["a"]}
    assert spot == pytest.approx((900, 0, 0), abs=0.1)
    assert Path("m.csv").read_text().splitlines()[0].endswith("landing,north,east")


def test_a_task_beyond_the_endurance_is_seen_from_its_edge_and_that_is_proven():
    plan = assign(load_mission(mission_of([(1000, 0)], 150, {"endurance": 170})))
    assert (plan.status, plan.routes["a"][0].position) == ("optimal", (850, 0))


def test_a_tight_window_is_met_from_the_nearest_spot():
    sections = mission_of([(1000, 0), (1000, 3000)], 300)
    sections["task"][0]["latest"] = 70.5
    plan = assign(load_mission(sections))
    assert not plan.unserved
    assert plan.status == "feasible" and "leaves out the sensors' spots" in plan.why


def test_no_spot_lies_in_a_zone():
    sections = mission_of([(1000, 0)], 300) | {"no_fly": [{"position": [700, 0], "radius": 100}]}
    spot = assign(load_mission(sections)).routes["a"][0].position
    assert math.dist(spot, (700, 0)) > 102 and math.dist(spot, (1000, 0)) <= 300


def test_the_checker_holds_a_spot_to_the_range():
    plan = assign(load_mission(mission_of([(1000, 0)], 150)))
    (fault,) = check_plan(load_mission(mission_of([(1000, 0)], 149)), plan)
    assert "150 m from t0" in fault
    task, start, end = plan.routes["a"][0]
    assert (task, start, end) == ("t0", 85, 85)
