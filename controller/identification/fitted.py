"""What a fit finds, for any kind of plant."""

from dataclasses import dataclass
from typing import Protocol

from controller.identification.noisy_model import LogFilter, NoisyModel
from plant.arrays import AnyArray, Array


@dataclass(frozen=True)
class FittedModel:
    """What the log does not tell is the problem's own, and has NaN for its standard error.

    `dead_time`, `lag` and a measurement's `noise` are NaN where they are not told. An entry that
    is copied from another has an infinite error.
    """

    A: Array
    B: Array
    offset: Array  # to add to the problem's
    A_error: Array
    B_error: Array
    dead_time: float
    lag: float
    delay_error: float
    noise: Array
    doubts: dict[str, str]  # why each axis or entry was not fitted
    cautions: tuple[str, ...] = ()


class Fitter(Protocol):
    def fit(self, counted: AnyArray | None = None) -> FittedModel:
        """To all measurements, or only to those that are `counted`."""

    @property
    def cost(self) -> float:
        """The negative log-likelihood of what was found."""

    def filters(self) -> list[tuple[LogFilter, NoisyModel]]:
        """Each part of the log, with the model that was found for it."""
