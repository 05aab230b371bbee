"""Options and output that the commands share."""

import contextlib
import dataclasses
import math
import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from messaging.errors import InputError, OporaError
from messaging.mqtt import stop_signals

if TYPE_CHECKING:
    from controller.report.page import Picture
    from controller.report.summary import Summary
    from messaging.recording.recorder import Recorder

FAILED, BAD_INPUT, INFEASIBLE = 1, 2, 3
_QUIET_SECONDS = 1.0  # work that ends sooner shows no progress
_SECONDS_BETWEEN_LINES = 5.0

Config = Annotated[
    Path, typer.Argument(metavar="CONFIG", help="A problem file, or an example's name.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
Csv = Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Write the results as CSV.")]
Report = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a page of plots.")]
Record = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE.mcap|FOLDER", help="Record for `replay`: to a new file, or into a folder."
    ),
]
RecordLimit = Annotated[
    float | None,
    typer.Option(metavar="MB", help="Remove the folder's oldest recordings past this size."),
]


def show(summary: "Summary", as_json: bool) -> None:
    for label, text in summary.alerts:
        typer.echo(f"Warning: {label.lower()}: {text}", err=True)
    if as_json:
        from messaging.payloads.encoding import encode

        typer.echo(encode(summary.data))  # as bytes: UTF-8 in any locale
        return
    width = max(len(label) for label, _ in [*summary.alerts, *summary.rows])
    typer.secho(summary.title, bold=True)
    for label, text in summary.alerts:
        typer.secho(f"  {label:<{width}}  {text}", fg="red", bold=True)
    for label, text in summary.rows:
        typer.echo(f"  {label:<{width}}  {text}")


def present(
    summary: "Summary",
    as_json: bool,
    report: Path | None,
    pictures: Iterator["Picture"],
    *,
    csv: Path | None = None,
    csv_text: Callable[[], str] = str,
    terminal_rows: Sequence[tuple[str, str]] = (),
) -> None:
    """Show the summary, and write the files that were asked for.

    The pictures are only drawn for a report, and the CSV's text only made for its file.
    `terminal_rows` are left out of the report.
    """
    show(dataclasses.replace(summary, rows=[*summary.rows, *terminal_rows]), as_json)
    if csv:
        save(csv, csv_text())
    if report:
        from controller.report.page import render

        save(report, render(summary, pictures))


def exit_on_sigterm() -> None:
    """Also on SIGHUP and Ctrl-C. Call it first, as loading and a first compile take a while."""
    stop_signals.catch()


def numbers_in(flag: str, text: str, count: int | None = None) -> list[float]:
    try:
        values = [float(word) for word in text.strip("[]() ").replace(",", " ").split()]
    except ValueError:
        values = []
    if len(values) != (count or len(values) or 1):
        raise InputError(f"{flag} {text}: write {count or 'the'} numbers, separated by commas")
    return values


def check_outputs(inputs: Sequence[Path | None], **outputs: Path | None) -> None:
    """Before any work is done, refuse a path that cannot be written or would destroy an input."""
    taken = {os.path.realpath(path) for path in inputs if path}
    for flag, path in outputs.items():
        if path is None:
            continue
        try:
            if os.path.realpath(path) in taken or path.suffix.lower() in (".toml", ".mcap"):
                raise InputError(f"--{flag} {path}: would overwrite other data; pick another name")
            if path.is_dir():
                raise InputError(f"--{flag} {path}: is a folder; name a file in it")
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"--{flag} {path}: {error.strerror}; pick another place") from None
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise InputError(f"--{flag} {path}: not writable; pick another place")
        taken.add(os.path.realpath(path))


@contextlib.contextmanager
def recording(
    path: Path | None, megabytes: float | None, patient: bool = False
) -> Iterator["Recorder | None"]:
    if megabytes is not None:
        if not 0 < megabytes * 1e6 < math.inf:
            raise InputError(f"--record-limit {megabytes:g}: give megabytes, above zero")
        if path is None:
            raise InputError("--record-limit: is for a folder; add --record FOLDER")
        if not os.path.isdir(path):  # noqa: PTH112 (it never raises)
            raise InputError(f"--record {path}: is no folder, as --record-limit needs; create one")
    if path is None:
        yield None
        return
    from messaging.recording.recorder import Recorder

    limit = None if megabytes is None else round(megabytes * 1e6)
    recorder = Recorder(path, patient, limit)
    with stop_signals.before_exit(recorder.close), recorder:
        yield recorder


def save(path: Path, text: str) -> None:
    with saving(path) as file:
        file.write(text)


@contextlib.contextmanager
def saving(path: Path) -> Iterator[TextIO]:
    """Write all of it or, after an error, leave an earlier file as it was."""
    special = path.exists() and not path.is_file()  # such as a pipe
    final = path if special else path.resolve()
    draft = path if special else final.with_name(f".opora-{os.getpid()}.tmp")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            yield file
        if not special:
            draft.replace(final)
    except BrokenPipeError:
        raise typer.Exit(FAILED) from None
    except OSError as error:
        raise OporaError(
            f"{path}: cannot write it ({error.strerror}); pick another place"
        ) from None
    finally:
        if not special:
            draft.unlink(missing_ok=True)
    print(f"Wrote {path}", file=sys.stderr)


@contextlib.contextmanager
def progress(what: str, total: int | None) -> Iterator[Callable[[], None]]:
    """Yields a function to call after each unit of work. A log file gets lines, not a bar."""
    done, next_draw, draw = 0, 0.0, None

    def advance() -> None:
        nonlocal done, next_draw, draw
        done, now = done + 1, time.monotonic()
        next_draw = next_draw or now + _QUIET_SECONDS
        if now < next_draw:
            return
        if sys.stderr.isatty():
            draw = draw or stack.enter_context(_bar(what, total))
            draw(done)
            next_draw = now + 0.1
        else:
            share = f" of {total:,} ({done / total:.0%})" if total else " steps"
            print(f"{what}: {done:,}{share}", file=sys.stderr)
            next_draw = now + _SECONDS_BETWEEN_LINES

    with contextlib.ExitStack() as stack:
        yield advance


@contextlib.contextmanager
def _bar(what: str, total: int | None) -> Iterator[Callable[[int], None]]:
    from rich.console import Console
    from rich.progress import Progress

    # No refresh thread: it would interrupt the steps that are being timed.
    with Progress(console=Console(stderr=True), transient=True, auto_refresh=False) as bar:
        task = bar.add_task(what, total=total)
        yield lambda done: bar.update(task, completed=done, refresh=True)
