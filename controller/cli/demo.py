"""`demo`."""

import functools
import sys
from pathlib import Path
from typing import Annotated

import typer

from controller.cli import output
from controller.cli.broker_options import ClockChoice, ClockOption
from controller.cli.console import console_beside, require_the_extra
from controller.cli.fleet_files import load_mission_files, present, warn_of_cut_speeds
from controller.cli.output import Json, Record, RecordLimit, Report


def demo(
    context: typer.Context,
    mission: Annotated[Path, typer.Argument(help="Another mission to fly.")] = Path("inspection"),
    clock: ClockOption = ClockChoice.PLANT,
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="The broker's; a free one by default.")
    ] = None,
    console: Annotated[
        bool, typer.Option("--console", help="Show it live in the browser, in real time.")
    ] = False,
    json: Json = False,
    report: Report = None,
    record: Record = None,
    record_limit: RecordLimit = None,
) -> None:
    """Fly a mission in wind, with a broker, the daemon and simulated vehicles in one process."""
    output.exit_on_sigterm()
    beside = None
    if console:
        require_the_extra()
        announce = functools.partial(print, file=sys.stderr if json else sys.stdout, flush=True)
        beside = functools.partial(console_beside, announce=announce)
        if getattr(context.get_parameter_source("clock"), "name", "") == "DEFAULT":
            clock = ClockChoice.WALL
    setup, vehicles = load_mission_files([mission])
    output.check_outputs([mission, record, *setup.mission.sheets], report=report)
    warn_of_cut_speeds(setup, vehicles, list(vehicles))

    from controller.runtime.simulation import demo
    from messaging.mqtt.concurrency import run_until_signalled

    with (
        output.recording(record, record_limit) as recorder,
        output.progress("Flying", None) as advance,
    ):
        flight = demo.fly(setup, vehicles, clock.value, port, recorder, advance, beside)
        run = run_until_signalled(flight)
    if run and not all(present(run, json, report)):
        raise typer.Exit(output.FAILED)
