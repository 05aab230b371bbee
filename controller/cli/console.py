"""`console`."""

import contextlib
import importlib.util
import re
import sys
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.broker_options import with_optional_broker
from controller.cli.log_options import is_recording
from messaging.errors import InputError, OporaError

if TYPE_CHECKING:
    from controller.console.recorded_feed import RecordedFeed
    from messaging.mqtt.broker import Broker


@with_optional_broker
def console(
    broker: "Broker | None",
    recording: Annotated[
        Path | None, typer.Argument(help="A recording to open, in place of --broker.")
    ] = None,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="8080, or a free one if that is taken.")
    ] = None,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    allow_commands: Annotated[
        bool, typer.Option("--allow-commands", help="Let the printed address send commands.")
    ] = False,
    tiles: Annotated[
        str | None, typer.Option(metavar="URL", help="A tile server, with {z}, {x} and {y}.")
    ] = None,
) -> None:
    """Show a fleet or a plant in the browser, live or from a recording."""
    if (broker is None) == (recording is None):
        raise InputError("--broker: give it, or a recording to open; one of them")
    if recording and allow_commands:
        raise InputError("--allow-commands: a recording takes none; leave it out")
    is_template = re.fullmatch(r"https?://[\w.:\[\]-]+/[!-~]*", tiles or "", re.ASCII)
    if tiles and not (is_template and all(f"{{{key}}}" in tiles for key in "zxy")):
        raise InputError("--tiles: write it as http://HOST/{z}/{x}/{y}.png")
    require_the_extra()

    from controller.console.broker_feed import BrokerFeed
    from controller.console.web_server import ConsoleOptions, serve_console
    from messaging.mqtt.concurrency import run_until_signalled

    feed = BrokerFeed(broker) if broker else _opened(recording or Path())
    options = ConsoleOptions(host, port, allow_commands, tiles)
    run_until_signalled(serve_console(feed, options, lambda address: print(address, flush=True)))


def require_the_extra() -> None:
    if not importlib.util.find_spec("nicegui"):
        raise InputError("the console needs the extra console; install '.[console]'")


@contextlib.asynccontextmanager
async def console_beside(broker: "Broker", announce: Callable[[str], None]) -> AsyncIterator[None]:
    """In a process of its own, for the length of the block."""
    import asyncio

    command = "-P", "-m", "controller", "console", "--broker", str(broker), "--allow-commands"
    process = await asyncio.create_subprocess_exec(
        sys.executable, *command, stdin=asyncio.subprocess.DEVNULL, stdout=asyncio.subprocess.PIPE
    )
    try:
        assert process.stdout
        if not (address := (await process.stdout.readline()).decode().strip()):
            raise OporaError("--console: it did not start; fly without it")
        announce(address)
        yield
    finally:
        with contextlib.suppress(ProcessLookupError):
            process.terminate()
        await process.wait()


def _opened(recording: Path) -> "RecordedFeed":
    from controller.console.recorded_feed import RecordedFeed
    from controller.runtime.replay.recorded_messages import messages_in
    from messaging.files.text import refuse_a_pipe

    if not is_recording(recording):
        raise InputError(f"{recording}: is not a recording; make one with --record")
    refuse_a_pipe(recording, "a recording")
    return RecordedFeed(messages_in(recording))
