"""What a plant's session knows of it from a bridge. A plant with no bridge leaves this empty."""

import numpy as np

from controller.problem.problem import Problem
from messaging.payloads.plant_messages import Goal, State
from messaging.payloads.vehicle_messages import Intent, Order, Site
from plant.airspace import Airspace


class BridgedVehicle:
    def __init__(self, problem: Problem, site: Site | None) -> None:
        self._autopilot, self._mission = problem.autopilot, site.mission if site else None
        rows = problem.track.C if problem.track else problem.target.H
        self._goals_are_places = len(rows) >= 3 and np.array_equal(rows[:3], problem.scenario.C[:3])
        self.flight: int | None = None
        self._airspace: Airspace | None = None
        self._position: list[float] | None = None

    def is_in_our_frame(self, state: State) -> bool:
        """A bridge takes up the frame once it has seen our status."""
        return state.vehicle is None or state.vehicle.mission == self._mission

    def see(self, state: State) -> bool:
        """Returns whether the flight that the goals were for is over."""
        vehicle, before = state.vehicle, self.flight
        self.flight = vehicle.flight if vehicle else None
        if self.flight != before:
            self._airspace = None
        if vehicle:
            readings = [value for value in state.x[:3] if value is not None]
            self._position = readings if len(readings) == 3 else None
            known = self._airspace.envelope if self._airspace else None
            if vehicle.envelope and vehicle.envelope != known:
                self._airspace = Airspace(vehicle.envelope)
        return before is not None and self.flight != before

    def objection(self, goal: Goal | None) -> str | None:
        if goal is None or goal.cancel or not (self._airspace and self._goals_are_places):
            return None
        return self._airspace.objection(goal.goal[:3], self._position)

    def order(self, intent: Intent, goal: Goal | None) -> Order:
        return Order(
            intent=intent,
            setpoint=self._autopilot.setpoint,
            face_travel=self._autopilot.face_travel,
            goal_down=goal.goal[2] if goal and goal.goal and self._goals_are_places else None,
        )
