"""Domains, saddles, conflicts, stiffness and wild states."""

import numpy as np
import pytest

from controller import Controller, OporaError, plan
from controller.feedback.nonlinear.nonlinear_solver import MOST_PIVOTS
from controller.runtime.simulation.closed_loop import simulate
from plant.simulation.nonlinear_motion import NonlinearMotion
from tests.helpers.nonlinear import Model, five_plants, plant

PLANTS = five_plants()
TANKS = PLANTS["four tanks"].replace(limit=None)


@pytest.mark.parametrize("name", PLANTS)
def test_a_wild_state_gets_a_safe_command_and_is_then_forgotten(name):
    problem, random = PLANTS[name], np.random.default_rng(0)
    controller, ((lower,), (upper,)) = Controller(problem), problem.first_bounds
    for size in (1, 1e2, 1e12, 1e150):
        command = controller.step(problem.start + size * random.normal(size=len(problem.start)))
        assert (lower <= command.u).all() and (command.u <= upper).all()
        assert command.pivots <= MOST_PIVOTS
    assert command.status == "fallback"
    back = controller.step(problem.start)
    assert back.status == "optimal" and back.cost == pytest.approx(plan(problem).cost, rel=1e-4)


def test_empty_tanks_are_filled():
    run = simulate(TANKS.replace(start={"state": 0}, simulation={"duration": 300}))
    assert run.statuses == {"optimal": 60} and run.x[-1, :2] == pytest.approx([12.6, 13], abs=1)


def test_tanks_may_run_dry():
    emptied = {"start": {"state": [15, 15, 1, 1]}, "track": {"reference": 0}}
    run = simulate(TANKS.replace(**emptied, simulation={"duration": 105}))
    assert run.statuses == {"optimal": 21} and np.abs(run.x[20, 2:]).max() < 1e-3


def test_a_level_below_zero_is_still_controlled_but_not_called_optimal():
    controller = Controller(TANKS)
    empty, below = (controller.step([5, 15, level, 1]) for level in (0, -0.01))
    assert (empty.status, below.status) == ("optimal", "relaxed")
    assert below.u == pytest.approx(empty.u, abs=0.1)


def test_a_state_outside_a_logarithms_domain_follows_the_last_plan():
    problem = plant("x", "u - log(x)", start=3).replace(track={"reference": 1})
    controller = Controller(problem)
    controller.step([3])
    command = controller.step([-1])
    assert command.status == "fallback" and command.u == pytest.approx(plan(problem).u[1], abs=1e-2)


def test_a_plant_that_no_input_can_hold_is_never_called_optimal():
    problem = plant("x", "x^2 + u", start=3)
    command = Controller(problem).step([3])
    assert command.status == "fallback" and abs(command.u[0]) <= 1
    with pytest.raises(OporaError, match="no plan converged"):
        plan(problem)


def test_limits_that_conflict_are_relaxed_until_they_can_be_met():
    limits = [{"H": [[1, 0]], "lower": -0.25}, {"H": [[0, 1]], "upper": 1}]
    run = simulate(PLANTS["Van der Pol"].replace(start={"state": [-2, 2]}, limit=limits))
    first_optimal = run.status.index("optimal")
    assert set(run.status[:first_optimal]) == {"relaxed"} and 0 < first_optimal < 40
    assert np.abs(run.problem.limit_misses(run.x, run.u))[first_optimal:].max() < 1e-6


def test_a_car_that_heads_for_the_very_middle_of_an_obstacle_goes_round():
    car = PLANTS["car"]
    run = simulate(
        car.replace(
            signals={"van_y": 0}, start={"state": [0, 0, 0, 8]}, limit=car.sections["limit"][:1]
        )
    )
    assert run.x[:, 3].min() > 7 and run.limit_violation < 1e-6


def test_a_robot_at_rest_sets_off_for_a_goal_at_its_side():
    robot = plant("x y a", "u * cos(a)", "u * sin(a)", "w", inputs="u w", duration=3)
    goal = {"duration": 8, "goal": [{"time": 1, "goal": [0, 2, 0]}]}
    run = simulate(robot.replace(track={"Q": [1, 1, 0.1]}, simulation=goal))
    assert run.x[-1] == pytest.approx([0, 2, 0], abs=0.2)


@pytest.mark.parametrize("rate", [50, 2000])
def test_a_stiff_plant_is_integrated_accurately(rate):
    problem = plant("x z", "z - x^3", f"{rate} * (u - z)", start=[2, 0], duration=1)
    best, model = plan(problem), Model(problem)
    ends = np.array(list(map(model.advance, best.x, best.u)))
    assert ends == pytest.approx(best.x[1:], abs=1e-7)
    assert Controller(problem).step([2, 0]).cost == pytest.approx(best.cost, rel=1e-4)


@pytest.mark.parametrize("start", [0.52, 0.5, 0.599])
def test_a_pulse_within_a_period_is_not_stepped_over(start):
    pulse = f"100 * ({start} < t < {start + 0.001}) * (1 + 0 * x)"
    best = plan(plant("x", f"u + {pulse}", duration=1))
    assert best.x[6, 0] - best.x[5, 0] - 0.1 * best.u[5, 0] == pytest.approx(0.1, abs=1e-6)


def test_pulses_are_foreseen_however_late_they_come_and_the_filter_knows_them():
    kicked = plant("x", "u - x^3 + 50 * (0.53 < t % 2 < 0.534)", duration=1).replace(
        estimator={"noise": 10, "state_drift": 1e-6, "start_spread": 1e-6},
        simulation={"duration": 70},
    )
    x = simulate(kicked).x[:-1, 0].reshape(-1, 20)
    assert x[-1] == pytest.approx(x[2], abs=1e-3) and x[2, 5] < -0.02 < 0.05 < x[2, 6]


def test_a_plan_that_a_second_integrator_disputes_is_refused(monkeypatch):
    advance = NonlinearMotion.advance
    monkeypatch.setattr(NonlinearMotion, "advance", lambda *given: advance(*given) + 0.01)
    with pytest.raises(OporaError, match=r"a second integrator ends .* from the plan's x"):
        plan(plant("x", "u - x^3", start=1, duration=0.3))


def test_a_plan_sees_a_bump_that_is_crossed_in_a_fiftieth_of_a_period():
    road = plant("x v", "v", "u - 30 * exp(-((x - 137) / 0.5)^2)", start=[0, 25]).replace(
        horizon={"period": 1, "duration": 10}, input={"lower": 0, "upper": 0}
    )
    assert plan(road).x[-1, 1] == pytest.approx(np.sqrt(625 - 30 * np.sqrt(np.pi)), abs=1e-5)


def test_a_stiff_plant_gets_the_iterations_that_it_needs():
    motor = plant("i w", "(u - i - 0.05 * w) / 1e-4", "50 * i - 10 * tanh(w)", bound=24).replace(
        track={"C": [[0, 1]], "reference": 300}, simulation={"duration": 2}
    )
    run = simulate(motor)
    assert run.statuses == {"optimal": 20} and run.x[-1, 1] == pytest.approx(300, abs=0.01)


def test_a_start_that_leads_nowhere_does_not_use_up_the_others_turn():
    """IPOPT finds this cost from an arc, and fails from the plan that stays at the start."""
    flight = plant(
        "n e psi phi V",
        *("V * cos(psi) - 4", "V * sin(psi) + 6", "9.81 * tan(phi) / V", "(bank - phi) / 0.6", "a"),
        inputs="bank a",
        start=[0, 0, 0, 0, 25],
        bound=np.array([0.6, 1]),
    ).replace(
        horizon={"period": 1, "duration": 120},
        track=None,
        cost={"effort": 1},
        target={"H": np.eye(3, 5), "lower": [2300, 0, 0], "upper": [2300, 0, 0]},
        limit=[
            {"formula": "(n - 700)^2 + e^2", "lower": 150**2},
            {"formula": "(n - 1500)^2 + (e - 50)^2", "lower": 200**2},
            {"formula": "V", "lower": 20, "upper": 30},
        ],
    )
    best = plan(flight)
    assert best.status == "optimal" and best.cost == pytest.approx(0.1450355, rel=1e-5)
    assert Controller(flight).step(flight.start).status == "optimal"


def test_units_and_nominal_bounds_change_nothing():
    usual = PLANTS["Van der Pol"].replace(simulation={"duration": 4})
    scaled = usual.replace(
        model={"dynamics": ["(1 - (b / 1e5)^2) * a - b * 1e-9 + u * 1e-10", "a * 1e9"]},
        start={"state": [0, 1e5]},
        input={"lower": -1e6, "upper": 1e6},
        track={"Q": [1e8, 1e-10], "R": 1e-12},
        limit={"lower": -0.25e-4},
    )
    others = scaled, usual.replace(input={"lower": -1e9, "upper": 1e9}), usual.replace(input=None)
    assert [simulate(one).cost for one in others] == pytest.approx(
        [simulate(usual).cost] * 3, rel=1e-5
    )


@pytest.mark.parametrize("budget", [{"pivots": 5}, {"seconds": 1e-9}])
def test_under_a_tight_budget_the_pole_still_swings_up(budget):
    run = simulate(
        PLANTS["cart-pole"].replace(budget=budget, simulation={"start": [0.1, 3.5, 0.1, 0.1]})
    )
    assert "fallback" in run.status and run.pivots.max() <= budget.get("pivots", 100)
    assert np.abs(run.x[-1]).max() < 0.01 and run.limit_violation < 1e-3
