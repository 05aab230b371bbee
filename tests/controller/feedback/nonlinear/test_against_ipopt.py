import numpy as np
import pytest

from controller import Controller, Problem, plan
from tests.helpers.nonlinear import Model, Mpc, five_plants, plant

PLANTS = five_plants()


@pytest.mark.parametrize("name", PLANTS)
def test_the_closed_loop_costs_what_ipopts_does_and_keeps_its_limits(name):
    model, controller, statuses = Model(PLANTS[name]), Controller(PLANTS[name]), set()

    def decide(x):
        command = controller.step(x)
        statuses.add(command.status)
        return command.u

    _, cost, miss = model.fly(decide, steps=80)
    assert statuses == {"optimal"} and miss < 1e-5
    assert cost == pytest.approx(model.fly(Mpc(model), steps=80)[1], rel=2e-3)


def fuel_to(target, *model, duration, bound, start, **sections):
    return plant(*model, start=start, bound=bound, duration=duration).replace(
        track=None, cost={"fuel": 1}, target={"lower": target, "upper": target}, **sections
    )


PLANNED = {
    "pendulum": fuel_to(0, "a w", "w", "u - 9.81 * sin(a)", duration=5, bound=2, start=[1, 0]),
    "on a singular arc": fuel_to(
        [9, 0], "x v", "v", "u - 0.3 * v * abs(v)", duration=10, bound=1, start=0
    ),
    "Goddard's rocket": Problem(
        model={
            "states": ["h", "v", "m"],
            "inputs": ["u"],
            "dynamics": ["v", "(u - 310 * v^2 * exp(500 * (1 - h))) / m - 1 / h^2", "-2 * u"],
        },
        horizon={"period": 0.004, "duration": 0.2},
        start={"state": [1, 0, 1]},
        input={"lower": 0, "upper": 3.5},
        cost={"terminal": [-1, 0, 0]},
        limit={"H": [[0, 0, 1]], "lower": 0.6},
    ),
    "discrete": plant("x", "3.2 * x * (1 - x) + u", start=0.2, bound=0.05, duration=1).replace(
        model={"discrete": True}, track={"reference": 0.7}
    ),
    "forty states": plant(
        " ".join(f"x{k}" for k in range(40)),
        *(
            f"{f'x{k - 1}' if k else 'u'} - 2 * x{k} + x{min(k + 1, 39)} - x{k}^3"
            for k in range(40)
        ),
        start=1,
        duration=0.6,
    ),
    "with a limit on u": PLANTS["car"].replace(start={"state": [25, 0, 0, 8]}),
}


@pytest.mark.parametrize("name", PLANNED)
def test_a_plan_is_ipopts_and_says_that_it_is_local(name):
    best, peer = plan(PLANNED[name]), Mpc(Model(PLANNED[name]))
    assert peer.has_converged and (best.status, best.local) == ("optimal", True)
    assert best.cost == pytest.approx(peer.cost, rel=2e-5)
    assert best.residual < 1e-6 and best.stationarity < 1e-7 and np.isnan(best.gap)


def test_a_multiplier_is_the_price_of_its_bound():
    problem, nudge = PLANNED["on a singular arc"], 1e-3
    best = plan(problem)
    further = plan(problem.replace(target={"lower": [9 + nudge, 0], "upper": [9 + nudge, 0]}))
    assert best.multipliers[0] == pytest.approx((further.cost - best.cost) / nudge, rel=1e-2)


def test_fuel_feedback_reaches_the_target_in_spite_of_pushes():
    problem = PLANNED["pendulum"]
    controller, pushes = Controller(problem), np.zeros((50, 2))
    pushes[:20] = 0.02 * np.random.default_rng(0).normal(size=(20, 2))
    x, cost, _ = Model(problem).fly(lambda x: controller.step(x).u, pushes=pushes)
    assert np.abs(x[-1]).max() < 1e-5 and cost < 1.1 * plan(problem).cost
    assert controller.step(x[-1]).status == "done"


def test_a_target_out_of_reach_gives_the_nearest_miss():
    problem = PLANNED["on a singular arc"].replace(target={"H": [[1, 0]], "lower": 30, "upper": 30})
    best = plan(problem)
    furthest = np.log(np.cosh(10 * np.sqrt(0.3))) / 0.3
    assert best.status == "infeasible" and best.miss == pytest.approx([furthest - 30], abs=1e-6)
    assert Controller(problem).step([0, 0]).status == "relaxed"


@pytest.mark.parametrize("seed", [*range(12), 14, 33, 46, 68, 191])
def test_a_linear_problem_written_as_formulas_has_the_linear_solvers_answers(seed):
    """Those are held to HiGHS and Clarabel elsewhere."""
    random = np.random.default_rng(seed)
    A, B, row = (random.normal(size=shape).round(2) for shape in ((3, 3), (3, 2), 3))
    linear = Problem(
        model={"A": A - np.eye(3), "B": B, "offset": ["0.2 * push", 0, 0]},
        signals={"push": {"t": [0, 0.45, 9], "values": [1, -1, 0]}},
        horizon={"period": 0.1, "duration": 1.5},
        start={"state": 0},
        input={"lower": -2, "upper": [2, "2 + sin(t)"], "rate": [8, np.inf][seed % 2]},
        cost={"fuel": [0.05, 0], "input": [0, "0.1 * cos(t)"], "effort": 0.01},
        track={"C": np.eye(2, 3), "reference": [0.5, "0.3 * sin(t)"], "R": 0.1, "S": seed % 3},
        limit={
            "H": [row],
            "D": [[seed % 2, 0]],
            "upper": "0.3 + 0.05 * t",
            "penalty": [np.inf, 0.3][seed % 12 > 8],
        },
    ).replace(track={"terminal": [None, 4][seed % 4 > 1]})
    terms = " + ".join(f"{weight} * x{k}" for k, weight in enumerate(row, 1))
    formulas = linear.replace(
        limit={"H": None, "D": None, "formula": f"{terms} + {seed % 2} * u1" if seed % 2 else terms}
    )
    exact, iterated, x = Controller(linear), Controller(formulas), np.zeros(3)
    for _ in range(12):
        expected, command = exact.step(x), iterated.step(x)
        assert command.status == expected.status and command.u == pytest.approx(
            expected.u, abs=3e-3
        )
        assert command.cost == pytest.approx(expected.cost, rel=1e-4, abs=1e-5)
        iterated.overrule(expected.u)
        x = x + 0.1 * ((A - np.eye(3)) @ x + B @ expected.u)
