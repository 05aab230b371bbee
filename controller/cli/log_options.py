"""What `replay` and `fit` share: the flags that say what to read from a log."""

from pathlib import Path
from typing import Annotated

import typer

from messaging.errors import InputError

Plant = Annotated[str | None, typer.Option(help="Only this plant of a recording.")]
Mapping = Annotated[
    list[str] | None,
    typer.Option("--map", metavar="NAME=COLUMN[*FACTOR]", help="Where telemetry has a value."),
]
System = Annotated[int | None, typer.Option(min=1, max=255, help="Which vehicle of a .tlog.")]


def is_recording(file: Path) -> bool:
    from messaging.files.text import read_head
    from messaging.recording.playback import MAGIC

    return read_head(file, len(MAGIC)) == MAGIC or file.suffix.lower() == ".mcap"


def read_mapping(flags: list[str] | None) -> dict[str, str]:
    """A flag may hold several pairs, separated by commas."""
    mapping = {}
    for flag in flags or []:
        for pair in flag.split(",") if flag.count("=") > 1 else [flag]:
            name, _, column = (part.strip() for part in pair.partition("="))
            if not name or not column:
                raise InputError(f"--map {pair}: write it as NAME=COLUMN, or NAME=COLUMN*FACTOR")
            mapping[name] = column
    return mapping
