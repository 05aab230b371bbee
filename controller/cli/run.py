"""`run`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli import output
from controller.cli.examples import locate
from controller.cli.output import Config, Csv, Json, Record, RecordLimit, Report

if TYPE_CHECKING:
    from controller import Plan, Problem
    from controller.report.page import Picture
    from controller.runtime.simulation.closed_loop import Run


def run(
    config: Config = Path("two-mass"),
    seed: Annotated[
        int | None, typer.Option(min=0, max=2**53, help="Repeat the campaign's run of this seed.")
    ] = None,
    json: Json = False,
    csv: Csv = None,
    report: Report = None,
    record: Record = None,
    record_limit: RecordLimit = None,
) -> None:
    """Close the loop on the built-in simulator."""
    from controller.problem.problem_file import load_problem

    problem = load_problem(locate(config))
    output.check_outputs([config, record, *problem.signal_files], csv=csv, report=report)

    from controller.report.summary import summarise_run
    from controller.runtime.recording import LoopRecorder
    from controller.runtime.simulation.closed_loop import simulate

    scenario = problem.scenario
    if seed is not None:
        from controller.runtime.simulation.campaign import draw, without_clock

        problem, scenario = without_clock(problem), draw(problem, seed)
    with (
        output.recording(record, record_limit, patient=True) as recorder,
        output.progress("Simulating", scenario.steps) as advance,
    ):
        recording = LoopRecorder(recorder, problem.name) if recorder else None
        result = simulate(problem, scenario, advance, recording)
    output.present(
        summarise_run(result),
        json,
        report,
        _pictures(problem, result),
        csv=csv,
        csv_text=lambda: _csv(problem, result),
    )
    if recorder and recorder.failure:
        raise typer.Exit(output.FAILED)


def _csv(problem: "Problem", result: "Run") -> str:
    from controller.report.trajectory_csv import trajectory_csv

    more = [("status", result.status), ("cost_to_go", result.cost_to_go.tolist())]
    more += [("pivots", result.pivots.astype(int)), ("seconds", result.seconds.tolist())]
    return trajectory_csv(problem, result.t, result.x, result.u, *more)


def _pictures(problem: "Problem", result: "Run") -> Iterator["Picture"]:
    """A generator, so that matplotlib is loaded, and the plan made, only for a report."""
    from controller.report.trajectories import run_pictures

    yield from run_pictures(result, _first_plan(problem))


def _first_plan(problem: "Problem") -> "Plan | None":
    """The open-loop plan to set beside a run; None if no plan covers its first goal."""
    from controller.feedback.open_loop import plan

    if problem.recedes:
        return None
    if not problem.scenario.goals:
        return plan(problem)
    first, period = problem.scenario.goals[0], problem.horizon.period
    if first.t or first.arrive_in is None:
        return None
    horizon = {"duration": max(round(first.arrive_in / period), 1) * period}
    return plan(problem.replace(horizon=horizon, target={"lower": first.goal, "upper": first.goal}))
