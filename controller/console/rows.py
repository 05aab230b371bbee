"""A fleet's vehicles and tasks as rows of plain words, for the terminal and the page."""

import math
from typing import NamedTuple

from controller.console.alerts import endurance_left, is_silent
from controller.console.overview import Overview, VehicleView, task_name
from messaging.payloads.fleet_messages import Report, TaskProgress

VEHICLE_HEADINGS = "vehicle", "mode", "task", "battery", "link", "height", "speed"
TASK_HEADINGS = "task", "stage", "vehicles", "start", "note"
_OPEN_FIRST = "serving", "unserved", "assigned", "accepted", "missed", "done", "cancelled"


class TableRow(NamedTuple):
    cells: tuple[str, ...]
    tone: str = ""  # stale, bad or over


def vehicle_rows(overview: Overview) -> list[TableRow]:
    return [_vehicle_row(overview, name, view) for name, view in overview.vehicles.items()]


def task_rows(overview: Overview) -> list[TableRow]:
    tasks = sorted(overview.tasks.values(), key=lambda task: _OPEN_FIRST.index(task.stage))
    return list(map(_task_row, tasks))


def _vehicle_row(overview: Overview, name: str, view: VehicleView) -> TableRow:
    left, report = endurance_left(overview, name), view.report
    stop = report.serving.stop if report and report.serving else next(iter(view.stops), None)
    task, battery = task_name(stop) if stop else "", "" if left is None else f"{left:,.0f} s left"
    if not report:
        return TableRow((name, "not heard", task, battery, "", "", ""), "stale")
    pad = overview.layout.vehicles.get(name) if overview.layout else None
    height = (pad.pad[2] if pad else 0.0) - report.position[2]
    cells = (
        name,
        _mode(report),
        task,
        battery or f"{report.flown:,.0f} s flown",
        _link(overview, name, view),
        f"{height:z,.0f} m",
        f"{math.hypot(*report.velocity[:2]):.1f} m/s",
    )
    if overview.is_stale(view.heard):
        return TableRow(cells, "stale")
    return TableRow(cells, "bad" if is_silent(overview, name, view) or report.must_return else "")


def _mode(report: Report) -> str:
    notes = {
        "held": report.order == "hold",
        "called home": report.order == "return",
        "low battery": report.must_return,
        "taken over": not report.applied and report.phase != "ground",
    }
    return ", ".join([report.phase, *(note for note, holds in notes.items() if holds)])


def _link(overview: Overview, name: str, view: VehicleView) -> str:
    age = overview.now - view.heard
    if overview.is_stale(view.heard):
        return f"silent {age:,.0f} s" if age < math.inf else "silent"
    radio = overview.fleet.radio if overview.fleet else None
    linked, aloft = radio.links.get(name, (0.0, 0.0)) if radio else (0.0, 0.0)
    return f"heard; {linked / aloft:.0%} linked" if aloft > 0 else "heard"


def _task_row(task: TaskProgress) -> TableRow:
    notes = [f"{math.floor(100 * task.sweep.coverage)}% seen"] if task.sweep else []
    cells = (
        task.id,
        task.stage,
        ", ".join(task.vehicles),
        "" if task.start is None else f"{task.start:,.0f} s",
        "; ".join(filter(None, [*notes, task.reason])),
    )
    tones = {"unserved": "bad", "missed": "bad", "done": "over", "cancelled": "over"}
    return TableRow(cells, tones.get(task.stage, ""))
