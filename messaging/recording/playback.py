"""Reading a recording as a stream, whole or cut short."""

import io
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec
from mcap import records as mcap
from mcap.exceptions import EndOfFile, McapError
from mcap.stream_reader import CRCValidationError, StreamReader

from messaging.errors import InputError
from messaging.payloads.topics import parse_topic
from messaging.recording.migration import from_format_1
from messaging.recording.records import FORMAT_VERSION, KINDS, METADATA, Record

MAGIC = b"\x89MCAP"
_LARGEST_RECORD = 2**26


class _WholeReads(io.BufferedReader):
    """The mcap library takes a short read for a complete record."""

    def read(self, size: int | None = -1, /) -> bytes:
        content = super().read(size) if size is not None and 0 <= size <= _LARGEST_RECORD else b""
        if len(content) != size:
            raise EndOfFile
        return content


class Playback:
    """Iterate for each plant's name and records. Then `cut` says if it was cut or damaged."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.cut = False
        self.version = 0  # of its format, once that has been read

    def __iter__(self) -> Iterator[tuple[str, Record]]:
        channels: dict[int, tuple[str, Any]] = {}
        for item in self._items():
            if isinstance(item, mcap.Metadata) and item.name == METADATA:
                self.version = self._known_version(item.metadata.get("format_version", ""))
            elif isinstance(item, mcap.Channel):
                name, kind = parse_topic(item.topic)
                if kind in KINDS:
                    channels[item.id] = name, msgspec.json.Decoder(KINDS[kind])
            elif isinstance(item, mcap.Message) and self.version and item.channel_id in channels:
                name, decoder = channels[item.channel_id]
                try:
                    record = decoder.decode(item.data)
                except (msgspec.DecodeError, UnicodeError, RecursionError):
                    self.cut = True
                    return
                yield name, from_format_1(record) if self.version == 1 else record
        if not self.version:
            why = "it ends before its first record" if self.cut else "it has no Opora metadata"
            raise InputError(f"{self.path}: not a recording, as {why}; make one with --record")

    def _items(self) -> Iterator[object]:
        with _WholeReads(io.FileIO(self.path)) as file:
            try:
                yield from StreamReader(
                    file, validate_crcs=True, record_size_limit=_LARGEST_RECORD
                ).records
            except (McapError, CRCValidationError, struct.error, UnicodeError):
                self.cut = True

    def _known_version(self, version: str) -> int:
        if version not in map(str, range(1, FORMAT_VERSION + 1)):
            raise InputError(
                f"{self.path}: has format version {version!r:.20}, and this Opora reads "
                f"up to {FORMAT_VERSION}; upgrade Opora"
            )
        return int(version)
