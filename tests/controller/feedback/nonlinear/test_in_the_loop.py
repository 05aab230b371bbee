"""Signals, goals, angles, delay and the extended filter, by what the closed loop does."""

import copy
import pickle

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from controller import Controller, InputError, load_problem, plan
from controller.runtime.simulation.closed_loop import simulate
from tests.helpers.nonlinear import CONFIGS, Model, five_plants, plant

PLANTS = five_plants()
PENDULUM = plant("a w", "w", "u - 4 * sin(a) - 0.2 * w", bound=6).replace(track={"Q": [10, 0.1]})


def test_a_signal_that_is_changed_while_running_is_planned_for_at_once():
    moved = PLANTS["car"].replace(signals={"van_x": 30, "van_y": 0.2})
    controller, steps = Controller(PLANTS["car"]), iter(range(1000))

    def decide(x):
        if next(steps) == 15:
            controller.set_signal("van_x", 30)
            controller.set_signal("van_y", 0.2)
        return controller.step(x).u

    x, _, miss = Model(moved).fly(decide, steps=70)
    assert miss < 1e-5 and x[-1, 0] > 40


def test_a_parameter_moves_the_steady_input_with_it():
    problem = PENDULUM.replace(
        model={"dynamics": ["w", "u - g * sin(a)"]},
        signals={"g": {"t": [0, 4, 99], "values": [4, 2, 2]}},
        track={"reference": [1, 0], "R": 1},
        simulation={"duration": 10},
    )
    run = simulate(problem)
    assert run.x[-1] == pytest.approx([1, 0], abs=1e-3) and run.u[-1] == pytest.approx(
        2 * np.sin(1), abs=1e-3
    )


LAGGING = (
    "p v push burnt",
    *("v", "(push - 0.1 * v^2) / (2 - burnt) - 0.5 * sin(p / 900)", "5 * (u - push)", "push / 1e3"),
)
CONVOY = "x v y w", "v", "u - 0.01 * v^2", "w", "a - 0.02 * w^2 / (1 + exp(-(x - y) / 5))"


@pytest.mark.parametrize(
    "model, C, reference",
    [
        (("x v", "v", "u - 0.01 * v^2 + 0 * a"), [[0, 1]], [20]),
        (CONVOY, [[1, 0, -1, 0], [0, 1, 0, 0]], [8, 20]),
        (("x", "u^3 + 0 * a - x"), [[1]], [4]),
        (("x", "u * abs(u) + 0 * a - x * abs(x)"), [[1]], [-2]),
        (("x", "max(u - 1, 0) + min(u + 1, 0) + 0 * a - x"), [[1]], [4]),
        (("x", "10 * max(u - 7, 0) + 0 * a - x"), [[1]], [4]),
        (("p w", "w", "u + 0 * a - 0.5 * w + 0.01 * sin(p)"), [[0, 1]], [10]),
        (("z v used", "v", "u * (2 - used) + 0 * a - 9.81", "1e-3 * u"), [[1, 0, 0]], [10]),
        (LAGGING, [[0, 1, 0, 0]], [5]),
    ],
    ids=[
        "cruise",
        "convoy",
        "cubic",
        "propeller",
        "dead band",
        "wide",
        "cogging",
        "battery",
        "hills",
    ],
)
def test_a_set_point_is_held_while_positions_run_on_or_an_input_has_no_slope(model, C, reference):
    problem = plant(*model, inputs="u a", bound=9, duration=4).replace(
        track={"C": C, "reference": reference}, simulation={"duration": 15}
    )
    assert C @ simulate(problem).x[-1] == pytest.approx(reference, abs=1e-3)


@pytest.mark.parametrize("goal", [[-2, 1], [-2, -2], [-0.5, 2]])
def test_a_robot_at_rest_turns_to_a_goal_behind_it(goal):
    robot = plant("x y a", "u * cos(a)", "u * sin(a)", "w", inputs="u w", duration=4).replace(
        input={"lower": [0, -1.5], "upper": [1, 1.5]},
        track={"C": np.eye(2, 3), "terminal": 100},
        simulation={"duration": 12, "goal": [{"time": 2, "goal": goal}]},
    )
    assert simulate(robot).x[-1, :2] == pytest.approx(goal, abs=0.01)


def test_spare_inputs_share_the_steady_work_by_their_weights():
    problem = plant("x", "u + w - x^2", inputs="u w", bound=9, start=1)
    run = simulate(problem.replace(track={"reference": 2, "R": [1, 3]}, simulation={"duration": 4}))
    assert run.u[-1] == pytest.approx([3, 1], abs=1e-3)
    last = run.u - [3, 1]
    assert run.cost == pytest.approx(
        0.1 * (((run.x[1:] - 2) ** 2).sum() + (last**2 @ [1, 3]).sum()), rel=1e-3
    )


def test_a_spare_input_takes_over_what_another_cannot_give():
    problem = plant("x", "u + w - x^2", inputs="u w", bound=np.array([1, 9]), start=1)
    run = simulate(problem.replace(track={"reference": 2, "R": 1}, simulation={"duration": 5}))
    assert run.u[-1] == pytest.approx([1, 3], abs=1e-3) and run.statuses == {"optimal": 50}


def test_a_reference_that_needs_more_than_the_bounds_is_relaxed_until_a_goal_does_not():
    goal = {"duration": 8, "goal": [{"time": 2, "goal": [0.5]}]}
    problem = plant("x", "u - x^3").replace(track={"reference": 2}, simulation=goal)
    assert simulate(problem).status == ["relaxed"] * 20 + ["optimal"] * 60
    assert plan(problem).status == "optimal"


GROWTH = "0.5 * S / (0.2 + S + S^2 / 5)"
HISTORIES = {  # the plant, its one output, and goals of which the last is to be held
    "at a standstill among hills": (
        plant("v p", "u - 0.02 * v * abs(v) - 0.5 * sin(p / 40)", "v", bound=5),
        [10, 0],
    ),
    "with heat that takes hours": (
        plant("w T", "u * (5 - T / 20) - w", "(100 * u^2 - T) / 6000", bound=3),
        [1, 5],
    ),
    "after a goal out of reach": (
        plant(
            "X S", f"({GROWTH} - u) * X", f"u * (4 - S) - 2 * {GROWTH} * X", start=[1.9, 0.2]
        ).replace(input={"lower": 0, "upper": 0.6}, horizon={"period": 0.5, "duration": 7.5}),
        [1.8, 2.5, 1.8],
    ),
}


@pytest.mark.parametrize("name", HISTORIES)
def test_a_goal_is_held_whatever_came_before(name):
    problem, goals = HISTORIES[name]
    times = [{"time": 30 * k, "goal": [goal]} for k, goal in enumerate(goals)]
    run = simulate(
        problem.replace(
            track={"C": [[1, 0]], "R": 1}, simulation={"duration": 30 * len(goals), "goal": times}
        )
    )
    assert run.x[-1, 0] == pytest.approx(goals[-1], abs=1e-3) and run.status[-1] == "optimal"


def test_a_quaternion_is_not_taken_for_a_slow_state():
    slopes = "v", "2 * c * s * f", "w", "(1 - 2 * s^2) * f - 9.81", "-s * r / 2", "c * r / 2", "m"
    start, bound = [0, 0, 0, 0, 1, 0, 0], np.array([20, 30])
    planar = plant("x v z w c s r", *slopes, inputs="f m", start=start, bound=bound).replace(
        track={"C": np.eye(7)[[0, 2]], "reference": [20, 2], "Q": 10}, simulation={"duration": 12}
    )
    run = simulate(planar)
    assert run.statuses == {"optimal": 120} and run.x[-1, [0, 2]] == pytest.approx(
        [20, 2], abs=1e-3
    )


def test_a_boat_on_its_set_point_does_not_turn_to_a_cheaper_heading():
    slopes = "u - 0.1 * v * abs(v) + 0.5 * cos(a)", "w - r", "r"
    boat = plant("v r a", *slopes, inputs="u w", start=[1, 0, 3])
    run = simulate(boat.replace(track={"C": np.eye(2, 3), "reference": [1, 0], "R": 1}))
    assert run.x[-1] == pytest.approx([1, 0, 3], abs=1e-5)


@pytest.mark.parametrize(
    "slope, reference, most",
    [("tanh(2 * u) + 0 * w - x", 1.2, np.tanh(2)), ("u + 0.2 * w - x^3", 1.07, 1.2 ** (1 / 3))],
)
def test_a_reference_just_out_of_reach_gets_the_most_that_can_be_held(slope, reference, most):
    problem = plant("x", slope, inputs="u w").replace(
        track={"reference": reference, "R": 1}, simulation={"duration": 12}
    )
    assert simulate(problem).x[-1] == pytest.approx([most], abs=1e-3)


def test_a_boost_converter_takes_the_branch_of_low_current():
    boost = plant("i v", "1e3 * (12 - (1 - u) * v - 0.1 * i)", "1e3 * ((1 - u) * i - v / 20)")
    boost = boost.replace(
        horizon={"period": 1e-4, "duration": 5e-3},
        start={"state": [0.6, 12]},
        input={"lower": 0},
        track={"C": [[0, 1]], "R": 100},
        simulation={"duration": 0.04, "goal": [{"time": 1e-4, "goal": [18]}]},
    )
    duty = 1 - (12 + np.sqrt(144 - 4 * 18 * 0.09)) / 36
    assert simulate(boost).u[-1] == pytest.approx([duty], abs=1e-3)


def test_a_boat_that_drifts_off_stern_first_turns_round():
    boat = plant("x y a", "u * cos(a) + 0.3", "u * sin(a) + 0.2", "w", inputs="u w", duration=4)
    boat = boat.replace(
        input={"lower": [0, -1]},
        track={"C": np.eye(2, 3), "reference": 3, "R": 1, "input": 0},
        simulation={"duration": 100},
    )
    assert np.abs(simulate(boat).x[200:, :2] - 3).max() < 10


@pytest.mark.parametrize("discrete", [False, True])
def test_the_goal_of_a_cancel_is_at_rest_a_little_ahead(discrete):
    slopes = ["v", "u - 0.2 * v * abs(v)"]
    if discrete:
        slopes = [f"{name} + 0.1 * ({slope})" for name, slope in zip("pv", slopes, strict=True)]
    controller = Controller(plant("p v", *slopes).replace(model={"discrete": discrete}))
    controller.step([2.5, 1])
    assert controller.stopping_goal() == pytest.approx([3.5, 0], abs=1e-6)


def test_a_cancel_stops_the_car_in_its_lane():
    controller = Controller(PLANTS["car"])
    controller.step([0, 0.5, 0, 8])
    assert controller.stopping_goal() == pytest.approx([0.5, 0, 0], abs=1e-6)


def test_an_angle_goes_the_short_way_unless_a_limit_is_in_it():
    turntable = plant("a", "u * (2 + cos(a))", start=3).replace(
        model={"angles": ["a"]}, track={"reference": -3}, simulation={"duration": 8}
    )
    assert simulate(turntable).x[-1] == pytest.approx([2 * np.pi - 3], abs=1e-3)
    stopped = turntable.replace(limit={"lower": -3.1, "upper": 3.1})
    assert simulate(stopped).x[-1] == pytest.approx([-3], abs=1e-3)


def test_goals_for_a_target_are_met_when_due():
    goals = [{"time": 1, "goal": [1, 0], "arrive_in": 4}, {"time": 6, "goal": [2 * np.pi, 0]}]
    problem = PENDULUM.replace(
        model={"angles": ["a"]},
        track=None,
        cost={"fuel": 1},
        target={"lower": 0, "upper": 0},
        simulation={"duration": 9, "goal": goals},
    )
    run = simulate(problem)
    assert run.x[50] == pytest.approx([1, 0], abs=1e-5) and run.x[80] == pytest.approx(
        [0, 0], abs=1e-5
    )
    assert run.statuses == {"optimal": 70, "done": 20}
    with pytest.raises(InputError, match="the limit is 5,000"):
        Controller(problem).set_goal([0, 0], 1e4)


def test_a_delay_is_bridged_and_a_rate_is_kept():
    prompt = PENDULUM.replace(
        track={"reference": [1, 0], "S": 0.1}, input={"rate": 10}, simulation={"duration": 3}
    )
    on_time, late = simulate(prompt), simulate(prompt.replace(input={"delay": 0.3}))
    assert late.x[3:] == pytest.approx(on_time.x[:-3], abs=1e-3)
    assert np.abs(np.diff(late.u, axis=0, prepend=0)).max() == pytest.approx(1)


def test_the_filter_is_the_textbooks_extended_one():
    drift, spread, noise = np.array([0.02, 0.1]), np.array([0.1, 0.3]), 0.05
    estimator = {
        "C": [[1, 0]],
        "noise": noise,
        "state_drift": drift,
        "start_spread": spread,
        "gate": 99,
    }
    problem = PENDULUM.replace(start={"state": [2, 0]}, estimator=estimator)
    controller, model, random = Controller(problem), Model(problem, 8), np.random.default_rng(0)
    x, mean, P, half = (
        np.array([2, 0.3]),
        problem.start,
        np.diag(spread**2),
        np.diag(0.05 * drift**2),
    )
    P[0, 0] += 100 * noise**2  # the first reading counts as a jump
    for k in range(30):
        y = x[0] + noise * random.normal() * (k > 0)
        gain = P[:, 0] / (P[0, 0] + noise**2)
        mean, P = mean + gain * (y - mean[0]), P - np.outer(gain, P[0])
        u = controller.step([y]).u
        assert controller.estimate == pytest.approx(mean[:1], abs=1e-5)
        F = approx_fprime(mean, lambda x, u=u: model.step(x, u).full().ravel())
        x, mean, P = model.advance(x, u), model.advance(mean, u), F @ (P + half) @ F.T + half


def test_an_estimated_disturbance_leaves_no_offset():
    estimator = {"C": [[1, 0]], "noise": 1e-3, "state_drift": 1e-3, "missing": True}
    problem = PENDULUM.replace(
        track={"reference": [2.5, 0], "R": 0.5},
        estimator=estimator | {"E": [[0], [1]], "disturbance_drift": 0.1},
        simulation={
            "dynamics": ["w", "0.9 * u - 4.5 * sin(a) - 0.4"],
            "dropout": 0.1,
            "duration": 12,
        },
    )
    assert simulate(problem).x[-1] == pytest.approx([2.5, 0], abs=1e-3)


def test_a_copy_and_a_pickle_go_on_alike():
    controller = Controller(load_problem(CONFIGS / "reactor.toml"))
    controller.step([324.5])
    twins = pickle.loads(pickle.dumps(controller)), copy.deepcopy(controller), controller
    costs = [[one.step([y]).cost for y in (326, 327.5)] for one in twins]
    assert costs[0] == costs[1] == costs[2]
