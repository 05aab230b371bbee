"""A first-order plant with a dead time, stepped exactly once a second, and a problem for it."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tests.helpers.windy_flights import save_csv


@dataclass(frozen=True)
class FirstOrder:
    """The command takes random steps, `between` so many seconds apart, plus any feedback."""

    pole: float = -0.01
    gain: float = 0.2
    dead_time: int = 60
    feedback: float = 0.0
    steps: int = 1500
    between: tuple = (40, 160)

    def rows(self, hold=1):
        """Time, reading and command. The command changes only every `hold` seconds."""
        random, kept = np.random.default_rng(0), math.exp(self.pole)
        lengths = random.integers(*self.between, self.steps // self.between[0])
        levels = np.repeat(random.uniform(-1, 1, len(lengths)), lengths)
        x, commands, rows = 0.0, [0.0] * self.dead_time, []
        for k in range(self.steps):
            y = x + 0.05 * random.standard_normal()
            commands.append(commands[-1] if k % hold else levels[k] - self.feedback * y)
            rows.append([k, y, commands[-1]])
            x = kept * x + (kept - 1) / self.pole * self.gain * commands[k]
            x += 0.005 * random.standard_normal()
        return np.array(rows)


def write_problem(rows, pole=-0.02, gain=0.3, delay=0, noise=0.05):
    """As log.csv and plant.toml."""
    save_csv("log.csv", rows, "t,x1,u1")
    Path("plant.toml").write_text(
        f"[model]\nA = [[{pole}]]\nB = [[{gain}]]\n[horizon]\nperiod = 1\nduration = 10\n"
        f"[start]\nstate = 0\n[input]\nlower = -2\nupper = 2\ndelay = {delay}\n"
        f"[track]\nreference = 0\nQ = 1\nR = 1\n[estimator]\nnoise = {noise}\nstate_drift = 0.05\n"
    )
