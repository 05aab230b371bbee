"""`assign`."""

import dataclasses
import logging
import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli import output
from controller.cli.examples import locate
from controller.cli.output import Csv, Json, Report
from messaging.errors import InputError

if TYPE_CHECKING:
    from controller import Mission, MissionPlan
    from controller.report.page import Picture

MissionFile = Annotated[
    Path, typer.Argument(metavar="MISSION", help="A mission file, or an example's name.")
]


def assign(
    context: typer.Context,
    path: MissionFile,
    method: Annotated[
        str,
        typer.Option(metavar="M", help="auto, exact, search, potentials, dp, contract-net, cbba."),
    ] = "auto",
    objective: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="value, flight-time, sorties, station-time, first-visit, makespan."
        ),
    ] = None,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="For planning.")] = 10.0,
    seed: Annotated[int, typer.Option(min=0, max=2**53, help="Of the search.")] = 0,
    earlier: Annotated[
        Path | None,
        typer.Option("--from", metavar="PLAN.json", help="Begin from an earlier run's --json."),
    ] = None,
    json: Json = False,
    csv: Csv = None,
    report: Report = None,
    qgc: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write a QGroundControl plan per sortie.")
    ] = None,
    height: Annotated[
        float,
        typer.Option(
            min=1,
            max=1e4,
            help="With no [fleet]: the lowest layer, in metres above the bases.",
        ),
    ] = 30,
) -> None:
    """Plan which vehicle serves which task, and when."""
    began = time.monotonic()
    from controller.report.mission import route_lines, summarise_mission, timetable_csv
    from controller.tasking.assign import assign as planned
    from controller.tasking.mission.airframes import planned as as_planned
    from controller.tasking.mission.mission_file import load_mission, with_objective
    from controller.tasking.mission.saved import load_plan

    mission = load_mission(locate(path))
    if objective:
        mission = with_objective(mission, objective)
    if qgc and not mission.origin:
        raise InputError(f"--qgc: {path} must give its places as latitude and longitude")
    if math.isnan(height):
        raise InputError("--height: give a number of metres")
    source = context.get_parameter_source("height")
    given = None if source and source.name == "DEFAULT" else height  # the default obeys a ceiling
    if given and "fleet" in mission.sections:
        logging.getLogger("opora").warning("--height: has no effect; fleet.lowest_layer counts")
    mission = as_planned(dataclasses.replace(mission, export_height=given))
    inputs = [path, earlier, *mission.sheets]
    output.check_outputs(inputs, csv=csv, report=report, qgc=qgc and qgc / "any.plan")
    start = load_plan(earlier) if earlier else None
    left = max(time_limit - (time.monotonic() - began), 0.8 * time_limit)
    plan = planned(mission, method.lower(), time_limit=left, seed=seed, start=start)
    output.present(
        summarise_mission(mission, plan),
        json,
        report,
        _pictures(mission, plan),
        csv=csv,
        csv_text=lambda: timetable_csv(mission, plan),
        terminal_rows=route_lines(plan),
    )
    if qgc:
        _export(mission, plan, qgc)


def _pictures(mission: "Mission", plan: "MissionPlan") -> Iterator["Picture"]:
    """A generator, so that matplotlib is loaded only for a report."""
    from controller.report.mission_pictures import mission_pictures

    yield from mission_pictures(mission, plan)


def _export(mission: "Mission", plan: "MissionPlan", folder: Path) -> None:
    import msgspec

    from controller.tasking.mission.airframes import exported
    from controller.tasking.mission.mission_file import require_meant_heights
    from controller.tasking.mission.qgc import qgc_plans
    from messaging.payloads.encoding import encode

    require_meant_heights(mission)
    plans = dict(qgc_plans(exported(mission), mission, plan))
    for name, content in plans.items():
        output.save(folder / name, msgspec.json.format(encode(content)).decode() + "\n")
    if stale := sorted(path.name for path in folder.glob("*.plan") if path.name not in plans):
        logging.getLogger("opora").warning(
            "%s: not part of this plan: %s", folder, ", ".join(stale)
        )
