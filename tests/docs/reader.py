"""A reader who does what a page says, and compares what happens with what the page shows.

| Block | What the reader does |
|---|---|
| Any, after "Save this as `FILE`:" | Writes the file |
| Any, after "Add this to the end of `FILE`:" | Appends to it |
| `diff`, after "this change in `FILE`:" | Replaces the `-` lines by the `+` lines |
| `console` | Runs each `$` line. The lines below it are its output, where `...` is any text |
| `console`, after "a terminal of its own" | Starts it, and checks its output at the page's end |
| Any other `python` | Runs it. The comment on each `print` line is its output |

Other blocks, such as `sh` and `text`, are only for reading.
"""

import contextlib
import io
import os
import re
import shlex
import subprocess
import sys

from tests.docs.pages import ROOT, blocks
from tests.helpers.network import eventually

_PAGES_PORT = "1883"
_PATIENCE = 180  # seconds; a first start compiles
_PROGRAMS = {"opora": [sys.executable, "-m", "controller"], "python": [sys.executable]}
_PROGRESS = re.compile(r"^(Flying|Simulating|Running|Replaying): \d.*\n", re.MULTILINE)
_INFEASIBLE = 3


def shows(shown, printed):
    """Whether the output is as shown. `...` is any text in a line, or alone any lines."""
    pattern = ""
    for line in shown.splitlines():
        if line == "...":
            pattern += r"(?:.*\n)*"
        else:
            pattern += ".*".join(map(re.escape, line.split("..."))) + r"\n"
    return bool(re.fullmatch(pattern, _PROGRESS.sub("", printed)))


class Reader(contextlib.ExitStack):
    """Works in `folder`. The broker of `network` stands in for the one on the page's port."""

    def __init__(self, folder, network=None):
        super().__init__()
        self._folder, self._network = folder, network
        self._names = {}  # that a page's Python blocks share
        self._started = []
        (folder / "configs").symlink_to(ROOT / "configs")

    def follow(self, page):
        """Returns the output of the last command that was waited for."""
        printed = ""
        for block in blocks(page):
            text = block.text
            if self._network:
                text = text.replace(_PAGES_PORT, str(self._network.port))
            if file := self._file_after("Save this as", block):
                file.write_text(text)
            elif file := self._file_after("Add this to the end of", block):
                file.write_text(f"{file.read_text()}\n{text}")
            elif file := self._file_after("this change in", block):
                self._change(file, text)
            elif block.language == "python":
                self._execute(text, page.name)
            elif block.language == "console":
                for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", text, re.M):
                    if "a terminal of its own" in block.lead:
                        self._start(command, shown)
                    else:
                        printed = self._run(command, shown)
        for log, shown in self._started:
            self._wait_until(log, shown)
        return printed

    def _file_after(self, words, block):
        named = re.search(rf"{words} `([^`]+)`:$", block.lead)
        return self._folder / named[1] if named else None

    def _change(self, file, diff):
        lines = diff.splitlines(keepends=True)
        old, new = ("".join(line[1:] for line in lines if line[0] == sign) for sign in "-+")
        assert file.read_text().count(old) == 1, f"{file.name} must have {old!r} once"
        file.write_text(file.read_text().replace(old, new))

    def _execute(self, code, name):
        with contextlib.chdir(self._folder), contextlib.redirect_stdout(io.StringIO()) as out:
            exec(compile(code, name, "exec"), self._names)
        assert out.getvalue().splitlines() == re.findall(r"^ *print.*  # (.*)", code, re.M)

    def _spawn(self, command, output):
        program, *arguments = shlex.split(command)
        process = subprocess.Popen(
            [*_PROGRAMS[program], *arguments],
            cwd=self._folder,
            env=os.environ | {"PYTHONPATH": str(ROOT), "PYTHONUNBUFFERED": "1"},
            stdout=output,
            stderr=subprocess.STDOUT,
            text=True,
        )
        self.enter_context(process)
        self.callback(process.kill)
        return process

    def _run(self, command, shown):
        process = self._spawn(command, subprocess.PIPE)
        printed, _ = process.communicate(timeout=_PATIENCE)
        printed = re.sub(r"(?m)^Compiling the solver\..*\n", "", printed)  # whichever test is first
        assert shows(shown, printed), f"$ {command}\n{printed}\nbut the page shows\n{shown}"
        assert process.returncode == (_INFEASIBLE if "infeasible" in shown else 0)
        return printed

    def _start(self, command, shown):
        """Goes on once the first line that the page spells out has been printed."""
        if command.startswith("mosquitto "):
            self._network.start_broker()
            return
        log = self._folder / f"terminal-{len(self._started)}.log"
        with log.open("w") as output:
            self._spawn(command, output)
        self._started.append((log, shown))
        first = next(line for line in shown.splitlines() if line != "...")
        self._wait_until(log, f"...\n{first}\n...\n")

    def _wait_until(self, log, shown):
        with contextlib.suppress(AssertionError):
            eventually(lambda: shows(shown, log.read_text()))
        assert shows(shown, log.read_text()), f"{log.read_text()}\nbut the page shows\n{shown}"
