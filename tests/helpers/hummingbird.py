"""RotorPy's Hummingbird: a nonlinear quadrotor with its own attitude loop, in gusting wind."""

from dataclasses import dataclass

import numpy as np
from rotorpy.vehicles.hummingbird_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor

PERIOD = 0.05
UP = np.array([1, -1, -1])  # between north-east-down and RotorPy's north-west-up, either way


class Hummingbird:
    def __init__(self, position=(0, 0, 0)):
        self.state = {
            "x": np.array(position, float) * UP,
            "v": np.zeros(3),
            "q": np.array([0, 0, 0, 1.0]),
            "w": np.zeros(3),
            "wind": np.zeros(3),
            "rotor_speeds": np.full(4, 469.0),
        }
        self.vehicle = Multirotor(quad_params, self.state, control_abstraction="cmd_acc")

    @property
    def motion(self):
        return np.concatenate([self.state["x"] * UP, self.state["v"] * UP])

    def advance(self, acceleration, wind, seconds=PERIOD, substeps=5):
        """The attitude loop runs once per substep."""
        command = {"cmd_acc": acceleration * UP + [0, 0, 9.81]}
        for _ in range(substeps):
            self.state["wind"] = wind * UP
            self.state = self.vehicle.step(self.state, command, seconds / substeps)


@dataclass(frozen=True)
class Flight:
    """From rest to `goal`, then 10 s of holding. Commands act one period late."""

    goal: tuple = (50, -30, -8)
    arrive_in: float = 20
    wind: tuple = (3, -2)
    phase: float = 0
    seed: int = 0
    substeps: int = 5

    def fly(self, controller):
        random, vehicle, pending = np.random.default_rng(self.seed), Hummingbird(), np.zeros(3)
        due, misses, commands = round(self.arrive_in / PERIOD), [], []
        controller.set_goal([*self.goal, 0, 0, 0], self.arrive_in)
        for k in range(due + 200):
            t = k * PERIOD + self.phase
            misses.append(np.linalg.norm(vehicle.motion[:3] - self.goal))
            commands.append(controller.step(vehicle.motion + 0.05 * random.normal(size=6)).u)
            wind = np.array([self.wind[0] + np.sin(0.7 * t), self.wind[1] + np.cos(0.4 * t), 0])
            vehicle.advance(pending, wind, substeps=self.substeps)
            pending = commands[-1]
        changes = np.diff(commands, axis=0)
        return {
            "arrival": misses[due],
            "holding": max(misses[due:]),
            "change": np.linalg.norm(changes, axis=1).mean(),
            "fuel": np.abs(commands).sum() * PERIOD,
        }


FLIGHTS = [
    Flight(),
    Flight(goal=(50, 30, 8), wind=(3, 2), seed=1, substeps=1),
    Flight(goal=(-25, 45, 6), wind=(1, 3), phase=2, seed=2),
    Flight(goal=(10, 55, -12), wind=(-3, 1), phase=5, seed=3),
    Flight(goal=(-35, -35, 0), wind=(-2.5, -2.5), phase=7, seed=4),
    Flight(goal=(20, -15, -4), arrive_in=12, wind=(0, -3), phase=11, seed=5),
]
