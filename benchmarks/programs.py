"""The three methods of `lp.solve` beside HiGHS, from the arrays to the answer."""

import sys
from time import perf_counter

import numpy as np

from controller import InputError, lp
from tests.helpers.programs import loaded, netlib, netlib_optima


def _wide(rows: int, columns: int) -> tuple:
    """Few dense rows and many boxed columns, as a control problem has."""
    rng = np.random.default_rng(0)
    A = np.sin(np.outer(np.arange(1, rows + 1), np.linspace(0, 3, columns)) + rng.random((rows, 1)))
    b = A @ rng.uniform(0.2, 0.8, columns)
    return np.ones(columns), A, b, b, np.zeros(columns), np.ones(columns)


def _by_highs(*program: np.ndarray, presolve: str) -> tuple[int, float]:
    highs = loaded(*program, presolve=presolve)
    highs.run()
    return highs.getInfo().simplex_iteration_count, highs.getObjectiveValue()


def _by_opora(*program: np.ndarray, method: str) -> tuple[int, float]:
    solution = lp.solve(*program, method)
    return solution.iterations, solution.cost


def _timed(solve, *program, **keys) -> tuple[int, float, float]:
    seconds = []
    while len(seconds) < 5 and sum(seconds) < 2:
        began = perf_counter()
        iterations, cost = solve(*program, **keys)
        seconds.append(perf_counter() - began)
    return iterations, cost, min(seconds)


def beside_highs() -> None:
    programs = {name: netlib(name) for name in netlib_optima()}
    programs |= {"wide": _wide(6, 20_000), "wider": _wide(20, 50_000)}
    print(
        "| Problem | Size | HiGHS | ms | Dual | x | Primal | x | Skeleton | x |\n"
        + "|---" * 10
        + "|"
    )
    for name, program in programs.items():
        runs = (_timed(_by_highs, *program, presolve=choice) for choice in ("on", "off"))
        iterations, optimum, peer = min(runs, key=lambda run: run[2])
        cells = [
            name,
            "{:,} by {:,}".format(*program[1].shape),
            str(iterations),
            f"{peer * 1e3:.1f}",
        ]
        for method in ("dual", "primal", "skeleton"):
            try:
                iterations, cost, seconds = _timed(_by_opora, *program, method=method)
            except InputError:
                cells += ["refused", ""]
                continue
            if abs(cost / optimum - 1) > 1e-7:
                sys.exit(f"{method} and HiGHS disagree on {name}.")
            cells += [
                str(iterations),
                f"{seconds / peer:.2g}" if seconds < 99 * peer else f"{seconds / peer:.0f}",
            ]
        print("| " + " | ".join(cells) + " |", flush=True)
