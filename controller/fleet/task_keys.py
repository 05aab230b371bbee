"""A task's keys, as a message gives them and its progress keeps them, and the task they mean."""

import functools
import math
from dataclasses import replace
from typing import Any

import msgspec

from controller.config.section import Section
from controller.fleet.area_keys import task_of_lane
from controller.fleet.motion import Motion
from controller.tasking.mission import entries
from controller.tasking.mission.heights import beside_its_base
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.place_definition import Point
from controller.tasking.mission.places import PLACE_KEYS, PlaceReader
from controller.tasking.mission.task_definition import Task
from controller.tasking.mission.terrain_section import task_place
from messaging.errors import InputError
from messaging.payloads.encoding import MOST_PAYLOAD_BYTES, encode
from messaging.payloads.fleet_messages import TaskProgress, Vector

MESSAGE_KEYS = entries.TASK_KEYS + " velocity cancel"
_FASTEST = 1000.0


class Rejected(InputError):
    def __init__(self, task: str, reason: str) -> None:
        super().__init__(reason)
        self.task = task


def decode_task(payload: bytes) -> tuple[str, dict[str, Any]]:
    """The id that a message names, if any, and its content."""
    if len(payload) > MOST_PAYLOAD_BYTES:
        raise Rejected("", f"task: a message may have {MOST_PAYLOAD_BYTES:,} bytes; shorten it")
    try:
        content = msgspec.json.decode(payload.removeprefix(b"\xef\xbb\xbf"), type=dict[str, Any])
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise Rejected("", f"task: {str(error)!r:.200}; send one JSON object") from None
    ids = [value for key, value in content.items() if key.strip().lower() == "id"]
    return entries.text_of(ids[0])[:100] if ids else "", content


def gives_a_place(message: Section) -> bool:
    return any(key in message for key in PLACE_KEYS.split())


def merged_keys(keys: dict[str, Any], message: Section, content: dict[str, Any]) -> dict[str, Any]:
    """`content` is the message as it came. A null in it takes that key away."""
    if "velocity" in keys and "velocity" in map(str.lower, content) and not gives_a_place(message):
        raise message.error("velocity", "changes from some place; give that place too")
    removed = {key.strip().lower() for key, value in content.items() if value is None}
    kept = {key: value for key, value in keys.items() if key not in removed}
    return kept | {key: value for key, value in message.content.items() if key != "cancel"}


def task_of(mission: Mission, record: TaskProgress) -> Task:
    """What is left of the task after the visits so far."""
    return task_and_motion(mission, record)[0]


def task_and_motion(mission: Mission, record: TaskProgress) -> tuple[Task, Motion]:
    if record.lane:
        task = task_of_lane(mission, record.id, record.lane)
        assert task.place.point
        return task, Motion(task.place.point, (0.0, 0.0, 0.0), 0.0)
    try:
        task, velocity = _read(encode(record.keys), mission.origin)
    except RecursionError:
        raise InputError("task: its values are nested too deeply; flatten them") from None
    if mission.terrain and any(velocity):
        raise InputError(
            "task.velocity: a moving task cannot be followed over terrain; leave it out"
        )
    if mission.terrain:
        task = replace(task, place=task_place(mission.terrain, task))
    else:
        task = replace(task, place=beside_its_base(task.place, mission.vehicles))
    if "earliest" not in record.keys:
        task = replace(task, fades_from=record.since)
    assert task.place.point
    motion = Motion(task.place.point, velocity, record.since)
    return after_visit(task, record.end) if record.end else task, motion


def after_visit(task: Task, end: float) -> Task:
    latest = min(end + (task.longest_gap or 0.0), task.watched_until)
    return replace(task, earliest=end, latest=max(latest, end), half_life=math.inf)


def is_last(task: Task, end: float) -> bool:
    return task.longest_gap is None or end + task.longest_gap >= task.watched_until - 1e-3


@functools.lru_cache(maxsize=2 * entries.MOST_TASKS)  # every plan reads every open task
def _read(keys: bytes, origin: Point | None) -> tuple[Task, Vector]:
    section = Section("task", msgspec.json.decode(keys), MESSAGE_KEYS)
    places = PlaceReader(None, origin)
    places.in_metres = origin is None
    task = entries.read_task(section, places.place(section))
    velocity = section.array("velocity", ((None, "axis"),), [0, 0]).tolist()
    if len(velocity) < 2 or velocity[2:] not in ([], [0]) or max(map(abs, velocity)) > _FASTEST:
        raise section.error("velocity", f"must be [north, east] in m/s, up to {_FASTEST:g}")
    return task, (velocity[0], velocity[1], 0.0)
