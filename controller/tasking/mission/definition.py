"""A mission, with its station and its fleet's rules. Times are seconds from the mission's start."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from controller.tasking.airspace.levels import Level
from controller.tasking.airspace.terrain import ROOM, Terrain
from controller.tasking.airspace.terrain_zones import is_of_the_terrain
from controller.tasking.airspace.wind import CALM, Wind
from controller.tasking.airspace.zones import Zones
from controller.tasking.mission.place_definition import Place, Point
from controller.tasking.mission.task_definition import Area, Lane, Task
from controller.tasking.mission.vehicle_definition import Tally, Vehicle
from plant.arrays import Array

OBJECTIVES = ("value", "flight-time", "sorties", "station-time", "first-visit", "makespan")
HANDOVER_SECONDS = 8.0  # by which a relief comes early in a flight, and may be waited for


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
