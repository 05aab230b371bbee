"""The graph's values and derivatives, against CasADi's."""

import casadi as ca
import numpy as np
import pytest

from controller import Problem
from controller.estimation.plant_flow import PlantFlow
from controller.solvers.nonlinear import tape
from plant.models.derivatives import Derivatives
from plant.models.expression import Graph
from plant.models.operations import FUNCTIONS, Operation
from plant.models.signal_set import SignalSet
from plant.models.state_formula import Point, StateFormula
from plant.models.translation import Translation
from tests.helpers.nonlinear import in_casadi

NAMES = ("a", "b", "u")
SHAPES = [
    *(f"({{}} {sign} {{}})" for sign in "+-*"),
    *(f"{name}({{}})" for name in ("sin", "cos", "tanh", "atan", "abs", "-")),
    *(f"{name}(sin({{}}) / 2)" for name in ("tan", "asin", "acos", "sinh", "cosh", "exp")),
    *(f"{name}(1 + ({{}})^2)" for name in ("sqrt", "log", "log10")),
    *(f"{name}({{}}, 0.1 + {{}})" for name in ("min", "max", "atan2")),
    "{} / (2 + cos({}))",
    "({})^3",
    "(2 + sin({}))^-1.5",
    "(2 + sin({}))^cos({})",
]


def random_formula(random, depth=3):
    if not depth:
        return random.choice([*NAMES, *NAMES, "0.7", "2"])
    shape = random.choice(SHAPES)
    return shape.format(*(random_formula(random, depth - 1) for _ in range(shape.count("{}"))))


def one_period(formulas):
    problem = Problem(
        model={"states": NAMES[:2], "inputs": NAMES[2:], "dynamics": formulas, "discrete": True},
        horizon={"period": 1, "duration": 1},
        start={"state": 0},
        track={"R": 1},
    )
    flow = PlantFlow(problem)
    flow.set_accuracy(np.ones(3), 1e-9)
    return lambda z: flow.advance(z[:2], z[2:], 0.0, 1.0)


def evaluated(graph, node, z):
    values = {variable.index: value for variable, value in zip(graph.variables, z, strict=False)}
    for part in graph.needed_for([node]):
        if part.operands:
            operands = (np.float64(values[one.index]) for one in part.operands)
            values[part.index] = FUNCTIONS[part.operation](*operands)
        elif part.value is not None:
            values[part.index] = part.value
    return values[node.index]


@pytest.mark.parametrize("seed", range(6))
def test_random_formulas_have_casadis_values_and_derivatives(seed):
    random, symbols = np.random.default_rng(seed), ca.SX.sym("z", 3)
    for _ in range(25):
        text, z = random_formula(random), random.uniform(-1, 1, (3, 8))
        f = ca.SX(in_casadi(text, dict(zip(NAMES, ca.vertsplit(symbols), strict=True))))
        truth = ca.Function("f", [symbols], [f, *ca.hessian(f, symbols)[::-1]])
        flow, formula = one_period([text, "b"])(z), StateFormula(text, NAMES, SignalSet(1.0))
        for lane, point in enumerate(z.T):
            value, gradient, hessian = (part.full() for part in truth(point))
            assert flow[0, :, lane] == pytest.approx(np.append(value, gradient), abs=1e-10), text
            assert formula(Point(0.0, point)) == pytest.approx(value.item()), text
        graph = Graph()
        variables = graph.new_variables(3)
        node = Translation(variables, graph.variable(), {}).of(formula)
        for place, entry in Derivatives(variables).hessian(node).items():
            hessian[place] -= evaluated(graph, entry, point)
        assert np.abs(np.triu(hessian)).max() < 1e-9, text


@pytest.mark.parametrize(
    "text",
    [
        "(a < b) + 2 * (a <= u) + 4 * (a > b >= u) + 8 * (a == b) + 16 * (a != u)",
        "(a and b) + 2 * (a or u) + 4 * (not b)",
        "log(a) if a > 0 else b",
        "a % 0.75 + floor(b) + ceil(u) + sign(a) * abs(b)",
        "sqrt(max(a, 0)^2 + 4) + e * pi",
    ],
)
def test_tests_and_jumps_mean_the_same_to_the_solver_and_the_simulator(text):
    random, step = np.random.default_rng(0), one_period([text, "b"])
    formula = StateFormula(text, NAMES, SignalSet(1.0))
    for _ in range(10):
        z = random.integers(-2, 3, (3, 8)) / 2
        with np.errstate(all="ignore"):
            expected = formula(Point(0.0, z))
        flow = step(z)
        assert flow[0, 0] == pytest.approx(expected) and np.isfinite(flow).all()


def test_the_interpreter_numbers_the_operations_as_the_graph_does():
    assert [getattr(tape, one.name) for one in FUNCTIONS] == list(range(Operation.CONSTANT))
    assert all(getattr(tape, one.name) == one for one in FUNCTIONS)
