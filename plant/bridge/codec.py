"""MAVLink 2 packets, signed or not."""

import hashlib
import re
import time
from pathlib import Path
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from messaging.errors import InputError
from messaging.files.text import UNREADABLE, read_text

_SIGNING_EPOCH = 1_420_070_400  # the start of 2015


def read_key(path: Path) -> bytes:
    """64 hexadecimal digits, or a passphrase, whose SHA-256 is the key as in ground stations."""
    text = read_text(path, 2**20).strip()
    if not text or "\n" in text or UNREADABLE in text:
        raise InputError(f"{path}: must hold 64 hexadecimal digits or a passphrase, on one line")
    if re.fullmatch("[0-9a-fA-F]{64}", text):
        return bytes.fromhex(text)
    return hashlib.sha256(text.encode()).digest()


class Codec(mavlink.MAVLink):  # type: ignore[misc]
    """With a key, all packets out are signed, and unsigned ones in come out as BAD_DATA."""

    def __init__(self, key: bytes | None, system: int = 0) -> None:
        super().__init__(None, system, mavlink.MAV_COMP_ID_ONBOARD_COMPUTER)
        self.robust_parsing = True
        self.signing.secret_key, self.signing.sign_outgoing = key, key is not None

    def packet(self, message: Any, earliest: int = 0) -> bytes:
        now = int((time.time() - _SIGNING_EPOCH) * 1e5)
        self.signing.timestamp = max(self.signing.timestamp, now, earliest)
        packet = bytes(message.pack(self))
        self.seq: int = (self.seq + 1) % 256
        return packet

    def messages(self, data: bytes, whole: bool) -> list[Any]:
        """`whole` data is a datagram, so a packet that it cuts short must not swallow the next."""
        found = self.parse_buffer(data) or []
        if whole:
            self.buf, self.buf_index = bytearray(), 0
            self.expected_length = mavlink.HEADER_LEN_V1 + 2
        return found

    def check_signature(self, packet: bytearray, system: int, component: int) -> bool:
        # pymavlink notes a packet's timestamp before it checks the signature, so one bad packet
        # from the far future would shut out all good ones.
        seen = dict(self.signing.stream_timestamps)
        good = super().check_signature(packet, system, component)
        if not good:
            self.signing.stream_timestamps = seen
        return good
