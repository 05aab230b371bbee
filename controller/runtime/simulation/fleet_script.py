"""A mission file's [simulation]: what happens during a simulated flight, unknown to the fleet."""

from typing import Any, NamedTuple

from controller.config.section import Section
from controller.fleet.task_keys import MESSAGE_KEYS
from controller.tasking.mission import entries
from controller.tasking.mission.area_sections import SHAPE_KEYS
from controller.tasking.mission.mission import Mission
from messaging.errors import blaming
from messaging.recording.records import for_json


class Script(NamedTuple):
    duration: float  # at most
    seed: int
    tasks: list[tuple[float, dict[str, Any]]]  # messages, in the order of their times
    losses: dict[str, float]


def read_script(mission: Mission) -> Script:
    with blaming(mission.source):
        section = Section(
            "simulation", mission.sections.get("simulation"), "duration seed task loss"
        )
        tasks, losses = [], {}
        for item in section.sections("task", f"time {MESSAGE_KEYS} {SHAPE_KEYS}"):
            entries.id_of(item)
            keys = {key: value for key, value in item.content.items() if key != "time"}
            tasks.append((item.number("time"), for_json(keys)))
        known = [vehicle.id for vehicle in mission.vehicles]
        for item in section.sections("loss", "time vehicle"):
            name = entries.text_of(item.raw("vehicle"))
            if name not in known:
                raise item.error("vehicle", f"must be one of {', '.join(known[:8])}")
            losses[name] = item.number("time")
        return Script(
            duration=section.number("duration", 3600.0, least=1.0, most=1e5),
            seed=section.whole("seed", 0, 0, 2**53),
            tasks=sorted(tasks, key=lambda pair: pair[0]),
            losses=losses,
        )
