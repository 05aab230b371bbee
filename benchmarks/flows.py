"""Continuous linear programs: beside HiGHS on grids, on a rolling horizon, and on seeded ones."""

from collections import Counter
from time import perf_counter

import numpy as np

from controller import design
from tests.helpers.flows import FLUID, dual_on_grid, fluid, primal_on_grid, seeded


def _timed(solve, *arguments, **keys):
    began = perf_counter()
    return solve(*arguments, **keys), perf_counter() - began


def _problems() -> dict[str, dict]:
    if not FLUID.is_dir():
        print("Only a seeded problem: set FLUID to a folder of fluid models for more.")
    design.continuous_lp(**seeded(0))  # loads the kernels
    return {path.stem: fluid(path)[0] for path in sorted(FLUID.glob("*.json"))} or {
        "seeded": seeded(0)
    }


def beside_grids() -> None:
    print("| Problem | Intervals | ms | 10 cells: error, x | 100 | 1,000 |\n" + "|---" * 6 + "|")
    for name, problem in _problems().items():
        flow, ours = min(
            (_timed(design.continuous_lp, **problem) for _ in range(3)), key=lambda run: run[1]
        )
        cells = []
        for count in (10, 100, 1000):
            value, seconds = _timed(
                primal_on_grid, np.linspace(0, problem["horizon"], count + 1), **problem
            )
            cells.append(f"{abs(1 - value / flow.value):.0e}, {seconds / ours:.2g}")
        print(
            f"| {name} | {len(flow.rates)} | {ours * 1e3:.0f} | {' | '.join(cells)} |", flush=True
        )


def rolling() -> None:
    """Each step flies a fiftieth of the horizon, and the backlogs then stray by up to 5%."""
    print(
        "| Problem | Fresh: pivots | ms | From the last: pivots | ms | Times faster |\n"
        + "|---" * 6
        + "|"
    )
    for name, problem in _problems().items():
        rng, flow, runs = np.random.default_rng(0), design.continuous_lp(**problem), []
        for _ in range(20):
            reached = [
                np.interp(problem["horizon"] / 50, flow.breakpoints, x) for x in flow.states.T
            ]
            problem["beta"] = reached * rng.uniform(0.95, 1.05, len(reached))
            fresh, cold = _timed(design.continuous_lp, **problem)
            flow, warm = _timed(design.continuous_lp, **problem, start=flow)
            assert abs(flow.value - fresh.value) <= 1e-8 * abs(fresh.value)
            runs.append((fresh.pivots, cold * 1e3, flow.pivots, warm * 1e3))
        means = np.mean(runs, axis=0)
        print(
            "| " + " | ".join([name, *(f"{x:.1f}" for x in (*means, means[1] / means[3]))]) + " |"
        )


def certified() -> None:
    recoveries: Counter[int] = Counter()
    for seed in range(2000):
        flow, problem = design.continuous_lp(**seeded(seed)), seeded(seed)
        grid, near = np.linspace(0, problem["horizon"], 21), 1e-7 * (1 + abs(flow.value))
        assert (
            primal_on_grid(grid, **problem) - near
            <= flow.value
            <= dual_on_grid(grid, **problem) + near
        )
        recoveries[flow.recovery] += 1
        if seed + 1 in (500, 2000):
            print(
                f"{seed + 1:,} certified and within bounds; by lines given up: {dict(recoveries)}"
            )
