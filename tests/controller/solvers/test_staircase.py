"""Large supports and unstable plants, against HiGHS on the sparse form."""

import numpy as np
import pytest

from controller import Controller, Problem, plan
from controller.solvers.dual import load
from tests.helpers.plants import KINDS, double_integrator, random_problem, unstable_problem
from tests.helpers.reference import SparseReference, cost_as_planned


def close_the_loop(sections, steps, checked, push, seed):
    reference, controller = SparseReference(sections), Controller(Problem(**sections))
    random, x, previous = np.random.default_rng(seed), sections["start"]["state"], None
    pivots = []
    for k in range(steps):
        command = controller.step(x)
        assert command.status != "fallback"
        if k in checked:
            reference.check(command, x, k, previous)
        x = reference.F @ x + reference.G @ command.u + push * random.normal(size=len(x))
        previous = command.u
        pivots.append(command.pivots)
    return pivots


@pytest.mark.parametrize("seed", range(3 * len(KINDS)))
def test_small_supports_in_the_staircase(seed, monkeypatch):
    monkeypatch.setattr(load, "MOST_DENSE", 0)
    close_the_loop(random_problem(seed, True, 60), 60, (0, 3, 20, 45), 0.02, seed)


@pytest.mark.parametrize("seed", [2, 3, 4, 5, 6, 7, 10, 11, 12, 13, 14, 18, 19, 20, 37, 46])
def test_unstable_plants(seed):
    sections = unstable_problem(seed)
    best, cost = (
        plan(Problem(**sections)),
        SparseReference(sections).solve(sections["start"]["state"]),
    )
    assert best.status == ("infeasible" if cost is None else "optimal")
    if cost is not None:
        assert best.cost == pytest.approx(cost_as_planned(sections, best.u, cost), abs=1e-6)
        assert abs(best.gap) < 1e-6 and best.residual < 1e-7
        close_the_loop(sections, 100, (2, 60), 1e-4 * (seed % 2), seed)


def cruise(periods, **changes):
    return double_integrator(
        model={"A": [[0, 1], [0, -0.1]], "B": [[0], [1]]},
        horizon={"period": 0.05, "duration": periods / 20},
        start={"state": np.zeros(2)},
        limit=[{"H": [[0, 1]], "upper": 5}],
        **changes,
    )


@pytest.mark.parametrize(("periods", "cost"), [(2000, -484.65721), (20_000, -4984.65721)])
def test_a_cruise_takes_a_few_pivots_however_long(periods, cost):
    sections = cruise(periods, cost={"terminal": [-1, 0]})
    best = plan(Problem(**sections | {"target": None}))
    assert best.cost == pytest.approx(cost, abs=1e-4) and best.pivots < 10


@pytest.mark.usual_cases(1)
@pytest.mark.parametrize("cost", [{"fuel": 1}, {"effort": 1, "pieces": 8}], ids=str)
def test_a_cruise_to_a_stop_in_a_changing_wind(cost):
    sections = cruise(800, cost=cost, target={"lower": [170, 0], "upper": [170, 0]})
    close_the_loop(sections, 300, (0, 150, 299), 1e-3, 0)


@pytest.mark.parametrize("seed", [1461, 1605, 1701])
def test_many_rate_limits_and_a_target_out_of_reach_do_not_stall(seed):
    push = np.random.default_rng(seed).choice([0.003, 0.03, 0.15])
    pivots = close_the_loop(random_problem(seed, True, 200), 120, (), push, seed)
    assert max(pivots) < 5000
