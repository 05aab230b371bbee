"""The files and options that `serve`, `sim`, `agent` and `demo` share."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from controller.cli import output
from controller.cli.examples import locate
from messaging.errors import InputError

if TYPE_CHECKING:
    from controller import Problem
    from controller.fleet.setup import Setup
    from controller.report.page import Picture
    from controller.runtime.simulation.fleet_run import FleetRun


Configs = Annotated[
    list[Path],
    typer.Argument(metavar="CONFIG...", help="A problem file or example per plant, or a mission."),
]
Fresh = Annotated[
    bool, typer.Option("--fresh", help="Start the mission over, whatever the broker remembers.")
]


class Files(NamedTuple):
    setup: "Setup | None"
    vehicles: dict[str, "Problem"]  # those of the mission that have a controller
    plants: list["Problem"]  # that are no part of it


def load_files(paths: list[Path]) -> Files:
    """Problem files, and at most one mission."""
    from controller.config.toml import read_toml
    from controller.fleet.setup import set_up, vehicle_problems
    from controller.problem.problem_file import load_problem
    from controller.tasking.mission.mission_file import is_mission, load_mission

    problems: dict[str, Problem] = {}
    mission = None
    for path in map(locate, paths):
        if not is_mission(read_toml(path)):
            problem = load_problem(path)
            if problem.name in problems:
                other = problems[problem.name].source
                raise InputError(f"{path}: name: {other} is also {problem.name!r}; rename one")
            problems[problem.name] = problem
        elif mission:
            raise InputError(f"{path}: is a second mission, and a broker carries one; merge them")
        else:
            mission = load_mission(path)
    if mission is None:
        return Files(None, {}, list(problems.values()))
    vehicles, plants = vehicle_problems(mission, problems)
    return Files(set_up(mission, vehicles), vehicles, plants)


def load_mission_files(paths: list[Path]) -> tuple["Setup", dict[str, "Problem"]]:
    setup, vehicles, plants = load_files(paths)
    if setup is None or plants:
        raise InputError(
            f"{plants[0].source}: is neither a mission nor a vehicle's; try `opora init fleet`"
        )
    return setup, vehicles


def own_vehicles(setup: "Setup", flags: list[str] | None) -> list[str]:
    """Each flag names a vehicle, or an entry with a count. None names them all."""
    vehicles = setup.mission.vehicles
    chosen = []
    for flag in flags or []:
        names = [vehicle.id for vehicle in vehicles if flag in (vehicle.id, vehicle.entry)]
        if not names:
            known = ", ".join(vehicle.id for vehicle in vehicles[:12])
            raise InputError(
                f"--vehicle {flag}: is not in {setup.mission.source}; there are {known}"
            )
        chosen += names
    return list(dict.fromkeys(chosen)) or list(setup.airframes)


def warn_of_cut_speeds(setup: "Setup", problems: dict[str, "Problem"], own: list[str]) -> None:
    """Once for all the vehicles of an entry that have the same controller."""
    from controller.tasking.mission.pace import speed_cut

    reserve = setup.mission.fleet.reserve
    cuts = (speed_cut(setup.vehicle(n), problems[n], reserve) for n in own if n in problems)
    for cut in dict.fromkeys(filter(None, cuts)):
        logging.getLogger("opora").warning("%s: %s", setup.mission.source, cut)


class Outcome(NamedTuple):
    all_done: bool
    kept_the_rules: bool


def present(run: "FleetRun", json: bool, report: Path | None) -> Outcome:
    from controller.report.fleet import summarise_fleet
    from controller.runtime.simulation.flight_rules import FlightRules

    def pictures() -> Iterator["Picture"]:  # so that matplotlib is loaded only for a report
        from controller.report.fleet_pictures import fleet_pictures

        yield from fleet_pictures(run, rules)

    rules = FlightRules(run)
    summary = summarise_fleet(run, rules)
    output.present(summary, json, report, pictures())
    return Outcome(summary.data["completed"] == summary.data["tasks"], not summary.data["broken"])
