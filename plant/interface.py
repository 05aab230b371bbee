"""What the control loop needs of a plant, be it simulated, recorded or remote."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

from plant.signal import Array


@dataclass(frozen=True)
class Sample:
    """One period's news, at `t` seconds since the start. `y` is None if the sample was lost."""

    t: float
    y: Array | None


@dataclass(frozen=True)
class Goal:
    """A new wanted value of the target rows. Without `arrive_in` the controller picks the time."""

    goal: Array
    arrive_in: float | None


class Plant(Protocol):
    def events(self) -> Iterator[Sample | Goal]:
        """Each sample is answered through `apply` before the next event is asked for."""

    def apply(self, u: Array) -> None:
        """Take the command that answers the latest sample."""
