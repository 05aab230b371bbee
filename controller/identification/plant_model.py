"""Any linear plant, with noise, and perhaps with fading disturbances and lagging inputs."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from controller.identification.likelihood import Parameter, Values, log_parameter
from controller.identification.model_entries import Entries
from controller.identification.noisy_model import NoisyModel
from plant.arrays import Array

_LEAST_NOISE = 5e-3  # of a measurement's range; see axis_model.py for why there is one


@dataclass(frozen=True)
class PlantModel:
    """`step` is the log's usual one. With a `period` the model is discrete."""

    entries: Entries
    C: Array
    known_offset: Array
    step: float
    period: float
    is_disturbed: bool = False
    lags: bool = False

    @property
    def noises(self) -> dict[str, float]:
        """Their parameters' names, each with the size of its measurement."""
        return {f"log noise {k}": size for k, size in enumerate(self.entries.reading_sizes)}

    def others(self) -> dict[str, tuple[Parameter, float]]:
        """The parameters besides the entries and the delay, each with its value at the start."""
        rate, others = self.entries.rate, {}

        def add_size(name: str, least: float, start: float, most: float) -> None:
            others[name] = log_parameter(least, most), math.log(start)

        for name, size in self.noises.items():
            add_size(name, _LEAST_NOISE * size, 0.05 * size, 2 * size)
        for k, size in enumerate(self.entries.sizes):
            # With much drift, the first steps are those of least squares, which has one minimum.
            drift = size * math.sqrt(rate)
            add_size(f"log drift {k}", 1e-5 * drift, 0.5 * drift, 100 * drift)
            if self.is_disturbed:
                add_size(f"log push {k}", 1e-5 * size * rate, 0.03 * size * rate, 10 * size * rate)
        if self.is_disturbed:
            add_size("log push time", 2 * self.step, 30 * self.step, 1e4 * self.step)
        if self.lags:
            others["lag share"] = Parameter(0.3, 0.0, 1.0), 0.5
        return others

    def __call__(self, values: Values) -> NoisyModel:
        def sizes(name: str, count: int) -> Array:
            return np.exp([values[f"log {name} {k}"] for k in range(count)])

        A, B, offset = self.entries.matrices(values)
        (states, inputs), delay = B.shape, values["delay"]
        drift, offset = sizes("drift", states), self.known_offset + offset
        spread = 10 * (self.entries.sizes + np.abs(self.entries.levels))
        if self.lags:
            lag = delay * values["lag share"] + self.step / 25
            A = np.block([[A, B], [np.zeros((inputs, states)), -np.eye(inputs) / lag]])
            effects = np.abs(B / self.entries.sizes[:, None]).max(axis=0) + 1e-12
            spread = np.append(spread, self.entries.rate / effects)
            B, delay = np.eye(states + inputs, inputs, -states) / lag, delay - lag
            drift = np.append(drift, np.zeros(inputs))
            offset = np.pad(np.atleast_2d(offset), ((0, 0), (0, inputs)))
        if self.is_disturbed:
            push, memory, own = sizes("push", states), math.exp(values["log push time"]), len(A)
            fading = math.exp(-self.period / memory) if self.period else -1 / memory
            A = block_diag(A, fading * np.eye(states))
            A[:states, own:] = (self.period or 1.0) * np.eye(states)
            drift, spread = np.append(drift, push * math.sqrt(2 / memory)), np.append(spread, push)
        return NoisyModel(
            A=A,
            B=B,
            C=np.pad(self.C, ((0, 0), (0, len(A) - states))),
            delay=delay,
            drift=drift,
            noise=sizes("noise", len(self.C)),
            spread=spread,
            offset=offset,
            period=self.period,
        )
