"""A nonlinear step beside warm IPOPT and FATROP through CasADi, and acados where it is installed.

Each solver closes its own loop, for the cost. For the time, all replay the states of Opora's loop.
The peers integrate by one Runge-Kutta step a period when they are timed, which is their quickest.
"""

import sys
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from benchmarks import acados_peer
from benchmarks.timing import Stepper, race
from controller import Controller, Problem
from tests.helpers.nonlinear import Model, Mpc, five_plants

_DEAREST, _LEAST_SPEED_UP, _KEPT = 1.03, 20, 1e-5
_PUSH = 1e-3  # of each state's range, in each period
_PEER_TOLERANCE = 1e-6


def beside_peers() -> None:
    times = "us | Worst | Mean / Opora's"
    print(f"| Plant | Solver | Cost / IPOPT's | Miss | Mean, {times} | Pushed, {times} |")
    print("|---" * 10 + "|")
    plants = five_plants()
    faults = [fault for name, problem in plants.items() for fault in _compare(name, problem)]
    ready = max(_seconds_until_ready(problem) for problem in plants.values())
    print(f"\nThe slowest model was read and ready in {ready:.2f} s.")
    if faults or ready > 1:
        sys.exit("; ".join(faults) or "That is over 1 s.")


def _compare(name: str, problem: Problem) -> list[str]:
    plant, coarse = Model(problem), Model(problem, substeps=1)

    def opora() -> Stepper:
        return Controller(problem).step

    solvers: dict[str, Callable[[], Any]] = {"Opora": opora}
    for peer in ("ipopt", "fatrop"):
        solvers[peer.upper()] = Mpc(coarse, peer, _PEER_TOLERANCE).restart
    converged = Mpc(plant)
    if acados_peer.is_installed():
        solvers["acados"] = acados_peer.Acados(coarse, converged.plan).restart
    flights = {"Opora": _fly_opora(plant, None), "IPOPT": plant.fly(converged)}
    flights |= {one: plant.fly(start()) for one, start in solvers.items() if one not in flights}
    states = flights["Opora"][0]
    pushes = _PUSH * np.ptp(states, axis=0) * np.random.default_rng(0).normal(size=states.shape)
    pushed = _fly_opora(plant, pushes)[0]
    times = [race(solvers, list(x[:-1])) for x in (states, pushed)]
    # Where a push has put a limit out of reach, a peer fails slowly. That is not held against it.
    counted = [np.array([c.status == "optimal" for c in one["Opora"][1]]) for one in times]
    faults = []
    for solver, (_, cost, miss) in flights.items():
        share = cost / flights["IPOPT"][1]
        cells = [name if solver == "Opora" else "", solver, f"{share:.4f}", f"{miss:.0e}"]
        for timed, steps in zip(times, counted, strict=True):
            seconds = timed[solver][0] if solver == "Opora" else timed[solver][0][steps]
            ratio = seconds.mean() / timed["Opora"][0].mean()
            cells += [f"{seconds.mean() * 1e6:,.0f}", f"{seconds.max() * 1e6:,.0f}", f"{ratio:.0f}"]
            faults += [f"{name} is too slow"] * bool(solver == "IPOPT" and ratio < _LEAST_SPEED_UP)
        print("| " + " | ".join(cells) + " |", flush=True)
        if solver == "Opora" and (share > _DEAREST or miss > _KEPT):
            faults.append(f"{name} costs too much, or breaks a limit")
    return faults


def _fly_opora(plant: Model, pushes: np.ndarray | None) -> tuple[np.ndarray, float, float]:
    controller = Controller(plant.problem)
    return plant.fly(lambda x: controller.step(x).u, pushes=pushes)


def _seconds_until_ready(problem: Problem) -> float:
    began = perf_counter()
    Controller(Problem(**problem.sections))
    return perf_counter() - began
