"""What a simulated fleet really did, to set beside what it reported."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import shapely
from msgspec.structs import replace as changed

from controller.fleet.area_keys import area_of
from controller.fleet.setup import Setup
from controller.fleet.task_keys import task_and_motion, task_of
from controller.fleet.task_registry import LATE
from controller.runtime.simulation.broken_limits import BrokenLimit
from controller.tasking.mission.spots import seat_offset
from controller.tasking.sweeping.coverage import COVERED, Coverage, nothing_seen
from messaging.payloads.fleet_messages import Report, Service, Stop, TaskProgress
from plant.arrays import Array

_MEASURED = 0.002  # of an area, by which its coverage by reports may be too high
_NOISE = 1.2  # reaches; a navigator decides by its measurement


class Served(NamedTuple):
    """Times are the simulation's. `off` is the true distance at the start, and at worst."""

    vehicle: str
    task: str
    start: float
    end: float
    off: tuple[float, float]


@dataclass
class FleetRun:
    setup: Setup
    period: float
    tasks: dict[str, TaskProgress] = field(default_factory=dict)
    seen_at: dict[str, float] = field(default_factory=dict)
    losses: dict[str, float] = field(default_factory=dict)
    broken_limits: dict[str, list[BrokenLimit]] = field(default_factory=dict)  # by vehicle
    origin: float = 0.0  # of the mission's clock, on the simulation's
    _found_done: set[str] = field(default_factory=set)
    _rows: list[Array] = field(default_factory=list)
    _sweeping: dict[tuple[str, int], list[int]] = field(default_factory=dict)  # by area and vehicle
    _services: dict[tuple[str, str, int], tuple[Service, float]] = field(default_factory=dict)

    def add(self, positions: list[list[float]], reports: dict[str, Report]) -> None:
        names = self.setup.airframes
        flying = [name in reports and reports[name].phase != "ground" for name in names]
        for k, name in enumerate(names):
            service = reports[name].serving if name in reports and name not in self.losses else None
            if service and service.stop.lane:
                self._sweeping.setdefault((service.stop.lane.area, k), []).append(len(self._rows))
        self._rows.append(np.column_stack([positions, flying]).astype(float))

    def lose(self, name: str, t: float) -> None:
        self.losses.setdefault(name, t)

    def see_task(self, record: TaskProgress) -> None:
        if record.stage != "done":
            self._found_done.discard(record.id)  # a daemon has started the mission over
        elif record.id not in self.tasks:
            self._found_done.add(record.id)
        self.tasks[record.id] = record
        self.seen_at.setdefault(record.id, len(self._rows) * self.period)

    def see_report(self, name: str, report: Report) -> None:
        self.origin = report.origin
        for service in report.served:
            key = name, service.stop.task, service.stop.visit
            self._services.setdefault(key, (service, report.origin))

    @property
    def t(self) -> Array:
        return np.arange(len(self._rows), dtype=float) * self.period

    def tracks(self) -> Array:
        """By step and vehicle: north, east, down, and whether it flies."""
        return np.array(self._rows)

    def served(self) -> list[Served]:
        """The visits that were reported, in the order of their starts."""
        tracks, t = self.tracks(), self.t
        names = list(self.setup.airframes)
        found = []
        for (name, task, _), (service, origin) in self._services.items():
            start, end = service.start + origin, service.end + origin
            during = (t > start - self.period / 2) & (t < end + self.period / 2)
            task = service.stop.lane.area if service.stop.lane else task
            if start >= 0 and during.any() and task in self.tasks:
                positions = tracks[during, names.index(name), :3]
                metres = self._distances(service.stop, t[during] - origin, positions)
                found.append(Served(name, task, start, end, off=(metres[0], metres.max())))
        return sorted(found, key=lambda served: served.start)

    def coverage(self, area: str) -> Coverage:
        """By the true tracks, while the vehicles said that they swept it."""
        mission, tracks, flown = self.setup.mission, self.tracks(), []
        for (name, vehicle), steps in self._sweeping.items():
            for run in (
                np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1) if name == area else ()
            ):
                flown.append(tracks[run, vehicle])
        wanted = area_of(mission, self.tasks[area])
        return nothing_seen(mission.target_of(wanted)).after(flown, wanted.swath)

    def completed(self) -> list[str]:
        """The tasks that are said to be done, and that a vehicle truly began in time and place."""
        firsts = {served.task: served for served in reversed(self.served())}
        return [
            name
            for name, first in firsts.items()
            if self.tasks[name].stage == "done" and self._began_rightly(first)
        ]

    def done_before(self) -> list[str]:
        """The tasks that the daemon or the broker remembered as done from an earlier flight."""
        earlier = self._found_done - {served.task for served in self.served()}
        return [name for name in self.tasks if name in earlier]

    def _distances(self, stop: Stop, times: Array, positions: Array) -> Array:
        """From the vehicle's own place at the task. Times are on the mission's clock."""
        if stop.lane:
            return np.asarray(
                shapely.distance(
                    shapely.LineString(stop.lane.path), shapely.points(positions[:, :2])
                )
            )
        _, motion = task_and_motion(self.setup.mission, self.tasks[stop.task])
        apart = positions - motion.track(times)
        apart[:, :2] -= seat_offset(self.setup.mission.fleet, stop.team, stop.seat)
        apart[:, :2] -= stop.offset
        return np.linalg.norm(apart[:, : 3 if stop.exact_height else 2], axis=1)

    def _began_rightly(self, first: Served) -> bool:
        if self.tasks[first.task].sweep:
            return self.coverage(first.task).share >= COVERED - _MEASURED
        unvisited = changed(self.tasks[first.task], end=None)  # so with its first window
        task = task_of(self.setup.mission, unvisited)
        latest = task.last_start(task.shortest_option) + LATE
        in_time = task.earliest <= first.start - self.origin + 1e-6 <= latest
        return in_time and first.off[0] <= _NOISE * self.setup.mission.fleet.reach
