"""A mission, with the tables that are worked out from its definition."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from controller.tasking.mission.definition import MissionDefinition
from controller.tasking.mission.lane_legs import LaneLegs
from controller.tasking.mission.legs import Legs
from controller.tasking.mission.verticals import Verticals


@dataclass(frozen=True, eq=False)
class Mission(MissionDefinition):
    """Vehicles and tasks, as `load_mission` reads them."""

    @cached_property
    def legs(self) -> Legs:
        return LaneLegs(self) if self.has_lanes else Legs(self)

    @cached_property
    def verticals(self) -> Verticals:
        return Verticals(self)

    def with_same_legs(self, **changes: Any) -> "Mission":
        """For changes to no place, pace or sensor. It shares the tables that are made by now."""
        other = replace(self, **changes)
        vars(other).update({key: vars(self)[key] for key in vars(self).keys() & {"metres", "legs"}})
        return other
