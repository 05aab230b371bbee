"""Vehicles, tasks and the mission that holds them. Times are seconds from the mission's start."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
from msgspec.structs import replace as changed

from controller.tasking.airspace.levels import Level
from controller.tasking.airspace.terrain import ROOM, Terrain
from controller.tasking.airspace.terrain_zones import is_of_the_terrain
from controller.tasking.airspace.wind import CALM, Speeds, Wind
from controller.tasking.airspace.zones import Zones
from controller.tasking.mission.rest_to_rest import one_leg_seconds
from messaging.recording.records import Airframe
from plant.arrays import Array

OBJECTIVES = ("value", "flight-time", "sorties", "station-time", "first-visit", "makespan")
MOST_VISITS_OF_A_TASK = 200
HANDOVER_SECONDS = 8.0  # by which a relief comes early in a flight, and may be waited for

Point = tuple[float, float, float]
Offset = tuple[float, float]  # north and east


class Place(NamedTuple):
    """Metres north, east and down; or, with a distance table, a name in it."""

    point: Point | None = None
    name: str = ""
    degrees: Point | None = None  # latitude, longitude and altitude, if it was given so
    has_height: bool = False  # of its own; if not, it is served from the vehicle's layer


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


class Option(NamedTuple):
    """One way to serve a task: a row of its benefit table."""

    vehicles: int
    duration: float
    value: float


class Lane(NamedTuple):
    """One pass over an area. Without terrain it is flown at `down`, and with it at `height`."""

    area: str
    path: tuple[Offset, ...]
    swath: float
    height: float
    down: float
    is_patrolled: bool = False

    @property
    def metres(self) -> float:
        return sum(itertools.starmap(math.dist, itertools.pairwise(self.path)))


@dataclass(frozen=True)
class Task:
    id: str
    place: Place
    options: tuple[Option, ...]
    earliest: float = 0.0
    latest: float = math.inf
    capabilities: frozenset[str] = frozenset()
    after: tuple[str, ...] = ()
    longest_gap: float | None = None  # None: one visit
    last_visit: float = math.inf
    gate: tuple[float, float] = (0.0, 0.0)  # from its place to where its vehicle climbs
    longest_duration: float | None = None
    closes: float = math.inf
    half_life: float = math.inf
    fades_from: float = 0.0
    latest_follows_gap: bool = False  # as it does where it is not given
    lane: Lane | None = None  # that begins at its place

    @property
    def counts_as(self) -> str:
        """Towards `max_tasks`."""
        return self.lane.area if self.lane else self.id

    @property
    def watched_until(self) -> float:
        return min(self.last_visit, self.closes)

    @property
    def is_handed_over(self) -> bool:
        """Whether the planner chooses when each visit gives way to the next."""
        return self.longest_gap is not None and self.longest_duration is not None

    @property
    def fades(self) -> bool:
        return self.half_life < math.inf

    def share_left(self, start: float) -> float:
        """Of its value, if its first visit starts then."""
        return float(0.5 ** (max(start - self.fades_from, 0.0) / self.half_life))

    def longest(self, duration: float) -> float:
        return max(duration, self.longest_duration or 0.0)

    def last_start(self, duration: float) -> float:
        """Of its first visit."""
        return min(self.latest, self.closes - duration)

    def last_end(self, start: float) -> float:
        """For a vehicle that lingers."""
        longest = math.inf if self.longest_duration is None else self.longest_duration
        return min(self.closes, start + longest)

    @cached_property
    def shortest_option(self) -> float:
        return min(option.duration for option in self.options)

    @property
    def longest_option(self) -> float:
        return max(option.duration for option in self.options)

    @property
    def largest_team(self) -> int:
        return max(option.vehicles for option in self.options)

    @property
    def value(self) -> float:
        return max(option.value for option in self.options)

    def visit_counts(self, duration: float) -> range:
        """From what the latest first visit needs, to one more than the earliest one needs."""
        if self.longest_gap is None:
            return range(1, 2)
        until, gap = self.watched_until, self.longest_gap
        fewest, most = (
            max(math.ceil((until - min(first, until)) / max(length + gap, 1e-9) - 1e-9), 1)
            for first, length in ((self.latest, self.longest(duration)), (self.earliest, duration))
        )
        most = min(most, MOST_VISITS_OF_A_TASK) if self.is_handed_over else most
        return range(min(fewest, most), most + 2)

    @property
    def most_visits(self) -> int:
        return max(self.visit_counts(option.duration)[-1] for option in self.options)


class Area(NamedTuple):
    """`task` has its id, value, times and needs. `shape` is a line for a corridor."""

    task: Task
    shape: Any
    swath: float
    height: float
    down: float

    @property
    def id(self) -> str:
        return self.task.id

    @property
    def is_patrolled(self) -> bool:
        return self.task.longest_gap is not None


class Station(NamedTuple):
    """A ground station, and the share of the time in the air for which it must hear a vehicle."""

    place: Place
    range: float
    contact: float = 0.0
    so_far: Tally = Tally()  # in flight


class Datalink(NamedTuple):
    """The range between vehicles, and the share of its flight for which each must be linked."""

    range: float
    share: float = 0.0


class Fleet(NamedTuple):
    """How the mission is flown live. Lengths are in metres."""

    problem: str = ""  # the controller of vehicles that name none
    reach: float = 1.5  # within which a vehicle is at a place
    lowest_layer: float = 5.0
    separation: float = 3.0
    reserve: float = 0.5  # the share of the controls that is kept for wind and corrections
    silence: float = 3.0  # seconds, after which a vehicle is lost
    radio_range: float = math.inf  # between vehicles
    clearance: float = 1.5  # no two vehicles come closer
    landing_reserve: float = 0.0  # seconds

    @property
    def keep_apart(self) -> float:
        """The clearance, and a margin for gusts and noise."""
        return self.clearance + min(self.clearance / 2, 1.0)

    @property
    def spacing(self) -> float:
        """Between layers, and between the seats of a team."""
        return max(self.separation, 2 * self.keep_apart - self.clearance)


class DistanceTable(NamedTuple):
    rows: Mapping[str, int]
    metres: Array  # inf where there is no way


@dataclass(frozen=True, eq=False)
class MissionDefinition:
    """Places are numbered: first the tasks, then each vehicle's base, then where each starts,
    and then where each lane ends."""

    name: str
    vehicles: tuple[Vehicle, ...]
    tasks: tuple[Task, ...]
    objective: str = "value"
    station: Station | None = None
    datalink: Datalink | None = None
    table: DistanceTable | None = None
    origin: Point | None = None  # in degrees, if places were given so
    fleet: Fleet = field(default_factory=Fleet)
    zones: Zones = field(default_factory=Zones)
    terrain: Terrain | None = None
    areas: tuple[Area, ...] = ()
    wind: Wind = CALM
    confirms_heights: bool = False
    export_height: float | None = None  # of the lowest layer, where there is no [fleet]
    source: str = ""
    sheets: tuple[Path, ...] = ()  # the other files that it was read from
    sections: dict[str, Any] = field(default_factory=dict, repr=False)  # with CSV rows written in

    def base(self, vehicle: int) -> int:
        return len(self.tasks) + vehicle

    def start(self, vehicle: int, sortie: int = 0) -> int:
        flying = self.vehicles[vehicle].aloft and sortie == 0
        return self.base(vehicle) + (len(self.vehicles) if flying else 0)

    @cached_property
    def places(self) -> list[Place]:
        places = [task.place for task in self.tasks] + [v.base for v in self.vehicles]
        if any(vehicle.aloft for vehicle in self.vehicles):
            places += [v.aloft.place if v.aloft else v.base for v in self.vehicles]
        ends = (self.sweep_level(lane).over(lane.path[-1]) for lane in self.lanes.values())
        return places + [Place(end, has_height=True) for end in ends]

    def exit(self, place: int) -> int:
        """Where a vehicle is once it is done there."""
        return self._exits.get(place, place)

    @cached_property
    def _exits(self) -> dict[int, int]:
        return dict(zip(self.lanes, itertools.count(len(self.places) - len(self.lanes))))

    @cached_property
    def lanes(self) -> dict[int, Lane]:
        return {k: task.lane for k, task in enumerate(self.tasks) if task.lane}

    @property
    def has_lanes(self) -> bool:
        return bool(self.lanes)

    @cached_property
    def sweeps(self) -> list[int]:
        """The lanes that are no patrol's."""
        return [k for k, lane in self.lanes.items() if not lane.is_patrolled]

    def level(self, vehicle: Vehicle) -> Level:
        assert vehicle.layer is not None
        return Level(vehicle.layer, self.terrain)

    def sweep_level(self, lane: Lane) -> Level:
        if not self.terrain:
            return Level(lane.down)
        return Level(-self.terrain.clearance - ROOM, self.terrain, lane.height)

    def target_of(self, area: Area) -> Any:
        """What is to be seen: outside the zones, and of a corridor the middle half of its swath."""
        shape = (
            area.shape if area.shape.area else area.shape.buffer(area.swath / 4, cap_style="flat")
        )
        drawn = (zone for zone in self.zones.no_fly if not is_of_the_terrain(zone))
        no_fly = [zone.shape for zone in drawn if zone.spans(area.down, area.down)]
        shape = shape.difference(shapely.union_all(no_fly))
        return (shape.intersection(self.zones.fence.shape) if self.zones.fence else shape).buffer(0)

    @cached_property
    def points(self) -> Array:
        return np.array([place.point for place in self.places], float).reshape(-1, 3)

    @property
    def has_layers(self) -> bool:
        return any(vehicle.layer is not None for vehicle in self.vehicles[:1])

    @cached_property
    def climbs(self) -> bool:
        """Whether legs run by way of each vehicle's layer."""
        return any(vehicle.airframe for vehicle in self.vehicles[:1])

    @property
    def is_straight(self) -> bool:
        """Whether each leg is one line in calm air, so that none is quicker by way of a task."""
        return not (self.table or self.has_layers or self.zones or any(self.wind) or self.lanes)

    @cached_property
    def metres(self) -> Array:
        """In a straight line, or by the table. `Mission.legs` has what a vehicle really flies."""
        if self.table:
            rows = [self.table.rows[place.name] for place in self.places]
            return self.table.metres[np.ix_(rows, rows)]
        squares = np.zeros((len(self.places),) * 2)
        for axis in self.points.T:
            squares += np.subtract.outer(axis, axis) ** 2
        return np.sqrt(squares, out=squares)

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {task.id: k for k, task in enumerate(self.tasks)}

    @cached_property
    def before(self) -> list[list[int]]:
        return [[self.numbers[name] for name in task.after] for task in self.tasks]

    @cached_property
    def later(self) -> list[list[int]]:
        later: list[list[int]] = [[] for _ in self.tasks]
        for task, earlier in enumerate(self.before):
            for other in earlier:
                later[other].append(task)
        return later

    @cached_property
    def kinds(self) -> list[list[int]]:
        """The vehicles, grouped with those that could take their place."""
        kinds: dict[Vehicle, list[int]] = {}
        for number, vehicle in enumerate(self.vehicles):
            kinds.setdefault(replace(vehicle, id="", entry=""), []).append(number)
        return list(kinds.values())

    @cached_property
    def priced(self) -> bool:
        """Whether legs are weighed by their cost, and not by their time."""
        return self.objective == "value" and any(v.cost_per_metre for v in self.vehicles)

    @property
    def least_contact(self) -> float:
        return self.station.contact if self.station else 0.0

    @property
    def least_link(self) -> float:
        return self.datalink.share if self.datalink else 0.0

    @property
    def link_range(self) -> float:
        return self.datalink.range if self.datalink else self.fleet.radio_range

    @property
    def demands_radio(self) -> bool:
        return self.least_contact > 0 or self.least_link > 0

    @property
    def sends_relays(self) -> bool:
        return self.datalink is not None and self.demands_radio

    @property
    def handover_seconds(self) -> float:
        return HANDOVER_SECONDS if self.climbs else 0.0

    @cached_property
    def fades(self) -> bool:
        return any(task.fades for task in self.tasks)

    @cached_property
    def has_sensors(self) -> bool:
        return any(vehicle.sensor_range for vehicle in self.vehicles)

    @cached_property
    def limits_tasks(self) -> bool:
        return any(vehicle.max_tasks < math.inf for vehicle in self.vehicles)

    @cached_property
    def features(self) -> frozenset[str]:
        """What ties routes to one another, or otherwise goes beyond plain routing."""
        present = {
            "teams": any(option.vehicles > 1 for task in self.tasks for option in task.options),
            "benefit tables": any(len(task.options) > 1 for task in self.tasks),
            "ordered tasks": any(task.after for task in self.tasks),
            "revisits": any(task.longest_gap is not None for task in self.tasks),
            "repeated sorties": any(v.turnaround is not None for v in self.vehicles),
            "a share of radio contact": self.least_contact > 0,
            "datalink.share": self.least_link > 0,
            "areas": bool(self.areas or self.lanes),
            "half_life": self.fades,
            "sensor_range": self.has_sensors,
            "max_tasks": self.limits_tasks,
        }
        return frozenset(name for name, there in present.items() if there)
