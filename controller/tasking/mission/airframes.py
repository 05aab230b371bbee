"""Each vehicle's pad, layer and pace, and the mission as it is flown with those."""

import functools
import itertools
import logging
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from controller.config.examples import beside
from controller.tasking.airspace.zones import MARGIN
from controller.tasking.mission.definition import HANDOVER_SECONDS, Fleet
from controller.tasking.mission.forbidden_places import refuse_tasks_in_zones
from controller.tasking.mission.lane_tasks import with_lanes
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.pace import Pace, pace_of
from controller.tasking.mission.place_definition import Place, Point
from controller.tasking.mission.spots import with_gates
from controller.tasking.mission.terrain_section import MOST_PLACES, layers_over
from controller.tasking.mission.vehicle_definition import Vehicle
from messaging.errors import InputError, blaming
from messaging.recording.records import Airframe

if TYPE_CHECKING:
    from controller.problem.problem import Problem

USUAL_LAYER = 30.0  # metres above the bases, for the exports of a mission with no [fleet]

_WIDEST_APRON = 30  # rows of pads on each side of a base


@functools.lru_cache(maxsize=1)  # a plan is checked right after it is made
def planned(mission: Mission) -> Mission:
    """As the planners see it: with lanes, and with [fleet] or [terrain] as it is flown."""
    if mission.table or mission.has_layers or mission.has_lanes:
        return mission
    mission = _with_layers(mission)
    with blaming(mission.source):
        mission = with_lanes(mission)
        if mission.terrain and len(mission.tasks) > MOST_PLACES:
            raise InputError(
                f"task: with terrain the limit is {MOST_PLACES:,}, lanes included; split it"
            )
    return mission


def _with_layers(mission: Mission) -> Mission:
    if "fleet" in mission.sections:
        flown = as_flown(mission, airframes(mission, _usable_problems(mission)))
        return with_time_for_handovers(flown)
    if mission.terrain:
        return as_flown(mission, airframes(_for_export(mission), {}))
    if not mission.zones:
        return mission
    layers = [frame.layer for frame in airframes(_for_export(mission), {}).values()]
    if all(zone.floor == -math.inf and zone.ceiling == math.inf for zone in mission.zones.no_fly):
        layers = layers[:1] * len(layers)  # so that like vehicles stay alike
    vehicles = zip(mission.vehicles, layers, strict=True)
    return replace(mission, vehicles=tuple(replace(v, layer=down) for v, down in vehicles))


def exported(mission: Mission) -> Mission:
    """A planned one with the pads and layers that its paths need."""
    return mission if mission.climbs else as_flown(mission, airframes(_for_export(mission), {}))


def _for_export(mission: Mission) -> Mission:
    height = mission.export_height
    if height is None and mission.terrain:
        height = mission.fleet.lowest_layer
    elif height is None:
        height = min(USUAL_LAYER, mission.zones.ceiling + _ground(mission) - MARGIN)
    return replace(mission, fleet=mission.fleet._replace(lowest_layer=height))


def as_flown(mission: Mission, frames: Mapping[str, Airframe]) -> Mission:
    vehicles = tuple(_flown(v, frames[v.id], mission.fleet) for v in mission.vehicles)
    flown = replace(mission, vehicles=vehicles)
    return replace(flown, tasks=tuple(with_gates(flown, mission.tasks)))


def with_time_for_handovers(mission: Mission) -> Mission:
    """In a flight, a relief takes off early, and the vehicle on watch may have to wait for it."""
    if not any(task.is_handed_over for task in mission.tasks):
        return mission
    return replace(mission, vehicles=tuple(map(_handing_over, mission.vehicles)))


def _handing_over(vehicle: Vehicle) -> Vehicle:
    spare, turnaround = 2 * HANDOVER_SECONDS, vehicle.turnaround
    return replace(
        vehicle,
        endurance=max(vehicle.endurance - spare, 0.0),
        reserve=vehicle.reserve + spare,
        turnaround=None if turnaround is None else turnaround + spare,
        turnaround_margin=spare,
    )


def airframes(mission: Mission, problems: Mapping[str, "Problem"]) -> dict[str, Airframe]:
    with blaming(mission.source):
        refuse_tasks_in_zones(mission, _layers(mission))
        places = zip(mission.vehicles, _pads(mission), _layers(mission), strict=True)
        frames = {
            v.id: _airframe(pad, layer, pace_of(v, problems.get(v.id), mission.fleet.reserve))
            for v, pad, layer in places
        }
    unslowed = [v.entry for v in mission.vehicles if frames[v.id].airspeed is None]
    if unslowed and any(mission.wind):
        logging.getLogger("opora").warning(
            f"{mission.source or 'mission'}: vehicle[{unslowed[0]}].airspeed: missing, and its "
            "controller has no drag, so the wind is left out of its plan and its endurance; give "
            "the most that it flies through the air"
        )
    return frames


def named_problems(mission: Mission) -> dict[str, "Problem"]:
    """By vehicle. Those that name the same file share one."""
    files = {v.id: v.problem or mission.fleet.problem for v in mission.vehicles}
    if not any(files.values()):
        return {}
    from controller.problem.problem_file import load_problem

    source = Path(mission.source)
    loaded = {
        file: load_problem(beside(source, file)) for file in dict.fromkeys(files.values()) if file
    }
    for problem in loaded.values():
        problem.need_linear("a mission's vehicle")
    return {name: loaded[file] for name, file in files.items() if file}


def _usable_problems(mission: Mission) -> dict[str, "Problem"]:
    try:
        problems = named_problems(mission)
        for vehicle in mission.vehicles:
            pace_of(vehicle, problems.get(vehicle.id), mission.fleet.reserve)
    except InputError as error:
        logging.getLogger("opora").warning(
            "%s. The plan uses the mission's own speeds, and a flight will be slower", error
        )
        return {}
    return problems


def _flown(vehicle: Vehicle, frame: Airframe, fleet: Fleet) -> Vehicle:
    reserve = fleet.landing_reserve + 3 * frame.settle  # or a punctual one would turn home early
    off_its_spot = min(2 * fleet.reach, vehicle.sensor_range)
    return replace(
        vehicle,
        base=Place(frame.pad, degrees=vehicle.base.degrees, has_height=True),
        written_base=vehicle.base,
        speed=frame.speed,
        acceleration=frame.acceleration or math.inf,
        margin=frame.settle,
        endurance=max(vehicle.endurance - reserve, 0.0),
        reserve=reserve,
        sensor_range=vehicle.sensor_range - off_its_spot,
        sensor_margin=off_its_spot,
        layer=frame.layer,
        airframe=frame,
    )


def _ground(mission: Mission) -> float:
    """Down of the highest base."""
    return min(vehicle.base.point[2] for vehicle in mission.vehicles if vehicle.base.point)


def _layers(mission: Mission) -> list[float]:
    """One for each vehicle, unless the ceiling leaves too few. They are then used in turn."""
    if mission.terrain:
        heights = layers_over(
            mission.terrain, mission.fleet, len(mission.vehicles), mission.zones.ceiling
        )
        return [-heights[k % len(heights)] for k in range(len(mission.vehicles))]
    fleet, lowest = mission.fleet, _ground(mission) - mission.fleet.lowest_layer
    room = mission.zones.ceiling + lowest - MARGIN
    if room < -1e-9:
        key = "fleet.lowest_layer" if "fleet" in mission.sections else "the lowest layer"
        raise InputError(
            f"fence.ceiling: is {mission.zones.ceiling:g}, and {key} lies at {-lowest:g}; it must "
            f"be {MARGIN:g} m above that. Both count from the same level as the bases' altitudes"
        )
    count = int(min(room / fleet.spacing + 1e-9, len(mission.vehicles))) + 1
    return [lowest - k % count * fleet.spacing for k in range(len(mission.vehicles))]


def _pads(mission: Mission) -> list[Point]:
    """A vehicle stands at its base, unless an earlier one is too near. It then gets the next free
    place in a row eastward, or where a zone ends that, round the base."""
    fleet, zones, layers = mission.fleet, mission.zones, _layers(mission)
    bases = np.array([vehicle.base.point for vehicle in mission.vehicles])
    taken, pads = np.full(bases.shape, np.inf), list[Point]()

    def is_free(point: np.ndarray, apart: float) -> bool:
        return bool(np.hypot(*(taken - point)[:, :2].T).min() >= apart - 1e-9)

    def is_allowed(k: int, point: np.ndarray) -> bool:
        if not zones:
            return True
        is_connected = not zones.router(layers[k]).crosses(bases[k], point)
        return is_connected and not zones.blocked_columns(point[None], layers[k])[0]

    for k, base in enumerate(bases):
        if zones and (objection := zones.column_objection(base, layers[k])):
            raise InputError(f"vehicle[{mission.vehicles[k].entry}]: its base {objection}; move it")
        if is_free(base, fleet.keep_apart):
            taken[k] = base
    next_in_row: dict[tuple[float, ...], int] = {}
    for k, base in enumerate(bases):
        if np.isinf(taken[k, 0]):
            row = itertools.count(next_in_row.get(tuple(base), 1))
            in_row = ((step, base + np.array([0, 2 * fleet.spacing * step, 0])) for step in row)
            next_in_row[tuple(base)], pad = next(p for p in in_row if is_free(p[1], fleet.spacing))
            if not is_allowed(k, pad):
                around = (base + 2 * fleet.spacing * cell for cell in _cells())
                pad = next(
                    (p for p in around if is_free(p, fleet.spacing) and is_allowed(k, p)), None
                )
            if pad is None:
                raise InputError(
                    f"vehicle[{mission.vehicles[k].entry}]: the zones leave no room for its pad; "
                    "give it a base of its own, or lower fleet.separation"
                )
            taken[k] = pad
        north, east, down = taken[k].tolist()
        if mission.terrain:  # a pad beside its base stands on its own ground
            down += float(mission.terrain.ground(base) - mission.terrain.ground(taken[k]))
        pads.append((north, east, down))
    return pads


def _cells() -> Iterator[np.ndarray]:
    """Of a grid, from its middle outward."""
    steps = range(-_WIDEST_APRON, _WIDEST_APRON + 1)
    for north, east in sorted(itertools.product(steps, steps), key=lambda cell: math.hypot(*cell)):
        yield np.array([north, east, 0.0])


def _airframe(pad: Point, layer: float, pace: Pace) -> Airframe:
    level, upward = float(pace.accelerations[:2].min()), float(pace.accelerations[2])
    return Airframe(
        pad=pad,
        layer=layer,
        speed=float(pace.speeds[:2].min()),
        acceleration=level if level < math.inf else None,
        climb=float(pace.speeds[2]),
        climb_acceleration=upward if upward < math.inf else None,
        settle=pace.settle,
        lookahead=pace.lookahead,
        airspeed=pace.airspeed if pace.airspeed < math.inf else None,
        airspeed_per_axis=pace.airspeed_per_axis,
        follows_lines=pace.follows_lines,
    )
