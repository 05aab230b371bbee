"""Recognising a flight log, and reading it with the `uav` extra's libraries."""

import contextlib
import importlib
import io
import logging
from pathlib import Path

from messaging.errors import InputError, needing_extra
from messaging.files.text import read_head, refuse_a_pipe
from plant.logs.flight_log import FlightLog

MOST_BYTES = 4 * 2**30
# A file that is cut between two messages, or at the end of a block, looks whole.
_ENDS_EARLY = "it ends before the autopilot reports one, so give the whole log of a flight"
_BY_SUFFIX = {".ulg": "ulog", ".ulog": "ulog", ".bin": "dataflash", ".tlog": "tlog"}


def log_format(path: Path) -> str | None:
    head = read_head(path, 9)
    if head.startswith(b"ULog"):
        return "ulog"
    if head.startswith(b"\xa3\x95"):
        return "dataflash"
    if len(head) == 9 and head[0] == 0 and head[1] < 9 and head[8] in b"\xfd\xfe":
        return "tlog"
    return _BY_SUFFIX.get(path.suffix.lower())


def read_flight(path: Path, kind: str, system: int | None = None) -> FlightLog:
    refuse_a_pipe(path, "a flight log")
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"{path}: larger than the limit of {MOST_BYTES // 2**30} GiB; split it")
    with needing_extra("uav", f"{path}: reading a flight log"):
        reader = importlib.import_module(f"plant.logs.{kind}")
    options = {}
    if kind == "tlog":
        options["system"] = system
    elif system is not None:
        logging.getLogger("opora").warning(
            "%s: holds one vehicle, so --system is ignored; it is for a .tlog", path
        )
    try:
        # The libraries print their complaints, which the flight's own counts replace.
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            flight: FlightLog = reader.read(path, **options)
    except Exception as error:  # on damaged files they raise every kind
        raise InputError(
            f"{path}: no position can be read ({error!r:.80}); it is cut too short, damaged, "
            "or not a flight log"
        ) from None
    if not flight.boots:
        why = "it is cut short before the first one" if flight.cut else _ENDS_EARLY
        why = flight.why_no_position or why
        raise InputError(f"{path}: this {flight.kind} has no usable position; {why}")
    return flight
