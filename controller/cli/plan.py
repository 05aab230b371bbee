"""`plan`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli import output
from controller.cli.examples import locate
from controller.cli.output import Config, Csv, Json, Report
from messaging.errors import InputError

if TYPE_CHECKING:
    from controller import Plan, Problem
    from controller.report.page import Picture


def plan(
    config: Config,
    controls: Annotated[
        Path | None,
        typer.Option("--from", metavar="FILE.csv", help="Judge and improve a control of your own."),
    ] = None,
    epsilon: Annotated[
        float, typer.Option(min=0, help="With --from: stop this near to the optimal cost.")
    ] = 0.0,
    json: Json = False,
    csv: Csv = None,
    report: Report = None,
) -> None:
    """Find the optimal open-loop plan, or say what is out of reach."""
    from controller.problem.problem_file import load_problem

    problem = load_problem(locate(config))
    output.check_outputs([config, controls, *problem.signal_files], csv=csv, report=report)
    if epsilon and not controls:
        raise InputError("--epsilon: is for improving a control; add --from FILE.csv")
    if controls and _improve(problem, controls, epsilon, json, csv, report):
        return

    from controller.feedback import arrival, open_loop
    from controller.report.summary import summarise_plan
    from controller.report.trajectory_csv import trajectory_csv

    best = open_loop.plan(problem)
    more_time_may_do = best.status != "optimal" and not (problem.recedes or best.local)
    duration = arrival.shortest_duration(problem) if more_time_may_do else None
    output.present(
        summarise_plan(problem, best, duration),
        json,
        report,
        _pictures(problem, best),
        csv=csv,
        csv_text=lambda: trajectory_csv(problem, best.t, best.x, best.u),
    )
    if best.status != "optimal":
        raise typer.Exit(output.INFEASIBLE)


def _pictures(problem: "Problem", best: "Plan") -> Iterator["Picture"]:
    """A generator, so that matplotlib is loaded only for a report."""
    from controller.report.trajectories import plan_pictures

    yield from plan_pictures(problem, best)


def _improve(
    problem: "Problem",
    controls: Path,
    epsilon: float,
    json: bool,
    csv: Path | None,
    report: Path | None,
) -> bool:
    """False if no control is feasible, which the usual plan then explains."""
    from controller.design.control_file import load_controls

    u = load_controls(controls, problem)

    from controller.design.control_improvement import improve
    from controller.report.control_improvement import improvement_pictures, summarise_improvement
    from controller.report.trajectory_csv import trajectory_csv

    if result := improve(problem, u, epsilon):
        summary = summarise_improvement(problem, result)
        output.present(summary, json, report, improvement_pictures(problem, result))
        if csv:
            output.save(csv, trajectory_csv(problem, result.best.t, result.best.x, result.best.u))
    return result is not None
