"""Cutting a broker's byte stream into MQTT packets.

paho reads a packet with three system calls, and holds even a huge one whole. That is too slow to
keep up with a flood, so states would queue behind it.
"""

from typing import NamedTuple

from messaging.payloads.encoding import MOST_PAYLOAD_BYTES

_KIND, _CONNACK, _PUBLISH, _QOS, _RETAIN = 0xF0, 0x20, 0x30, 0x06, 0x01

Packet = tuple[int, bytes]  # the first byte, and the body


class Publish(NamedTuple):
    topic: str
    payload: bytes
    retained: bool
    packet: int = 0  # the number by which it is acknowledged; 0 at QoS 0


class Framer:
    """The end of an overlong packet is dropped as it comes."""

    def __init__(self, most_payload: int = MOST_PAYLOAD_BYTES) -> None:
        # Room for the longest topic and a payload that is still too large, so that it is refused.
        self._longest_body = 2**16 + 4 + most_payload
        self._buffer, self._to_drop = b"", 0

    def split(self, data: bytes) -> list[Packet]:
        """The packets that this data completes."""
        if not (self._buffer or self._to_drop) and (header := _header(data, 0)):
            body, length = header
            if body + length == len(data) and length <= self._longest_body:  # as most are
                return [(data[0], data[body:])]
        dropped = min(self._to_drop, len(data))
        self._to_drop -= dropped
        buffer = self._buffer + data[dropped:]
        start = 0
        packets = []
        while header := _header(buffer, start):
            body, length = header
            end = body + min(length, self._longest_body)
            if end > len(buffer):
                break
            packets.append((buffer[start], buffer[body:end]))
            start = body + length
        self._buffer = buffer[start:]
        self._to_drop += max(start - len(buffer), 0)
        return packets


def _header(buffer: bytes, start: int) -> tuple[int, int] | None:
    """Where the body begins, and its length; None if the header is incomplete."""
    length = 0
    for k, digit in enumerate(buffer[start + 1 : start + 5]):
        length |= (digit & 127) << 7 * k
        if digit < 128 or k == 3:
            return start + 2 + k, length
    return None


def published(first: int, body: bytes) -> Publish | None:
    """None for a packet of another kind."""
    if first & _KIND != _PUBLISH:
        return None
    end = 2 + int.from_bytes(body[:2])
    topic, retained = body[2:end].decode(errors="replace"), bool(first & _RETAIN)
    if not first & _QOS:
        return Publish(topic, body[end:], retained, 0)
    return Publish(topic, body[end + 2 :], retained, int.from_bytes(body[end : end + 2]))


def has_session(first: int, body: bytes) -> bool:
    """Whether this is the answer to a connection, from a broker that has kept its session."""
    return first == _CONNACK and body[:1] == b"\x01"


def publish_packet(topic: str, payload: bytes, retain: bool) -> bytes:
    """At QoS 0."""
    name = topic.encode()
    return joined(_PUBLISH | retain, len(name).to_bytes(2) + name + payload)


def joined(first: int, body: bytes) -> bytes:
    header, length = [first], len(body)
    while length > 127:
        header.append(length & 127 | 128)
        length >>= 7
    return bytes([*header, length]) + body
