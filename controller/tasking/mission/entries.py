"""One vehicle or task, from a file's section, a CSV row or a message."""

import math
import unicodedata
from dataclasses import replace
from typing import Any

from controller.config.section import Section
from controller.tasking.mission.place_definition import Place
from controller.tasking.mission.places import PLACE_KEYS
from controller.tasking.mission.task_definition import MOST_VISITS_OF_A_TASK, Option, Task
from controller.tasking.mission.vehicle_definition import Vehicle
from messaging.files.text import plain_spaces
from messaging.numbers import LARGEST_NUMBER
from messaging.payloads.topics import NAME_RULE, fits_a_topic

VEHICLE_KEYS = (
    f"id {PLACE_KEYS} speed endurance count capabilities available cost_per_metre turnaround "
    "acceleration problem climb airspeed sensor_range max_tasks"
)
TASK_KEYS = (
    f"id {PLACE_KEYS} earliest latest duration value vehicles capabilities after longest_gap "
    "last_visit longest_duration closes half_life"
)
MOST_VEHICLES, MOST_TASKS, MOST_OPTIONS = 500, 3000, 100
MOST_VISITS, LATEST_TIME, MOST_VALUE = 20_000, 1e8, 1e12


def text_of(content: Any) -> str:
    """Ids may be written as whole numbers. Anything else that is not text gives none."""
    if isinstance(content, bool) or not isinstance(content, str | int):
        return ""
    if isinstance(content, int) and abs(content) > LARGEST_NUMBER:
        return ""
    return plain_spaces(str(content))


def id_of(section: Section) -> str:
    if "id" not in section:
        raise section.error("id", 'missing; give it a name, such as id = "a1"')
    name = text_of(section.raw("id"))
    if not name or len(name) > 64 or not name.isprintable():
        raise section.error("id", "must be a name of 1 to 64 printable characters")
    return name


def read_vehicles(section: Section, base: Place) -> list[Vehicle]:
    """A count above one gives ID-1, ID-2 and so on."""
    entry, count = id_of(section), section.whole("count", 1, 0, MOST_VEHICLES)
    names = [entry] if count == 1 else [f"{entry}-{k + 1}" for k in range(count)]
    if not all(map(fits_a_topic, names)):
        raise section.error("id", NAME_RULE)
    if "speed" not in section:
        raise section.error("speed", "missing; give the cruising speed in m/s")
    endurance = _time(section, "endurance", math.inf)
    if not endurance:
        raise section.error("endurance", "is 0; give the seconds that one sortie may last")
    shared: dict[str, Any] = {
        "speed": section.number("speed", least=1e-6, most=1e6),
        "endurance": endurance,
        "capabilities": _capabilities(section),
        "available": _time(section, "available", 0.0),
        "acceleration": section.number("acceleration", math.inf, least=1e-6),
    }
    for key in ("climb", "airspeed"):
        if key in section:
            shared[key] = section.number(key, least=1e-6, most=1e6)
    if "sensor_range" in section:
        if not base.point:
            raise section.error("sensor_range", "needs positions; a distance table has none")
        shared["sensor_range"] = section.number("sensor_range", most=1e6)
    if "max_tasks" in section and section.array("max_tasks", (), infinite=True) != math.inf:
        shared["max_tasks"] = section.whole("max_tasks", 0, 0, 10**9)
    if "problem" in section:
        shared["problem"] = section.file_name("problem")
    if "cost_per_metre" in section:
        shared["cost_per_metre"] = section.number("cost_per_metre", most=1e9)
    if "turnaround" in section:
        shared["turnaround"] = _time(section, "turnaround", 0.0)
    base = base._replace(has_height=True)
    return [Vehicle(name, entry, base, **shared) for name in names]


def read_task(section: Section, place: Place) -> Task:
    earliest, latest = _time(section, "earliest", 0.0), _time(section, "latest", math.inf)
    if latest < earliest:
        raise section.error("latest", f"is {latest:g}; it must be at least earliest, {earliest:g}")
    task = Task(
        id=id_of(section),
        place=place,
        options=_options(section),
        earliest=earliest,
        latest=latest,
        capabilities=_capabilities(section),
        after=tuple(dict.fromkeys(_names(section, "after"))),
        closes=_time(section, "closes", math.inf),
        half_life=_time(section, "half_life", math.inf),
        fades_from=earliest,
    )
    if task.closes < earliest:
        raise section.error(
            "closes", f"is {task.closes:g}; it must be at least earliest, {earliest:g}"
        )
    if task.half_life < 1e-3:
        raise section.error(
            "half_life", "must be above 0; give the seconds in which the value halves"
        )
    if "longest_duration" in section:
        longest, least = _time(section, "longest_duration", math.inf), task.longest_option
        if longest < least:
            raise section.error(
                "longest_duration", f"is {longest:g}; it must be at least duration, {least:g}"
            )
        task = replace(task, longest_duration=longest)
    return (
        _with_revisits(section, task)
        if {"longest_gap", "last_visit"} & {*section.content}
        else task
    )


def _with_revisits(section: Section, task: Task) -> Task:
    for key in ("longest_gap", "last_visit") if task.closes == math.inf else ("longest_gap",):
        if key not in section:
            raise section.error(key, "missing; revisits need both longest_gap and last_visit")
    gap = _time(section, "longest_gap", 0.0)
    last_visit = _time(section, "last_visit", 0.0) if "last_visit" in section else math.inf
    if last_visit < task.earliest:
        raise section.error("last_visit", f"must be at least earliest, {task.earliest:g}")
    task = replace(task, longest_gap=gap, last_visit=last_visit)
    if "latest" not in section:  # or one visit at the very end would do
        task = replace(task, latest=task.earliest + gap, latest_follows_gap=True)
    if needs_too_many_visits(task):
        raise section.error(
            "longest_gap",
            f"needs more than {MOST_VISITS_OF_A_TASK} visits; lengthen it or the visits",
        )
    return task


def needs_too_many_visits(task: Task) -> bool:
    if task.longest_gap is None:
        return False
    cycle = task.longest(task.shortest_option) + task.longest_gap
    return cycle <= 0 or (task.watched_until - task.earliest) / cycle > MOST_VISITS_OF_A_TASK


def _time(section: Section, key: str, default: float) -> float:
    if key not in section:
        return default
    seconds = float(section.array(key, (), least=0.0, infinite=default == math.inf))
    if LATEST_TIME < seconds < math.inf:
        raise section.error(
            key, f"is {seconds:g}; give seconds from the mission's start, up to {LATEST_TIME:g}"
        )
    return seconds


def _names(section: Section, key: str) -> list[str]:
    content = section.raw(key, [])
    names = [text_of(item) for item in (content if isinstance(content, list) else [content])]
    if not all(name and name.isprintable() and len(name) <= 64 for name in names):
        raise section.error(key, 'must be a name or a list of names, as in ["a", "b"]')
    return names


def _capabilities(section: Section) -> frozenset[str]:
    names = _names(section, "capabilities")
    return frozenset(unicodedata.normalize("NFKC", name).casefold() for name in names)


def _options(section: Section) -> tuple[Option, ...]:
    """Lists of one length make a benefit table; a single number stands for every row."""
    defaults = {"vehicles": 1, "duration": 0.0, "value": 1.0}
    lists = [key for key in defaults if isinstance(section.raw(key), list)]
    rows = len(section.raw(lists[0])) if lists else 1
    if not 0 < rows <= MOST_OPTIONS:
        raise section.error(lists[0], f"must list 1 to {MOST_OPTIONS} entries")
    if rows > 1 and lists == ["value"]:
        raise section.error("value", "is a list; list the vehicles or duration that earns each")
    vehicles, duration, value = (
        section.array(key, ((rows, "row of the table"),), default, least=0.0).tolist()
        for key, default in defaults.items()
    )
    if any(count != int(count) or not 1 <= count <= MOST_VEHICLES for count in vehicles):
        raise section.error("vehicles", f"must be a whole number from 1 to {MOST_VEHICLES}")
    for key, numbers, most in (("duration", duration, LATEST_TIME), ("value", value, MOST_VALUE)):
        if max(numbers) > most:
            raise section.error(key, f"has {max(numbers):g}; it may be {most:g} at most")
    return tuple(dict.fromkeys(map(Option, map(int, vehicles), duration, value)))
