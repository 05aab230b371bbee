"""A multirotor with known drag, gain and delay, in wind, flown in closed loop.

It shares no code with the fit. It takes small steps of its own, and a PID loop or any other
controller flies it from noisy measurements.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from controller.runtime.loop import Loop
from controller.runtime.recording import LoopRecorder
from messaging.recording.recorder import Recorder
from plant.events import GoalChange, Sample, Start

PERIOD, SUBSTEPS = 0.05, 10
HEADER = "t,n,e,d,vn,ve,vd,an,ae,ad"
TOUR = ((20, -12, -14), (-5, 10, -5), (15, 18, -16), (0, -8, -6), (-14, 6, -15), (4, 0, -7))


class Pid:
    def __init__(self):
        self.goal, self.integral = None, np.zeros(3)

    def set_goal(self, goal):
        self.goal = np.array(goal[:3], float)

    def __call__(self, y):
        if self.goal is None:
            self.goal = y[:3]
        error = np.clip(0.6 * (self.goal - y[:3]), -3, 3) - y[3:]
        self.integral = np.clip(self.integral + 0.2 * error * PERIOD, -1.5, 1.5)
        return np.clip(1.4 * error + self.integral, -3, 3)


class TrackingLoops:
    """With the gains of PX4's default position controller."""

    def __init__(self, start):
        self.position, self.velocity, self.integral = start.copy(), np.zeros(3), np.zeros(3)

    def __call__(self, u, p, v, h):
        self.velocity += h * u
        self.position += h * self.velocity
        error = self.velocity - v + 0.95 * (self.position - p)
        self.integral += 0.4 * h * error
        return u + 1.8 * error + self.integral


class RecordingOpora:
    """Opora's own loop, with eight seconds for each leg. `live` records it as a daemon would."""

    def __init__(self, problem, recorder, live):
        problem = problem.replace(budget=None)  # or a busy machine would change the flight
        self.loop, self.steps = Loop(problem, LoopRecorder(recorder, problem.name), live), 0
        self.loop.start(Start(0.0))

    def set_goal(self, goal):
        self.loop.set_goal(GoalChange(np.array(goal, float), 8.0, self.steps * PERIOD))

    def __call__(self, y):
        step = self.loop.answer(Sample(self.steps * PERIOD, y, self.steps))
        self.loop.record(step)
        self.steps += 1
        return step.command.u


@dataclass(frozen=True)
class WindyFlight:
    """`gusts` is "random", "waves" or "none". `gust` is their size in m/s^2, half of it upwards.

    With `tracks`, an autopilot's loops hold the vehicle to the integral of the commands.
    """

    drag: tuple = (0.3, 0.4, 0.7)
    gain: tuple = (0.9, 1.1, 0.8)
    dead_time: float = 0.1
    lag: float = 0.12
    noise: float = 0.05
    wind: tuple = (0.7, -0.5, 0.1)
    gusts: str = "random"
    gust: float = 0.2
    goals: tuple = TOUR
    seconds: float = 60
    seed: int = 0
    tracks: bool = False

    def fly(self, controller=None):
        """Rows as in HEADER. The goals share the time equally, after two seconds of hover."""
        controller, random = controller or Pid(), np.random.default_rng(self.seed)
        steps, h = round(self.seconds / PERIOD), PERIOD / SUBSTEPS
        due = {40 + k * (steps - 40) // len(self.goals): g for k, g in enumerate(self.goals)}
        pushes = self._pushes(random, steps * SUBSTEPS, h)
        drag, gain = np.array([self.drag, self.gain])
        p, v, a, rows = np.array([0, 0, -10.0]), np.zeros(3), np.zeros(3), []
        on_its_way = [np.zeros(3)] * round(self.dead_time / h)
        kept = math.exp(-h / self.lag) if self.lag else 0.0
        autopilot = TrackingLoops(p) if self.tracks else None
        for k in range(steps):
            if k in due:
                controller.set_goal([*due[k], 0, 0, 0])
            y = np.concatenate([p, v]) + self.noise * random.standard_normal(6)
            u = controller(y)
            rows.append([k * PERIOD, *y, *u])
            for push in pushes[k * SUBSTEPS : (k + 1) * SUBSTEPS]:
                on_its_way.append(u)
                asked = on_its_way.pop(0)
                if autopilot:
                    asked = autopilot(asked, p, v, h)
                mean = asked + (a - asked) * self.lag / h * (1 - kept)
                a = asked + (a - asked) * kept
                change = h * (gain * mean + push - drag * v) / (1 + drag * h / 2)
                p, v = p + h * (v + change / 2), v + change
        return np.array(rows)

    def record(self, path, problem, live=False):
        with Recorder(Path(path), patient=True) as recorder:
            self.fly(RecordingOpora(problem, recorder, live))

    def _pushes(self, random, count, h):
        gusts = np.zeros((count, 3))
        if self.gusts == "random":
            kept = math.exp(-h / 3)
            gusts = lfilter([math.sqrt(1 - kept**2)], [1, -kept], random.normal(size=(count, 3)), 0)
        elif self.gusts == "waves":
            t = h * np.arange(count)[:, None]
            for slowest, fastest, size in ((0.2, 0.8, 1.2), (0.9, 2.0, 0.7)):
                speed, phase = random.uniform(slowest, fastest, 3), random.uniform(0, 7, 3)
                gusts += size * np.sin(speed * t + phase)
        return np.array(self.wind) + self.gust * gusts * [1, 1, 0.5]


def save_csv(path, rows, header=HEADER):
    np.savetxt(Path(path), rows, "%.9g", ",", header=header, comments="")
