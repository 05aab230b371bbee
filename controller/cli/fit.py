"""`fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli import output
from controller.cli.examples import locate
from controller.cli.log_options import Mapping, Plant, System, is_recording, read_mapping
from controller.cli.output import Json, Report
from messaging.errors import InputError, blaming

if TYPE_CHECKING:
    from controller import Problem
    from controller.runtime.replay.responses import LoggedResponse


def fit(
    log: Annotated[
        Path, typer.Argument(help="A recording; CSV or JSON Lines; or a .ulg, .tlog or .bin log.")
    ],
    config: Annotated[Path, typer.Option(help="The problem file to fit, or an example's name.")],
    destination: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE.toml", help="A new file for the result."),
    ] = None,
    plant: Plant = None,
    mapping: Mapping = None,
    system: System = None,
    json: Json = False,
    report: Report = None,
) -> None:
    """Fit a problem's model, delay and noise to a log."""
    from controller.identification.fitted_file import fitted_text
    from controller.identification.fitting import check_fittable, fit_problem
    from controller.problem.problem_file import load_problem
    from controller.report.fit import fit_pictures, summarise_fit

    config = locate(config)
    problem = load_problem(config)
    with blaming(problem.source):
        _ = problem.linear_model  # nothing else can be fitted
    with blaming(str(config)):
        check_fittable(problem)
    output.check_outputs([log, config, destination, *problem.signal_files], report=report)
    if destination:
        _check_new(destination)
    logged = _read(log, problem, plant, mapping, system)
    with blaming(str(log)), output.progress("Fitting", None) as advance:
        result = fit_problem(
            problem, logged.response, advance, logged.by_trajectory, is_timed=is_recording(log)
        )
    if destination:
        _write_new(destination, fitted_text(result, config, destination))
    summary = summarise_fit(log.name, result, logged, destination)
    output.present(summary, json, report, fit_pictures(result))


def _read(
    log: Path, problem: "Problem", plant: str | None, mapping: list[str] | None, system: int | None
) -> "LoggedResponse":
    from controller.runtime.replay import responses
    from plant.logs.formats import log_format, read_flight

    recorded = is_recording(log)
    kind = None if recorded else log_format(log)
    for flag, value, suits in (
        ("--plant", plant, recorded),
        ("--map", mapping, not (recorded or kind)),
        ("--system", system, kind),
    ):
        if value and not suits:
            raise InputError(f"{log}: {flag} is for another kind of log; drop it")
    if recorded:
        return responses.response_of_recording(log, problem, plant)
    if not kind:
        return responses.response_of_telemetry(log, problem, read_mapping(mapping))
    if (len(problem.scenario.C), problem.model.inputs) != (6, 3):
        raise InputError(
            f"{problem.source}: model: a flight log gives position, velocity and acceleration, so "
            "it needs six measurements and three inputs; start from `opora init quadrotor`"
        )
    flight = read_flight(log, kind, system)
    if not flight.has_commands:
        raise InputError(
            f"{log}: has no acceleration commands, so nothing says what moved the vehicle; fly it "
            "by acceleration alone under `opora serve --record`, and fit that recording"
        )
    return responses.response_of_flight(flight, problem)


def _check_new(path: Path) -> None:
    """A problem file is a person's work, so none is ever replaced."""
    try:
        if path.exists() or path.is_symlink():
            raise InputError(f"--output {path}: exists, and is never overwritten; pick a new name")
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--output {path}: {error.strerror}; pick another place") from None


def _write_new(path: Path, text: str) -> None:
    _check_new(path)  # a fit takes a while
    output.save(path, text)
