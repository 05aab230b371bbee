"""Mission files."""

import graphlib
import itertools
import logging
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from controller.config.section import Section
from controller.config.toml import read_toml, refuse_other_kinds
from controller.tasking.airspace.terrain import Terrain
from controller.tasking.airspace.terrain_zones import with_terrain
from controller.tasking.airspace.wind import CALM, Wind
from controller.tasking.mission import entries
from controller.tasking.mission.area_sections import (
    AREA_KEYS,
    MOST_AREAS,
    check_area,
    is_lane_of,
    read_area,
    written_out,
)
from controller.tasking.mission.definition import OBJECTIVES, Datalink, Fleet, Station
from controller.tasking.mission.forbidden_places import refuse_tasks_in_zones
from controller.tasking.mission.heights import areas_on_a_slope, mixed_levels
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.place_mixups import (
    check_first_base,
    check_polygons,
    degrees_for_metres,
)
from controller.tasking.mission.places import PLACE_KEYS, TABLE_KEYS, PlaceReader, read_table
from controller.tasking.mission.sheets import read_sheet
from controller.tasking.mission.task_definition import Area, Task
from controller.tasking.mission.terrain_section import (
    SitePlaces,
    doubts_over,
    layers_over,
    read_section,
)
from controller.tasking.mission.vehicle_definition import Vehicle
from controller.tasking.mission.zone_sections import ZoneReader
from messaging.errors import InputError, blaming

_KEYS = (
    "name objective confirm_heights vehicle task vehicles tasks distances station fleet wind "
    "no_fly fence simulation datalink area terrain"
)
_IF_MEANT = "To fly or export it as it is, put confirm_heights = true at the top of the mission"


def load_mission(source: str | os.PathLike[str] | Mapping[str, Any]) -> Mission:
    """Read a mission from a file, or from a dictionary with the file's keys.

    Bad input raises `InputError`, which names the file and the key.
    """
    if isinstance(source, Mapping):
        mission = from_sections(source, "")
    else:
        mission = from_sections(read_toml(Path(source)), str(source))
    _warn_of_mixed_levels(mission)
    if doubt := degrees_for_metres(mission):
        logging.getLogger("opora").warning(f"{mission.source or 'mission'}: {doubt}")
    return mission


def is_mission(content: Mapping[str, Any]) -> bool:
    return any(key.lower() in ("vehicle", "vehicles", "task", "tasks", "area") for key in content)


def from_sections(
    content: Mapping[str, Any], source: str, terrain: Terrain | None = None
) -> Mission:
    """`terrain` is that of [terrain], if it has been read before."""
    with blaming(source):
        refuse_other_kinds(content, "vehicle")
        top, folder = Section("", content, _KEYS), Path(source).parent
        frame = PlaceReader(read_table(top.sections("distances", TABLE_KEYS)))
        fleet = _listed(top, "vehicle", entries.VEHICLE_KEYS, entries.MOST_VEHICLES, folder)
        requests = _listed(top, "task", entries.TASK_KEYS, entries.MOST_TASKS, folder)
        check_first_base([*fleet, *requests])
        vehicles = [v for entry in fleet for v in entries.read_vehicles(entry, frame.place(entry))]
        tasks = [entries.read_task(entry, frame.place(entry)) for entry in requests]
        objective = _read_objective(top.raw("objective", "value"))
        _check_fleet(vehicles, [entries.id_of(entry) for entry in fleet], objective)
        name = entries.text_of(top.raw("name", Path(source).stem or "mission"))
        if not name.isprintable() or not 0 < len(name) <= 255:
            raise top.error("name", "must be a line of text")
        station = _station(top.section("station", f"{PLACE_KEYS} range contact"), frame)
        drawn = _listed(top, "area", f"{AREA_KEYS} file", MOST_AREAS, folder)
        written = [one for entry in drawn for one in written_out(entry, frame, folder)]
        areas = [read_area(entry, frame, vehicles) for entry in written]
        check_tasks(tasks, {area.id for area in areas})
        _check_area_ids(areas, tasks)
        site = SitePlaces(vehicles, tasks, station, areas)
        if (section := top.section("terrain", "file clearance")).given:
            if frame.table:
                raise InputError("terrain: needs positions; a distance table has none")
            flown_by = vehicles if "fleet" in top else []
            terrain = terrain or read_section(section, folder, frame.origin, site.corners, flown_by)
            high = {entries.id_of(entry) for entry in fleet if frame.place(entry).has_height}
            site = site.on(terrain, high)
        else:
            site = site.beside_the_bases()
        vehicles, tasks, station, _ = site
        datalink = _datalink(top.section("datalink", "range share"), frame)
        settings = _fleet(top.section("fleet", " ".join(Fleet._fields)), datalink)
        wind = _wind(top.section("wind", "velocity"), frame)
        check_polygons(top, frame)
        zones = (reader := ZoneReader(frame, vehicles, source)).read(top)
        if terrain:
            site.refuse_gaps(terrain, zones)
            layers = layers_over(terrain, settings, len(vehicles), zones.ceiling)
            zones = with_terrain(zones, terrain, max([*layers, *(area.height for area in areas)]))
        confirms_heights = top.flag("confirm_heights")
        files = [folder / one.file_name("file") for one in (*drawn, section) if "file" in one]
    sections = top.content | {"name": name}
    sheets = tuple(folder / sections.pop(key) for key in ("vehicles", "tasks") if key in top)
    for kind, listed in (
        ("vehicle", fleet),
        ("task", requests),
        *[("area", written)] * bool(written),
    ):
        sections[kind] = [entry.content for entry in listed]
    mission = Mission(
        name=name,
        vehicles=tuple(vehicles),
        tasks=tuple(tasks),
        objective=objective,
        station=station,
        datalink=datalink,
        table=frame.table,
        origin=frame.origin,
        fleet=settings,
        zones=zones,
        terrain=terrain,
        areas=tuple(areas),
        wind=wind,
        confirms_heights=confirms_heights,
        source=source,
        sheets=(*sheets, *reader.files, *files),
        sections=sections,
    )
    with blaming(source):
        refuse_tasks_in_zones(mission, None)
        for area in areas:
            check_area(mission, area)
    return mission


def with_objective(mission: Mission, objective: str) -> Mission:
    changed = from_sections(
        mission.sections | {"objective": objective}, mission.source, mission.terrain
    )
    return replace(changed, sheets=mission.sheets)


def require_meant_heights(mission: Mission) -> None:
    """Before a mission is flown or exported."""
    for doubt in _doubtful_heights(mission):
        where = f"{mission.source}: " if mission.source else ""
        raise InputError(f"{where}{doubt}. {_IF_MEANT}")


def _doubtful_heights(mission: Mission) -> list[str]:
    if mission.confirms_heights:
        return []
    if mission.terrain:
        return list(doubts_over(mission.terrain, mission.vehicles))
    mixed = mixed_levels(mission.vehicles, mission.tasks, mission.zones.no_fly)
    return [*mixed, *areas_on_a_slope(mission.vehicles, mission.areas)]


def _warn_of_mixed_levels(mission: Mission) -> None:
    if doubts := _doubtful_heights(mission):
        where = f"{mission.source}: " if mission.source else ""
        others = f" (the first of {len(doubts):,} like it)" if len(doubts) > 1 else ""
        logging.getLogger("opora").warning(f"{where}{doubts[0]}{others}. {_IF_MEANT}")


def _read_objective(content: Any) -> str:
    objective = "-".join(entries.text_of(content).lower().replace("_", " ").split())
    if objective not in OBJECTIVES:
        raise InputError(f"objective: is not known; use one of {', '.join(OBJECTIVES)}")
    return objective


def check_tasks(tasks: list[Task], areas: set[str]) -> None:
    _check_unique("task", (task.id for task in tasks))
    names = {task.id for task in tasks}
    for task in tasks:
        if areas.intersection(task.after):
            raise InputError(f"task[{task.id}].after: cannot name an area; give it an earliest")
        if missing := [name for name in task.after if name not in names]:
            raise InputError(f"task[{task.id}].after: no task is called {missing[0]!r}; add it")
    try:
        graphlib.TopologicalSorter({task.id: task.after for task in tasks}).prepare()
    except graphlib.CycleError as error:
        circle = error.args[1]
        shown = " before ".join(circle[:8])
        raise InputError(f"task[{circle[0]}].after: {shown} is a circle; break it") from None
    if sum(task.most_visits for task in tasks) > entries.MOST_VISITS:
        raise InputError(f"task: needs over {entries.MOST_VISITS:,} visits; lengthen longest_gap")


def _check_area_ids(areas: list[Area], tasks: list[Task]) -> None:
    if len(areas) > MOST_AREAS:
        raise InputError(f"area: there are {len(areas):,}, and the limit is {MOST_AREAS}; split it")
    _check_unique("area", (one.id for one in (*tasks, *(area.task for area in areas))))
    for area, task in itertools.product(areas, (task for task in tasks if "#" in task.id)):
        if is_lane_of(task.id, area.id):
            raise InputError(f"task[{task.id}].id: is that of a lane of {area.id}; rename it")


def _listed(top: Section, kind: str, keys: str, most: int, folder: Path) -> list[Section]:
    """The sections of one kind, and then the rows of its CSV file."""
    content = top.raw(kind, [])
    items = content if isinstance(content, list | tuple) else [content]
    if len(items) > most:
        raise top.error(kind, f"there are {len(items):,}, and the limit is {most:,}; split it")
    listed = []
    for number, item in enumerate(items, 1):
        if not isinstance(item, Mapping):
            raise top.error(kind, f'must be [[{kind}]] sections; a file is {kind}s = "FILE.csv"')
        name = entries.text_of(item.get("id"))
        label = name if name and len(name) <= 64 and name.isprintable() else number
        listed.append(Section(f"{kind}[{label}]", item, keys))
    if f"{kind}s" in top:
        sheet = top.raw(f"{kind}s")
        if not isinstance(sheet, str):
            raise top.error(f"{kind}s", f"must name a CSV file; a section is called [[{kind}]]")
        path = folder / top.file_name(f"{kind}s")
        for line, row in read_sheet(path, keys, most - len(listed)):
            listed.append(Section(f"{path}: line {line}, {kind}", row, keys))
    return listed


def _check_unique(kind: str, names: Iterable[str]) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise InputError(f"{kind}[{name}].id: is used twice; rename one")
        seen.add(name)


def _check_fleet(vehicles: list[Vehicle], entry_names: list[str], objective: str) -> None:
    if not 0 < len(vehicles) <= entries.MOST_VEHICLES:
        raise InputError(
            f"vehicle: there are {len(vehicles):,}; give 1 to {entries.MOST_VEHICLES} in "
            "[[vehicle]] sections"
        )
    _check_unique("vehicle", entry_names)
    _check_unique("vehicle", (vehicle.id for vehicle in vehicles))
    priced = any(vehicle.cost_per_metre is not None for vehicle in vehicles)
    for vehicle in vehicles:
        where = f"vehicle[{vehicle.entry}]"
        if priced and vehicle.cost_per_metre is None:
            raise InputError(f"{where}.cost_per_metre: missing; give it for all vehicles or none")
        if objective == "station-time" and vehicle.endurance == math.inf:
            raise InputError(f"{where}.endurance: missing; time on station needs it")


def _station(section: Section, frame: PlaceReader) -> Station | None:
    if not section.given:
        return None
    if frame.table:
        raise InputError("station: needs positions; a distance table does not say where legs run")
    share, reach = _share(section, "contact"), section.number("range", most=1e9)
    return Station(frame.place(section), reach, share)


def _datalink(section: Section, frame: PlaceReader) -> Datalink | None:
    if not section.given:
        return None
    if frame.table:
        raise InputError("datalink: needs positions; a distance table does not say where legs run")
    if "range" not in section:
        raise section.error("range", "missing; give the metres that a link between vehicles spans")
    return Datalink(section.number("range", least=1.0, most=1e9), _share(section, "share"))


def _share(section: Section, key: str) -> float:
    if (share := section.number(key, 0.0)) > 1:
        raise section.error(key, "is a share from 0 to 1; write 90% as 0.9")
    return share


def _wind(section: Section, frame: PlaceReader) -> Wind:
    if not section.given:
        return CALM
    if frame.table:
        raise InputError("wind: needs positions; a distance table does not say where legs run")
    if not section.depth("velocity"):
        raise section.error("velocity", "must be [north, east] in m/s: where the air goes")
    north, east = section.array("velocity", ((2, "axis"),)).tolist()
    if math.hypot(north, east) > 200:
        raise section.error("velocity", "is over 200; give m/s")
    return north, east


def _fleet(section: Section, datalink: Datalink | None) -> Fleet:
    usual = Fleet()
    separation = section.number("separation", usual.separation, least=0.1, most=1e4)
    clearance = section.number("clearance", separation / 2, least=0.05, most=1e4)
    if "separation" not in section:
        separation = max(separation, 2 * clearance)
    return Fleet(
        problem=section.file_name("problem", ""),
        reach=section.number("reach", usual.reach, least=0.01, most=1e5),
        lowest_layer=section.number("lowest_layer", usual.lowest_layer, most=1e4),
        separation=separation,
        reserve=section.number("reserve", usual.reserve, most=0.95),
        silence=section.number("silence", usual.silence, least=1.5, most=1e6),
        radio_range=section.number(
            "radio_range", datalink.range if datalink else usual.radio_range
        ),
        clearance=clearance,
        landing_reserve=section.number("landing_reserve", usual.landing_reserve, most=1e8),
    )
