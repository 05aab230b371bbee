"""An area's keys and its open lanes, as messages keep them, and what they mean."""

import functools
import math
from typing import Any

import msgspec

from controller.config.section import Section
from controller.tasking.mission.area_sections import AREA_KEYS, check_area, read_area
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.place_definition import Place
from controller.tasking.mission.places import PlaceReader
from controller.tasking.mission.task_definition import Area, Lane, Option, Task
from controller.tasking.mission.terrain_section import refuse_gaps_in
from messaging.payloads.encoding import encode
from messaging.payloads.fleet_messages import LaneOrder, OpenLane, TaskProgress


def is_area(keys: dict[str, Any]) -> bool:
    return any(key.strip().lower() in ("polygon", "line", "swath") for key in keys)


def area_of(mission: Mission, record: TaskProgress) -> Area:
    return _read(mission, encode(record.keys))


@functools.lru_cache(maxsize=256)
def _read(mission: Mission, keys: bytes) -> Area:
    places = PlaceReader(None, mission.origin)
    area = read_area(
        Section("area", msgspec.json.decode(keys), AREA_KEYS), places, mission.vehicles
    )
    if mission.terrain:
        refuse_gaps_in(mission.terrain, area, mission.zones)
    check_area(mission, area)
    return area


def lane_of(order: LaneOrder) -> Lane:
    return Lane(*msgspec.structs.astuple(order))


def order_of(lane: Lane) -> LaneOrder:
    return LaneOrder(*lane)


def task_of_lane(mission: Mission, name: str, open_lane: OpenLane) -> Task:
    lane = lane_of(open_lane.lane)
    return Task(
        id=name,
        place=Place(mission.sweep_level(lane).over(lane.path[0]), has_height=True),
        options=(Option(1, 0.0, open_lane.value * 2**open_lane.misses),),
        earliest=open_lane.earliest,
        latest=math.inf if open_lane.latest is None else open_lane.latest,
        capabilities=frozenset(open_lane.capabilities),
        lane=lane,
    )
