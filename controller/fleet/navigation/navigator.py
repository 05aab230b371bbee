"""One vehicle's way through its assignment: states in, goals and reports out."""

import math
import time

from msgspec import UNSET

from controller.fleet.navigation.flight_state import FlightState
from controller.fleet.navigation.guidance import Guidance
from controller.fleet.navigation.modes import Landing, Mode, OnGround, Waiting, resumed_mode
from controller.fleet.setup import Setup
from messaging.payloads.fleet_messages import REPORT_SECONDS, Assignment, Report, Vector
from messaging.payloads.plant_messages import Goal

_LONGEST_STEP = 1.0  # seconds between states, after which the goal may have been lost


class Navigator:
    """With each state, the mode picks the stop to steer to, and guidance makes a goal of it."""

    def __init__(self, setup: Setup, name: str) -> None:
        self._mission = setup.mission
        self._frame = setup.airframes[name]
        self.flight = FlightState(setup, name)
        self.mode: Mode = OnGround()
        self._guidance = Guidance(self._frame, self._mission.fleet)
        self._reported: object = None
        self._reported_at = -math.inf

    def follow(self, assignment: Assignment) -> None:
        self.flight.follow(assignment)

    def resume(self, report: Report) -> None:
        self.flight.resume(report)
        self.mode = resumed_mode(report)

    @property
    def is_grounded(self) -> bool:
        """Down in the middle of a sortie, by a failsafe or a pilot. A person must take it up."""
        in_flight = self.mode.airborne and not isinstance(self.mode, Landing)
        return in_flight and self.flight.launches and self.flight.landed

    def forget_goal(self) -> None:
        """The vehicle may have lost it, so the next step gives it again."""
        self._guidance.forget()

    def reset_guidance(self) -> None:
        """After a fault. The mode and the flight's state are kept."""
        self._guidance = Guidance(self._frame, self._mission.fleet)

    def step(self, t: float, position: Vector, velocity: Vector) -> Goal | None:
        """A new goal, if one is needed."""
        elapsed = self.flight.advance(t, position, velocity, self.mode.airborne)
        if elapsed > _LONGEST_STEP:
            self.forget_goal()
        self.mode = self.mode.update(self.flight)
        if self.mode.target is None:
            return None
        return self._guidance.towards(t, position, self.mode.target)

    def report(self, origin: float) -> Report | None:
        """One on the latest step, if there is news or it is time."""
        flight, mode = self.flight, self.mode
        landing, latest = isinstance(mode, Landing), flight.served[-1] if flight.served else None
        news = mode.phase, landing, mode.service, latest
        if news == self._reported and flight.t < self._reported_at + REPORT_SECONDS:
            return None
        self._reported, self._reported_at = news, flight.t
        return Report(
            mission=self._mission.name,
            t=flight.t,
            position=flight.position,
            velocity=flight.velocity,
            phase=mode.phase,
            flown=flight.flown,
            sorties=flight.sorties,
            ready=flight.ready,
            origin=origin,
            saved=time.time(),
            at=mode.target.task if isinstance(mode, Waiting) and mode.target else "",
            serving=mode.service,
            served=list(flight.served),
            landing=landing,
            refused=flight.refused or UNSET,
        )
