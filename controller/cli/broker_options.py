"""What the commands that talk to a broker share."""

import enum
import functools
import gc
import inspect
import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli import output
from messaging.errors import InputError

if TYPE_CHECKING:
    from controller.runtime.daemon.assembly import Daemon
    from messaging.mqtt.broker import Broker

File = Path | None


class ClockChoice(enum.Enum):
    WALL = "wall"
    PLANT = "plant"


ClockOption = Annotated[
    ClockChoice,
    typer.Option(help="wall: command every period. plant: answer each state, in lockstep."),
]


def run_daemon(daemon: "Daemon") -> None:
    """Until a signal comes, or one of its parts is refused."""
    from controller.cli.systemd import run_notifying
    from messaging.mqtt.concurrency import run_until_signalled

    gc.freeze()  # or a full collection would walk all of numba in the middle of a flight
    gc.set_threshold(700)  # and small collections stay small
    run_until_signalled(run_notifying(daemon))


def _broker(
    broker: Annotated[str, typer.Option(metavar="URL", help="mqtt://host:port or mqtts://...")],
    username: Annotated[
        str | None, typer.Option(envvar="OPORA_USERNAME", help="The user at the broker.")
    ] = None,
    password_file: Annotated[
        File, typer.Option(help="A file that holds the password; or set OPORA_PASSWORD.")
    ] = None,
    ca_file: Annotated[File, typer.Option(help="Trust this CA in place of the system's.")] = None,
    cert_file: Annotated[File, typer.Option(help="A client certificate, in PEM.")] = None,
    key_file: Annotated[File, typer.Option(help="The client certificate's key.")] = None,
) -> "Broker":
    from messaging.files.text import UNREADABLE, read_text
    from messaging.mqtt.broker import parse_broker

    password = os.environ.get("OPORA_PASSWORD") or None
    if password_file:
        password = read_text(password_file, 2**20).strip("\n")
        if not 0 < len(password) < 10_000 or "\n" in password or UNREADABLE in password:
            raise InputError(f"{password_file}: must hold the password alone, on one UTF-8 line")
    parsed = parse_broker(broker, username, password, ca_file, cert_file, key_file)
    if password and not parsed.tls and parsed.host not in ("localhost", "127.0.0.1", "::1"):
        logging.getLogger("opora").warning("The password goes unencrypted; prefer mqtts://")
    return parsed


def with_optional_broker(command: Callable[..., None]) -> Callable[..., None]:
    return with_broker(command, is_required=False)


def with_broker(command: Callable[..., None], is_required: bool = True) -> Callable[..., None]:
    """Replace the command's `broker` parameter with the options that describe one.

    Such a command runs for long, so a signal ends it cleanly from the start.
    """
    shared, own = (dict(inspect.signature(f).parameters) for f in (_broker, command))
    del own["broker"]
    if not is_required:
        shared["broker"] = shared["broker"].replace(default=None)

    @functools.wraps(command)
    def wrapper(**given: Any) -> None:
        output.exit_on_sigterm()
        options = {name: given.pop(name) for name in shared}
        command(broker=None if options["broker"] is None else _broker(**options), **given)

    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (own | shared).values()]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper
