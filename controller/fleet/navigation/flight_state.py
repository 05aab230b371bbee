"""What a vehicle knows of its flight, whichever mode it is in."""

import math
from collections import deque

from controller.fleet.motion import stop_motion
from controller.fleet.setup import Setup, seconds_home
from controller.fleet.task_registry import LATE
from messaging.payloads.fleet_messages import Assignment, Report, Service, Stop, Vector
from messaging.payloads.vehicle_messages import VehicleStatus
from plant.airspace import Airspace

_REMEMBERED_VISITS = 16
_LANDING_HEIGHT = 3.0  # metres over the pad, from where an autopilot lands by itself


class FlightState:
    """It outlives every mode, and a fault. Times are on the mission's clock."""

    def __init__(self, setup: Setup, name: str) -> None:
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
        self.must_return = False  # its endurance would not get it home any later
        self.was_tasked = False  # until then, one that is found in the air is left there
        self.launches = False  # whether a bridge takes off and lands for it
        self.landed = True  # as that bridge says
        self.refused: dict[str, str] = {}  # by task, why it lies outside the envelope
        self._located = False
        self._home = self._frame.pad
        self._airspace: Airspace | None = None

    def follow(self, assignment: Assignment) -> None:
        self.assignment = assignment
        self._check_stops()

    def hear(self, vehicle: VehicleStatus) -> None:
        """A real vehicle returns to where it stood, which may be a little off its pad."""
        self.launches, self.landed = vehicle.launch != "off", vehicle.landed
        known = self._airspace.envelope if self._airspace else None
        if vehicle.envelope and vehicle.envelope != known:
            self._airspace, self._home = Airspace(vehicle.envelope), vehicle.envelope.home
            self._check_stops()

    def resume(self, report: Report) -> None:
        self.t, self.position, self._located = report.t, report.position, True
        self.flown = report.flown
        self.sorties = report.sorties
        self.ready = report.ready
        self.served.extend(report.served)
        self.was_tasked = report.sorties > 0

    def advance(self, t: float, position: Vector, velocity: Vector, airborne: bool) -> float:
        """Take a new state. Returns the seconds since the one before."""
        elapsed = max(t - self.t, 0.0) if self._located else 0.0
        self.t, self.position, self.velocity = t, position, velocity
        self._located = True
        if airborne:
            self.flown += elapsed
        return elapsed

    def take_off(self, sortie: int = 0) -> None:
        self.sorties = max(self.sorties + 1, sortie)
        if self._vehicle.turnaround is not None:  # it has a fresh battery
            self.flown = 0.0

    def land(self) -> None:
        self.must_return = False
        self.ready = self.t + (self._vehicle.turnaround or 0.0)

    def check_endurance(self) -> None:
        left = self._vehicle.endurance - self.flown
        if not self.must_return and left < math.inf:
            self.must_return = left < seconds_home(self._frame, self.position)

    def accept_work(self) -> None:
        self.was_tasked = True

    def end_visit(self, stop: Stop, start: float) -> None:
        self.served.append(Service(stop, start, end=self.t))

    def next_stop(self) -> Stop | None:
        """The first one that is neither made, nor too late, nor called off, nor refused."""
        for stop in self.assignment.tasks:
            too_late = stop.latest is not None and self.t > stop.latest + LATE
            made = any(is_same_visit(service.stop, stop) for service in self.served)
            called_off = stop.task == self.assignment.leave or stop.task in self.refused
            if not (too_late or made or called_off):
                return stop
        return None

    def due_stop(self) -> Stop | None:
        """The next one, once the vehicle is ready and the take-off for it is due."""
        stop = self.next_stop()
        return stop if stop and self.t >= max(self.ready, stop.takeoff or 0.0) else None

    def pad(self) -> Stop:
        north, east, down = self._home
        return Stop(
            task="",
            start=self.t,
            duration=0.0,
            position=(north, east, down - _LANDING_HEIGHT if self.launches else down),
            earliest=self.t,
            sortie=0,
            exact_height=True,
        )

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
        return math.dist(self.position[:2], self._home[:2]) <= reaches * self._reach

    def _check_stops(self) -> None:
        """Legs are straight, and the vehicle must be able to turn home from every stop."""
        self.refused = {}
        if not (airspace := self._airspace):
            return
        before = self.position
        for stop in self.assignment.tasks:
            north, east, down = stop.position
            in_layer = north, east, self._frame.layer
            objection = (
                airspace.objection(in_layer, before)
                or airspace.objection(in_layer, self._home)
                or (airspace.objection((north, east, down)) if stop.exact_height else None)
            )
            if objection:
                self.refused[stop.task] = objection
            else:
                before = in_layer


def is_same_visit(one: Stop, other: Stop) -> bool:
    return one.task == other.task and one.visit == other.visit
