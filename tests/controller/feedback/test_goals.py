"""The shipped quadrotor, on RotorPy and on the built-in simulator."""

import gc
import sys
import tracemalloc

import numpy as np
import pytest

from controller import Controller, InputError, Problem
from controller.runtime.simulation.closed_loop import simulate
from tests.helpers.hummingbird import FLIGHTS
from tests.helpers.plants import double_integrator

HOME = [3, -4, -10, 0, 0, 0]


@pytest.fixture
def calm(quadrotor):
    simulation = {"start": HOME, "goal": None, "noise": 0, "disturbance": 0, "duration": 30}
    return quadrotor.replace(simulation=simulation, budget=None)


def goal(n, e, d, **timing):
    return {"goal": [n, e, d, 0, 0, 0], **timing}


@pytest.mark.parametrize("flight", FLIGHTS, ids=range(len(FLIGHTS)))
@pytest.mark.usual_cases(1)
def test_the_hummingbird_arrives_and_holds(quadrotor, flight):
    result = flight.fly(Controller(quadrotor.replace(budget=None)))
    assert result["arrival"] < 0.5 and result["holding"] < 0.3 and result["change"] < 0.1


def test_until_a_goal_comes_it_holds_the_first_position(calm):
    run = simulate(calm.replace(simulation={"start": [3, -4, -10, 1, 0, 0]}))
    assert run.x[-1] == pytest.approx(HOME, abs=0.02) and "done" not in run.status


def test_steady_wind_leaves_no_offset(calm):
    wind = [0, 0, 0, 1.2, -0.7, 0.3]
    run = simulate(calm.replace(simulation={"disturbance": wind, "duration": 60}))
    assert run.x[-200:, :3].mean(axis=0) == pytest.approx(HOME[:3], abs=0.01)


def test_a_goal_may_change_in_mid_flight(calm):
    goals = [goal(60, 0, -10, arrive_in=25), goal(0, 20, -15, time=8, arrive_in=16)]
    run = simulate(calm.replace(simulation={"goal": goals}))
    assert run.x[160, 0] > 15 and run.arrival == pytest.approx(24)
    assert np.abs(run.miss).max() < 0.1 and run.statuses == {"optimal": 600}


@pytest.mark.parametrize("distance", [0, 5, 60])
def test_without_a_time_the_arrival_is_early_but_comfortable(calm, distance):
    run = simulate(calm.replace(simulation={"goal": goal(3 + distance, -4, -10), "duration": 40}))
    fastest = distance / 4  # 2 m/s^2 against a drag of 0.5/s
    assert fastest < run.arrival < 1.6 * (fastest + 3)
    assert np.abs(run.miss).max() < 0.15


def test_a_goal_that_cannot_be_met_in_time_is_reached_later(calm):
    run = simulate(calm.replace(simulation={"goal": goal(50, -4, -10, arrive_in=4)}))
    assert (run.status[0], run.status[-1]) == ("relaxed", "optimal")
    assert run.x[-1, 0] == pytest.approx(50, abs=0.05) and run.x[:, 0].max() < 50.5


def test_the_speed_limit_holds_in_a_tailwind(calm):
    simulation = {"goal": goal(200, -4, -10, arrive_in=25), "duration": 15, "noise": 0.05}
    run = simulate(calm.replace(simulation=simulation | {"disturbance": 1.2 * np.eye(6)[3]}))
    assert run.x[150:, 3].min() > 4.9 and run.limit_violation < 0.1


def test_lost_samples_and_extra_delay_are_borne(quadrotor):
    run = simulate(quadrotor.replace(simulation={"dropout": 0.3, "delay": 0.2}, budget=None))
    assert 140 < run.statuses["fallback"] < 220
    assert np.abs(run.x[400:, :3] - [50, -30, -8]).max() < 0.3


def test_holding_and_new_goals_take_no_more_memory(calm):
    controller, random = Controller(calm), np.random.default_rng(0)

    def held_after(steps):
        for k in range(steps):
            if k % 500 == 0:
                controller.set_goal([k % 3, 0, 0, 0, 0, 0], 5)
            controller.step(0.05 * random.normal(size=6))
        gc.collect()
        sys._clear_type_cache()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        assert -held_after(1500) + held_after(6000) < 20_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("wanted", "arrive_in"),
    [([1, 2, 3], 5), ([np.nan] * 6, 5), ([1] * 6, -1), ([1] * 6, np.inf), ([1] * 6, 1e9)],
)
def test_a_bad_goal_changes_nothing(calm, wanted, arrive_in):
    controller = Controller(calm)
    with pytest.raises(InputError, match=r"^(goal|arrive_in): "):
        controller.set_goal(wanted, arrive_in)
    assert not controller.step(HOME).u.any()


def test_a_goal_revives_a_plant_without_holding():
    goals = {"time": 12, "goal": [4, 0], "arrive_in": 5}
    run = simulate(Problem(**double_integrator(simulation={"goal": goals, "duration": 18})))
    assert run.status == ["optimal"] * 100 + ["done"] * 20 + ["optimal"] * 50 + ["done"] * 10
    assert run.x[170] == pytest.approx([4, 0]) and run.cost == pytest.approx(2 + 2)


def test_a_time_varying_plant_takes_goals_and_holds():
    model = {"A": [[0, 1], [0, 0]], "B": [[0], ["1 + 0.5 * sin(t)"]]}
    simulation = {"goal": {"time": 2, "goal": [-5, 0], "arrive_in": 6}, "duration": 20}
    changes = {"hold": {"horizon": 1}, "cost": {"effort": 1, "pieces": 200}}
    run = simulate(Problem(**double_integrator(model=model, simulation=simulation, **changes)))
    assert set(run.status) == {"optimal"} and run.x[-1] == pytest.approx([-5, 0], abs=0.01)
