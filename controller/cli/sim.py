"""`sim`."""

from pathlib import Path
from typing import TYPE_CHECKING

import typer

from controller.cli import fleet_files, output
from controller.cli.broker_options import with_broker
from controller.cli.fleet_files import Configs
from controller.cli.output import Json, Report
from messaging.errors import InputError

if TYPE_CHECKING:
    from controller.fleet.setup import Setup
    from controller.problem.problem import Problem
    from messaging.mqtt.broker import Broker


@with_broker
def sim(broker: "Broker", configs: Configs, json: Json = False, report: Report = None) -> None:
    """Be the simulated plants for a daemon: in lockstep or real time, as its --clock says."""
    setup, vehicles, plants = fleet_files.load_files(configs)
    tables = [file for problem in (*plants, *vehicles.values()) for file in problem.signal_files]
    output.check_outputs(
        [*configs, *tables, *(setup.mission.sheets if setup else ())], report=report
    )
    if not setup:
        _simulate_plants(plants, broker, json, report)
    elif plants:
        raise InputError(f"{plants[0].source}: is no part of the mission; simulate it apart")
    else:
        _simulate_fleet(setup, vehicles, broker, json, report)


def _simulate_fleet(
    setup: "Setup",
    vehicles: dict[str, "Problem"],
    broker: "Broker",
    json: bool,
    report: Path | None,
) -> None:
    from controller.runtime.simulation.fleet_script import read_script
    from controller.runtime.simulation.fleet_simulation import FleetSimulation
    from messaging.mqtt.concurrency import run_until_signalled

    simulation = FleetSimulation(setup, vehicles, read_script(setup.mission), broker)
    with output.progress("Simulating", None) as advance:
        flown = run_until_signalled(simulation.fly(advance))
    if flown and not fleet_files.present(flown, json, report).kept_the_rules:
        raise typer.Exit(output.FAILED)


def _simulate_plants(
    problems: list["Problem"], broker: "Broker", json: bool, report: Path | None
) -> None:
    from controller.report.summary import summarise_runs
    from controller.runtime.simulation.over_mqtt import simulate_all
    from messaging.mqtt.concurrency import run_until_signalled

    with output.progress("Simulating", sum(p.scenario.steps for p in problems)) as advance:
        runs = run_until_signalled(simulate_all(problems, broker, advance))
    if runs is None:
        return
    summary = summarise_runs(runs)
    output.show(summary, json)
    if report:
        from controller.report.page import render
        from controller.report.trajectories import run_pictures

        pictures = (
            picture._replace(title=f"{run.problem.name}: {picture.title.lower()}")
            for run in runs
            for picture in run_pictures(run, None)
        )
        output.save(report, render(summary, pictures))
