"""The commands, and how their errors become exit codes."""

import atexit
import gc
import logging
import os
import sys

import typer

from controller.cli import (
    agent,
    assign,
    bridge,
    campaign,
    console,
    demo,
    design,
    examples,
    fit,
    plan,
    replay,
    run,
    serve,
    sim,
    watch,
)
from controller.cli.output import BAD_INPUT, FAILED
from controller.cli.standard_output import OutputFailed, checked_output
from messaging.errors import InputError, OporaError
from messaging.mqtt import stop_signals

app = typer.Typer(
    help="Real-time optimal feedback control. Start with `opora run`.",
    epilog="Exit codes: 0 done, 1 failed while running, 2 bad input, 3 no feasible plan.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    *(run.run, plan.plan, examples.init, campaign.campaign, assign.assign),
    *(serve.serve, sim.sim, watch.watch, console.console, agent.agent, demo.demo),
    *(bridge.bridge, replay.replay, fit.fit, design.minimax, design.impulses, design.flows),
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"opora {version('opora')}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version."
    ),
) -> None:
    pass


def main() -> None:
    # The matrices are small, and idle BLAS threads spin on the cores that the loop needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    logging.basicConfig(format="%(message)s")
    logging.getLogger("opora").setLevel(logging.INFO)
    # Importing numba makes a great many objects and no garbage; collecting would only cost time.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        with checked_output():
            app(prog_name="opora")
    except OutputFailed as error:
        if not error.is_closed_pipe:
            print("error:", error, file=sys.stderr)
        sys.exit(FAILED)
    except OporaError as error:
        print("error:", " ".join(str(error).splitlines()), file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
    except MemoryError:
        print("error: out of memory; shorten the horizon or the run", file=sys.stderr)
        sys.exit(FAILED)
    finally:
        stop_signals.release()
