"""A plan that `opora assign --json` printed, read back to begin from."""

import itertools
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from controller.tasking.mission.plan import MissionPlan, Sortie, Visit
from controller.tasking.mission.task_definition import Option
from messaging.errors import InputError
from messaging.files.text import read_text

_MOST_BYTES = 64 * 2**20


class _Visit(Struct):
    task: str
    start: float
    end: float
    sortie: int
    lane: int | None = None


class _Zone(Struct):
    team: Annotated[int, Meta(ge=1)]
    duration: float
    value: float


class _Plan(Struct):
    routes: dict[str, list[_Visit]]
    zones: dict[str, _Zone]
    support: list[tuple[str, str]] = []


def load_plan(path: Path) -> MissionPlan:
    """Only the routes and their order count; take-offs and landings are left at zero."""
    mend = "give a file that holds what `opora assign --json` printed"
    try:
        saved = msgspec.json.decode(read_text(path, _MOST_BYTES), type=_Plan)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path}: {str(error)!r:.200}; {mend}") from None
    if {
        visit.task for route in saved.routes.values() for visit in route if visit.lane is None
    } != saved.zones.keys():
        raise InputError(f"{path}: its routes and zones name different tasks; {mend}")
    sorties = {
        vehicle: tuple(
            Sortie(0.0, tuple(map(_visit, visits)), 0.0)
            for _, visits in itertools.groupby(route, lambda visit: visit.sortie)
        )
        for vehicle, route in saved.routes.items()
    }
    served = {task: Option(z.team, z.duration, z.value) for task, z in saved.zones.items()}
    areas = {v.task for route in saved.routes.values() for v in route if v.lane is not None}
    return MissionPlan(sorties, served, tuple(areas), support=frozenset(saved.support))


def _visit(saved: _Visit) -> Visit:
    visit = Visit(saved.task, saved.start, saved.end)
    visit.lane = saved.lane
    return visit
