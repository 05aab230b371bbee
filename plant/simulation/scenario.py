"""The description of a simulated run."""

from dataclasses import dataclass

from plant.arrays import Array
from plant.events import GoalChange
from plant.models.nonlinear import Model
from plant.models.signal import Signal


@dataclass(frozen=True)
class Scenario:
    """Everything about a simulated run. The controller sees none of it."""

    model: Model
    C: Array  # the measurement is C x plus noise
    turn: Array  # at which each measurement wraps, or zero
    period: float
    steps: int
    start: Array
    start_input: Array  # in force until the first command arrives
    disturbance: Signal
    noise: Array  # standard deviations
    delay: float
    dropout: float  # the chance that a sample is lost
    seed: int
    goals: tuple[GoalChange, ...]  # in time order
