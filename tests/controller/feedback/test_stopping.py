"""Whatever its goal, a held plant can always still stop inside its strict limits."""

import numpy as np
import pytest

from controller import Controller, Problem, plan
from tests.helpers.held_loops import fly
from tests.helpers.plants import double_integrator


def cart(slot=0.1, **changes):
    return (
        double_integrator(
            horizon={"period": 0.1, "duration": 2, "slot": slot},
            start={"state": [0, 0]},
            cost={"effort": 1},
            limit=[{"H": [[1, 0]], "upper": 100}],
            hold={"horizon": 2},
        )
        | changes
    )


@pytest.mark.parametrize("slot", [0.1, 0.4])
@pytest.mark.parametrize(
    ("goal", "arrive_in", "penalty"),
    [
        *((100.5, time, np.inf) for time in (None, 25, 70)),
        *((90, time, np.inf) for time in (0, 2, 3, 3.8)),
        (90, 10, 10),
        (1e6, 5, np.inf),
    ],
)
def test_a_cart_never_passes_its_wall(goal, arrive_in, penalty, slot):
    sections = cart(slot, target={"lower": 0, "upper": 0, "penalty": penalty})
    flight = fly(sections, 120, [(0, [goal, 0], arrive_in)])
    assert flight.x[:, 0].max() <= 100 + 1e-6
    assert flight.x[-1] == pytest.approx([min(goal, 100), 0], abs=1e-6)


@pytest.mark.parametrize("slot", [0.1, 0.4])
@pytest.mark.parametrize("arrive_in", [None, 0, 3, 60])
@pytest.mark.parametrize("goal", [[200, 0], [0, 0], [99, 9]])
def test_a_new_goal_at_full_speed_does_not_cut_the_braking_short(goal, arrive_in, slot):
    flight = fly(cart(slot), 100, [(0, [100, 0], 20.4), (101, goal, arrive_in)])
    assert flight.x[101, 1] > 8 and flight.x[:, 0].max() <= 100 + 1e-6


@pytest.mark.parametrize("slot", [0.1, 0.4])
@pytest.mark.parametrize("walls", [[], None], ids=["free", "fenced"])
@pytest.mark.parametrize("goal", [[90, 0], [60, 1], [50, 8], [20, -3]])
def test_a_timed_goal_is_met_at_its_time_and_then_come_back_to(goal, walls, slot):
    sections = cart(slot) | ({} if walls is None else {"limit": walls})
    flight = fly(sections, 120, [(0, goal, 24)])
    assert flight.x[240] == pytest.approx(goal, abs=1e-6) and set(flight.status[:240]) == {
        "optimal"
    }
    assert flight.x[:, 0].max() <= 100 and flight.x[-1] == pytest.approx([goal[0], 0], abs=1e-6)
    alone = Problem(**sections).replace(
        hold=None, horizon={"duration": 24}, target={"lower": goal, "upper": goal}
    )
    assert flight.cost[0] == pytest.approx(plan(alone).cost)


def test_a_goal_that_could_not_be_stopped_from_gives_way():
    flight = fly(cart(), 60, [(0, [95, 8], 25)])
    assert flight.x[:, 0].max() <= 100 + 1e-6 and flight.status[0] == "relaxed"


def test_a_place_that_can_be_reached_in_time_only_at_speed_is_passed_through():
    flight = fly(cart(target={"H": [[1, 0]], "lower": 0, "upper": 0}), 60, [(0, [40], 10)])
    assert flight.x[100, 0] == pytest.approx(40) and flight.x[-1] == pytest.approx(
        [40, 0], abs=1e-6
    )


def test_a_speed_is_held_until_the_wall_comes():
    flight = fly(cart(target={"H": [[0, 1]], "lower": 0, "upper": 0}), 60, [(0, [5], None)])
    assert flight.x[100:150, 1] == pytest.approx(5)
    assert flight.x[:, 0].max() <= 100 + 1e-6 and flight.x[-1, 0] > 95


@pytest.mark.parametrize("metres", [3, 10, 100])
@pytest.mark.usual_cases(1)
def test_a_cart_pole_moves_gently(metres):
    sections = cart(
        model={
            "A": [[0, 0, 1, 0], [0, 0, 0, 1], [0, 9.81, 0, 0], [0, 65.4, 0, 0]],
            "B": [[0], [0], [2], [1 / 0.15]],
        },
        horizon={"period": 0.02, "duration": 1.5},
        start={"state": 0},
        input={"lower": -12, "upper": 10},
        limit=[],
        hold={"horizon": 1},
    )
    flight = fly(sections, 30, [(100, [metres, 0, 0, 0], None)])
    assert np.abs(flight.x[:, 1]).max() < 0.35 and flight.x[:, 0].max() < metres + 0.5
    assert flight.x[-1] == pytest.approx([metres, 0, 0, 0], abs=1e-6)
    timed = fly(sections, 60, [(0, [metres, 0, 0, 0], 60)])
    assert timed.x[-1] == pytest.approx([metres, 0, 0, 0], abs=1e-5)
    assert set(flight.status + timed.status) == {"optimal"}


def test_under_a_budget_the_wall_is_kept_while_the_horizon_is_chosen():
    sections = cart()
    controller = Controller(Problem(**sections, budget={"pivots": 2}))
    flight = fly(sections, 100, [(0, [100, 0], 22), (110, [150, 0], 1)], controller)
    assert flight.x[:, 0].max() <= 100.01 and flight.x[-1, 0] == pytest.approx(100, abs=0.01)
