"""All that a view shows, gathered from messages in bounded memory."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Any

from messaging.payloads.breach_words import key_of
from messaging.payloads.fleet_messages import (
    Assignment,
    Breach,
    FleetStatus,
    Refusal,
    Report,
    Stop,
    TaskProgress,
)
from messaging.payloads.plant_messages import Control, State, Status
from messaging.payloads.view_messages import MissionLayout, Outlook, Viewed

MOST_NAMES, MOST_TASKS = 1000, 20_000
KEPT_STEPS, KEPT_TRACK, _KEPT_VISITS, _KEPT_BREACHES = 600, 600, 200, 200
STALE_SECONDS = 3.0
_TRACK_METRES = 1.0
_KEPT_BY_ALL, _LEAST_KEPT = 10_000, 60  # of each kind, shared among a large fleet


@dataclass
class VehicleView:
    report: Report | None = None
    heard: float = -math.inf
    stops: list[Stop] = field(default_factory=list)
    track: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=KEPT_TRACK))
    visits: dict[tuple[str, int], tuple[str, float, float]] = field(default_factory=dict)


@dataclass
class PlantView:
    status: Status | None = None
    status_heard: float = -math.inf
    heard: float = -math.inf  # its latest state
    fell_back: float = -math.inf
    outlook: Outlook | None = None
    outlook_heard: float = -math.inf
    states: deque[State] = field(default_factory=lambda: deque(maxlen=KEPT_STEPS))
    controls: deque[Control] = field(default_factory=lambda: deque(maxlen=KEPT_STEPS))
    step_times: deque[tuple[float, float, float]] = field(  # when, the mean and the worst
        default_factory=lambda: deque(maxlen=KEPT_STEPS)
    )


class Overview:
    """Its `now`, and each time at which something was heard, are on the feed's own clock."""

    def __init__(self, is_live: bool = True) -> None:
        self.is_live, self.is_connected = is_live, True
        self.now = self.connected_at = 0.0
        self.layout: MissionLayout | None = None
        self.fleet: FleetStatus | None = None
        self.fleet_heard = -math.inf
        self.vehicles: dict[str, VehicleView] = {}
        self.plants: dict[str, PlantView] = {}
        self.tasks: dict[str, TaskProgress] = {}
        self.task_changes = 0
        self.breaches: dict[tuple[str, ...], Breach] = {}
        self.refusals: deque[tuple[float, Refusal]] = deque(maxlen=50)
        self._mission: str | None = None

    @property
    def mission(self) -> str:
        return self._mission or ""

    @property
    def t(self) -> float:
        """On the mission's clock."""
        times = [view.report.t for view in self.vehicles.values() if view.report]
        return max(times, default=self.fleet.t if self.fleet else 0.0)

    @property
    def _sharing(self) -> int:
        return len(self.plants) if self.is_live else 1

    def is_stale(self, heard: float, period: float = 0.0) -> bool:
        return not self.is_connected or self.now - heard > STALE_SECONDS + 2 * period

    def take(self, name: str, message: Viewed, now: float, retained: bool = False) -> None:
        if isinstance(message, Status | State | Control | Outlook):
            if name in self.plants or len(self.plants) < MOST_NAMES:
                self._take_of_a_plant(self.plants.setdefault(name, PlantView()), message, now)
        elif isinstance(message, Refusal):
            self.refusals.append((now, message))
        elif isinstance(message, Breach):
            self._take_breach(message)
        elif isinstance(message, MissionLayout | FleetStatus):
            self._take_of_the_fleet(message, now, retained)
        elif self._mission not in (None, message.mission):
            return
        elif isinstance(message, TaskProgress):
            if message.id in self.tasks or len(self.tasks) < MOST_TASKS:
                self.tasks[message.id] = message
                self.task_changes += 1
        elif name in self.vehicles or len(self.vehicles) < MOST_NAMES:
            view = self.vehicles.setdefault(name, VehicleView())
            if isinstance(message, Assignment):
                view.stops = message.tasks
            else:
                self._take_report(view, message, view.heard if retained else now)

    def forget_task(self, name: str) -> None:
        self.tasks.pop(name, None)
        self.task_changes += 1

    def _take_of_the_fleet(
        self, message: MissionLayout | FleetStatus, now: float, retained: bool
    ) -> None:
        if message.mission and message.mission != self._mission:
            is_known = self.fleet and self.fleet.mission
            if retained and is_known and isinstance(message, MissionLayout):
                return  # an earlier mission's
            self._begin(message.mission)
        if isinstance(message, MissionLayout):
            self.layout = message
            known = self.vehicles
            names = list(message.vehicles)[:MOST_NAMES]
            self.vehicles = {name: known.get(name) or VehicleView() for name in names}
        elif message.online or not self.fleet or message.instance == self.fleet.instance:
            is_another = message.online and self.fleet and message.instance != self.fleet.instance
            if is_another and message.t < self.t - STALE_SECONDS:  # it has started over
                self.vehicles = {k: VehicleView(stops=v.stops) for k, v in self.vehicles.items()}
                self.breaches.clear()
            self.fleet, self.fleet_heard = message, now
            for breach in message.broken:
                self._take_breach(breach)

    def _begin(self, mission: str) -> None:
        self._mission, self.layout, self.breaches = mission, None, {}
        self.tasks = {k: task for k, task in self.tasks.items() if task.mission == mission}
        self.task_changes += 1
        self.vehicles = {
            name: view
            for name, view in self.vehicles.items()
            if not view.report or view.report.mission == mission
        }

    def _take_report(self, view: VehicleView, report: Report, heard: float) -> None:
        if view.report and report.t < view.report.t - STALE_SECONDS:  # it has started over
            view.track.clear()
            view.visits.clear()
            self.breaches.clear()
        view.report, view.heard = report, heard
        if not view.track or math.dist(view.track[-1], report.position[:2]) > _TRACK_METRES:
            view.track.append(report.position[:2])
            _trim(view.track, len(self.vehicles))
        for service in report.served:
            stop = service.stop
            view.visits[stop.task, stop.visit] = task_name(stop), service.start, service.end
        while len(view.visits) > _KEPT_VISITS:
            del view.visits[next(iter(view.visits))]
        for breach in report.broken:
            self._take_breach(breach)

    def _take_breach(self, breach: Breach) -> None:
        known = self.breaches.get(key := key_of(breach))
        if breach.by > known.by if known else len(self.breaches) < _KEPT_BREACHES:
            self.breaches[key] = breach

    def _take_of_a_plant(
        self, view: PlantView, message: Status | State | Control | Outlook, now: float
    ) -> None:
        if isinstance(message, State):
            if view.states and message.t < view.states[-1].t - 1.0:  # a new run
                for kept in (view.states, view.controls, view.step_times):
                    kept.clear()
            view.states.append(message)
            _trim(view.states, self._sharing)
            view.heard = now
        elif isinstance(message, Control):
            view.controls.append(message)
            _trim(view.controls, self._sharing)
            if message.status == "fallback":
                view.fell_back = now
        elif isinstance(message, Outlook):
            view.outlook, view.outlook_heard = message, now
            if view.controls and now - view.heard < STALE_SECONDS:
                view.step_times.append((view.controls[-1].t, message.mean_step, message.worst_step))
        else:
            before = view.status
            if before and message.counters.get("fallback", 0) > before.counters.get("fallback", 0):
                view.fell_back = now if before.instance == message.instance else view.fell_back
            view.status, view.status_heard = message, now


def _trim(kept: deque[Any], sharing: int) -> None:
    while len(kept) > max(_KEPT_BY_ALL // sharing, _LEAST_KEPT):
        kept.popleft()


def task_name(stop: Stop) -> str:
    return stop.lane.area if stop.lane else stop.task or "(relay)"
