import sys

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

from controller import InputError, lp
from controller.lp import skeleton
from tests.helpers.programs import assert_proven, by_highs, netlib, netlib_optima, rescaled, seeded

INF = np.inf
METHODS = pytest.mark.parametrize("method", ["dual", "primal", "skeleton"])

# Dymkou's two examples, which maximise, with his feasible starts and first betas.
FIRST = (
    [-2, -1, 0, 0, 0, 0],
    [[1, 2, -1, 0, 0, 0], [1, 2, 0, 1, 0, 0], [-1, 1, 0, 0, -1, 0], [-1, 1, 0, 0, 0, 1]],
    *[[2, 6, -2, 1]] * 2,
    [1, 0, 0, 0, 0, 0],
    [3, 2, INF, INF, INF, INF],
)
SECOND = (
    [-3, -2, -2, 0, 0, 0],
    [[1, 0, 1, 1, 0, 0], [1, 1, 0, 0, 1, 0], [1, 2, 0, 0, 0, 1]],
    *[[8, 7, 12]] * 2,
    0,
)


@METHODS
def test_the_worked_examples(method):
    assert lp.solve(*FIRST, method).cost == pytest.approx(-7.5)
    assert lp.solve(*SECOND, INF, method).cost == pytest.approx(-28)


@pytest.mark.parametrize(
    ("program", "start", "columns", "optimum", "first_beta"),
    [
        (FIRST, [2, 1, 2, 2, 1, 2], (2, 3, 4, 5), -7.5, 3),
        ((*SECOND, [8, 8, INF, INF, INF, INF]), [2, 2, 2, 4, 3, 6], (2, 4, 5), -28, 26),
    ],
)
def test_beta_starts_as_in_the_source_and_never_understates(
    program, start, columns, optimum, first_beta
):
    support = range(len(columns)), columns
    costs, betas = lp.solve(*program, "primal", start=start, support=support).history.T
    assert (betas[0], costs[-1], betas[-1]) == pytest.approx((first_beta, optimum, 0))
    assert (betas >= costs - optimum - 1e-12).all() and (np.diff(betas) <= 1e-12).all()


@METHODS
@pytest.mark.parametrize("first", range(0, 400, 50))
@pytest.mark.usual_cases(6)
def test_seeded_degenerate_infeasible_and_unbounded_programs(method, first):
    seen = set()
    for seed in range(first, first + 50):
        program = seeded(seed, [4, 12, 30][seed % 3])
        status, cost = by_highs(*program)
        solution, other_units = (lp.solve(*p, method) for p in (program, rescaled(seed, *program)))
        assert solution.status == other_units.status == status, seed
        assert (solution.cost, other_units.cost) == pytest.approx((cost, cost), 1e-7, 1e-7), seed
        assert_proven(solution, *program)
        seen.add(status)
    assert len(seen) == 3


@METHODS
def test_huge_stand_ins_for_infinity_cost_no_accuracy(method):
    for seed in range(60):
        c, A, *bounds = seeded(seed)
        status, cost = by_highs(c, A, *bounds)
        if status != "unbounded":
            solution = lp.solve(c, A, *(np.clip(bound, -1e9, 1e9) for bound in bounds), method)
            assert (solution.status, solution.cost) == (status, pytest.approx(cost, abs=1e-5)), seed


@pytest.mark.parametrize("method", ["dual", "primal"])
@pytest.mark.parametrize(
    "name", netlib_optima() or [pytest.param("", marks=pytest.mark.skip("no Netlib files"))]
)
def test_netlib(name, method):
    program, optimum = netlib(name), netlib_optima()[name]
    solution = lp.solve(*program, method)
    assert solution.cost == pytest.approx(optimum, rel=1e-9)
    assert_proven(solution, *program)
    costs, betas = solution.history.T
    assert (betas >= costs - solution.cost - 1e-9 * abs(optimum)).all()


@METHODS
def test_beales_cycling_example_and_klee_and_mintys_cube(method):
    A = [[0.25, -60, -0.04, 9], [0.5, -90, -0.02, 3], [0, 0, 1, 0]]
    assert lp.solve(
        [-0.75, 150, -0.02, 6], A, -INF, [0, 0, 1], 0, INF, method
    ).cost == pytest.approx(-0.05)
    k = np.arange(10)
    cube = np.tril(2.0 ** (k[:, None] - k + 1), -1) + np.eye(10)
    assert lp.solve(
        -(2.0 ** k[::-1]), cube, -INF, 5.0 ** (k + 1), 0, INF, method
    ).cost == pytest.approx(-(5**10))


def dense(seed, m=15, n=40):
    rng = np.random.default_rng(seed)
    A, inside = rng.normal(size=(m, n)), rng.uniform(0.2, 0.8, n)
    upper = np.where(rng.random(n) < 0.2, INF, 1.0)
    room = rng.choice([0, 1.0], m)
    return (rng.normal(size=n), A, A @ inside - room, A @ inside + room, np.zeros(n), upper), inside


@pytest.mark.parametrize("seed", range(8))
def test_the_primal_method_stops_at_epsilon_with_a_feasible_point(seed):
    program, inside = dense(seed)
    _, A, row_lower, row_upper, *_ = program
    exact, optimum = lp.solve(*program, "primal", start=inside), by_highs(*program)[1]
    assert exact.history[0, 0] == pytest.approx(program[0] @ inside)
    for epsilon in (0.5, 3, 1e9):
        near = lp.solve(*program, "primal", start=inside, epsilon=epsilon)
        assert near.cost - optimum - 1e-9 <= near.beta <= epsilon
        assert (row_lower - 1e-9 <= A @ near.x).all() and (A @ near.x <= row_upper + 1e-9).all()
        assert epsilon < 1e9 or near.iterations < exact.iterations


@METHODS
@pytest.mark.parametrize("seed", range(3))
def test_a_support_starts_the_next_solve_and_ranges_say_how_long_it_lasts(method, seed):
    (c, A, row_lower, row_upper, *bounds), _ = dense(seed, 5, 10)
    best = lp.solve(c, A, row_lower, row_upper, *bounds, method)
    assert lp.solve(c, A, row_lower, row_upper, *bounds, support=best.support).iterations == 0
    for side in (0, 1):
        for j in np.flatnonzero(np.isfinite(best.cost_ranges[:, side])):
            step = np.eye(10)[j] * (best.cost_ranges[j, side] - c[j])
            for share in (0.99, 1.01):
                cost = by_highs(c + share * step, A, row_lower, row_upper, *bounds)[1]
                assert (cost < (c + share * step) @ best.x - 1e-9) == (share > 1)
        for i in np.flatnonzero(np.isfinite(best.row_ranges[:, side])):
            for share in (0.99, 1.01):
                step = np.eye(5)[i] * share * best.row_ranges[i, side]
                cost = by_highs(c, A, row_lower + step, row_upper + step, *bounds)[1]
                assert (cost > best.cost + best.multipliers @ step + 1e-9) == (share > 1)


@METHODS
def test_odd_but_lawful_programs(method):
    assert lp.solve([1, -1], [], [], [], [0, 0], [1, 2], method).x.tolist() == [0, 2]
    assert lp.solve([1], np.zeros((0, 1)), [], [], -INF, 1, method).status == "unbounded"
    assert lp.solve([1], [[0]], 1, 2, 0, 1, method).status == "infeasible"
    assert lp.solve([1], [[1]], 0, 1, 2, 1, method).status == "infeasible"
    assert lp.solve([0, 0], [[1, 1]], 2, 2, 1, 1, method).cost == 0
    assert lp.solve(
        [1, 1], scipy.sparse.eye_array(2), 3, 1e30, -1e15, 1e15, method
    ).cost == pytest.approx(6)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"c": [1, np.nan]}, "c: has nan"),
        ({"A": [[1, INF]]}, "A: has inf"),
        ({"A": [[1, 1, 1]]}, "A: has shape"),
        ({"A": [[1, 1], [1]]}, "A: must be real numbers"),
        ({"row_upper": [1, 2]}, "row_upper: has shape"),
        ({"lower": [0, None]}, "lower: has nan"),
        ({"method": "simplex"}, "method: 'simplex' is not known"),
        ({"epsilon": 1}, 'are for method="primal"'),
        ({"method": "primal", "start": [1, 1]}, "start: misses the bounds of row 0 by 1"),
        ({"support": 3}, "support: must be"),
    ],
)
def test_bad_arguments_are_named(changes, words):
    program = {"c": [1, 1], "A": [[1, 1]], "row_lower": 0, "row_upper": 1, "lower": 0, "upper": 1}
    with pytest.raises(InputError, match=words):
        lp.solve(**program | changes)


def test_generated_columns_cut_stock_as_well_as_all_the_patterns_listed():
    widths, demand = np.array([45, 36, 31, 14]), [97, 610, 395, 211]
    patterns = np.indices([3, 3, 4, 8]).reshape(4, -1).T
    patterns = patterns[patterns @ widths <= 100]

    def best(multipliers, weight):
        pattern = patterns[(patterns @ multipliers).argmax()]
        return tuple(pattern), pattern, 1.0

    solution = lp.solve_generated(demand, best)
    assert solution.cost == pytest.approx(452.25)  # Chvatal's
    assert sum(amount * np.array(key) for key, amount in solution.x.items()) == pytest.approx(
        demand
    )
    assert lp.solve_generated([-1, 0, 0, 0], best).status == "infeasible"


def linear_algebra_of(program, method):
    """The functions of numpy.linalg and scipy.linalg that a solve calls, at any depth."""
    called = set()

    def note(frame, event, _):
        if event == "call" and ".linalg" in frame.f_globals.get("__name__", ""):
            called.add(frame.f_code.co_name)

    sys.setprofile(note)
    try:
        cost = lp.solve(*program, method).cost
    finally:
        sys.setprofile(None)
    assert cost == pytest.approx(by_highs(*program)[1])
    look_ups = {"get_lapack_funcs", "find_best_blas_type"}
    return (called - look_ups) & {*np.linalg.__all__, *scipy.linalg.__all__}


def test_the_skeleton_algorithm_needs_only_qr_and_substitution():
    program, _ = dense(0)
    lp.solve(*program)  # so that the compiler's own calls are not counted
    assert "inv" in linear_algebra_of(program, "dual")
    assert linear_algebra_of(program, "skeleton") == {"qr", "norm"}
    # LAPACK's own routines have no Python frame to be seen by.
    lapack = {name for name in vars(skeleton) if callable(getattr(scipy.linalg.lapack, name, None))}
    assert lapack == {"dtrtrs"}


@METHODS
@pytest.mark.parametrize(
    ("seed", "wide"),
    [(1, 1e9), (33, 1e9), (236, 1e9), (243, 1e9), (146, 1e12), (105, 1e20), (134, 1e20)],
)
def test_huge_numbers_in_place_of_infinite_bounds(method, seed, wide):
    *program, lower, upper = seeded(seed)
    program += [np.maximum(lower, -wide), np.minimum(upper, wide)]
    (status, cost), best = by_highs(*program), lp.solve(*program, method)
    assert (best.status, best.cost) == (status, pytest.approx(cost, rel=1e-6, abs=1e-4))


def test_rounding_in_large_multipliers_is_no_ray():
    c, *rest = seeded(56)
    c *= 10.0 ** np.random.default_rng(1_000_056).integers(-4, 5, len(c))
    assert lp.solve(c, *rest, "skeleton").cost == pytest.approx(by_highs(c, *rest)[1])
