"""The example files that ship with the package."""

import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.config.examples import beside, examples
from messaging.errors import InputError

if TYPE_CHECKING:
    from controller import Problem


def locate(config: Path) -> Path:
    """The user's file if there is one, or else the example of that name."""
    example = examples().get(str(config).lower())
    return example if example and not config.is_file() else config


def loader_beside(path: Path) -> Callable[[Path], "Problem"]:
    """For the problems that a file names: those beside it, or else the examples."""

    def load(name: Path) -> "Problem":
        from controller.problem.problem_file import load_problem

        return load_problem(beside(path, str(name)))

    return load


def _tables_of(example: Path) -> list[Path]:
    """The files that its signals and its terrain read."""
    content = tomllib.loads(example.read_text("utf-8"))
    parts = [*content.get("signals", {}).values(), content.get("terrain")]
    return [
        example.parent / one["file"] for one in parts if isinstance(one, dict) and "file" in one
    ]


def init(
    name: Annotated[str, typer.Argument(help=f"One of: {', '.join(examples())}.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Where to. The default is NAME.toml.")
    ] = None,
) -> None:
    """Write out a commented example to start from."""
    example = examples().get(name.lower().removesuffix(".toml"))
    if example is None:
        raise InputError(f"no example is called {name!r}; use one of {', '.join(examples())}")
    path = output or Path(example.name)
    copies = {path: example} | {path.parent / table.name: table for table in _tables_of(example)}
    try:
        for copy, original in copies.items():
            if copy == path or not copy.exists():  # a table that is there may be the user's own
                with copy.open("xb") as file:
                    file.write(original.read_bytes())
    except OSError as error:
        raise InputError(f"{copy}: {error.strerror}; name another file with --output") from None
    command = re.search(r"^#   opora (\w+)", example.read_text("utf-8"), re.MULTILINE)
    verb = command[1] if command else "run"
    typer.echo(f"Wrote {path}. Try: opora {verb} {path} --report report.html")
