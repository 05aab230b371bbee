"""Places that lie straight above one another."""

from typing import Any

import numpy as np

from controller.tasking.mission.definition import MissionDefinition
from plant.arrays import AnyArray


class Verticals:
    """Each vertical line has a `number`. A team's place, or one with no height, is on none."""

    def __init__(self, mission: MissionDefinition) -> None:
        points, tasks = mission.points, mission.tasks
        alone, gated = np.zeros((2, len(points)), bool)
        alone[: len(tasks)] = [t.largest_team > 1 or not t.place.has_height for t in tasks]
        gated[: len(tasks)] = [any(task.gate) for task in tasks]
        keys = np.column_stack([points[:, :2], alone * (1 + np.arange(len(points)))])
        self.number = np.unique(keys.round(2), axis=0, return_inverse=True)[1].ravel()
        levels = np.column_stack([self.number, points[:, 2]])
        rank = np.unique(levels, axis=0, return_inverse=True)[1].ravel()
        self._rank = rank * np.isin(self.number, self.number[gated])

    def is_direct(self, origins: Any, ends: Any) -> AnyArray:
        """Whether a leg runs straight up or down, past no task that another vehicle may serve."""
        neighbours = np.abs(self._rank[origins] - self._rank[ends]) <= 1
        return np.asarray((self.number[origins] == self.number[ends]) & neighbours)
