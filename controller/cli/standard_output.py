"""Standard output, whose failed writes are told from all other errors."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any


class OutputFailed(Exception):
    """Not an OSError, which some library on the way would swallow."""

    def __init__(self, error: OSError) -> None:
        super().__init__(f"standard output: cannot write it ({error.strerror}); send it elsewhere")
        self.is_closed_pipe = isinstance(error, BrokenPipeError)


class _CheckedStream:
    def __init__(self, stream: IO[Any]) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._stream, name)
        return _CheckedStream(found) if name == "buffer" else found

    def write(self, content: Any) -> int:
        try:
            written = self._stream.write(content)
            while written < len(content):  # without a buffer, a filling disk takes only a part
                written += self._stream.write(content[written:]) or 0
        except OSError as error:
            raise OutputFailed(error) from None
        return written

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError as error:
            raise OutputFailed(error) from None


@contextlib.contextmanager
def checked_output() -> Iterator[None]:
    """Raises `OutputFailed` unless all that the block prints is written."""
    # If it is closed, a file that is open for reading stands in: only writing to that fails.
    stream: Any = sys.stdout or os.fdopen(os.open(os.devnull, os.O_RDONLY), "w")
    stream.reconfigure(errors="replace")
    checked: Any = _CheckedStream(stream)
    try:
        with contextlib.redirect_stdout(checked):
            try:
                yield
            finally:
                checked.flush()
    except OutputFailed:
        with Path(os.devnull).open("w") as nowhere:  # or Python would try again as it exits
            os.dup2(nowhere.fileno(), stream.fileno())
        raise
