"""Reading `model.dynamics` and `limit.formula`."""

import numpy as np
import pytest

from controller import Controller, InputError, Problem, plan
from tests.helpers.nonlinear import CONFIGS, VAN_DER_POL

OSCILLATOR = Problem(**VAN_DER_POL)


def formula_limit(text, **keys):
    return {"limit": {"H": None, "formula": text, **keys}}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"model": {"dynamics": ["a"]}}, "model.dynamics: has 1 formulas; give 2"),
        ({"model": {"dynamics": ["a", "c"]}}, "entry 2: .* unknown name 'c'; it may use a, b, u"),
        ({"model": {"dynamics": ["a", "2 b"]}}, "entry 2: .* does not parse"),
        ({"model": {"dynamics": ["a", ["b"]]}}, "entry 2: must be a formula in quotes"),
        ({"model": {"dynamics": ["a", "__import__('os')"]}}, "may only use"),
        ({"model": {"dynamics": ["a", "a.real"]}}, "may only use"),
        ({"model": {"dynamics": ["a", "atan2(a)"]}}, "must give atan2 2 arguments"),
        ({"model": {"inputs": None}}, "model.inputs: missing"),
        ({"model": {"inputs": ["a"]}}, "'a' names two of"),
        ({"model": {"states": ["a", "t"]}}, "'t' names two of"),
        ({"model": {"states": ["a", "lambda"], "dynamics": ["u", "lambda"]}}, "rename it"),
        ({"signals": {"u": 1}}, "'u' names two of"),
        ({"model": {"A": [[0, 1], [0, 0]]}}, "model.A: cannot go with formulas"),
        ({"simulation": {"B": [[0], [1]]}}, "write it into simulation.dynamics"),
        ({"limit": {"formula": "a"}}, r"limit\[1\].H: cannot go with `formula`"),
        (formula_limit("a^2 <= 0.1"), "is a comparison; keep only the quantity"),
        ({"model": {"dynamics": {"a": "b"}}}, "must be a list of formulas"),
        ({"model": {"dynamics": ["ln(a)", "u"]}}, "unknown function 'ln'; it may use a, b, u"),
        (formula_limit("2 * t"), "has no state or input"),
        (formula_limit(["a", "b"], lower=[0, 0, 0]), "give 2, one per formula"),
        ({"horizon": {"duration": np.inf}}, "horizon.duration: cannot go with model.dynamics"),
        ({"horizon": {"duration": 501}}, "the limit is 5,000"),
        ({"horizon": {"slot": 0.2}}, "horizon.slot: cannot go"),
        ({"cost": {"pieces": 4}}, "cost.pieces: cannot go"),
        ({"guarantee": {"upper": 1}}, "guarantee: cannot go"),
        ({"track": None, "target": {"lower": 0}, "hold": {"horizon": 1}}, r"use \[track\]"),
    ],
)
def test_a_mistake_is_refused_by_its_key(change, words):
    with pytest.raises(InputError, match=words):
        OSCILLATOR.replace(**change)


@pytest.mark.parametrize(
    ("dynamics", "words"),
    [
        (["u", "log(a - 1)"], r"model.dynamics: 'log\(a - 1\)' has no finite value at a = 0"),
        (["-a^3 + b", "1e6 * (u - b)"], "too stiff, as b has a time constant of 1e-06 s"),
        (["-a^3 + b", "1e6 * (u + 1 - b)"], "too stiff, as b"),  # at rest, so no value shows it
    ],
)
def test_a_plant_that_cannot_be_followed_is_refused_by_name(dynamics, words):
    for make in (Controller, plan):
        with pytest.raises(InputError, match=words):
            make(OSCILLATOR.replace(model={"dynamics": dynamics}))


def test_a_state_wins_over_a_constant_and_a_capital_t_is_not_the_time():
    renamed = OSCILLATOR.replace(
        model={"states": ["e", "T"], "inputs": ["pi"], "dynamics": ["(1 - T^2) * e - T + pi", "e"]},
        **formula_limit("e"),
    )
    assert plan(renamed).u == pytest.approx(plan(OSCILLATOR).u, abs=1e-6)


@pytest.mark.parametrize("command", ["plan car --from u.csv", "fit u.csv --config car --output o"])
def test_the_linear_tools_refuse_formulas(opora, tmp_path, command):
    (tmp_path / "u.csv").write_text("acceleration,steering\n" + "0,0\n" * 30)
    result = opora(*command.replace("car", str(CONFIGS / "car.toml")).split())
    assert result.code == 2 and "car.toml: model.dynamics" in result.err and "linear" in result.err
