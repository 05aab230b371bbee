"""A mission, with the tables that are worked out from its definition."""

from dataclasses import dataclass
from functools import cached_property

from controller.tasking.mission.definition import MissionDefinition
from controller.tasking.mission.legs import Legs
from controller.tasking.mission.verticals import Verticals


@dataclass(frozen=True, eq=False)
class Mission(MissionDefinition):
    """Vehicles and tasks, as `load_mission` reads them."""

    @cached_property
    def legs(self) -> Legs:
        return Legs(self)

    @cached_property
    def verticals(self) -> Verticals:
        return Verticals(self)
