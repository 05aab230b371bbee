"""Every step of a disturbed loop has HiGHS's status and cost."""

import numpy as np
import pytest

from controller import Controller, Problem, plan
from tests.plants import KINDS, random_problem
from tests.reference import Reference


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


@pytest.mark.parametrize("seed", range(5 * len(KINDS)))
def test_closed_loop(seed):
    close_the_loop(random_problem(seed), seed)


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
        assert best.cost == pytest.approx(cost, abs=1e-7)
        assert abs(best.gap) < 1e-7 and best.residual < 1e-7
