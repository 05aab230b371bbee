"""What a recorded fleet did, gathered for a debrief."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from messaging.payloads.breach_words import in_words, key_of
from messaging.payloads.fleet_messages import (
    Assignment,
    Breach,
    Report,
    Service,
    TaskProgress,
    Vector,
)
from messaging.payloads.plant_messages import Control
from messaging.payloads.view_messages import MissionLayout, Viewed
from plant.arrays import Array

_MOST_POINTS, _MOST_INCIDENTS = 8000, 2000
_ONE_INCIDENT = 10.0  # seconds between the fallbacks of one
_SETTLING = 2.0  # seconds in which a plan is still the first, as an area's lanes come in a second
_ORDERS = {"": "told to resume", "hold": "told to hold", "return": "called home"}


class FlightIncident(NamedTuple):
    t: float
    vehicle: str
    what: str
    position: Vector | None


class FlightHistory:
    def __init__(self) -> None:
        self.tasks: dict[str, TaskProgress] = {}
        self.planned: dict[str, tuple[str, float]] = {}  # each task's first vehicle and start
        self.services: dict[tuple[str, str, int], Service] = {}  # by vehicle, task and visit
        self.reports: dict[str, Report] = {}  # the latest
        self.most_flown: dict[str, float] = defaultdict(float)
        self.nearest: dict[str, Report] = {}  # the one in which each came nearest to another
        self.began: float | None = None  # Unix time of the mission's start
        self._incidents: list[FlightIncident] = []
        self._breaches: dict[tuple[str, ...], Breach] = {}
        self._points: dict[str, list[tuple[float, ...]]] = defaultdict(list)
        self._spacing: dict[str, float] = defaultdict(float)
        self._first_planned: dict[str, float] = {}
        self.end = 0.0
        self._fell_back: dict[str, float] = {}
        self._silence = math.inf

    def take(self, t: float, name: str, message: Viewed) -> None:
        if isinstance(message, Report) or (isinstance(message, Control) and name in self.reports):
            self.end = max(self.end, t)
        if isinstance(message, MissionLayout):
            self._silence = message.silence
        elif isinstance(message, Report):
            self._take_report(name, message)
        elif isinstance(message, TaskProgress):
            self.tasks[message.id] = message
        elif isinstance(message, Breach):
            self._breaches[key_of(message)] = message
        elif isinstance(message, Assignment):
            for stop in reversed(message.tasks):
                task = stop.lane.area if stop.lane else stop.task
                if task and t <= self._first_planned.setdefault(task, t) + _SETTLING:
                    self.planned[task] = name, stop.start
        elif isinstance(message, Control) and message.status == "fallback" and name in self.reports:
            if t > self._fell_back.get(name, -math.inf) + _ONE_INCIDENT:
                self._note(name, self.reports[name], "its commands fell back")
            self._fell_back[name] = t

    def track(self, name: str) -> Array:
        """Time, north, east, down, the endurance used, and whether it flies; in order of time."""
        points = np.reshape(self._points.get(name, []), (-1, 6))
        return points[np.argsort(points[:, 0], kind="stable")]

    def incidents(self) -> list[FlightIncident]:
        found = list(self._incidents)
        for name, last in self.reports.items():
            is_lost = last.t < self.end - self._silence
            if is_lost or last.phase != "ground":
                what = "fell silent for good" if is_lost else "in the air as the recording ends"
                found.append(FlightIncident(last.t, name, what, last.position))
        for breach in self._breaches.values():
            position = self.position_at(breach.vehicle, breach.t)
            found.append(FlightIncident(breach.t, breach.vehicle, in_words(breach), position))
        return sorted(found, key=lambda incident: incident.t)

    def position_at(self, name: str, t: float) -> Vector | None:
        if not len(track := self.track(name)) or t < track[0, 0] - _SETTLING:
            return None
        north, east, down = (float(np.interp(t, track[:, 0], axis)) for axis in track.T[1:4])
        return north, east, down

    def _take_report(self, name: str, report: Report) -> None:
        last, self.reports[name] = self.reports.get(name), report
        if self.began is None:
            self.began = report.saved - report.t
        self.most_flown[name] = max(self.most_flown[name], report.flown)
        for service in report.served:
            self.services[name, service.stop.task, service.stop.visit] = service
        least = self.nearest[name].nearest if name in self.nearest else None
        if report.nearest is not None and (least is None or report.nearest < least):
            self.nearest[name] = report
        if last:
            self._compare(name, last, report)
        points, flies = self._points[name], report.phase != "ground"
        if not points or abs(report.t - points[-1][0]) >= self._spacing[name] or not flies:
            points.append((report.t, *report.position, report.flown, flies))
        if len(points) > _MOST_POINTS:
            points[:] = points[::2]
            self._spacing[name] = (points[-1][0] - points[0][0]) / len(points)

    def _compare(self, name: str, last: Report, report: Report) -> None:
        if last.phase != "ground" and (gap := report.t - last.t) > self._silence:
            self._note(name, last, f"silent for {gap:,.0f} s")
        if last.applied != report.applied and report.phase != "ground":
            what = "handed back to Opora" if report.applied else "taken over, or in a failsafe"
            self._note(name, report, what)
        if report.must_return and not last.must_return:
            self._note(name, report, "turned home by its endurance")
        if report.order != last.order:
            self._note(name, report, _ORDERS[report.order])

    def _note(self, name: str, report: Report, what: str) -> None:
        if len(self._incidents) < _MOST_INCIDENTS:
            self._incidents.append(FlightIncident(report.t, name, what, report.position))
