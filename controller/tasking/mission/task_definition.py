"""What is to be served: a task, an area and its lanes."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from controller.tasking.mission.place_definition import Offset, Place

MOST_VISITS_OF_A_TASK = 200


class Option(NamedTuple):
    """One way to serve a task: a row of its benefit table."""

    vehicles: int
    duration: float
    value: float


class Lane(NamedTuple):
    """One pass over an area. Without terrain it is flown at `down`, and with it at `height`."""

    area: str
    path: tuple[Offset, ...]
    swath: float
    height: float
    down: float
    is_patrolled: bool = False

    @property
    def metres(self) -> float:
        return sum(itertools.starmap(math.dist, itertools.pairwise(self.path)))


@dataclass(frozen=True)
class Task:
    id: str
    place: Place
    options: tuple[Option, ...]
    earliest: float = 0.0
    latest: float = math.inf
    capabilities: frozenset[str] = frozenset()
    after: tuple[str, ...] = ()
    longest_gap: float | None = None  # None: one visit
    last_visit: float = math.inf
    gate: tuple[float, float] = (0.0, 0.0)  # from its place to where its vehicle climbs
    longest_duration: float | None = None
    closes: float = math.inf
    half_life: float = math.inf
    fades_from: float = 0.0
    latest_follows_gap: bool = False  # as it does where it is not given
    lane: Lane | None = None  # that begins at its place

    @property
    def counts_as(self) -> str:
        """Towards `max_tasks`."""
        return self.lane.area if self.lane else self.id

    @property
    def watched_until(self) -> float:
        return min(self.last_visit, self.closes)

    @property
    def is_handed_over(self) -> bool:
        """Whether the planner chooses when each visit gives way to the next."""
        return self.longest_gap is not None and self.longest_duration is not None

    @property
    def fades(self) -> bool:
        return self.half_life < math.inf

    def share_left(self, start: float) -> float:
        """Of its value, if its first visit starts then."""
        return float(0.5 ** (max(start - self.fades_from, 0.0) / self.half_life))

    def longest(self, duration: float) -> float:
        return max(duration, self.longest_duration or 0.0)

    def last_start(self, duration: float) -> float:
        """Of its first visit."""
        return min(self.latest, self.closes - duration)

    def last_end(self, start: float) -> float:
        """For a vehicle that lingers."""
        longest = math.inf if self.longest_duration is None else self.longest_duration
        return min(self.closes, start + longest)

    @cached_property
    def shortest_option(self) -> float:
        return min(option.duration for option in self.options)

    @property
    def longest_option(self) -> float:
        return max(option.duration for option in self.options)

    @property
    def largest_team(self) -> int:
        return max(option.vehicles for option in self.options)

    @property
    def value(self) -> float:
        return max(option.value for option in self.options)

    def visit_counts(self, duration: float) -> range:
        """From what the latest first visit needs, to one more than the earliest one needs."""
        if self.longest_gap is None:
            return range(1, 2)
        until, gap = self.watched_until, self.longest_gap
        fewest, most = (
            max(math.ceil((until - min(first, until)) / max(length + gap, 1e-9) - 1e-9), 1)
            for first, length in ((self.latest, self.longest(duration)), (self.earliest, duration))
        )
        most = min(most, MOST_VISITS_OF_A_TASK) if self.is_handed_over else most
        return range(min(fewest, most), most + 2)

    @property
    def most_visits(self) -> int:
        return max(self.visit_counts(option.duration)[-1] for option in self.options)


class Area(NamedTuple):
    """`task` has its id, value, times and needs. `shape` is a line for a corridor."""

    task: Task
    shape: Any
    swath: float
    height: float
    down: float

    @property
    def id(self) -> str:
        return self.task.id

    @property
    def is_patrolled(self) -> bool:
        return self.task.longest_gap is not None
