"""What a vehicle knows of its flight, whichever mode it is in."""

import itertools
import math
from collections import deque

import numpy as np

from controller.fleet.motion import stop_motion
from controller.fleet.setup import Setup
from controller.fleet.task_registry import LATE
from controller.tasking.airspace.terrain import ROOM
from controller.tasking.airspace.wind import Wind
from messaging.payloads.fleet_messages import Assignment, Order, Report, Service, Stop, Vector
from messaging.payloads.vehicle_messages import VehicleStatus
from plant.airspace import Airspace

_REMEMBERED_VISITS, _REMEMBERED_INTERVALS = 16, 8
_SHORTEST_GAP = 1.0  # seconds between two states, beyond which the vehicle was silent
_LONGEST_UNCHECKED = 5.0  # seconds
_OFF_THE_GROUND = 2.0  # metres above or below the pad, for a vehicle that does not say
_NEAR_THE_PAD = 4.0  # times the fleet's reach
_LANDING_HEIGHT = 3.0  # metres over the pad, from where an autopilot lands by itself


class FlightState:
    """It outlives every mode, and a fault. Times are on the mission's clock."""

    def __init__(self, setup: Setup, name: str) -> None:
        self._setup, self._name = setup, name
        self._frame = setup.airframes[name]
        self._vehicle = setup.vehicle(name)
        self._reach = setup.mission.fleet.reach
        self.assignment = Assignment(0, [])
        self.t = 0.0
        self.position = self._frame.pad
        self.velocity: Vector = (0.0, 0.0, 0.0)
        self.flown = 0.0  # seconds of endurance that are used
        self.sorties = 0
        self.ready = self._vehicle.available  # when it may next take off
        self.served: deque[Service] = deque(maxlen=_REMEMBERED_VISITS)
        self.tasks: list[str] = []  # that count towards its `max_tasks`
        self.must_return = False  # its endurance would not get it home any later
        self.was_tasked = False  # until then, one that is found in the air is left there
        self.launches = False  # whether a bridge takes off and lands for it
        self.landed = True  # as that bridge says
        self.refused: dict[str, str] = {}  # by task, why it cannot be flown to
        self.order: Order = ""
        self.wind: Wind | None = None  # as it is measured
        self.home = self._pad = self._frame.pad  # where it is to land, and where it first stood
        self.elapsed = 0.0  # since the state before
        self.unseen = 0.0  # of the seconds before this state, those in which it was not ours
        self._was_overruled = False
        self._says_if_landed = False
        self._was_lifted = False  # by a pilot, on the battery with which its sortie will begin
        self._intervals: deque[float] = deque(maxlen=_REMEMBERED_INTERVALS)
        self._check_at = -math.inf
        self._located = False
        self._airspace: Airspace | None = None

    def follow(self, assignment: Assignment) -> None:
        self.assignment = assignment
        self._check_stops()

    def hear(self, vehicle: VehicleStatus) -> None:
        """A real vehicle returns to where it stood, which may be a little off its pad."""
        self.launches, self.landed = vehicle.launch != "off", vehicle.landed
        self._says_if_landed = True
        known = self._airspace.envelope if self._airspace else None
        if vehicle.envelope and vehicle.envelope != known:
            self._airspace = Airspace(vehicle.envelope)
            self.home = self._pad = vehicle.envelope.home
            self._check_stops()

    def resume(self, report: Report) -> None:
        self.t, self.position, self._located = report.t, report.position, True
        self.flown = report.flown
        self.sorties = report.sorties
        self.ready = report.ready
        self.served.extend(report.served)
        self.tasks = report.tasks
        self.was_tasked = report.sorties > 0
        self._was_lifted = report.phase == "ground" and not report.applied
        self.order, self.must_return, self.wind = report.order, report.must_return, report.wind

    def note_overruled(self) -> None:
        """Something else flies it."""
        self._was_overruled = True

    def is_aloft(self, position: Vector) -> bool:
        if self._says_if_landed:
            return not self.landed
        return abs(position[2] - self.home[2]) > _OFF_THE_GROUND

    def note_lifted(self, is_aloft: bool) -> None:
        """Between its sorties, whether a pilot has it in the air."""
        if is_aloft and not self._was_lifted and self._vehicle.turnaround is not None:
            self.flown = 0.0
        self._was_lifted = is_aloft

    def give_up(self, task: str, reason: str) -> None:
        self.refused = self.refused | {task: reason}

    def advance(self, t: float, position: Vector, velocity: Vector, airborne: bool) -> float:
        """Take a new state. Returns the seconds since the one before."""
        elapsed = max(t - self.t, 0.0) if self._located else 0.0
        self.t, self.position, self.velocity = t, position, velocity
        self._located = True
        usual = min(self._intervals, default=0.0)
        is_gap = elapsed > min(max(_SHORTEST_GAP, 2.5 * usual), self._setup.mission.fleet.silence)
        self.unseen, self._was_overruled = elapsed if is_gap or self._was_overruled else 0.0, False
        self.elapsed = elapsed
        if elapsed:
            self._intervals.append(elapsed)
        if airborne:
            self.flown += elapsed
        return elapsed

    def take_off(self, sortie: int = 0) -> None:
        self.sorties = max(self.sorties + 1, sortie)
        self.home, self._check_at = self._pad, -math.inf
        if self._vehicle.turnaround is not None and not self._was_lifted:  # a fresh battery
            self.flown = 0.0
        self._was_lifted = False

    def land(self) -> None:
        self.must_return = False
        self.ready = self.t + (self._vehicle.turnaround or 0.0)

    def check_endurance(self) -> None:
        """The way home takes some finding, so this looks the more often the less time is spare."""
        left = self._vehicle.endurance - self._setup.mission.fleet.landing_reserve - self.flown
        if self.must_return or left == math.inf or self.t < self._check_at:
            return
        wind, frame = self.wind or self._setup.mission.wind, self._frame
        spare = left - self._setup.seconds_home(self._name, self.stopping_point(), wind, self.home)
        spare -= math.hypot(*self.velocity[:2]) / (frame.acceleration or math.inf)
        self.must_return = spare < min(self.elapsed, _SHORTEST_GAP)
        self._check_at = self.t + min(spare / 20, _LONGEST_UNCHECKED)

    def stopping_point(self) -> Vector:
        (north, east, down), (vn, ve, vd), frame = self.position, self.velocity, self._frame
        level = math.hypot(vn, ve) / (frame.acceleration or math.inf) / 2
        upright = abs(vd) / (frame.climb_acceleration or math.inf) / 2
        point = north + vn * level, east + ve * level, down + vd * upright
        zones, terrain = self._setup.mission.zones, self._setup.mission.terrain
        if terrain and not self.is_over_pad(_NEAR_THE_PAD):
            lowest = float(terrain.floor(np.array(point))) + terrain.clearance + ROOM / 2
            point = point[0], point[1], min(point[2], -lowest)
        return self.position if zones and zones.objection(point, [point[2]]) else point

    def accept_work(self) -> None:
        self.was_tasked = True

    def end_visit(self, stop: Stop, start: float) -> None:
        self.served.append(Service(stop, start, end=self.t))
        name = stop.lane.area if stop.lane else stop.task
        if self._vehicle.max_tasks < math.inf and name not in self.tasks:
            self.tasks = [*self.tasks, name]

    def next_stop(self) -> Stop | None:
        """The first one that is neither made, nor too late, nor called off, nor refused."""
        for stop in self.assignment.tasks:
            too_late = stop.latest is not None and self.t > stop.latest + LATE
            made = any(is_same_visit(service.stop, stop) for service in self.served)
            called_off = bool(stop.task) and stop.task == self.assignment.leave
            if not (too_late or made or called_off or stop.task in self.refused):
                return stop
        return None

    def due_stop(self) -> Stop | None:
        """The next one, once the vehicle is ready and the take-off for it is due."""
        stop = None if self.order else self.next_stop()
        return stop if stop and self.t >= max(self.ready, stop.takeoff or 0.0) else None

    def pad(self) -> Stop:
        north, east, down = self.home
        return self.place((north, east, down - _LANDING_HEIGHT if self.launches else down))

    def hovering_place(self) -> Stop:
        """Where it can stop. An autopilot's take-off is not undone."""
        north, east, down = self.stopping_point()
        if self.launches and self.is_over_pad(_NEAR_THE_PAD):
            down = min(down, self.pad().position[2])
        return self.place((north, east, down))

    def place(self, position: Vector) -> Stop:
        """One that is no task."""
        return Stop(
            task="",
            start=self.t,
            duration=0.0,
            position=position,
            earliest=self.t,
            sortie=0,
            exact_height=True,
        )

    @property
    def reach(self) -> float:
        return self._reach

    def is_at(self, stop: Stop, reaches: float = 1.0) -> bool:
        """Within so many times the fleet's `reach`."""
        axes = 3 if stop.exact_height else 2
        place = stop_motion(stop).at(self.t)
        return math.dist(self.position[:axes], place[:axes]) <= reaches * self._reach

    @property
    def knows_home(self) -> bool:
        """A restarted daemon has yet to hear where a bridge's vehicle stood."""
        return self._airspace is not None

    def is_over_pad(self, reaches: float) -> bool:
        return math.dist(self.position[:2], self.home[:2]) <= reaches * self._reach

    def _check_stops(self) -> None:
        """The vehicle must be able to turn home from every stop."""
        self.refused = {}
        if not (airspace := self._airspace):
            return
        before = self.position
        for stop in self.assignment.tasks:
            north, east, down = stop.position
            in_layer = self._setup.level(self._name).over((north, east))
            objection = (
                self._objection(airspace, before, in_layer)
                or self._objection(airspace, self.home, in_layer)
                or (airspace.objection((north, east, down)) if stop.exact_height else None)
            )
            if objection:
                self.refused[stop.task] = objection
            else:
                before = in_layer

    def _objection(self, airspace: Airspace, start: Vector, end: Vector) -> str | None:
        """To the mission's way between them, which may not know of the autopilot's own fence."""
        way = self._setup.mission.zones.router(end[2]).way(start, end)
        points = [start, end] if way is None else [(*point, end[2]) for point in way.tolist()]
        found = (airspace.objection(after, before) for before, after in itertools.pairwise(points))
        return next(filter(None, found), None)


def is_same_visit(one: Stop, other: Stop) -> bool:
    return one.task == other.task and one.visit == other.visit
