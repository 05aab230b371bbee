"""`serve`, `sim`, `watch` and `demo`."""

import enum
import gc
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli import output
from controller.cli.connection import with_broker
from controller.cli.examples import examples, locate
from controller.cli.output import Json, Record, Report
from messaging.errors import InputError, OporaError

if TYPE_CHECKING:
    from controller import Problem
    from controller.report.summary import Summary
    from controller.runtime.simulation import Run
    from messaging.broker import Broker


class Clock(enum.Enum):
    WALL = "wall"
    PLANT = "plant"


Configs = Annotated[
    list[Path], typer.Argument(metavar="CONFIG...", help="One problem file or example per plant.")
]
ClockOption = Annotated[
    Clock, typer.Option(help="wall: command every period. plant: answer each state, in lockstep.")
]


def _load_all(configs: list[Path]) -> list["Problem"]:
    from controller.problem.file import load_problem

    problems: dict[str, Problem] = {}
    for config in configs:
        problem = load_problem(locate(config))
        if problem.name in problems:
            other = problems[problem.name].source
            raise InputError(f"{config}: name: {other} is also {problem.name!r}; rename one")
        problems[problem.name] = problem
    return list(problems.values())


@with_broker
def serve(
    broker: "Broker",
    configs: Configs,
    clock: ClockOption = Clock.WALL,
    record: Record = None,
    metrics: Annotated[
        str | None, typer.Option(metavar="[HOST:]PORT", help="Serve Prometheus metrics.")
    ] = None,
) -> None:
    """Control one or many plants over MQTT, until SIGTERM or Ctrl-C."""
    import signal

    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # a first compile takes a while
    problems = _load_all(configs)

    from controller.daemon import server
    from messaging.jobs import run_until_signalled

    with output.recording(record) as recorder:
        servers = [server.Server(problem, broker, clock.value, recorder) for problem in problems]
        if metrics:
            from controller.daemon.metrics import serve_metrics

            serve_metrics(metrics, servers)
        gc.freeze()  # or a full collection would walk all of numba in the middle of a flight
        gc.set_threshold(700)  # and small collections stay small
        run_until_signalled(server.serve(servers))


@with_broker
def sim(broker: "Broker", configs: Configs, json: Json = False, report: Report = None) -> None:
    """Be the simulated plants for a daemon: in lockstep or real time, as its --clock says."""
    problems = _load_all(configs)
    output.check_outputs(configs, report=report)

    from controller.report.summary import combined, summarise_run
    from controller.runtime.remote import simulate_all
    from messaging.jobs import run_until_signalled

    with output.progress("Simulating", sum(p.scenario.steps for p in problems)) as advance:
        runs = run_until_signalled(simulate_all(problems, broker, advance))
    if runs is not None:
        summary = combined(f"{len(runs)} plants", [summarise_run(run) for run in runs])
        _present(summary, runs, json, report)


def _present(summary: "Summary", runs: list["Run"], json: bool, report: Path | None) -> None:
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


@with_broker
def watch(
    broker: "Broker",
    once: Annotated[bool, typer.Option("--once", help="Print the table once, and stop.")] = False,
) -> None:
    """Show every plant on a broker, live."""
    import asyncio

    from rich.console import Console
    from rich.live import Live

    from controller.report.watch import TOPICS, Board
    from messaging.jobs import alongside, run_until_signalled
    from messaging.link import Link

    board, console = Board(), Console(width=None if sys.stdout.isatty() else 160)
    link = Link(broker, TOPICS, board.receive)

    async def show() -> None:
        async with alongside(link.run()):
            while once or not console.is_terminal:
                await asyncio.sleep(1.0)
                if once and not link.connected:
                    raise OporaError(f"{broker}: no connection; check --broker")
                console.print(board.table())
                if once:
                    return
            with Live(console=console, auto_refresh=False) as live:
                while True:
                    live.update(board.table() if link.connected else "Connecting...", refresh=True)
                    await asyncio.sleep(0.2)

    run_until_signalled(show())


def demo(
    clock: ClockOption = Clock.PLANT,
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="The broker's; a free one by default.")
    ] = None,
    json: Json = False,
    report: Report = None,
    record: Record = None,
) -> None:
    """Start a broker, the daemon and a simulated quadrotor, and fly an inspection in wind."""
    output.check_outputs([record], report=report)

    from controller.problem.file import load_problem
    from controller.report.summary import numbers, summarise_run
    from controller.runtime import demo
    from messaging.jobs import run_until_signalled

    problem = demo.inspection(load_problem(examples()["quadrotor"]))
    with (
        output.recording(record) as recorder,
        output.progress("Flying", problem.scenario.steps) as advance,
    ):
        run = run_until_signalled(demo.fly(problem, clock.value, port, recorder, advance))
    if run is None:
        return
    summary, misses = summarise_run(run), demo.misses(run)
    completed = sum(miss <= demo.REACH for miss in misses)
    words = f"{completed} of {len(misses)} reached on time, off by {numbers(misses, 2)} m"
    summary.rows.insert(0, ("Places", words))
    summary.data.update(tasks=len(misses), completed=completed)
    _present(summary, [run], json, report)
    if completed < len(misses):
        raise typer.Exit(output.FAILED)
