"""Nonlinear plants in the simulator, campaigns, recordings and the daemon."""

import json

import numpy as np
import pytest

from controller import OporaError, Problem
from controller.runtime.daemon.plant.session import PlantSession
from controller.runtime.loop import Loop
from controller.runtime.simulation.campaign import draw, fly
from controller.runtime.simulation.closed_loop import simulate
from plant.models.state_formula import Point
from tests.helpers.nonlinear import Model, plant

HELD = {"lower": 0, "upper": 0}


def test_the_simulator_follows_a_closed_form():
    run = simulate(plant("x", "u - x^2", start=2).replace(input=HELD))
    assert run.x[:, 0] == pytest.approx(2 / (1 + 2 * run.t), abs=1e-8)


def test_a_linear_controller_may_fly_a_nonlinear_plant():
    problem = Problem(
        model={"A": [[0]], "B": [[1]]},
        horizon={"period": 0.1, "duration": 2},
        start={"state": [1]},
        input=HELD,
        track={"R": 1},
        simulation={"dynamics": ["u1 - sqrt(x1)"], "duration": 3},
    )
    run = simulate(problem)
    assert run.x[:, 0] == pytest.approx(np.maximum(1 - run.t / 2, 0) ** 2, abs=1e-7)
    with pytest.raises(OporaError, match=r"simulation.dynamics: entry 1 has no finite value at t"):
        simulate(problem.replace(simulation={"disturbance": -1}))


def test_a_campaign_varies_each_summand_by_itself():
    problem = plant("x y", "x - y + u", "y").replace(campaign={"model_error": [0.2, 0]})
    slope = draw(problem, 3).model.right_side()
    factors = np.array([slope(Point(0.0, unit)) for unit in np.eye(3)]) * [[1, 1], [-1, 1], [1, 1]]
    assert len(set(factors[:, 0])) == 3 and np.abs(factors[:, 0] - 1).max() < 0.2
    assert factors[1, 1] == 1


def test_a_broken_formula_is_named():
    problem = plant("x", "u + 0 * x^2").replace(
        limit={"formula": "exp(x)", "upper": 2}, simulation={"disturbance": 2}
    )
    (broken,) = simulate(problem).broken_limits
    assert broken.quantity == "exp(x)" and broken.miss > 1


def passing(distance, **simulation):
    """An aircraft at 25 m/s, and a circle of 30 m on its line."""
    return plant("n e a", "25 * cos(a)", "25 * sin(a)", "u", bound=0.3).replace(
        horizon={"period": 1, "duration": 20},
        track={"C": [[0, 1, 0]], "R": 100},
        limit={"formula": f"(n - {distance})^2 + (e - 5)^2", "lower": 900},
        simulation={"duration": distance // 25 + 20} | simulation,
    )


def test_a_slight_intrusion_is_reported_however_far_off_the_run_began():
    run = simulate(passing(10_000, disturbance=[0, "0.3 * (399 < t < 400)", 0]))
    (broken,) = run.broken_limits
    assert broken.t == 400 and -20 < broken.miss < -10
    assert not simulate(passing(10_000)).broken_limits


def test_a_late_swerve_is_no_divergence():
    (outcome,) = fly(passing(5000, disturbance=[0, 0.3, 0]), [0])
    assert not outcome.diverged and not outcome.error


def test_a_steady_drift_is_a_divergence():
    swept_off = plant("x", "u + 1.5 + 0 * x^2").replace(simulation={"duration": 10})
    assert fly(swept_off, [0])[0].diverged


def test_an_orbit_that_rests_by_cancellation_is_followed():
    orbit = plant("r v w", "v", "w^2 / r - 3.986e14 / r^2", "u - v * w / r").replace(
        horizon={"period": 60, "duration": 120},
        start={"state": [6.778e6, 1e-14, np.sqrt(3.986e14 / 6.778e6)]},
        input=HELD,
    )
    assert simulate(orbit).x[-1] == pytest.approx(orbit.start, abs=1e-5)


@pytest.mark.parametrize("goal, end", [({"goal": [2]}, 2), ({"cancel": True}, 1)])
@pytest.mark.parametrize("aim", ["track", "target"])
def test_the_daemon_takes_goals(aim, goal, end):
    problem = plant("x", "u - 0.1 * x^2", start=1, duration=3)
    if aim == "target":
        problem = problem.replace(track=None, cost={"effort": 1}, target=HELD)
    controls, x = [], problem.start
    session = PlantSession(Loop(problem), "plant", lambda sent: not controls.append(sent))
    for k in range(31):
        if k == 1:
            session.take_goal(json.dumps(goal).encode())
        session.take_state(json.dumps({"seq": k, "t": k / 10, "x": x.tolist()}).encode(), k / 10)
        x = Model(problem).advance(x, json.loads(controls[-1])["u"])
    assert (session.counters["goals"], session.counters["faults"]) == (1, 0)
    assert x == pytest.approx([end], abs=0.02)


@pytest.mark.parametrize("example", ["cart-pole", "car", "reactor"])
def test_an_example_keeps_its_limits_and_replays_exactly(opora, example):
    report = ["--report", "r.html"] * (example == "car")
    run = json.loads(opora("run", example, "--record", "r.mcap", "--json", *report).out)
    assert list(run["statuses"]) == ["optimal"] and not run["broken_limits"]
    assert np.abs(run["tracking_error"]["final"]).max() < 0.01
    replay = json.loads(opora("replay", "r.mcap", "--json").out)
    assert (replay["steps"], replay["max_difference"]) == (run["steps"], 0)


def test_a_plan_says_that_it_is_local(opora):
    assert "locally optimal" in opora("plan", "cart-pole").out
    assert json.loads(opora("plan", "car", "--json").out)["local"] is True


def test_the_daemon_flies_what_run_does(network, opora):
    network.start_broker()
    sim = network.opora("sim", "car", "--json")
    network.opora("serve", "car", "--clock", "plant")
    assert sim.wait(60) == 0
    served, run = json.loads(sim.out.read_text()), json.loads(opora("run", "car", "--json").out)
    assert served["statuses"] == run["statuses"] and served["cost"] == pytest.approx(
        run["cost"], rel=1e-5
    )
