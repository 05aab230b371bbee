"""What a bridge and a daemon add to a plant's messages when the plant is an aircraft.

Places are in metres north, east and down, in the frame of the vehicle's states.
"""

from typing import Annotated, Literal

from msgspec import Meta, Struct

Metres = Annotated[float, Meta(ge=-1e8, le=1e8)]
Length = Annotated[float, Meta(ge=0, le=1e8)]
Place = tuple[Metres, Metres, Metres]
Intent = Literal["fly", "idle", "park", "takeoff", "land"]
SetpointForm = Literal["acceleration", "trajectory"]
Launch = Literal["off", "ready", "blocked"]


class FenceZone(Struct, frozen=True):
    """Part of a fence: a polygon, or a circle of `radius` about a single corner."""

    corners: Annotated[tuple[tuple[Metres, Metres], ...], Meta(min_length=1)] = ((0.0, 0.0),)
    radius: Length = 0.0
    keep_out: bool = False


class Envelope(Struct, frozen=True):
    """Where a vehicle may fly. Heights and `distance` count from `home`, which is on the ground.

    The plain limits are the bridge's own, and the fence is the autopilot's.
    """

    home: Place = (0.0, 0.0, 0.0)
    min_height: Metres = 0.0
    max_height: Metres = 0.0
    distance: Length = 0.0
    fence: tuple[FenceZone, ...] = ()
    fence_floor: Metres | None = None
    fence_ceiling: Metres | None = None


class VehicleStatus(Struct, omit_defaults=True):
    """In each state from a bridge.

    `flight` changes whenever goals become void: at a landing, a failsafe or a new bridge.
    `mission` names the mission whose frame the state is in. `launch` is `ready` while the bridge
    will take off and land for it. The `envelope` comes once a second.
    """

    flight: int = 0
    mission: str | None = None
    landed: bool = False
    launch: Launch = "off"
    envelope: Envelope | None = None


class Order(Struct, omit_defaults=True):
    """In each command to a bridge: what the command is for, and how to send it.

    `idle` is a hold with no goal, and `park` a mission's wait on the ground. `goal_down` lets the
    bridge tell a wanted descent to the ground from a runaway.
    """

    intent: Intent = "fly"
    setpoint: SetpointForm = "acceleration"
    face_travel: bool = False
    goal_down: Metres | None = None


class Site(Struct, frozen=True):
    """In the status of a mission's vehicle: the mission's frame, and the vehicle's pad in it.

    `origin` is a latitude and a longitude, if the mission is in degrees.
    """

    mission: str
    pad: Place
    origin: (
        tuple[Annotated[float, Meta(ge=-90, le=90)], Annotated[float, Meta(ge=-360, le=360)]] | None
    ) = None
    vehicles: int = 1
    has_zones: bool = False

    @property
    def allows_a_straight_return(self) -> bool:
        """An autopilot's return to launch knows of no other vehicle, and of no zone."""
        return self.vehicles == 1 and not self.has_zones
