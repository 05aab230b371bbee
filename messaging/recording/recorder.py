"""Writing a recording, on a thread of its own so that the disk cannot stall the loop."""

import contextlib
import logging
import math
import os
import queue
import threading
import time
from pathlib import Path
from typing import Self

from messaging.errors import InputError
from messaging.payloads.encoding import encode
from messaging.recording.folder import RecordingFolder
from messaging.recording.in_force import InForce
from messaging.recording.mcap_file import McapFile
from messaging.recording.records import FORMAT_VERSION, GoalRecord, Record

MOST_WAITING = 100_000  # records
RETRY_SECONDS = 10.0
CHECK_SECONDS = 1.0
_SYNC_SECONDS = 5.0
_CLOSE_SECONDS = 3.0
_MOST_UNCHECKED = 1_000_000  # bytes that are written between two looks at a folder's size
_FRAME_BYTES = 31  # around each message

# A record with its time, or with None one that is only in force; or where to go on after a gap.
_Item = tuple[str, Record, int | None] | InForce

_log = logging.getLogger("opora")


class Recorder:
    """Records to a new file, or to a series of them if `path` is a folder, within `limit` bytes.

    If the disk fills or falls behind, recording stops, whole so far, and `failure` says why. In a
    folder it starts again after a while, and then `failure` is empty again.

    A `patient` recorder waits for the disk instead of falling behind, and its failure is final.
    That suits offline runs.
    """

    def __init__(self, path: Path, patient: bool = False, limit: int | None = None) -> None:
        self.path = path
        self.failure = ""
        self._patient = patient
        is_folder = os.path.isdir(path)  # noqa: PTH112 (it never raises)
        self._folder = RecordingFolder(path, limit) if is_folder else None
        self._latest = 0
        self._retry_at: float | None = None  # until then, records are dropped
        self._added, self._written = InForce(), InForce()  # one for each thread
        self._file: McapFile | None = None
        self._opening_size = self._room = 0  # of that file, and the size that has been made free
        self._check_at = self._sync_at = 0.0
        try:
            self._open()
        except OSError as error:
            if not self._folder:
                mend = "pick a new name, or name a folder to get a new file at each start"
                raise InputError(f"--record {path}: {error.strerror}; {mend}") from None
            if patient or isinstance(error, PermissionError):
                mend = "name a folder that can be written"
                raise InputError(f"--record {path}: {error.strerror}; {mend}") from None
            self._fail(error.strerror or str(error))  # a full disk must not keep a daemon down
        self._waiting: queue.SimpleQueue[_Item | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._write_all, name="recorder", daemon=True)
        self._thread.start()

    @property
    def has_many_files(self) -> bool:
        return self._folder is not None

    def add(self, name: str, record: Record, nanoseconds: int) -> None:
        self._latest = nanoseconds
        self._queue(name, record, nanoseconds)

    def add_at_latest(self, name: str, record: Record) -> None:
        """For a record with no clock of its own, beside plants that may outrun the real one."""
        self.add(name, record, max(time.time_ns(), self._latest))

    def carry_over(self, name: str, goal: GoalRecord) -> None:
        """The goal that later files begin with, where the controller has chosen a part of it."""
        self._queue(name, goal, None)

    def close(self) -> None:
        """Any thread may call it, and more than once."""
        self._waiting.put(None)
        self._thread.join(None if self._patient else _CLOSE_SECONDS)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _queue(self, name: str, record: Record, when: int | None) -> None:
        while self._patient and self._waiting.qsize() > 1000 and not self.failure:
            time.sleep(0.01)
        retry_at = self._retry_at
        if retry_at is not None and time.monotonic() >= retry_at and self._waiting.empty():
            self._retry_at = None
            self._waiting.put(self._added.copy())
        if self._folder:
            self._added.note(name, record)
        if self._retry_at is not None:
            return
        if self._waiting.qsize() >= MOST_WAITING:
            self._fail("the disk is too slow")
        else:
            self._waiting.put((name, record, when))

    def _fail(self, why: str) -> None:
        retries = self._folder and not self._patient
        self._retry_at = time.monotonic() + RETRY_SECONDS if retries else math.inf
        if not self.failure:
            _log.error("%s: recording stopped (%s)", self.path, why)
        self.failure = why

    def _write_all(self) -> None:
        while True:
            try:
                with contextlib.suppress(queue.Empty):
                    item = self._waiting.get(timeout=CHECK_SECONDS)
                    if item is None:
                        break
                    self._take(item)
                self._look_after_file()
            except Exception as error:  # whatever it is, it must show in `failure`
                self._give_up(error)
        try:
            self._finish()
        except OSError as error:
            self._give_up(error)

    def _take(self, item: _Item) -> None:
        if isinstance(item, InForce):
            self._written = item
            self._begin_next_file(self._latest)
            if self._retry_at is None:
                self.failure = ""
                _log.info("%s: recording again", self.path)
            return
        name, record, when = item
        if self._file and when is not None:
            content = encode(record)
            self._file.channel(name, record)
            if self._is_full(self._file, len(content)):
                self._begin_next_file(when)
            self._write(name, record, content, when)
        self._written.note(name, record)

    def _is_full(self, file: McapFile, coming: int) -> bool:
        if not self._folder:
            return False
        fits, most = self._make_room(file, coming), self._folder.file_bytes
        # Else other daemons' open files fill the folder, and ours can go only once it is closed.
        most = most if fits else most // 5
        return file.size + coming + _FRAME_BYTES > most and file.size > 2 * self._opening_size

    def _make_room(self, file: McapFile, coming: int) -> bool:
        size = file.size + coming + _FRAME_BYTES
        if not self._folder or size <= self._room:
            return True
        self._room = size + min(self._folder.file_bytes // 25, _MOST_UNCHECKED)
        return self._folder.make_room(file.path, self._room)

    def _write(self, name: str, record: Record, content: bytes, when: int) -> None:
        assert self._file
        self._file.channel(name, record)
        self._make_room(self._file, len(content))
        self._file.write(name, record, content, when)

    def _open(self) -> McapFile:
        if self._folder:
            path, file = self._folder.create()
        else:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            path, file = self.path, self.path.open("xb")
        self._file, self._room = McapFile(path, file, FORMAT_VERSION), 0
        return self._file

    def _begin_next_file(self, when: int) -> None:
        self._finish()
        file = self._open()
        for name, record in self._written.opening():
            self._write(name, record, encode(record), when)
        file.flush()
        self._opening_size = file.size

    def _look_after_file(self) -> None:
        if not (file := self._file):
            return
        if self._waiting.empty():
            file.flush()
        if (now := time.monotonic()) >= self._check_at:
            self._check_at = now + CHECK_SECONDS
            file.flush()
            file.check()
            if now >= self._sync_at:
                self._sync_at = now + _SYNC_SECONDS
                file.sync()

    def _finish(self) -> None:
        if self._file:
            self._file.flush()
            self._file.check()
            self._file.finish()
            self._let_go()

    def _give_up(self, error: Exception) -> None:
        self._let_go()
        self._fail(getattr(error, "strerror", None) or f"{error!r:.200}")

    def _let_go(self) -> None:
        """A folder keeps no file that has nothing to replay, or each retry would leave one."""
        file, self._file = self._file, None
        if file:
            file.close()
            if self._folder and not file.has_records:
                with contextlib.suppress(OSError):
                    file.path.unlink()
