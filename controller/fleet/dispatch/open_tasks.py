"""The open tasks at one moment: where each will be, and which visits are too near to take away."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace as changed

from controller.fleet.area_keys import lane_of, order_of
from controller.fleet.dispatch.raised_lanes import clear_of_the_lost
from controller.fleet.motion import Motion
from controller.fleet.setup import Setup
from controller.fleet.task_keys import is_last, task_and_motion
from controller.fleet.task_registry import CLOSED, LATE
from controller.tasking.airspace.levels import Level
from controller.tasking.airspace.wind import Speeds, Wind
from controller.tasking.mission.spots import seat_offset, with_gates
from controller.tasking.mission.task_definition import Option, Task
from messaging.payloads.fleet_messages import Report, Stop, Vector
from messaging.recording.records import Airframe, Situation

COMMITTED = 5.0  # seconds before a visit, from which it is not taken away


class OpenTasks:
    """A committed visit that is handed over lasts `stretch` seconds longer than it was to."""

    def __init__(self, setup: Setup, situation: Situation, stretch: float = 0.0) -> None:
        self._setup, self._stretch = setup, stretch
        self._t = situation.t
        self._standings = situation.vehicles
        self._lingers = setup.mission.objective == "station-time"
        self.records = {record.id: record for record in situation.tasks}
        self.tasks: dict[str, Task] = {}
        self._motions: dict[str, Motion] = {}
        for record in situation.tasks:
            if record.stage not in CLOSED:
                task, motion = task_and_motion(setup.mission, record)
                if task.lane and situation.lost:
                    task = clear_of_the_lost(setup, task, situation.lost)
                    motion = motion._replace(origin=task.place.point or motion.origin)
                self.tasks[record.id], self._motions[record.id] = task, motion
        # Those of the file count even when done, so that a gate stays where it was planned.
        stacked = {task.id: task for task in setup.mission.tasks} | self.tasks
        gated = with_gates(setup.flown, list(stacked.values()))
        self.tasks = {task.id: task for task in gated if task.id in self.tasks}
        self.wind = _wind(setup, situation)

    def can_follow(self, name: str, frame: Airframe) -> bool:
        return self.speed(name) < frame.speed

    def speed(self, name: str) -> float:
        return math.hypot(*self._motions[name].velocity)

    def position(self, name: str, t: float) -> Vector:
        return self._motions[name].at(t)

    def height(self, name: str) -> float | None:
        """Down, for a task that is to be served at its own height."""
        return self.position(name, self._t)[2] if self.tasks[name].place.has_height else None

    def row(self, stop: Stop) -> int:
        """Which of its task's options a stop stands for."""
        options = self.tasks[stop.task].options
        misfit = [(abs(o.vehicles - stop.team), abs(o.duration - stop.duration)) for o in options]
        return misfit.index(min(misfit))

    def option(self, stop: Stop) -> Option:
        return self.tasks[stop.task].options[self.row(stop)]

    def placed(self, stop: Stop, frame: Airframe) -> Stop:
        """With the task's place and window as they now are."""
        task = self.tasks[stop.task]
        height = self.height(stop.task)
        least = self.option(stop).duration
        latest = min(task.latest if self._is_next(stop) else task.last_visit, task.closes - least)
        stop = changed(
            stop,
            exact_height=height is not None,
            linger=max(stop.duration - least, 0.0) if self._lingers or task.is_handed_over else 0.0,
            gate=task.gate,
            closes=task.closes if task.closes < math.inf else None,
            handed_over=task.is_handed_over,
            lane=order_of(task.lane) if task.lane else None,
        )
        seat, level = self._seat(stop, stop.start), Level(frame.layer, self._setup.mission.terrain)
        return changed(
            stop,
            position=level.over(seat) if height is None else (*seat, height),
            velocity=self._motions[stop.task].velocity,
            earliest=task.earliest if task.longest_gap is None else stop.start,
            latest=latest if latest < math.inf else None,
        )

    def left_at(self, stop: Stop) -> Vector:
        """Where its vehicle is when it is over."""
        if not stop.lane:
            north, east, _ = self.position(stop.task, max(stop.start + stop.duration, self._t))
            return north + stop.offset[0], east + stop.offset[1], stop.position[2]
        return self._setup.mission.sweep_level(lane_of(stop.lane)).over(stop.lane.path[-1])

    def committed_stops(self, steady: bool) -> dict[str, Stop]:
        """Each vehicle's visit that is under way or about to be; with `steady`, however far off."""
        stops = self._stops_in_service()
        if not steady:  # a patrol gives way at once
            stops = {k: s for k, s in stops.items() if not (s.lane and s.lane.is_patrolled)}
        in_service = {stop.task for stop in stops.values()}
        for name, report, stop in self._stops_ahead():
            near = steady or stop.start - self._t < COMMITTED or stop.task in in_service
            near = near and not (report.serving and report.serving.stop.lane)
            if name not in stops and near and (kept := self._kept(name, report, stop)):
                stops[name] = kept
        committed = self._in_teams(stops, in_service)
        return committed | self._reliefs_in_place(committed)

    def _reliefs_in_place(self, committed: dict[str, Stop]) -> dict[str, Stop]:
        """Whole teams that wait at a watch for their turn. A planned leg would lead by their
        layers, and bring them back too late."""
        on_watch = {stop.task: stop for stop in committed.values() if stop.handed_over}
        teams: dict[str, dict[str, Stop]] = defaultdict(dict)
        for name, standing in self._standings.items():
            report, stop = standing.report, next(iter(standing.stops), None)
            before = on_watch.get(stop.task) if stop and name not in committed else None
            if not (report and stop and before and stop.visit == before.visit + 1):
                continue
            task, start = self.tasks[stop.task], before.start + before.duration
            is_wanted = (
                not is_last(task, start)
                and task.capabilities <= self._setup.vehicle(name).capabilities
                and self.option(stop).vehicles == stop.team
            )
            start = min(max(start, stop.start), start + (task.longest_gap or 0.0))
            if is_wanted and self._waits_at(report, stop):
                kept = changed(
                    stop, start=start, duration=self._duration(name, report, stop, start)
                )
                teams[stop.task][name] = self.placed(kept, self._setup.airframes[name])
        return {
            name: stop
            for team in teams.values()
            for name, stop in team.items()
            if len(team) == stop.team
        }

    def _waits_at(self, report: Report, stop: Stop) -> bool:
        """In the air at the stop's own place, at any height, and free to serve it."""
        if report.phase == "ground" or not _is_free(report) or stop.sortie > report.sorties:
            return False
        away = math.dist(report.position[:2], self._seat(stop, self._t))
        return away <= self._setup.mission.fleet.reach + math.hypot(*stop.gate)

    def _stops_in_service(self) -> dict[str, Stop]:
        stops = {}
        for name, standing in self._standings.items():
            service = standing.report.serving if standing.report else None
            if standing.report and service and self._is_next(service.stop):
                start = service.end - service.stop.duration
                duration = self._duration(name, standing.report, service.stop, start)
                stops[name] = changed(service.stop, start=start, duration=duration)
        return stops

    def _stops_ahead(self) -> Iterator[tuple[str, Report, Stop]]:
        """The vehicles that are in the air for a stop, each with its report and that stop."""
        for name, standing in self._standings.items():
            report = standing.report
            if report and report.phase != "ground" and standing.stops and _is_free(report):
                stop = standing.stops[0]
                if self._is_next(stop) and stop.sortie <= report.sorties:
                    yield name, report, stop

    def _in_teams(self, stops: dict[str, Stop], in_service: set[str]) -> dict[str, Stop]:
        """A team starts together. One that lacks a member is let go, unless it has begun."""
        teams: dict[str, dict[str, Stop]] = defaultdict(dict)
        for name, stop in stops.items():
            teams[stop.task][name] = stop
        committed = {}
        for task, team in teams.items():
            if task in in_service or len(team) == next(iter(team.values())).team:
                start = max(stop.start for stop in team.values())
                for name, stop in team.items():
                    frame = self._setup.airframes[name]
                    committed[name] = self.placed(changed(stop, start=start), frame)
        return committed

    def _duration(self, name: str, report: Report, stop: Stop, start: float) -> float:
        """As its task now asks, and on a watch as long as its battery allows."""
        task, asked = self.tasks[stop.task], self.option(stop).duration
        if task.lane:
            return stop.duration
        if not task.is_handed_over:
            return max(stop.duration, asked) if self._lingers else asked
        planned = next((s for s in self._standings[name].stops[:1] if s.task == stop.task), stop)
        spare = self._setup.flown_vehicle(name).endurance - report.flown
        end = min(
            max(planned.start + planned.duration, self._t) + self._stretch,
            report.t + spare - self._setup.seconds_home(name, stop.position, self.wind),
            task.last_end(start),
            math.inf if self._lingers else task.watched_until - (task.longest_gap or 0.0),
        )
        return max(end - start, asked)

    def _is_next(self, stop: Stop) -> bool:
        return stop.task in self.tasks and stop.visit == self.records[stop.task].turn

    def _seat(self, stop: Stop, t: float) -> tuple[float, float]:
        """North and east of the vehicle's own place at the task."""
        north, east, _ = self.position(stop.task, t)
        aside = seat_offset(self._setup.mission.fleet, stop.team, stop.seat)
        return north + aside[0] + stop.offset[0], east + aside[1] + stop.offset[1]

    def _kept(self, name: str, report: Report, stop: Stop) -> Stop | None:
        """The stop that a vehicle is flying to, if it can still be made."""
        frame, vehicle = self._setup.airframes[name], self._setup.vehicle(name)
        task, option = self.tasks[stop.task], self.option(stop)
        waits = any(other in self.records for other in task.after)
        equipped = task.capabilities <= vehicle.capabilities and self.can_follow(stop.task, frame)
        if waits or not equipped or option.vehicles != stop.team:
            return None
        stop = self.placed(stop, frame)
        start = max(self.arrival(name, report, stop), task.earliest, min(stop.start, task.latest))
        duration = self._duration(name, report, stop, start) if start < math.inf else 0.0
        home = self._setup.seconds_home(
            name, self.left_at(stop) if stop.lane else stop.position, self.wind
        )
        aloft = report.flown + start + duration + home - report.t
        aloft += self._setup.mission.fleet.landing_reserve
        # A take-off waits for the next state, so even a punctual vehicle is a little behind.
        latest = task.last_start(option.duration)
        if start == math.inf or start > latest + LATE or aloft > vehicle.endurance:
            return None
        return changed(stop, start=start, duration=duration)

    def arrival(self, name: str, report: Report, stop: Stop) -> float:
        """At full speed from its report, by way of its layer unless it is above the stop."""
        mission, frame = self._setup.mission, self._setup.airframes[name]
        router = mission.zones.router(frame.layer)
        way = router.way(router.nearest_free(report.position).tolist(), self._seat(stop, self._t))
        if way is None:
            return math.inf
        speeds = Speeds(frame.speed, frame.airspeed or math.inf, frame.airspeed_per_axis)
        away = float(speeds.calm_metres(np.diff(way, axis=0), self.wind).sum())
        away = max(away - mission.fleet.reach, 0.0)
        is_above = away <= math.hypot(*stop.gate)
        vertical = abs(report.position[2] - stop.position[2])
        last = report.served[-1].stop if report.served else None
        if not (is_above or self._setup.hops(name, last, stop)):
            ends, level = (report.position, stop.position), self._setup.level(name)
            vertical = sum(abs(point[2] - level.over(point)[2]) for point in ends)
        return max(report.t + away / frame.speed + vertical / frame.climb, self._t)


def _is_free(report: Report) -> bool:
    return not (report.order or report.must_return)


def _wind(setup: Setup, situation: Situation) -> Wind:
    """The strongest that a vehicle in the air measures, or has measured; or else the forecast."""
    reports = [s.report for s in situation.vehicles.values() if s.report and s.report.wind]
    reports = [report for report in reports if report.phase != "ground"] or reports
    winds = [report.wind for report in reports if report.wind]
    return max(winds, key=lambda wind: math.hypot(*wind), default=setup.mission.wind)
