"""`replay`."""

import contextlib
import functools
import logging
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli import output
from controller.cli.examples import locate
from controller.cli.log_options import Mapping, Plant, System, is_recording, read_mapping
from controller.cli.output import Csv, Json, Report
from controller.config.examples import examples
from messaging.errors import InputError

if TYPE_CHECKING:
    from controller import Problem
    from controller.runtime.replay.rerun import Moment, Replay, Rerun, Watcher
    from plant.events import GoalChange


def replay(
    file: Annotated[
        Path, typer.Argument(help="A recording; CSV or JSON Lines; or a .ulg, .tlog or .bin log.")
    ],
    config: Annotated[
        Path | None, typer.Option(help="The problem to replay with, if not the recorded one.")
    ] = None,
    plant: Plant = None,
    mapping: Mapping = None,
    goal: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="A goal for telemetry or a flight log.")
    ] = None,
    arrive_in: Annotated[float | None, typer.Option(min=0, help="When that goal is due.")] = None,
    system: System = None,
    json: Json = False,
    csv: Csv = None,
    report: Report = None,
) -> None:
    """Run a controller over a recording, telemetry or a flight log."""
    from controller.problem.problem_file import load_problem

    problem = load_problem(locate(config)) if config else None
    tables = problem.signal_files if problem else ()
    output.check_outputs([file, config, *tables], csv=csv, report=report)
    if not is_recording(file):
        rerun = _from_log(file, problem, system, mapping, _goal(goal, arrive_in))
    elif mapping or goal or arrive_in is not None:
        raise InputError(
            f"{file}: has its own columns and goals; drop --map, --goal and --arrive-in"
        )
    else:
        from controller.runtime.replay.rerun import replay_recording
        from messaging.files.text import refuse_a_pipe

        refuse_a_pipe(file, "a recording")
        rerun = functools.partial(replay_recording, file, problem, plant)
    result = _watched(rerun, csv)

    from controller.report.replay import CONTROLLERS, replay_pictures, summarise_replay

    summary = summarise_replay(file.name, result)
    rows = [(label, text) for label, text in summary.tables.get(CONTROLLERS, [])[1:]]
    output.present(summary, json, report, replay_pictures(result), terminal_rows=rows)


def _from_log(
    file: Path,
    problem: "Problem | None",
    system: int | None,
    mapping: list[str] | None,
    goal: "GoalChange | None",
) -> "Callable[[Watcher], Replay]":
    """The replay of a flight log or of telemetry, ready to run."""
    from controller.problem.problem_file import load_problem
    from plant.logs.formats import log_format, read_flight

    if kind := log_format(file):
        if mapping:
            logging.getLogger("opora").warning("%s: is a flight log, so --map is ignored", file)
        flight = read_flight(file, kind, system)

        from controller.runtime.replay.flight_logs import replay_flight

        problem = problem or load_problem(examples()["quadrotor"])
        return functools.partial(replay_flight, flight, problem, goal)
    if problem is None:
        raise InputError(f"{file}: is not a recording, so it has no problem in it; add --config")

    from controller.runtime.replay.rerun import replay_telemetry
    from controller.runtime.replay.responses import with_time_unit

    columns = with_time_unit(file, problem, read_mapping(mapping))
    return functools.partial(replay_telemetry, file, problem, columns, goal)


def _watched(rerun: "Callable[[Watcher], Replay]", csv: Path | None) -> "Replay":
    """Run it, showing progress and writing each step to the CSV file."""
    from controller.report.replay import ReplayTable

    with contextlib.ExitStack() as stack:
        table = ReplayTable(stack.enter_context(output.saving(csv))) if csv else None
        advance = stack.enter_context(output.progress("Replaying", None))

        def watcher(plant: "Rerun", moment: "Moment") -> None:
            advance()
            if table:
                table.add(plant, moment)

        result = rerun(watcher)
        if table:
            table.finish(result)
    return result


def _goal(text: str | None, arrive_in: float | None) -> "GoalChange | None":
    import numpy as np

    from plant.events import GoalChange

    if text is None:
        if arrive_in is not None:
            raise InputError("--arrive-in: needs a --goal")
        return None
    return GoalChange(np.array(output.numbers_in("--goal", text)), arrive_in, 0.0)
