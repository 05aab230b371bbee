"""The shipped quadrotor beside a tuned LQR, on RotorPy's Hummingbird.

The LQR gets every help that Opora has: the same filter, wind estimate and delay prediction, a
reference trajectory with feedforward, and the same early aim. Its weight and the reference's
shape are tuned on the very flights that it is scored on.
"""

import itertools
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy.linalg import solve_discrete_are

from controller import Controller, load_problem
from controller.estimation.observer import Observer
from tests.helpers.hummingbird import FLIGHTS, PERIOD, Flight

QUADROTOR = Path(__file__).parent.parent / "configs" / "quadrotor.toml"
ALLOWED = {"arrival": 0.5, "holding": 0.3, "change": 0.1}
WEIGHTS, RAMPS = (0.6, 1.2, 2, 3.5, 8), (0.2, 0.35, 0.5)


class Lqr:
    """Tracks a trapezoid of speed, whose ramps each take the share `ramp` of the leg."""

    def __init__(self, weight: float, ramp: float) -> None:
        self.problem, self.ramp, self.t = load_problem(QUADROTOR), ramp, 0.0
        self.state = np.zeros(self.problem.planning_model.states)
        self.observer = Observer(self.problem, self.state)
        (F,), (G,) = self.problem.model.transitions(np.array([0, PERIOD]))
        P = solve_discrete_are(F, G, np.diag([weight] * 3 + [0] * 3), np.eye(3))
        self.gain = np.linalg.solve(np.eye(3) + G.T @ P @ G, G.T @ P @ F)

    def set_goal(self, goal: list[float], arrive_in: float) -> None:
        end = arrive_in - self.problem.hold.settle * PERIOD
        self.times = np.arange(0, arrive_in + 11, PERIOD / 10)
        corners = end * np.array([0, self.ramp, 1 - self.ramp, 1])
        speed = np.interp(self.times, corners, [0, 1, 1, 0]) / (end * (1 - self.ramp))
        shapes = [np.cumsum(speed) * PERIOD / 10, speed, np.gradient(speed, self.times)]
        self.reference = np.hstack([np.outer(shape, goal[:3]) for shape in shapes])

    def step(self, y: np.ndarray) -> SimpleNamespace:
        problem = self.problem
        self.observer.measurement[:] = y
        self.observer.observe(self.t)
        wanted = self.reference[np.searchsorted(self.times, self.t + problem.input.delay)]
        unforced = problem.model.A.at(0) @ wanted[:6] + problem.estimation.E @ self.state[6:]
        u = wanted[6:] - unforced[3:] - self.gain @ (self.state[:6] - wanted[:6])
        u = np.clip(u, problem.input.lower.at(0), problem.input.upper.at(0))
        self.observer.commanded(self.t, u)
        self.t += PERIOD
        return SimpleNamespace(u=u)


def fly(flight: Flight, tuning: tuple[float, float] | None) -> dict[str, float]:
    opora = load_problem(QUADROTOR).replace(budget=None)
    return flight.fly(Lqr(*tuning) if tuning else Controller(opora))


def against_lqr() -> None:
    with ProcessPoolExecutor() as pool:

        def worst_share(tuning: tuple[float, float]) -> float:
            quick = [replace(flight, substeps=1) for flight in FLIGHTS]
            results = pool.map(fly, quick, itertools.repeat(tuning))
            return max(result[key] / most for result in results for key, most in ALLOWED.items())

        tuning = min(itertools.product(WEIGHTS, RAMPS), key=worst_share)
        ours, theirs = (list(pool.map(fly, FLIGHTS, itertools.repeat(t))) for t in (None, tuning))
    print("Opora / LQR with position weight {} and ramps of {:.0%} of the leg\n".format(*tuning))
    print("| Goal, m | Mean wind, m/s | Miss when due, m | Holding, m | Change of u | Fuel, m/s |")
    print("|---|---|---|---|---|---|")
    for flight, a, b in zip(FLIGHTS, ours, theirs, strict=True):
        digits = {"arrival": 2, "holding": 2, "change": 3, "fuel": 1}
        cells = [f"{a[key]:.{places}f} / {b[key]:.{places}f}" for key, places in digits.items()]
        print(f"| {flight.goal} in {flight.arrive_in} s | {flight.wind} | {' | '.join(cells)} |")
