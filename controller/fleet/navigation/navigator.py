"""One vehicle's way through its assignment: states in, goals and reports out."""

import math
import time

import numpy as np
from msgspec import UNSET

from controller.fleet.area_keys import lane_of
from controller.fleet.avoidance.traffic import PARKED, YIELDS, Traffic
from controller.fleet.motion import stop_motion
from controller.fleet.navigation.flight_state import FlightState
from controller.fleet.navigation.guidance import Guidance
from controller.fleet.navigation.modes import Landing, Mode, OnGround, Waiting, resumed_mode
from controller.fleet.navigation.neighbourhood import Neighbourhood
from controller.fleet.navigation.rule_watch import RuleWatch
from controller.fleet.setup import Setup
from messaging.payloads.fleet_messages import (
    REPORT_SECONDS,
    Assignment,
    Claim,
    Report,
    Stop,
    Vector,
)
from messaging.payloads.plant_messages import Goal

_LONGEST_STEP = 1.0  # seconds between states, after which the goal may have been lost
_LOOK_SECONDS = 0.5
_PATIENCE = 20.0  # seconds, after which a task that something keeps it from is given up
_LOWEST_EVASION = 2.0  # metres over its pad


class Navigator:
    """With each state, the mode picks the stop to steer to, and guidance makes a goal of it."""

    def __init__(self, setup: Setup, name: str, traffic: Traffic | None = None) -> None:
        self._setup, self._name, self._mission = setup, name, setup.mission
        self._traffic = traffic = traffic or Traffic(setup.airframes)
        self.flight = FlightState(setup, name)
        self.mode: Mode = OnGround()
        self.watch = RuleWatch(setup, name, traffic)
        self.avoids = False  # whether its commands pass a filter
        self._neighbourhood = Neighbourhood(setup, name, traffic)
        self._guidance = Guidance(setup, name, self._neighbourhood)
        self._gives_way = False
        self._overruled_since: float | None = None
        self._looked: tuple[float, Stop | None] = -math.inf, None
        self._blocked: tuple[str, float] | None = None  # the task, and since when
        self._reported: object = None
        self._reported_at = -math.inf

    def follow(self, assignment: Assignment) -> None:
        self.flight.follow(assignment)

    def resume(self, report: Report) -> None:
        self.flight.resume(report)
        self.watch.resume(report)
        self.mode = resumed_mode(report)

    @property
    def is_grounded(self) -> bool:
        """Down in the middle of a sortie, by a failsafe or a pilot. A person must take it up."""
        in_flight = self.mode.airborne and not isinstance(self.mode, Landing)
        return in_flight and self.flight.launches and self.flight.landed

    @property
    def floor(self) -> float:
        """The most down to which it may give way."""
        terrain, position = self._mission.terrain, self.flight.position
        if terrain and not self.flight.is_over_pad(4.0):
            return -float(terrain.floor(np.array(position))) - terrain.clearance - _LOWEST_EVASION
        down = (self._guidance.heading_for or self.flight.position)[2]
        lowest = self.flight.home[2] - _LOWEST_EVASION
        return max(min(down + self._mission.fleet.spacing, lowest), down + 0.5)

    def forget_goal(self) -> None:
        """The vehicle may have lost it, so the next step gives it again."""
        self._guidance.forget()

    def reset_guidance(self) -> None:
        """After a fault. The mode and the flight's state are kept."""
        self._guidance = Guidance(self._setup, self._name, self._neighbourhood)

    def step(
        self, t: float, position: Vector, velocity: Vector, now: float | None = None
    ) -> Goal | None:
        """A new goal, if one is needed. `now` is when the traffic saw this state, if it has."""
        flight, self._overruled_since = self.flight, None
        if now is None:
            self._traffic.see(self._name, now := t, position + velocity)
        if flight.advance(t, position, velocity, self.mode.airborne) > _LONGEST_STEP:
            self.forget_goal()
        self._neighbourhood.look(now)
        self.mode = self.mode.update(flight)
        if self.mode.airborne:
            self.watch.look(flight)
        self._look_ahead()
        if self.mode.target is None:
            return None
        target, last = self.mode.target, flight.served[-1].stop if flight.served else None
        if target.lane and self.mode.service:
            return self._guidance.along(t, position, lane_of(target.lane), self.mode.service.swept)
        level = self._setup.level(self._name)
        if target.lane and self._setup.hops(self._name, last, target):
            level = self._mission.sweep_level(lane_of(target.lane))
        gives_way = self._gives_way and self.mode.airborne and not self.mode.service
        return self._guidance.towards(t, position, target, gives_way, level)

    def observe(self, t: float, position: Vector, velocity: Vector) -> None:
        """A state while something else flies it. The rules and its endurance still count."""
        flight, is_aloft = self.flight, self.flight.is_aloft(position)
        if not self.mode.airborne:
            flight.note_lifted(is_aloft)
        self.mode.pause(flight.advance(t, position, velocity, is_aloft))
        flight.note_overruled()
        if self._overruled_since is None:
            self._overruled_since = t
        elif t > self._overruled_since + _LONGEST_STEP:
            self.forget_goal()
        if is_aloft:
            self.watch.look(flight)

    def observe_early(self, seconds: float, position: Vector) -> None:
        """The same, before the mission's clock has begun."""
        self.flight.note_lifted(is_aloft := self.flight.is_aloft(position))
        if is_aloft:
            self.flight.flown += seconds

    def report(self, origin: float) -> Report | None:
        """One on the latest step, if there is news or it is time."""
        flight, mode, watch = self.flight, self.mode, self.watch
        landing, latest = isinstance(mode, Landing), flight.served[-1] if flight.served else None
        begun = mode.service.start if mode.service else None
        applied = self._overruled_since is None
        news = mode.phase, landing, begun, latest, flight.order, len(watch.breaches), applied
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
            order=flight.order,
            must_return=flight.must_return,
            wind=flight.wind,
            avoids=self.avoids and applied,
            claim=self._claim(mode.target) if applied else None,
            nearest=watch.nearest if watch.nearest < math.inf else None,
            broken=list(watch.breaches.values()),
            applied=applied,
            tasks=flight.tasks,
        )

    def _claim(self, stop: Stop | None) -> Claim | None:
        if not (stop and stop.task) or (stop.lane and self.mode.service):
            return None
        place = stop_motion(stop).at(self.flight.t)
        return Claim(stop.task, place, stop.start, serving=self.mode.service is not None)

    def _look_ahead(self) -> None:
        """Whether the place that it is bound for is free."""
        flight, target = self.flight, self.mode.target
        stop = target if self.mode.airborne else flight.next_stop()
        at, before = self._looked
        same = (stop and stop.task) == (before and before.task)
        if same and 0 <= flight.t - at < _LOOK_SECONDS:
            return
        self._looked, self._gives_way = (flight.t, stop), False
        if claim := self._claim(stop):
            self._look_at_task(claim)
        elif stop and self.mode.phase == "returning":
            self._look_at_pad(stop.position)

    def _look_at_task(self, claim: Claim) -> None:
        flight, occupant = self.flight, self._neighbourhood.occupant(claim.position)
        self._gives_way = bool(occupant) or self._neighbourhood.has_prior_claim(claim)
        reason = "the zones leave no way to it" if self._guidance.has_no_way else None
        if occupant and occupant.is_silent and occupant.role != PARKED:
            reason = f"{occupant.name} fell silent within the clearance of it"
        elif occupant and occupant.role != YIELDS and math.hypot(*flight.velocity) < 1:
            reason = f"{occupant.name} stays within the clearance of it"
        if not reason or claim.serving or not (self.mode.airborne or "silent" in reason):
            self._blocked = None
        elif not self._blocked or self._blocked[0] != claim.task:
            self._blocked = claim.task, flight.t
        elif flight.t > self._blocked[1] + _PATIENCE:
            flight.give_up(claim.task, reason)

    def _look_at_pad(self, pad: Vector) -> None:
        """If it cannot wait for another to leave, it lands beside its pad."""
        flight, neighbourhood = self.flight, self._neighbourhood
        is_over_it = flight.is_over_pad(1.0)
        occupant = neighbourhood.occupant(pad) or neighbourhood.silent_above(
            pad, flight.position[2] if is_over_it else None
        )
        if not occupant or occupant.role == PARKED:
            return
        self._gives_way = True
        if occupant.is_silent or occupant.role != YIELDS or flight.must_return:
            radius = 2 * (occupant.radius + self._mission.fleet.spacing)
            for north, east in neighbourhood.around(pad, flight.position, radius):
                place = north, east, pad[2]
                if not (neighbourhood.occupant(place) or neighbourhood.silent_above(place)):
                    flight.home, self._gives_way = (north, east, flight.home[2]), False
                    return
