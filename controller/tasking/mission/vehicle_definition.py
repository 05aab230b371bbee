"""A vehicle, as a mission gives it and as it stands in flight."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from msgspec.structs import replace as changed

from controller.tasking.airspace.wind import Speeds
from controller.tasking.mission.place_definition import Place
from controller.tasking.mission.rest_to_rest import one_leg_seconds
from messaging.recording.records import Airframe


class Tally(NamedTuple):
    """Seconds with a link or with contact, and all those in the air."""

    kept: float = 0.0
    aloft: float = 0.0

    @property
    def share(self) -> float:
        return min(self.kept / self.aloft, 1.0) if self.aloft > 0 else 1.0

    def plus(self, kept: float, aloft: float) -> "Tally":
        return Tally(self.kept + float(kept), self.aloft + float(aloft))

    def shortfall(self, share: float) -> float:
        return max(share * self.aloft - self.kept, 0.0)


class Aloft(NamedTuple):
    """Where a vehicle in flight is when it becomes available, and its endurance from then."""

    place: Place
    endurance: float
    area: str = ""  # of the lane that it has just ended


@dataclass(frozen=True)
class Vehicle:
    id: str
    entry: str  # the id in the file, which a count above one shares
    base: Place
    speed: float
    endurance: float = math.inf
    capabilities: frozenset[str] = frozenset()
    available: float = 0.0
    cost_per_metre: float | None = None
    turnaround: float | None = None  # None: one sortie
    acceleration: float = math.inf
    problem: str = field(default="", compare=False)  # its controller, when flown live
    margin: float = 0.0  # added to every leg
    aloft: Aloft | None = None
    climb: float | None = None
    airspeed: float | None = None
    layer: float | None = None  # down, where that matters to the plan
    airframe: Airframe | None = None  # in a mission as it is flown
    written_base: Place | None = None  # where `base` is then its pad
    reserve: float = 0.0  # the seconds that have then been taken off its endurance
    turnaround_margin: float = 0.0  # and those added to its turnaround
    sensor_range: float = 0.0
    sensor_margin: float = 0.0  # the metres that have then been taken off its sensor's range
    max_tasks: float = math.inf
    # In flight: the tasks that it has begun, its link, and its track until it is `available`.
    begun: frozenset[str] = frozenset()
    link_so_far: Tally = field(default_factory=Tally)
    under_way: tuple[tuple[float, float, float, float], ...] = ()

    def seconds(self, metres: float) -> float:
        return one_leg_seconds(metres, self.speed, self.acceleration, self.margin)

    @property
    def speeds(self) -> Speeds:
        """With no controller to tell, its speed is also the most that it makes through the air."""
        if frame := self.airframe:
            return Speeds(self.speed, frame.airspeed or math.inf, frame.airspeed_per_axis)
        return Speeds(self.speed, self.airspeed or self.speed)

    @cached_property
    def pace_alone(self) -> "Vehicle":
        """Equal for those that take the same time along any path."""
        frame = self.airframe and changed(self.airframe, pad=(0.0, 0.0, 0.0), layer=0.0)
        pace = {key: getattr(self, key) for key in ("acceleration", "margin", "airspeed")}
        return Vehicle("", "", Place(), self.speed, airframe=frame, **pace)

    def endurance_of(self, sortie: int) -> float:
        return self.aloft.endurance if self.aloft and sortie == 0 else self.endurance
