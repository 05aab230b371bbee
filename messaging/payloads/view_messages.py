"""What a daemon publishes only so that it can be drawn."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from messaging.payloads.fleet_messages import (
    Assignment,
    Breach,
    FleetStatus,
    Number,
    Refusal,
    Report,
    TaskProgress,
    Vector,
)
from messaging.payloads.plant_messages import Control, State, Status

Ring = list[tuple[Number, Number]]  # north and east


class ZoneOutline(Struct):
    id: str
    rings: list[Ring]
    has_heights: bool = False  # a floor or a ceiling


class VehicleLayout(Struct):
    pad: Vector
    endurance: Number | None


class MissionLayout(Struct):
    """Retained. What stays the same throughout a mission.

    `origin` is the latitude and longitude of a mission in degrees. `station` is its north, east
    and range.
    """

    mission: str
    vehicles: dict[str, VehicleLayout]
    clearance: Number
    landing_reserve: Number
    silence: Number
    origin: tuple[Annotated[float, Meta(ge=-90, le=90)], Number] | None = None
    no_fly: list[ZoneOutline] = []
    fence: list[Ring] = []
    station: Vector | None = None


class Curve(Struct):
    """`planned` has a value for each time. Each bound has that many, or one; null is no bound."""

    name: str
    kind: Literal["measurement", "input", "limit"]
    planned: list[float | None]
    lower: list[float | None]
    upper: list[float | None]


class Outlook(Struct):
    """A plant's plan ahead, at times `t` on its own clock, and the seconds that its steps took."""

    t: list[Number]
    curves: list[Curve]
    goal_size: int
    mean_step: Number
    worst_step: Number


FleetViewed = MissionLayout | FleetStatus | TaskProgress | Refusal | Breach | Assignment | Report
Viewed = FleetViewed | Status | State | Control | Outlook
