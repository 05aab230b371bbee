"""Seeded continuous linear programs, the public ones, and their grid bounds from HiGHS."""

import json
import os
from pathlib import Path

import numpy as np
import scipy.sparse as sparse
from scipy.optimize import linprog

FLUID = Path(os.environ.get("FLUID", Path(__file__).parents[3] / "shared/data/fluid"))


def fluid(path):
    """Its arguments, its optimum and its breakpoints."""
    data = json.loads(path.read_text())
    names = {
        "A": "G",
        "b": "a",
        "c": "c",
        "beta": "alpha",
        "gamma": "gamma",
        "H": "H",
        "limits": "b",
    }
    arguments = {ours: np.array(data[theirs]) for ours, theirs in names.items()}
    return arguments | {"horizon": data["T"]}, data["objective"], data["breakpoints"]


def seeded(seed, largest=10):
    """Odd seeds have small whole numbers, zeros, and repeated rows and columns."""
    rng, degenerate = np.random.default_rng(seed), seed % 2
    K, J = rng.integers(1, largest + 1, 2)

    def numbers(low, high, *shape):
        if degenerate:
            return rng.integers(low, high + 1, shape) * (rng.random(shape) < 0.75) * 1.0
        return rng.uniform(low, high, shape)

    A = numbers(-2 if seed % 3 else 0, 4, K, J)
    if degenerate:
        A[rng.integers(K)], A[:, rng.integers(J)] = A[rng.integers(K)], A[:, rng.integers(J)]
    horizon = float(rng.integers(1, 6))
    # Each side is built around a feasible impulse and rate, which ties then leave no slack.
    (u, rate), (p, price) = numbers(0, 1, 2, J) * (rng.random((2, J)) < 0.3), numbers(0, 1, 2, K)
    limits = {}
    if seed % 5 < 2:
        H = numbers(-1 if seed % 10 < 2 else 0, 2, rng.integers(1, 4), J)
        limits, u = {"H": H, "limits": H @ rate + numbers(0, 2, len(H))}, 0 * u
    x, x_end, q, q_end = numbers(0, 6, K), numbers(0, 6, K), numbers(0, 6, J), numbers(0, 6, J)
    b, c = A @ rate + (x_end - x) / horizon, price @ A - (q_end - q) / horizon
    return {
        "A": A,
        "b": b,
        "c": c,
        "beta": A @ u + x,
        "gamma": p @ A - q,
        "horizon": horizon,
        **limits,
    }


def _on_grid(matrix, level, inflow, at_end, per_second, times, signs, H=None, limits=None):
    """The most that impulses at the ends and a constant rate in each cell can earn."""
    horizon, count = times[-1], len(times) + 1
    lengths, middles = np.r_[0, np.diff(times), 0], np.r_[0, (times[:-1] + times[1:]) / 2, horizon]
    earnings = (at_end + np.outer(horizon - middles, per_second)).ravel()
    steps = sparse.eye(count) - sparse.eye(count, k=-1)
    balance = sparse.hstack(
        [sparse.kron(sparse.eye(count), matrix), sparse.kron(steps, sparse.eye(len(matrix)))]
    )
    added = np.outer(lengths, inflow)
    added[0] = level
    rated = {}
    if H is not None:
        padding = sparse.csr_array((count * len(H), added.size))
        rated = {
            "A_ub": sparse.hstack([sparse.kron(sparse.eye(count), H), padding]),
            "b_ub": np.outer(lengths, limits).ravel(),
        }
    bounds = [(sign, None) for sign in signs] * count + [(0, None)] * added.size
    result = linprog(
        np.r_[-earnings, 0 * added.ravel()],
        A_eq=balance,
        b_eq=added.ravel(),
        bounds=bounds,
        **rated,
    )
    return {0: -(result.fun or 0), 2: -np.inf, 3: np.inf}[result.status]


def primal_on_grid(times, A, b, c, beta, gamma, horizon, H=None, limits=None):
    return _on_grid(A, beta, b, gamma, c, times, [0] * len(c), H, limits)


def dual_on_grid(times, A, b, c, beta, gamma, horizon, H=None, limits=None):
    """A limit's price is a state of the dual: it may fall, but not below zero."""
    H, limits = (np.zeros((0, len(c))), []) if H is None else (H, limits)
    none = np.zeros(len(H))
    matrix = -np.block([[A.T, H.T], [np.zeros((len(H), len(A))), np.eye(len(H))]])
    weights, signs = (-np.r_[beta, none], -np.r_[b, limits]), [0] * len(A) + [None] * len(H)
    return -_on_grid(
        matrix, -np.r_[gamma, none], -np.r_[c, none], *weights, horizon - times[::-1], signs
    )
