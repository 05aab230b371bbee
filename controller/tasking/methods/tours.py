"""One vehicle's best tour through every set of tasks, by Bellman's equation over subsets.

With windows and a free take-off, one best way to each set and last task is not enough: a label
is dropped only if another is no worse in every respect.
"""

import math
import time
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

from controller.tasking.mission.mission import Mission
from controller.tasking.mission.task_definition import Option
from controller.tasking.routing.draft import FOREVER, SLACK, within_endurance
from plant.arrays import AnyArray

MOST_TASKS = 62  # a set is the bits of one number
_RIVALS = 6  # labels of each set and last task that the others are compared with


class Labels(NamedTuple):
    """Tours so far, all with the same number of tasks."""

    tasks: AnyArray
    last: AnyArray  # a row of `Tours.ways`
    parent: AnyArray
    lost: AnyArray  # value, negated
    effort: AnyArray
    ready: AnyArray  # to leave the last task
    busy: AnyArray  # seconds in the air, without waiting
    hurry: AnyArray  # the latest take-off, negated

    def where(self, chosen: AnyArray) -> "Labels":
        return Labels(*(column[chosen] for column in self))


class TooMany(Exception):
    """More tours than there is room or time for."""


class Tours:
    """For each set that the vehicle can fly: its bits, most value, and least effort for that."""

    def __init__(self, mission: Mission, vehicle: int, most_labels: int, deadline: float) -> None:
        if len(mission.tasks) > MOST_TASKS:
            raise TooMany
        self._mission, self._aircraft = mission, mission.vehicles[vehicle]
        self.ways = [
            (number, option)
            for number, task in enumerate(mission.tasks)
            for option in task.options
            if option.vehicles == 1 and task.capabilities <= self._aircraft.capabilities
        ]
        places = [*range(len(mission.tasks)), mission.base(vehicle)]
        self._seconds = mission.legs.seconds(vehicle, *np.ix_(places, places))
        self._effort = mission.legs.effort(vehicle, *np.ix_(places, places))
        # A table may make the way home shorter through other tasks than straight.
        self._home = dijkstra(
            csgraph_from_dense(self._seconds.T, null_value=math.inf), indices=len(places) - 1
        )
        self._place = np.array([task for task, _ in self.ways] + [len(places) - 1])
        start = 0, len(self.ways), 0, 0.0, 0.0, self._aircraft.available, 0.0, -FOREVER
        self._layers = [Labels(*(np.array([entry]) for entry in start))]
        while len(self._layers) <= self._aircraft.max_tasks:
            if not len((layer := self._next(most_labels, deadline)).tasks):
                break
            self._layers.append(layer)
            most_labels -= len(layer.tasks)
        finished = [self._finished(depth) for depth in range(len(self._layers))]
        self.tasks, self.value, self.effort, self._depth, self._label = map(
            np.concatenate, zip(*finished, strict=True)
        )

    def order(self, tour: int) -> list[tuple[int, Option]]:
        order, label = [], self._label[tour]
        for layer in self._layers[self._depth[tour] : 0 : -1]:
            order.append(self.ways[layer.last[label]])
            label = layer.parent[label]
        return order[::-1]

    def _next(self, room: int, deadline: float) -> Labels:
        labels = self._layers[-1]
        parts = [labels.where(np.zeros(0, int))]
        for number in dict.fromkeys(task for task, _ in self.ways):
            ways = [way for way, (task, _) in enumerate(self.ways) if task == number]
            extended = zip(*(self._extended(labels, way) for way in ways), strict=True)
            parts.append(_undominated(Labels(*map(np.concatenate, extended))))
            room -= len(parts[-1].tasks)
            if room < 0 or time.monotonic() > deadline:
                raise TooMany
        return Labels(*map(np.concatenate, zip(*parts, strict=True)))

    def _extended(self, labels: Labels, way: int) -> Labels:
        number, option = self.ways[way]
        task = self._mission.tasks[number]
        needed = sum(1 << k for k in self._mission.before[number])
        origin = self._place[labels.last]
        free = labels.tasks & (needed | 1 << number) == needed
        parent = np.flatnonzero(free & np.isfinite(self._seconds[origin, number]))
        old, origin = labels.where(parent), origin[parent]
        leg = self._seconds[origin, number]
        start, latest = np.maximum(old.ready + leg, task.earliest), task.last_start(option.duration)
        new = Labels(
            tasks=old.tasks | 1 << number,
            last=np.full(len(parent), way),
            parent=parent,
            lost=old.lost - option.value,
            effort=old.effort + self._effort[origin, number],
            ready=start + option.duration,
            busy=old.busy + leg + option.duration,
            hurry=np.maximum(old.hurry, old.busy + leg - latest),
        )
        return new.where((start <= latest + SLACK) & self._returns(new, self._home[number]))

    def _returns(self, labels: Labels, seconds: AnyArray) -> AnyArray:
        aloft = np.maximum(labels.busy, labels.ready + labels.hurry) + seconds
        return np.asarray(within_endurance(aloft, self._aircraft.endurance))

    def _finished(self, depth: int) -> tuple[AnyArray, ...]:
        labels = self._layers[depth]
        last = self._place[labels.last]
        effort = labels.effort + self._effort[last, -1]
        able = np.flatnonzero(self._returns(labels, self._seconds[last, -1]))
        able = able[np.lexsort((effort[able], labels.lost[able].round(9), labels.tasks[able]))]
        best = able[_firsts(labels.tasks[able])]
        return labels.tasks[best], -labels.lost[best], effort[best], np.full(len(best), depth), best


def _firsts(keys: AnyArray) -> AnyArray:
    return np.diff(keys, prepend=-1) != 0


def _undominated(labels: Labels) -> Labels:
    """Among labels with one last task. A few that are dominated may stay, which costs only time."""
    labels = labels.where(np.lexsort((labels.ready, labels.effort, labels.lost, labels.tasks)))
    marks, rest, kept = np.stack(labels[3:]), np.arange(len(labels.tasks)), []
    for _ in range(_RIVALS):
        first = _firsts(labels.tasks[rest])
        kept.append(rest[first])
        rival = kept[-1][np.cumsum(first) - 1]
        rest = rest[(marks[:, rest] < marks[:, rival] - SLACK / 100).any(axis=0)]
    return labels.where(np.concatenate([*kept, rest]))
