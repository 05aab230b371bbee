import numpy as np
import pytest
from scipy.signal import cont2discrete

from controller.identification.model_check import check_model
from controller.problem.problem import from_sections
from plant.logs.response import Response
from tests.helpers.first_order import FirstOrder, write_problem
from tests.helpers.replays import replayed
from tests.helpers.windy_flights import TOUR, WindyFlight, save_csv

LIKE_THE_EXAMPLE = {
    "gain": (1, 1, 1),
    "dead_time": 0.05,
    "lag": 0.05,
    "seconds": 30,
    "goals": TOUR[:3],
}


def test_replay_names_a_drag_that_is_not_there(opora, quadrotor):
    WindyFlight(drag=(0, 0.5, 0.6), **LIKE_THE_EXAMPLE).record("log.mcap", quadrotor)
    result = opora("replay", "log.mcap")
    (alert,) = (line for line in result.out.splitlines() if "WRONG MODEL" in line)
    assert result.code == 0 and "north drag is about 0.0" in alert and "not 0.5" in alert
    assert "east" not in alert and "down" not in alert


def test_gusts_do_not_make_a_right_model_wrong(opora):
    save_csv("log.csv", WindyFlight(drag=(0.5, 0.5, 0.6), gust=0.6, **LIKE_THE_EXAMPLE).fly())
    check = replayed(opora, "log.csv", "--config", "quadrotor")["model_check"]
    assert check["error"][0] > 0.5 and (check["wrong"], check["faults"]) == (False, [])


@pytest.mark.parametrize("delay", [0, 60])
def test_replay_names_a_long_dead_time_only_if_it_is_missing(opora, delay):
    write_problem(FirstOrder(feedback=0.03, steps=900).rows(), pole=-0.01, gain=0.2, delay=delay)
    check = replayed(opora, "log.csv", "--config", "plant.toml")["model_check"]
    assert check["wrong"] == (not delay)
    assert [float(fault.split()[3][:-1]) for fault in check["faults"]] == pytest.approx(
        [] if delay else [60], abs=1
    )


@pytest.mark.parametrize(("share", "named"), [(0.6, ["A[2][1]", "B[2][1]"]), (0.9, [])])
def test_an_unstable_plants_entries_are_named_only_if_they_are_far_off(share, named):
    A, B, random = np.array([[0, 1], [20, -0.2]]), np.array([[0], [5]]), np.random.default_rng(0)
    F, G, *_ = cont2discrete((A, B, np.eye(2), 0), 0.01)
    x, ys, us = np.zeros(2), [], []
    for level in np.repeat(random.uniform(-1, 1, 6), 200):
        ys.append(x + [0.002, 0.02] * random.standard_normal(2))
        us.append([level - ys[-1] @ [12, 2]])
        x = F @ x + G @ us[-1] + [0, 0.005 * random.standard_normal()]
    sections = {
        "model": {"A": [[0, 1], [20 * share, 0]], "B": [[0], [5 * share]]},
        "horizon": {"period": 0.01, "duration": 0.4},
        "start": {"state": 0},
        "input": {"lower": -10, "upper": 10},
        "track": {"reference": 0, "Q": 1, "R": 1},
        "estimator": {"noise": [0.002, 0.02], "state_drift": 0.05},
    }
    t = np.arange(1200) / 100
    response = Response(t, np.array(ys), t == 0, np.zeros(1200, int), t, t, np.array(us))
    check = check_model(from_sections(sections, "pendulum"), response, False)
    assert (check.is_wrong, [fault.split()[0] for fault in check.faults]) == (bool(named), named)
