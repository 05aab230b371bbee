"""The flight modes. A mode says where the vehicle is to go, and `Guidance` says how."""

from abc import ABC, abstractmethod
from typing import ClassVar

from msgspec.structs import replace as changed

from controller.fleet.navigation.flight_state import FlightState, is_same_visit
from controller.fleet.navigation.lane_progress import progress_along
from controller.fleet.task_registry import LATE
from messaging.payloads.fleet_messages import Phase, Report, Service, Stop
from messaging.payloads.vehicle_messages import Intent

# In multiples of the fleet's `reach`. Leaving takes more than arriving, or noise would flip modes.
_LANDED, _ARRIVED, _STILL_SERVING, _STILL_WAITING, _STRAYED = 0.5, 1.0, 1.2, 2.0, 4.0


class Mode(ABC):
    """`target` is the stop to steer to. Without one, the last goal stands."""

    phase: ClassVar[Phase]  # its name in reports
    airborne: ClassVar[bool] = True  # whether it uses up endurance
    intent: ClassVar[Intent] = "fly"  # for a bridge that launches
    service: Service | None = None

    def __init__(self, target: Stop | None = None) -> None:
        self.target = target

    @abstractmethod
    def update(self, flight: FlightState) -> "Mode":
        """The mode to be in, now that `flight` has a new state."""

    def pause(self, seconds: float) -> None:
        """Something else has flown the vehicle for so long."""
        if self.service:
            self.service = changed(self.service, end=self.service.end + seconds)


class OnGround(Mode):
    """On its pad, until it is ready and the take-off for its next stop is due."""

    phase = "ground"
    airborne = False
    intent: ClassVar[Intent] = "park"

    def update(self, flight: FlightState) -> Mode:
        stop = flight.due_stop()
        if flight.launches and flight.landed:
            if stop:  # even with its task gone, it must then come down again
                flight.accept_work()
            return Arming() if stop else OnGround()
        if flight.launches:
            flight.take_off(stop.sortie if stop else 0)
            return Flying().update(flight)
        if not flight.is_at(flight.pad(), _STRAYED):  # in the air before we knew it, or moved
            flight.take_off()
            return Flying().update(flight)
        if not stop:
            return OnGround()
        flight.take_off(stop.sortie)
        return _carry_on(flight)


class Arming(OnGround):
    """The take-off is due, and the bridge has been asked for it."""

    intent = "takeoff"


class Flying(Mode):
    """On the way to its next stop."""

    phase = "flying"

    def update(self, flight: FlightState) -> Mode:
        flight.check_endurance()
        return _carry_on(flight)


class Waiting(Mode):
    """At a stop that is held, or whose window has not opened."""

    phase = "waiting"

    def update(self, flight: FlightState) -> Mode:
        flight.check_endurance()
        return _carry_on(flight, arrived_within=_STILL_WAITING)


class Serving(Mode):
    """At a stop for its duration. That goes on even if the assignment no longer lists it.

    Time in which it is away, silent or flown by something else does not count.
    """

    phase = "serving"
    service: Service

    def __init__(self, service: Service, target: Stop) -> None:
        super().__init__(target)
        self.service = service

    def update(self, flight: FlightState) -> Mode:
        flight.check_endurance()
        begun = self.service.stop
        # The assignment knows better where the task now is.
        stop = next((s for s in flight.assignment.tasks if is_same_visit(s, begun)), begun)
        strayed = not flight.is_at(stop, _STRAYED)
        lost = flight.unseen if flight.is_at(stop, _STILL_SERVING) else flight.elapsed
        if longer := stop.duration - begun.duration:  # the task has been edited
            self.service = changed(self.service, stop=stop)
        if lost or longer:
            self.service = changed(self.service, end=self.service.end + lost + longer)
        stops_it = flight.order == "return" or (flight.order == "hold" and any(stop.velocity))
        closed = stop.closes is not None and flight.t >= stop.closes
        cut_short = strayed or flight.must_return or stops_it or closed
        stays_for_others = stop.held and (stop.team > 1 or stop.handed_over)
        complete = flight.t >= self.service.end and not (strayed or lost or stays_for_others)
        needed = self.service.end - begun.linger - LATE * closed
        only_lingering = (begun.linger or closed or begun.handed_over) and flight.t >= needed
        if complete or (cut_short and only_lingering):
            flight.end_visit(stop, self.service.start)
        elif not cut_short and flight.assignment.leave != stop.task:
            return Serving(self.service, stop)
        return _carry_on(flight)


class Sweeping(Mode):
    """Along a lane. What it has not flown when it must leave is planned anew."""

    phase = "serving"
    service: Service

    def __init__(self, service: Service) -> None:
        super().__init__(service.stop)
        self.service = service

    def update(self, flight: FlightState) -> Mode:
        flight.check_endurance()
        stop, first = self.service.stop, flight.next_stop()
        assert stop.lane
        swept, beside, length = progress_along(stop.lane, self.service.swept, flight.position)
        strayed = flight.unseen or beside > max(stop.lane.swath / 2, _STRAYED * flight.reach)
        if not strayed and swept > length - _ARRIVED * flight.reach:
            flight.end_visit(stop, self.service.start)
            return _carry_on(flight)
        gives_way = stop.lane.is_patrolled and not (first and is_same_visit(first, stop))
        called_off = flight.order or flight.assignment.leave == stop.task or gives_way
        if strayed or called_off or flight.must_return:
            return _carry_on(flight)
        end = flight.t + stop.duration * (1 - swept / length)
        return Sweeping(changed(self.service, end=end, swept=swept))


class Hovering(Mode):
    """Where the operator stopped it, until a resume or until its endurance sends it home."""

    phase = "waiting"

    def update(self, flight: FlightState) -> Mode:
        flight.check_endurance()
        return self if flight.order == "hold" and not flight.must_return else _carry_on(flight)


class Returning(Mode):
    """On the way to its pad. New work turns it round, unless its endurance sent it home."""

    phase = "returning"

    def update(self, flight: FlightState) -> Mode:
        flight.check_endurance()
        return _carry_on(flight)


class Landing(Mode):
    """Over its pad, and the autopilot has been asked to land. No new work turns it round."""

    phase = "returning"
    intent = "land"

    def update(self, flight: FlightState) -> Mode:
        if flight.landed:
            flight.land()
            return OnGround()
        if flight.launches and not flight.knows_home:
            return Landing()
        if flight.launches and flight.is_over_pad(_STILL_WAITING):
            return Landing(flight.pad())
        return _go_home(flight)


def resumed_mode(report: Report) -> Mode:
    """The one that an earlier daemon reported."""
    if report.serving and report.serving.stop.lane:
        return Sweeping(report.serving)
    if report.serving:
        return Serving(report.serving, report.serving.stop)
    if report.landing:
        return Landing()
    modes = {"ground": OnGround(), "waiting": Waiting(), "returning": Returning()}
    return modes.get(report.phase, Flying())


def _carry_on(flight: FlightState, arrived_within: float = _ARRIVED) -> Mode:
    """For a vehicle in the air that is free: to the next stop of this sortie, or else home."""
    if flight.order == "hold" and not flight.must_return:
        return Hovering(flight.hovering_place())
    if flight.order:
        return _go_home(flight)
    stop = flight.next_stop()
    if stop and stop.sortie <= flight.sorties and not flight.must_return:
        return _approach(flight, stop, arrived_within)
    if stop or flight.was_tasked or flight.must_return:
        return _go_home(flight)
    return Flying()


def _approach(flight: FlightState, stop: Stop, arrived_within: float) -> Mode:
    flight.accept_work()
    if not flight.is_at(stop, arrived_within):
        return Flying(stop)
    if flight.t < stop.earliest or stop.held or not flight.is_at(stop, _ARRIVED):
        return Waiting(stop)
    service = Service(stop, start=flight.t, end=flight.t + stop.duration)
    return Sweeping(service) if stop.lane else Serving(service, stop)


def _go_home(flight: FlightState) -> Mode:
    pad = flight.pad()
    if not flight.is_at(pad, _LANDED):
        return Returning(pad)
    if flight.launches:
        return Landing(pad)
    flight.land()
    return OnGround(pad)  # its last goal must be the pad, however short the way home was
