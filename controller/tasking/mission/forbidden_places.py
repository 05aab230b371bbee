"""Tasks at which the zones let no vehicle be."""

from controller.tasking.mission.mission import Mission
from controller.tasking.mission.place_definition import Place
from messaging.errors import InputError


def zone_objection(mission: Mission, place: Place, layers: list[float] | None) -> str | None:
    """One with no height is served from one of the layers. With None, that may be at any height."""
    if not (mission.zones and place.point):
        return None
    objection = mission.zones.objection(place.point, _downs(mission, place, layers))
    return objection and f"it {objection}"


def refuse_tasks_in_zones(mission: Mission, layers: list[float] | None) -> None:
    """One that is only too near to a zone is left to the planners, which say so."""
    for task in mission.tasks if mission.zones else ():
        assert task.place.point
        downs = _downs(mission, task.place, layers)
        if objection := mission.zones.objection(task.place.point, downs, margin=0.0):
            raise InputError(f"task[{task.id}]: {objection}; move it, or take it out")


def _downs(mission: Mission, place: Place, layers: list[float] | None) -> list[float]:
    assert place.point
    if place.has_height:
        return [place.point[2]]
    tops = [-zone.ceiling - 10 for zone in mission.zones.no_fly if zone.ceiling < 1e6]
    return sorted(set(layers or [place.point[2], *tops]), reverse=True)
