"""Time per step on the two-mass closed loop: Opora and its peers on the same states."""

import gc
import sys
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from benchmarks.peers import Condensed, Glpk, Highs
from controller import Controller, load_problem
from controller.runtime.simulation import simulate

TWO_MASS = Path(__file__).parent.parent / "configs" / "two-mass.toml"
REPEAT_FOR = 2.0  # seconds


def timed(start: Callable[[], Any], states: list[np.ndarray]) -> tuple[np.ndarray, list[Any]]:
    """Seconds per step of the replay with the median mean, and the answers."""
    replays, began = [], perf_counter()
    while not replays or perf_counter() - began < REPEAT_FOR:
        step, answers, seconds = start().step, [], np.empty(len(states))
        gc.collect()
        for k, x in enumerate(states):
            before = perf_counter()
            answer = step(x)
            seconds[k] = perf_counter() - before
            answers.append(answer)
        replays.append(seconds)
    return sorted(replays, key=np.mean)[len(replays) // 2], answers


def largest_difference(commands: list[Any], costs: list[float | None]) -> float:
    """Between the optima; infinite if the two disagree about what is in reach."""
    return max(
        abs(command.cost - cost)
        if cost is not None and command.status == "optimal"
        else (0.0 if cost is None and command.status == "relaxed" else np.inf)
        for command, cost in zip(commands, costs, strict=True)
    )


def compare(periods: int) -> bool:
    problem = load_problem(TWO_MASS).replace(horizon={"period": 15 / periods})
    states, lp = list(simulate(problem).x[:-1]), Condensed(problem)
    ours, commands = timed(lambda: Controller(problem), states)
    print(_row(periods, "Opora", ours, "", ""), flush=True)
    agreed = True
    for peer in (Glpk, Highs):
        seconds, costs = timed(lambda peer=peer: peer(lp), states)
        ratio, difference = seconds.mean() / ours.mean(), largest_difference(commands, costs)
        print(_row(periods, peer.name, seconds, f"{ratio:.1f}", f"{difference:.0e}"), flush=True)
        agreed &= difference < 1e-5
    return agreed


def _row(periods: int, name: str, seconds: np.ndarray, *more: str) -> str:
    times = [seconds.mean(), *np.percentile(seconds, [50, 99, 100])]
    return (
        "| " + " | ".join([f"{periods:,}", name, *(f"{t * 1e6:,.1f}" for t in times), *more]) + " |"
    )


def main() -> None:
    print(
        "| Periods | Solver | Mean, us | Median | 99% | Worst | Mean / Opora's | Cost differs by |"
    )
    print("|---|---|---|---|---|---|---|---|")
    agreed = [compare(periods) for periods in (150, 750, 7500)]
    if not all(agreed):
        sys.exit("The solvers disagree.")
