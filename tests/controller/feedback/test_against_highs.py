"""Every step of a disturbed loop has HiGHS's status and cost."""

import numpy as np
import pytest
from scipy.optimize import linprog

from controller import Controller, Problem, plan
from tests.helpers.plants import KINDS, random_problem
from tests.helpers.reference import Reference, cost_as_planned


def close_the_loop(sections, seed):
    reference, controller = Reference(sections), Controller(Problem(**sections))
    random, x = np.random.default_rng(seed), sections["start"]["state"]
    push, previous, statuses = random.choice([0.003, 0.03, 0.15]), None, []
    for k in range(reference.steps):
        command = controller.step(x)
        reference.check(command, x, k, previous)
        assert (reference.lower[k] <= command.u).all() and (command.u <= reference.upper[k]).all()
        if previous is not None:
            assert (abs(command.u - previous) <= reference.rate * reference.h + 1e-12).all()
        x, previous = reference.F @ x + reference.G @ command.u, command.u
        if k < 0.6 * reference.steps:
            x = x + push * random.normal(size=len(x))
        statuses.append(command.status)
    return statuses


@pytest.mark.usual_cases(30)
@pytest.mark.parametrize("seed", range(5 * len(KINDS)))
def test_closed_loop(seed):
    close_the_loop(random_problem(seed), seed)


@pytest.mark.usual_cases(30)
@pytest.mark.parametrize("seed", range(5 * len(KINDS)))
def test_closed_loop_with_limits_rates_slots_and_effort(seed):
    close_the_loop(random_problem(seed, limits=True), seed)


@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_closed_loop_through_a_deep_tree(seed):
    sections = random_problem(seed, steps=400)
    reference, controller = Reference(sections), Controller(Problem(**sections))
    random, x = np.random.default_rng(seed), sections["start"]["state"]
    for k in range(reference.steps):
        command = controller.step(x)
        if k % 57 == 1:
            reference.check(command, x, k)
        x = reference.F @ x + reference.G @ command.u + 0.004 * random.normal(size=len(x))


@pytest.mark.parametrize("limits", [False, True])
@pytest.mark.parametrize("seed", range(100, 100 + 2 * len(KINDS)))
def test_plan_proves_itself(seed, limits):
    sections = random_problem(seed, limits)
    best, cost = plan(Problem(**sections)), Reference(sections).solve(sections["start"]["state"])
    assert best.status == ("infeasible" if cost is None else "optimal")
    if cost is not None:
        assert best.cost == pytest.approx(cost_as_planned(sections, best.u, cost), abs=1e-7)
        assert abs(best.gap) < 1e-7 and best.residual < 1e-7


@pytest.mark.parametrize("seed", range(2 * len(KINDS)))
def test_limits_hold_however_far_the_target(seed):
    sections = random_problem(seed, limits=True)
    without_target = {key: value for key, value in sections.items() if key != "target"}
    possible = Reference(without_target).solve(sections["start"]["state"]) is not None
    far = 10.0 ** (seed % 5) * np.random.default_rng(seed).normal(size=len(sections["target"]["H"]))
    problem = Problem(**sections).replace(target={"lower": far, "upper": far})
    assert (np.abs(problem.limits.miss(plan(problem).x[1:])).max() < 1e-6) == possible


@pytest.mark.parametrize("seed", [seed for seed in range(24) if seed % 12 not in (2, 7, 9)])
def test_the_nearest_miss_is_the_least_in_shares_of_reach(seed):
    sections = random_problem(seed)
    far = 30 * np.random.default_rng(seed).normal(size=len(sections["target"]["H"]))
    sections["target"] |= {"lower": far, "upper": far}
    reference, best = Reference(sections), plan(Problem(**sections))
    rows, wanted, _ = map(np.array, zip(*reference.rows(best.x[0], 0)[1], strict=True))
    widths = np.tile((reference.upper - reference.lower).max(axis=0), reference.steps)
    weights, slack = 1 / (np.abs(rows) @ widths), np.eye(len(rows))
    bounds = [*zip(reference.lower.ravel(), reference.upper.ravel(), strict=True)]
    least = linprog(
        np.concatenate([0 * widths, weights, weights]),
        A_eq=np.hstack([rows, slack, -slack]),
        b_eq=wanted,
        bounds=bounds + [(0, None)] * 2 * len(rows),
    )
    assert weights @ np.abs(best.miss) == pytest.approx(least.fun, rel=1e-5)


@pytest.mark.parametrize(("seed", "limits", "steps"), [(413, False, 2000), (404, True, 200)])
def test_a_cost_that_the_target_fixes_does_not_stall(seed, limits, steps):
    # Every column ties, and so would a tie-break that did not vary in time.
    sections, random = random_problem(seed, limits, steps), np.random.default_rng(seed)
    reference, controller = Reference(sections), Controller(Problem(**sections))
    x = sections["start"]["state"]
    for k in range(20):
        command = controller.step(x)
        assert command.pivots < 500
        if k % 10 == 0:
            reference.check(command, x, k)
        x = reference.F @ x + reference.G @ command.u + 0.01 * random.normal(size=len(x))
