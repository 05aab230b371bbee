import json
from pathlib import Path

import numpy as np
import pytest

from controller import InputError, design
from controller.design.continuous import parametric, path
from controller.design.continuous.flow import certified
from controller.design.continuous.rates import Stuck
from tests.helpers.flows import FLUID, dual_on_grid, fluid, primal_on_grid, seeded

EXAMPLE = {"A": [[5, 2], [3, 4]], "b": [3, 1], "c": [1, 2], "beta": [8, 10], "horizon": 3}


def assert_optimal(flow, problem):
    """HiGHS on a plain grid brackets the value, and on the flow's own breakpoints meets it."""
    near = 1e-7 * (1 + abs(flow.value))
    plain = np.linspace(0, problem["horizon"], 8)
    assert (
        primal_on_grid(plain, **problem) - near
        <= flow.value
        <= dual_on_grid(plain, **problem) + near
    )
    for on_grid in (primal_on_grid, dual_on_grid):
        assert on_grid(flow.breakpoints, **problem) == pytest.approx(flow.value, abs=near)
    assert max(abs(flow.gap), flow.residual) <= 1e-9 and (np.diff(flow.breakpoints) > 0).all()


def test_the_two_small_examples():
    assert design.continuous_lp(gamma=[5, 6], **EXAMPLE).value == pytest.approx(221 / 6, rel=1e-12)
    assert 17.496596 < design.continuous_lp(gamma=[2, -1], **EXAMPLE).value < 17.496602


@pytest.mark.parametrize(
    "file",
    sorted(FLUID.glob("*.json")) or [pytest.param("", marks=pytest.mark.skip("no fluid files"))],
)
def test_fluid_models(file):
    problem, optimum, breakpoints = fluid(file)
    flow = design.continuous_lp(**problem)
    assert flow.value == pytest.approx(optimum, rel=1e-10) and flow.recovery == 0
    assert flow.breakpoints == pytest.approx(breakpoints, abs=1e-6)


@pytest.mark.parametrize("first", range(0, 500, 50))
@pytest.mark.usual_cases(2)
def test_seeded_problems_are_certified_and_lie_between_the_grid_bounds(first):
    for problem in map(seeded, range(first, first + 50)):
        assert_optimal(design.continuous_lp(**problem), problem)


def test_what_is_returned_is_the_solution_itself():
    problem = seeded(5)
    flow, A, H = design.continuous_lp(**problem), problem["A"], problem["H"]
    t = np.linspace(0, problem["horizon"], 200_001)
    rates = flow.rates[np.searchsorted(flow.breakpoints, (t[:-1] + t[1:]) / 2) - 1]
    done = flow.first_impulse + np.vstack([0 * rates[0], rates.cumsum(axis=0) * t[1]])
    states = problem["beta"] + np.outer(t, problem["b"]) - done @ A.T
    for own, sampled in zip(flow.states.T, states.T, strict=True):
        assert np.interp(t, flow.breakpoints, own) == pytest.approx(sampled, abs=1e-3)
    value = problem["gamma"] @ (done[-1] + flow.last_impulse) + np.trapezoid(done @ problem["c"], t)
    assert value == pytest.approx(flow.value, rel=1e-4) == flow.dual.value
    assert (flow.rates @ H.T <= problem["limits"] + 1e-9).all()


def test_the_certificate_refuses_what_is_not_feasible_or_not_optimal():
    flow = design.continuous_lp(gamma=[5, 6], **EXAMPLE)
    given, floors = flow._start.given, (np.zeros(2), np.zeros(2), 0.0)
    controls, prices = (
        np.vstack([s.first_impulse, s.rates, s.last_impulse]) for s in (flow, flow.dual)
    )
    assert certified(given, flow.breakpoints, controls, prices, floors)
    for ours, theirs in ((1 - 1e-6, 1), (1, 1 + 1e-6), (1 + 1e-6, 1 + 1e-6), (1 - 1e-6, 1 - 1e-6)):
        assert not certified(given, flow.breakpoints, controls * ours, prices * theirs, floors)


def test_infeasible_and_unbounded_agree_with_highs():
    seen = set()
    for seed in range(60):
        rng = np.random.default_rng(seed)
        K, J = rng.integers(1, 5, 2)
        sizes = {"A": (K, J), "b": K, "c": J, "beta": K, "gamma": J}
        problem = {key: rng.integers(-2, 4, size) for key, size in sizes.items()} | {"horizon": 2}
        flow, on_grid = design.continuous_lp(**problem), primal_on_grid(np.arange(3.0), **problem)
        assert flow.status == {-np.inf: "infeasible", np.inf: "unbounded"}.get(on_grid, "optimal")
        seen.add(flow.status)
    assert len(seen) == 3


@pytest.mark.parametrize("seed", range(10))
def test_units_do_not_matter(seed):
    problem, rng = seeded(seed), np.random.default_rng(seed)
    rows, columns, seconds = (10.0 ** rng.integers(-4, 5, n) for n in (*problem["A"].shape, None))
    factors = {
        "A": np.outer(rows, columns),
        "b": rows / seconds,
        "c": columns / seconds,
        "beta": rows,
    }
    factors |= {"gamma": columns, "horizon": seconds, "H": columns, "limits": 1 / seconds}
    other = design.continuous_lp(**{key: part * factors[key] for key, part in problem.items()})
    assert other.value == pytest.approx(design.continuous_lp(**problem).value, rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("seed", [0, 5, 10, 11, 15, 21])
def test_a_rolling_horizon_takes_fewer_pivots_to_the_same_answers(seed):
    problem, pivots = seeded(seed), np.zeros(2)
    flow = design.continuous_lp(**problem)
    for step in range(5):
        problem["beta"] = problem["beta"] + 0.1 * (np.arange(len(problem["b"])) % 5 == step)
        flow, fresh = design.continuous_lp(**problem, start=flow), design.continuous_lp(**problem)
        assert flow.value == pytest.approx(fresh.value, rel=1e-9, abs=1e-9)
        pivots += flow.pivots, fresh.pivots
    assert pivots[0] < pivots[1] / 2
    assert (
        design.continuous_lp(**problem | {"beta": -1e3, "A": abs(problem["A"])}, start=flow).status
        == "infeasible"
    )


def test_a_start_does_not_hide_that_the_goal_is_infeasible():
    flow = design.continuous_lp(gamma=[5, 6], **EXAMPLE)
    assert (
        design.continuous_lp(gamma=[5, 6], **EXAMPLE | {"beta": [8, -1e-4]}, start=flow).status
        == "infeasible"
    )


def test_a_line_that_fails_is_given_up_and_counted(monkeypatch):
    pivot = path.Path.boundary_pivot

    def fail_once(self, place):
        monkeypatch.setattr(path.Path, "boundary_pivot", pivot)
        raise Stuck

    monkeypatch.setattr(path.Path, "boundary_pivot", fail_once)
    flow = design.continuous_lp(gamma=[5, 6], **EXAMPLE)
    assert (flow.value, flow.recovery) == (pytest.approx(221 / 6), 1)
    monkeypatch.setattr(parametric, "close", lambda *_: None)
    with pytest.raises(parametric.OporaError, match="no solution could be certified"):
        design.continuous_lp(gamma=[5, 6], **EXAMPLE)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"horizon": 0}, "horizon: must be above zero"),
        ({"b": [1, 2, 3]}, "b: has shape"),
        ({"c": [1, np.inf]}, "c: has inf"),
        ({"H": [[1, 1]]}, "H and limits: go together"),
        ({"A": np.ones((200, 200))}, "at most 300"),
        ({"start": 3}, "start: must be"),
    ],
)
def test_bad_arguments_are_named(changes, words):
    with pytest.raises(InputError, match=words):
        design.continuous_lp(**EXAMPLE | {"gamma": [5, 6]} | changes)


def test_the_command(opora):
    result = json.loads(
        opora("flows", "flows", "--json", "--csv", "f.csv", "--report", "f.html").out
    )
    assert result["value"] == pytest.approx(result["dual"]["value"]) and result["states"][0] == [
        900,
        700,
        150,
    ]
    assert len(Path("f.csv").read_text().splitlines()) == len(result["breakpoints"]) + 1
    Path("free.toml").write_text("[flows]\nA = [[-1]]\nc = 1\nhorizon = 1")
    free = opora("flows", "free.toml", "--report", "f.html")
    assert free.code == 3 and "unbounded" in free.out
    Path("free.toml").write_text("[flows]\nA = [[1]]\nH = [[1]]\nhorizon = 1")
    assert "free.toml: flows.limits: missing" in opora("flows", "free.toml").err
