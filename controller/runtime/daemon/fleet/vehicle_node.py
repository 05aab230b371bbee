"""One vehicle's navigator on a broker."""

import logging
import math
import time

from controller.feedback.controller import Controller
from controller.fleet.avoidance.command_filter import CommandFilter
from controller.fleet.mission_clock import VehicleClock
from controller.fleet.navigation.navigator import Navigator
from controller.fleet.navigation.readings import Readings
from controller.fleet.navigation.wind_estimate import WindEstimate
from controller.fleet.setup import Setup
from controller.problem.problem import Problem
from controller.problem.vehicle_state import STATE_LAYOUT, STATE_SIZE
from controller.runtime.daemon.downtime import uptime
from controller.runtime.daemon.fleet.connection import FleetConnection
from controller.runtime.daemon.fleet.lookout import Lookout
from controller.runtime.daemon.plant.navigation_interface import Navigation
from messaging.payloads.encoding import Refused, encode
from messaging.payloads.fleet_messages import Order, Report
from messaging.payloads.plant_messages import Goal, State
from messaging.payloads.topics import topic
from messaging.payloads.vehicle_messages import Intent, Site
from messaging.throttle import Throttle
from plant.arrays import Array
from plant.events import Sample

_LONGEST_GAP = 10.0  # seconds between two states of one flight


class VehicleNode(Navigation):
    """A vehicle with a controller has a session, which calls `navigate` and takes the goal.

    One without is steered through its goal topic, by `steer`.
    """

    def __init__(
        self,
        setup: Setup,
        name: str,
        connection: FleetConnection,
        lookout: Lookout,
        problem: Problem | None,
    ) -> None:
        self._name = name
        self._connection = connection
        self._lookout = lookout
        self.navigator = Navigator(setup, name, lookout.traffic)
        self.navigator.avoids = problem is not None
        self._filter = CommandFilter(setup, problem, lookout.traffic) if problem else None
        self._wind = WindEstimate(problem) if problem else None
        self._now = 0.0  # of its latest state, on the traffic's clock
        origin = setup.mission.origin
        self.site = Site(
            mission=setup.mission.name,
            pad=setup.airframes[name].pad,
            origin=(origin[0], origin[1]) if origin else None,
            vehicles=len(setup.airframes),
            has_zones=bool(setup.mission.zones.no_fly or setup.mission.zones.fence),
        )
        self._readings = Readings(setup.mission.fleet.reach)
        self._clock = VehicleClock(connection.clock, lag=setup.mission.fleet.silence / 2)
        self._early_t = -math.inf
        self.faults = 0  # in `steer`; a session counts its own
        self._told_to_hold = False
        self._throttle = Throttle()

    @property
    def intent(self) -> Intent:
        return self.navigator.mode.intent if self.navigator.flight.launches else "fly"

    async def wait_for_the_fleet(self) -> None:
        await self._connection.wait_until_listening()

    def resume(self, report: Report, sent: float) -> None:
        self.navigator.resume(report)
        self._clock.resume(report, sent)

    def navigate(self, state: State, new_run: bool, estimate: Array | None) -> Goal | None:
        """A fault is passed on, and the next state finds fresh guidance."""
        if new_run:
            self.navigator.forget_goal()
            self._readings.forget()
        try:
            return self._step(state, estimate)
        except Exception:
            self.navigator.reset_guidance()
            raise

    def filter(self, controller: Controller, u: Array, sample: Sample) -> Array | None:
        navigator, flight = self.navigator, self.navigator.flight
        assert self._filter and self._wind
        if not (navigator.mode.airborne and sample.applied and sample.y is not None):
            self._wind.pause()
            return None
        safe = self._filter.filtered(
            u,
            controller.planned_from,
            controller.command_bounds(),
            now=self._now + sample.age,
            home=flight.home,
            floor=navigator.floor,
        )
        self._wind.add(flight.t, flight.velocity, u if safe is None else safe)
        flight.wind = self._wind.wind or flight.wind
        return safe

    def obey(self, order: Order) -> None:
        if order != self.navigator.flight.order:
            logging.getLogger("opora").info("%s: told to %s", self._name, order or "resume")
        self.navigator.flight.order = order

    def steer(self, state: State) -> None:
        x = [value for value in state.x if value is not None]
        if not len(x) == len(state.x) == STATE_SIZE:  # there is no estimate for what is missing
            raise Refused("malformed", f"`x` must be {STATE_LAYOUT}")
        try:
            goal = self.navigate(state, new_run=False, estimate=None)
        except Exception as error:  # whatever it is, it must not reach the other vehicles
            self._fail(x[:3], error)
            return
        if goal:
            self._told_to_hold = False
            self._send_goal(goal)

    def _step(self, state: State, estimate: Array | None) -> Goal | None:
        if state.vehicle:
            self.navigator.flight.hear(state.vehicle)
        parked_at = None if self.navigator.mode.airborne else self.navigator.flight.position
        x = self._readings.completed(state.x, estimate, parked_at)
        if not state.applied:
            self.navigator.flight.note_overruled()
        if x is None or (now := self._lookout.see(self._name, state, x)) is None:
            return None
        self._now = now
        if not self._connection.ready:
            return None
        position, velocity, is_ours = (x[0], x[1], x[2]), (x[3], x[4], x[5]), self._is_ours(state)
        if not (is_ours or self._connection.clock.has_begun):  # that waits for the handover
            elapsed, self._early_t = state.t - self._early_t, state.t
            self.navigator.observe_early(elapsed if 0 < elapsed < _LONGEST_GAP else 0.0, position)
            return None
        t, goal = self._clock.time(state.t, time.monotonic()), None
        if t is None:
            return None
        if is_ours:
            goal = self.navigator.step(t, position, velocity, now)
        else:
            self.navigator.observe(t, position, velocity)
        if report := self.navigator.report(self._clock.origin):
            report.uptime = uptime()
            self._lookout.traffic.hear(self._name, now, report)
            self._connection.link.publish(topic(self._name, "report"), encode(report), retain=True)
        return goal

    def _is_ours(self, state: State) -> bool:
        """Whether the vehicle does as the mission says. A bridge's take-off and landing count."""
        if self.navigator.is_grounded:
            self._throttle.warn(
                "grounded",
                f"{self._name}: is down in the middle of a sortie; take off by hand and select "
                "Offboard or Guided, or start the mission over with --fresh",
            )
            return False
        if not state.applied and state.vehicle:
            self.navigator.forget_goal()  # its time would run while the autopilot flies
        return state.applied or (state.vehicle is not None and state.vehicle.launch == "ready")

    def _fail(self, position: list[float], error: Exception) -> None:
        """With no controller there is no idle command, so it is told to hold where it is."""
        self.faults += 1
        self._throttle.warn("fault", f"{self._name}: navigation failed ({error!r:.200})")
        # Only once, or the place to hold would drift with the vehicle.
        if self.navigator.mode.airborne and not self._told_to_hold:
            self._told_to_hold = True
            self._send_goal(Goal([*position, 0.0, 0.0, 0.0]))

    def _send_goal(self, goal: Goal) -> None:
        self._connection.urgent.post(topic(self._name, "goal"), encode(goal), retain=False)
