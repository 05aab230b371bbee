"""A folder of recordings: their names, their order, and removing the oldest."""

import contextlib
import itertools
import os
import re
import sys
import time
from pathlib import Path
from typing import BinaryIO

from messaging.recording.mcap_file import is_own_head

FILE_BYTES = 100_000_000
_NAME = re.compile(r"opora-([0-9]{6,})-[0-9]{8}T[0-9]{6}Z\.mcap")


class RecordingFolder:
    """The number in a name gives its age. The date is only a hint, as the clock may be wrong.

    A file is locked while it is written. The lock ends with its process, however that dies.
    """

    def __init__(self, path: Path, limit: int | None) -> None:
        self.path = path
        self.limit = limit  # bytes
        self.file_bytes = FILE_BYTES if limit is None else min(FILE_BYTES, limit // 2)
        self._number = 0

    def create(self) -> tuple[Path, BinaryIO]:
        latest = max([self._number, *(number for number, _ in self._numbered())])
        date = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        for number in itertools.count(latest + 1):
            path = self.path / f"opora-{number:06}-{date}.mcap"
            with contextlib.suppress(FileExistsError):
                file = path.open("xb")
                _lock(file, wait=True)
                if path.exists():  # or another daemon removed it first
                    break
                file.close()
        self._number = number
        return path, file

    def make_room(self, current: Path, size: int) -> bool:
        """Remove the oldest until `current` can grow to `size`. Returns whether that was enough."""
        if self.limit is None:
            return True
        sizes = {path: _own_size(path) for _, path in sorted(self._numbered()) if path != current}
        others = {path: size for path, size in sizes.items() if size is not None}
        excess = size + sum(others.values()) - self.limit
        for path in others:
            if excess <= 0:
                break
            if _remove_unless_locked(path):
                excess -= others[path]
        return excess <= 0

    def _numbered(self) -> list[tuple[int, Path]]:
        with os.scandir(self.path) as entries:
            return [
                (int(match[1]), Path(entry.path))
                for entry in entries
                if (match := _NAME.fullmatch(entry.name)) and entry.is_file(follow_symlinks=False)
            ]


def _own_size(path: Path) -> int | None:
    """None for a file that only has a recording's name."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        if is_own_head(file):
            return os.fstat(file.fileno()).st_size
    return None


def _remove_unless_locked(path: Path) -> bool:
    try:
        if sys.platform == "win32":  # where an open file cannot be removed
            path.unlink()
        else:
            with path.open("rb") as file:
                if not _lock(file, wait=False):
                    return False
                path.unlink()
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return True


def _lock(file: BinaryIO, wait: bool) -> bool:
    if sys.platform != "win32":
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
    return False
