"""[track] on a finite horizon: every step is the optimum, and the loop does what a user expects."""

import copy
import pickle

import numpy as np
import pytest

from controller import Controller, InputError, Problem, load_problem, plan
from tests.conftest import CONFIGS
from tests.helpers.quadratic_reference import QuadraticReference, by_daqp
from tests.helpers.tracking_problems import CART, FEATURES, checked_loop, random_tracking, with_keys


def fly(sections, periods, gain=1.0, push=0.0, measure=None):
    """The states and the commands, on a plant with a wrong gain and a steady push."""
    plant, controller = QuadraticReference(sections), Controller(Problem(**sections))
    states, commands = [np.array(sections["start"]["state"], float)], []
    for k in range(periods):
        x = states[-1]
        commands.append(controller.step(x if measure is None else measure @ x))
        states.append(plant.advance(x, gain * commands[-1].u, k) + push)
    return np.array(states), commands


@pytest.mark.parametrize("seed", range(24))
def test_every_step_of_a_disturbed_loop_is_the_optimum(seed):
    checked_loop(random_tracking(seed), seed, periods=8)


def test_an_unstable_plant_is_exact_again_after_gusts_that_broke_its_limits():
    steps = checked_loop(random_tracking(1349), 1349, periods=7, push=0.3)
    assert [best is None for _, best in steps[4:6]] == [True, False]


@pytest.mark.parametrize("feature", FEATURES)
def test_each_feature_alone_is_exact(feature):
    seed = 100 + list(FEATURES).index(feature)
    checked_loop(random_tracking(seed, {feature}), seed, periods=4)


def test_all_features_together_are_exact():
    checked_loop(random_tracking(3, set(FEATURES)), periods=8)


def test_an_unstable_plant_is_exact_over_a_long_horizon():
    sections = random_tracking(5, {"unstable", "preview", "changes", "strict"}, steps=800)
    assert any(best.binding for _, best in checked_loop(sections, periods=3))


def test_a_cruise_at_the_speed_limit_is_exact_well_past_the_first_horizon():
    sections = with_keys(CART, track={"reference": ["3 * sin(0.45 * t)"], "S": 0.5})
    steps = checked_loop(sections, periods=50, push=0.01)
    assert sum(best.binding > 5 for _, best in steps) > 20


@pytest.mark.parametrize("seed", range(4))
def test_the_reference_gets_the_same_from_two_solvers(seed):
    sections = random_tracking(seed)
    oracle, x = QuadraticReference(sections), sections["start"]["state"]
    assert oracle.solve(x, solver=by_daqp).u == pytest.approx(oracle.solve(x).u, abs=1e-7)


@pytest.mark.parametrize("seed", range(200, 212))
def test_a_plan_is_the_optimum_and_proves_it(seed):
    sections = random_tracking(seed)
    for limit in sections.get("limit", []):  # a plan takes every row as strict
        limit.pop("penalty", None)
    best = plan(Problem(**sections))
    exact = QuadraticReference(sections).solve(sections["start"]["state"])
    assert best.status == ("infeasible" if exact is None else "optimal")
    if exact is not None:
        assert best.cost == pytest.approx(exact.cost, rel=1e-7, abs=1e-9)
        assert best.u == pytest.approx(exact.u, abs=1e-5)
        assert best.x == pytest.approx(exact.x, abs=1e-5)
        assert abs(best.gap) < 1e-7 and best.residual < 1e-7


def test_a_goal_sets_a_constant_reference():
    controller = Controller(Problem(**with_keys(CART, track={"reference": ["sin(t)"]})))
    previous = controller.step([0, 0]).u
    controller.set_goal([-2])
    oracle = QuadraticReference(with_keys(CART, track={"reference": -2}))
    assert oracle.check(controller.step([0.1, 0.2]), [0.1, 0.2], 1, previous).binding


def test_a_step_at_a_later_time_sees_that_times_reference():
    sections = with_keys(CART, track={"reference": ["sin(t)"]})
    controller, oracle = Controller(Problem(**sections)), QuadraticReference(sections)
    for k in (0, 7, 1000):
        oracle.check(controller.step([0.1, 0.2], k * 0.1), [0.1, 0.2], k)


TANK = {  # a heater and a cooler, neither of which can run backwards
    "model": {"A": [[-0.5, 0], [1, -1]], "B": [[1, -0.7], [0, 0]]},
    "horizon": {"period": 0.2, "duration": 4},
    "start": {"state": [0, 0]},
    "input": {"lower": 0, "upper": 2},
    "track": {"C": [[0, 1]], "reference": 1, "R": 0.5},
}
ESTIMATOR = {"noise": 0.01, "state_drift": 0.01, "disturbance_drift": 0.1}


@pytest.mark.parametrize(("gain", "push"), [(0.7, 0), (1, 0.04), (1.3, -0.04), (0.8, 0.1)])
@pytest.mark.parametrize(
    ("sections", "C", "E", "pushed"),
    [
        (TANK, [[0, 1]], [[1], [0]], [1, 0]),
        (with_keys(TANK, track={"reference": -1, "S": 1}), [[0, 1]], [[1], [0]], [1, 0]),
        (with_keys(CART, input={"delay": 0.2, "upper": 4, "lower": -4}), [[1, 0]], [[0], [1]], 0),
    ],
    ids=["heating", "cooling", "cart"],
)
def test_an_estimator_leaves_no_steady_offset(sections, C, E, pushed, gain, push):
    if not pushed:  # a force, which also moves the cart within the period
        pushed = QuadraticReference(sections).G[:, 0] * 5
    estimated = sections | {"estimator": ESTIMATOR | {"C": C, "E": E}}
    x, commands = fly(estimated, 600, gain, push * np.array(pushed), np.array(C))
    assert x[-1] @ C[0] == pytest.approx(sections["track"]["reference"], abs=1e-6)
    assert commands[-1].status == "optimal"


def test_a_push_that_the_inputs_cannot_undo_is_relaxed():
    estimated = TANK | {"estimator": ESTIMATOR | {"E": [[1], [0]]}}
    x, commands = fly(estimated, 300, push=np.array([0.5, 0]))
    assert x[-1, 1] > 2 and commands[-1].status == "relaxed"
    assert commands[-1].u == pytest.approx([0, 2])


def test_without_an_estimator_the_same_push_leaves_an_offset():
    x, _ = fly(TANK, 300, push=np.array([0.04, 0]))
    assert abs(x[-1, 1] - 1) > 0.01


def test_redundant_inputs_do_not_work_against_each_other_at_rest():
    x, commands = fly(TANK, 300)
    assert x[-1, 1] == pytest.approx(1, abs=1e-8)
    assert commands[-1].u == pytest.approx([0.5, 0], abs=1e-8)


def test_a_reference_beyond_the_inputs_is_relaxed_and_approached():
    x, commands = fly(with_keys(TANK, track={"reference": 10}), 300)
    assert {command.status for command in commands} == {"relaxed"}
    assert x[-1, 1] == pytest.approx(4, abs=1e-6)


def test_a_state_outside_a_strict_limit_is_relaxed_and_comes_back_at_once():
    x, commands = fly(CART | {"start": {"state": [0, 2]}}, 20)
    assert [command.status for command in commands[:6]] == ["relaxed"] * 4 + ["optimal"] * 2
    assert [command.u[0] for command in commands[:4]] == pytest.approx([-2] * 4)
    assert x[5:, 1].max() <= 1 + 1e-9


@pytest.mark.parametrize("size", [1e3, 1e9, 1e25])
def test_a_wild_state_gets_a_bounded_command_and_does_no_harm(size):
    sections = with_keys(CART, input={"rate": 10})
    controller = Controller(Problem(**sections))
    wild = controller.step([size, -size])
    assert wild.status in ("relaxed", "fallback") and abs(wild.u[0]) <= 1
    QuadraticReference(sections).check(controller.step([0, 0]), [0, 0], 1, wild.u)


@pytest.mark.parametrize("name, size", [("lane", 1), ("lane", 1e4), ("cart", 1e6), ("cart", 1e30)])
def test_the_step_after_a_glitch_is_what_it_would_have_been_without(name, size):
    lane = load_problem(CONFIGS / "lane.toml").replace(input={"delay": 0})
    problem, random = lane if name == "lane" else Problem(**CART), np.random.default_rng(0)
    for _ in range(6):
        jolted, calm, x = Controller(problem), Controller(problem), problem.start
        calm.step(x)
        calm.overrule(jolted.step(x + size * random.normal(size=len(x))).u)
        command, expected = jolted.step(x), calm.step(x)
        assert command.status == expected.status
        assert command.cost == pytest.approx(expected.cost, rel=1e-8)


@pytest.mark.parametrize("budget", [{"pivots": 1}, {"pivots": 4}, {"seconds": 1e-9}])
def test_a_spent_budget_still_gives_bounded_feedback(budget):
    sections = with_keys(CART, input={"rate": 8}, horizon={"duration": 8}) | {"budget": budget}
    plant, controller = QuadraticReference(sections), Controller(Problem(**sections))
    x, commands = np.zeros(2), []
    for k in range(300):
        commands.append(controller.step(x))
        x = plant.advance(x, commands[-1].u, k) + (np.array([7, 0]) if k == 10 else 0)
    u = np.array([command.u[0] for command in commands])
    assert "fallback" in [command.status for command in commands]
    assert max(command.pivots for command in commands) <= budget.get("pivots", np.inf)
    assert np.abs(u).max() <= 2 and np.abs(np.diff(u)).max() <= 0.8 + 1e-12
    assert x == pytest.approx([3, 0], abs=1e-4) and commands[-1].status == "optimal"


def test_coasting_follows_the_last_plan():
    controller = Controller(Problem(**CART))
    controller.step([0, 0])
    coasted = [controller.coast() for _ in range(8)]
    assert {command.status for command in coasted} == {"fallback"}
    planned = QuadraticReference(CART).solve([0, 0]).u[1:9]
    assert np.array([command.u for command in coasted]) == pytest.approx(planned, abs=1e-6)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
def test_a_copy_goes_on_alike_and_apart(clone):
    sections = random_tracking(7, {"preview", "changes", "rate", "soft", "offset", "delay"})
    start = np.array(sections["start"]["state"])
    states = start * np.random.default_rng(0).uniform(0, 1, (12, len(start)))
    first, second = Controller(Problem(**sections)), Controller(Problem(**sections))
    expected = [first.step(x).u for x in states]
    for x in states[:5]:
        second.step(x)
    twin = clone(second)
    second.set_signal("wave", 5)
    second.step(-start)
    del second
    assert np.array([twin.step(x).u for x in states[5:]]) == pytest.approx(np.array(expected[5:]))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"track": {"R": 0}}, r"track\.R: R \+ S must be positive definite"),
        ({"track": {"Q": -1}}, r"track\.Q"),
        ({"track": {"C": [[1, 0], [0, 1]], "Q": [[1, 2], [2, 1]]}}, r"track\.Q.*semidefinite"),
        ({"track": {"C": [[1, 0], [0, 1]], "Q": [[1, 0.5], [0, 1]]}}, r"track\.Q.*symmetric"),
        ({"track": {"S": [1, 1]}}, r"track\.S"),
        ({"track": {"C": [[1, 0, 0]]}}, r"track\.C"),
        ({"track": {"reference": [1, 2]}}, r"track\.reference"),
        ({"track": {"reference": ["curvature"]}}, r"track\.reference.*curvature"),
        ({"model": {"A": [[0.5, 0], [0, -1]]}}, r"model\.[AB].*stabili[sz]"),
    ],
)
def test_a_bad_problem_is_refused_by_its_key(changes, message):
    with pytest.raises(InputError, match=message):
        Controller(Problem(**with_keys(CART, **changes)))


def test_a_stable_mode_that_no_input_reaches_is_no_obstacle():
    model = {"A": [[-0.3, 0], [1, -1]], "B": [[0], [1]]}
    sections = CART | {"model": model, "start": {"state": [2, 0]}}
    checked_loop(with_keys(sections, track={"C": [[0, 1]], "reference": 0.9}), periods=3)
