"""Formulas that change too often are refused after little work, and the others stay exact."""

import math

import numpy as np
import pytest

from controller import InputError, Problem
from plant.models.signal import FormulaSignal, instants
from plant.simulation.simulator import Simulator
from tests.helpers.plants import double_integrator

PERIOD, PERIODS = 0.1, 150
END = PERIOD * PERIODS


def problem_with(B=1, **sections):
    model = {"A": np.zeros((2, 2)), "B": [[0], [B]]}
    horizon = {"period": PERIOD, "duration": END}
    return Problem(**double_integrator(model=model, horizon=horizon, **sections))


def in_the_model(formula, stage=1):
    times = instants(PERIOD, 0, PERIODS)[::stage]
    return problem_with(formula).model.transitions(times)[1][:, 1, 0].sum()


def in_long_stages(formula):
    return in_the_model(formula, stage=30)


def in_a_cost(formula):
    return PERIOD * problem_with(cost={"input": [formula]}).cost.weights(0, PERIODS)[0].sum()


def in_the_disturbance(formula):
    simulator = Simulator(problem_with(simulation={"disturbance": [0, formula]}).scenario)
    first = simulator.state[1]
    for _ in simulator.events():
        pass
    return simulator.state[1] - first


everywhere = pytest.mark.parametrize(
    "integral", [in_the_model, in_long_stages, in_a_cost, in_the_disturbance]
)


@everywhere
@pytest.mark.parametrize(
    "formula",
    [
        "sign(sin(9000 * t))",
        "sign(sin(2000 * t))",
        "sign(sin(2 * pi * 320 * t + 1))",  # the same at each eighth of a period
        "sin(2000 * t) > 0.99",
        "floor(510 * t)",
        "floor(1e9 * t)",
        "sign(sin(2000 * t)) * (7 < t < 7.1)",  # in one period only
    ],
)
def test_more_than_fifty_jumps_in_a_period_are_refused(integral, formula):
    with pytest.raises(InputError, match="jumps more than 50 times a period"):
        integral(formula)


@everywhere
@pytest.mark.parametrize(
    ("formula", "area"),
    [
        ("(t % 0.004 < 0.001) * (t < 1)", 0.25),  # just fifty
        ("floor(1000 * min(t, 0.04))", 0.78 + 40 * (END - 0.04)),
        ("(sin(2000 * pi * min(t, 0.3)) > 0) * (t < 0.02)", 0.01),  # most switches are hidden
        ("abs(min(t, 0.2) % 0.002 - 0.001)", 0.0001 + 0.001 * (END - 0.2)),  # corners are no jumps
    ],
)
def test_a_formula_within_the_limit_is_integrated_exactly(integral, formula, area):
    assert integral(formula) == pytest.approx(area, rel=1e-9)


@everywhere
def test_too_many_corners_are_refused(integral):
    with pytest.raises(InputError, match="more than 300 corners a period"):
        integral("abs(sin(1e6 * t))")


@pytest.mark.parametrize(
    ("integral", "formula", "most"),
    [(in_the_model, "sin(9000 * t)", 100_000), (in_the_disturbance, "sin(1e6 * t)", 300_000)],
)
def test_a_fast_wave_is_refused_after_few_samples(monkeypatch, integral, formula, most):
    samples, real = [], FormulaSignal._sample
    monkeypatch.setattr(FormulaSignal, "_sample", lambda s, t: samples.append(len(t)) or real(s, t))
    with pytest.raises(InputError, match="changes too fast"):
        integral(formula)
    assert sum(samples) < most


def test_a_short_burst_of_a_fast_wave_is_still_integrated():
    area = (1 - math.cos(900)) / 9000
    assert in_the_model("sin(9000 * t) * (t < 0.1)") == pytest.approx(area, abs=1e-10)
