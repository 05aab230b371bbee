"""One recording that is being written."""

import contextlib
import errno
import os
from pathlib import Path
from typing import BinaryIO

from mcap.writer import Writer

from messaging.payloads.encoding import encode
from messaging.payloads.plant_messages import State
from messaging.payloads.topics import topic
from messaging.recording.records import KINDS, METADATA, Record
from messaging.recording.viewer_schema import viewer_schema

_KIND_OF = {record: kind for kind, record in KINDS.items()}
# MCAP's magic, and a header with no profile and our name for the library.
_HEAD = b"\x89MCAP0\r\n\x01\x0d" + bytes(11) + b"\x05\0\0\0opora"
_SUMMARY_BYTES, _ENTRY_BYTES = 400, 80  # at most: its fixed part, and a schema's or a channel's


def is_own_head(file: BinaryIO) -> bool:
    """Whether it begins like our recordings, or like what a power cut leaves of a new one."""
    head = file.read(len(_HEAD))
    return _HEAD.startswith(head) or not any(head)


class McapFile:
    """Unchunked, so that a killed process leaves a file that is readable up to its last flush."""

    def __init__(self, path: Path, file: BinaryIO, version: int) -> None:
        self.path = path
        self.has_records = False  # that have left the process
        self._has_written = False
        self._file = file
        self._writer = Writer(file, use_chunking=False, enable_data_crcs=True)
        self._writer.start(library="opora")
        self._writer.add_metadata(METADATA, {"format_version": str(version)})
        self._schemas: dict[tuple[str, int], int] = {}
        self._channels: dict[str, int] = {}
        self._summary_bytes = _SUMMARY_BYTES

    @property
    def size(self) -> int:
        """At most, if it were finished now."""
        return self._file.tell() + self._summary_bytes

    def channel(self, name: str, record: Record) -> int:
        kind = _KIND_OF[type(record)]
        where = topic(name, kind)
        if where not in self._channels:
            readings = len(record.x) if isinstance(record, State) else 0
            if (kind, readings) not in self._schemas:
                shape = encode(viewer_schema(type(record), readings))
                number = self._writer.register_schema(f"opora.{kind}", "jsonschema", shape)
                self._schemas[kind, readings] = number
                self._summary_bytes += len(shape) + _ENTRY_BYTES
            schema = self._schemas[kind, readings]
            self._channels[where] = self._writer.register_channel(where, "json", schema)
            self._summary_bytes += len(where.encode()) + _ENTRY_BYTES
        return self._channels[where]

    def write(self, name: str, record: Record, content: bytes, when: int) -> None:
        self._writer.add_message(self.channel(name, record), when, content, when)
        self._has_written = True

    def flush(self) -> None:
        self._file.flush()
        self.has_records = self._has_written

    def check(self) -> None:
        """Writing to a file that has been removed gives no error."""
        if not os.fstat(self._file.fileno()).st_nlink and not self.path.exists():
            raise OSError(errno.ENOENT, "the file was removed")

    def sync(self) -> None:
        self.flush()
        try:
            os.fsync(self._file.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # not every file system can
                raise

    def finish(self) -> None:
        self._writer.finish()  # type: ignore[no-untyped-call]
        self.sync()

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._file.close()
