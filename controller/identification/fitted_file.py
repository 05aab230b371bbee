"""The problem file that a fit writes: the user's own, with the new numbers in it."""

import os
import tomllib
from pathlib import Path
from typing import Any

import tomlkit

from controller.config.toml import MOST_BYTES
from controller.config.toml_edit import key_in, with_changes
from controller.identification.fitting import ProblemFit
from controller.problem.problem import from_sections
from messaging.files.text import read_text


def fitted_text(fit: ProblemFit, config: Path, output: Path) -> str:
    problem, text = fit.problem, read_text(config, MOST_BYTES)
    model = {key: getattr(problem.model, key).constant.tolist() for key in ("A", "B", "offset")}
    before: dict[str, Any] = {"model": model, "input": {"delay": problem.input.delay}}
    before["autopilot"] = {"setpoint": problem.autopilot.setpoint}
    if problem.estimation:
        before["estimator"] = {"noise": problem.estimation.noise.tolist()}
    text = _with_files_found(with_changes(text, fit.changes, before), config, output)
    from_sections(tomllib.loads(text), str(output))  # never write one that does not load
    return text


def _with_files_found(text: str, config: Path, output: Path) -> str:
    """A signal's file is named from the problem file's folder, which may now be another."""
    document: Any = tomlkit.parse(text)
    if config.parent.resolve() == output.parent.resolve():
        return text
    for signal in document.get(key_in(document, "signals"), {}).values():
        if isinstance(signal, dict) and (key := key_in(signal, "file")) in signal:
            file = config.parent / str(signal[key]).replace("\\", "/")
            if not Path(signal[key]).is_absolute():
                signal[key] = Path(
                    os.path.relpath(file.resolve(), output.parent.resolve())
                ).as_posix()
    return tomlkit.dumps(document)
