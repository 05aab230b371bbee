"""When a plant's formulas jump or have a corner in plain t, for the jitted integrator."""

import numpy as np

from messaging.errors import InputError
from plant.arrays import Array
from plant.models.nonlinear import Model, NonlinearModel
from plant.models.signal import Signal, split_at_breaks

MOST_BREAKS = 20_000  # within a horizon


class TimeBreaks:
    """`times` is the integrator's `breaks`. It is empty for a plant that has none."""

    def __init__(self, model: Model) -> None:
        if model.discrete:
            self._parts: list[Signal] = []
        elif isinstance(model, NonlinearModel):
            self._parts = model.switches_in_time()
        else:
            self._parts = [part for part in (model.A, model.B, model.offset) if not part.is_held]
        self.times = np.full(MOST_BREAKS * bool(self._parts), np.inf)

    def find(self, instants: Array) -> None:
        """Those between these instants. An `InputError` changes nothing."""
        if not self._parts or instants[0] == instants[-1]:
            return
        found = np.setdiff1d(split_at_breaks(instants, self._parts), instants)
        if len(found) > MOST_BREAKS:
            raise InputError(
                f"{self._parts[0].key}: jumps over {MOST_BREAKS:,} times within the horizon; use "
                "the mean of what switches so fast"
            )
        self.times[: len(found)], self.times[len(found) :] = found, np.inf
