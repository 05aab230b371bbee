import numpy as np
import pytest
from scipy.optimize import linprog

from controller import assign, load_mission
from controller.tasking.methods.transportation import Transportation
from tests.helpers.missions import figures, seeded


def least_cost(cost, supply, demand):
    rows, columns = cost.shape
    sums = np.vstack([np.kron(np.eye(rows), np.ones(columns)), np.tile(np.eye(columns), rows)])
    return linprog(cost.ravel(), A_eq=sums, b_eq=[*supply, *demand]).fun


@pytest.mark.parametrize("seed", range(40))
def test_degenerate_problems_cold_and_warm_equal_highs(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 12, 2)
    cost, transport = rng.integers(0, 4, shape).astype(float), Transportation(*shape)
    for _ in range(4):
        flows = rng.integers(0, 3, shape) * (rng.random(shape) < 0.2)
        supply, demand = flows.sum(axis=1), flows.sum(axis=0)
        cost[rng.integers(shape[0])] += rng.integers(-1, 2, shape[1]) * (seed % 2)
        assert transport.solve(cost, supply, demand).min() >= 0
        flows[:] = 0
        flows[tuple(np.transpose(list(transport.flows)))] = list(transport.flows.values())
        assert (
            flows.min() >= 0 and (flows.sum(1) == supply).all() and (flows.sum(0) == demand).all()
        )
        assert (flows * cost).sum() == pytest.approx(least_cost(cost, supply, demand))


def at_once(seed, vehicles, tasks, features=()):
    sections = seeded(seed, vehicles, tasks, ["capabilities", *features])
    for task in sections["task"]:
        task |= {"earliest": 70, "latest": 70, "duration": 20}
    return sections


@pytest.mark.usual_cases(5)
@pytest.mark.parametrize("seed", range(16))
def test_too_few_or_too_many_vehicles_give_what_exact_does(seed):
    mission = load_mission(at_once(seed, 2 + seed % 5, 5, ["cost", "teams"][: seed % 3]))
    plan, best = assign(mission, "potentials"), assign(mission, "exact", time_limit=60)
    assert plan.value <= best.value <= plan.bound + 1e-9
    assert plan.status == "optimal" or "teams" in mission.features
    if plan.status == "optimal":
        assert figures(mission, plan) == pytest.approx(figures(mission, best))


def test_a_changed_fleet_takes_fewer_pivots_from_the_last_plan(monkeypatch):
    monkeypatch.setattr("controller.tasking.assign.advise", lambda *_: {})
    sections = at_once(0, 60, 80)
    before = assign(load_mission(sections), "potentials")
    del sections["vehicle"][7]
    sections["vehicle"][3]["count"] = 2
    mission = load_mission(sections)
    cold, warm = assign(mission, "potentials"), assign(mission, "potentials", start=before)
    assert figures(mission, warm) == pytest.approx(figures(mission, cold))
    assert warm.counts["pivots"] < cold.counts["pivots"] / 2
