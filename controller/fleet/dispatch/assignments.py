"""The rules for a vehicle's assignment, which the dispatcher and the agents share."""

import math

from msgspec.structs import replace as changed

from controller.fleet.motion import stop_motion
from controller.fleet.task_registry import TaskRegistry
from messaging.payloads.fleet_messages import Assignment, Report, Stop

BEHIND = 2.0  # seconds after a planned start, at which a vehicle counts as late
_SAME_METRES, _SAME_SECONDS = 0.01, 0.5


def next_revision(
    before: Assignment, stops: list[Stop], leave: str, even_if_empty: bool
) -> Assignment | None:
    """None if the vehicle would do the same. `even_if_empty` is about the very first revision."""
    same_stops = len(before.tasks) == len(stops) and all(map(_alike, before.tasks, stops))
    first_is_due = even_if_empty and not before.revision
    if same_stops and leave == before.leave and not first_is_due:
        return None
    return Assignment(before.revision + 1, stops, mission=before.mission, leave=leave)


def pending(registry: TaskRegistry, stops: list[Stop], report: Report | None) -> list[Stop]:
    """The stops that are still wanted, and not yet made."""
    made = {(service.stop.task, service.stop.visit) for service in report.served} if report else ()

    def is_pending(stop: Stop) -> bool:
        if not stop.task:  # a relay's post
            return not report or stop.latest is None or report.t <= stop.latest
        is_wanted = stop.task in registry.open and stop.visit >= registry.records[stop.task].turn
        return is_wanted and (stop.task, stop.visit) not in made

    return list(filter(is_pending, stops))


def calls_for_a_plan(before: Report, report: Report) -> bool:
    turns_home = before.phase != report.phase and report.phase in ("ground", "returning")
    return turns_home or (before.order, before.must_return) != (report.order, report.must_return)


def to_leave(registry: TaskRegistry, report: Report | None) -> str:
    """The task that a vehicle serves, if nobody wants that any more."""
    if not (report and report.serving):
        return ""
    record = registry.records.get(report.serving.stop.task)
    if record and (
        record.stage in ("cancelled", "done") or report.serving.stop.visit < record.turn
    ):
        return record.id
    return ""


def _alike(old: Stop, new: Stop) -> bool:
    if old == new:
        return True
    moved = math.dist(stop_motion(old).at(new.start), new.position)
    shifted = max(
        abs(old.start - new.start),
        abs(old.earliest - new.earliest),
        abs((old.takeoff or 0) - (new.takeoff or 0)),
    )
    aligned = changed(
        old, start=new.start, earliest=new.earliest, takeoff=new.takeoff, position=new.position
    )
    return moved < _SAME_METRES and shifted < _SAME_SECONDS and aligned == new
