"""What a plant's session asks of a fleet."""

from typing import Protocol

from controller.feedback.controller import Controller
from messaging.payloads.plant_messages import (
    Goal,
    State,
)
from messaging.payloads.vehicle_messages import Intent, Site
from plant.arrays import Array
from plant.events import Sample


class Navigation(Protocol):
    """What gives a vehicle of a fleet its goals. `VehicleNode` is the one that does."""

    site: Site

    @property
    def intent(self) -> Intent:
        """What a bridge is to do with the vehicle."""

    async def wait_for_the_fleet(self) -> None:
        """Until a task would be heard, since a vehicle that is online invites them."""

    def navigate(self, state: State, new_run: bool, estimate: Array | None) -> Goal | None:
        """Sees each accepted state before the controller does. None keeps the last goal.

        If readings are missing, `estimate` is the controller's latest of them all, if it has one.
        """

    def filter(self, controller: Controller, u: Array, sample: Sample) -> Array | None:
        """What to send in place of the controller's latest command; None if that is safe."""
