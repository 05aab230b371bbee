"""What a vehicle's own measurements say about the rules of the flight."""

import math

import numpy as np

from controller.fleet.avoidance.traffic import Traffic
from controller.fleet.navigation.flight_state import FlightState
from controller.fleet.setup import Setup
from messaging.payloads.breach_words import TERRAIN
from messaging.payloads.fleet_messages import Breach, Report

_EVERY = 0.25  # seconds
_MOST_BREACHES = 16


class RuleWatch:
    """It keeps the worst breach of each rule, and the least distance to another vehicle."""

    def __init__(self, setup: Setup, name: str, traffic: Traffic) -> None:
        self._name, self._traffic, self._mission = name, traffic, setup.mission
        self._setup = setup
        self._endurance = setup.vehicle(name).endurance
        self.breaches: dict[tuple[str, str], Breach] = {}
        self.nearest = math.inf
        self._looked_at = -math.inf

    def resume(self, report: Report) -> None:
        self.nearest = math.inf if report.nearest is None else report.nearest
        self.breaches = {(breach.rule, breach.what): breach for breach in report.broken}

    def look(self, flight: FlightState) -> None:
        """For a vehicle in the air."""
        elapsed = flight.t - self._looked_at
        if 0 <= elapsed < _EVERY:
            return
        self._looked_at = t = flight.t
        if len(self._traffic.names) > 1:
            metres, other = self._traffic.nearest(self._name, min(abs(elapsed), 2 * _EVERY))
            self.nearest = min(self.nearest, metres)
            self._note(
                Breach(self._name, "clearance", other, self._mission.fleet.clearance - metres, t)
            )
        if self._mission.zones:
            for what, depth in self._mission.zones.intrusions(np.array([flight.position])):
                self._note(Breach(self._name, "zone", what, float(depth[0]), t))
        if self._mission.terrain:
            by = float(self._setup.too_low_by(np.array(flight.position), flight.home))
            self._note(Breach(self._name, "zone", TERRAIN, by, t))
        self._note(Breach(self._name, "endurance", "", flight.flown - self._endurance, t))

    def _note(self, breach: Breach) -> None:
        known = self.breaches.get((breach.rule, breach.what))
        if breach.by > (known.by if known else 0.0) and (
            known or len(self.breaches) < _MOST_BREACHES
        ):
            self.breaches[breach.rule, breach.what] = breach
