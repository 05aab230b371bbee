"""Problem files."""

import os
from pathlib import Path

from controller.problem.problem import Problem, from_sections
from controller.problem.toml import read_toml
from messaging.errors import InputError


def load_problem(path: str | os.PathLike[str]) -> Problem:
    """Read a problem file. Bad input raises `InputError`, which names the file and the key."""
    content = read_toml(Path(path))
    if "vehicle" in content or "vehicles" in content:
        raise InputError(f"{path}: is a mission; plan it with `opora assign`")
    return from_sections(content, str(path))
