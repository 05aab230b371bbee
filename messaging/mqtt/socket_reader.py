"""Reading a paho client's socket in bulk, which paho itself does too slowly for a flood."""

import asyncio
import io
import math
import ssl
import threading
import time
from collections.abc import Callable
from typing import Any

from messaging.mqtt.framing import Framer, Publish, has_session, joined, published

_BYTES_PER_TURN = 16_384  # then the other connections are read
_STALL_SECONDS = 6.5  # even an idle connection has its ping answered sooner


class SocketReader:
    """paho gets only the packets that are no messages. Nothing queues: each message is handled
    before more is read. It must be made before the client connects, since a broker sends what it
    has kept for a session at once."""

    def __init__(
        self,
        paho: Any,
        framer: Framer,
        handle: Callable[[Publish], None],
        on_open: Callable[[], None],
        on_end: Callable[[OSError | None], None],
    ) -> None:
        self._paho, self._framer = paho, framer
        self._handle, self._on_end = handle, on_end
        self._packet = io.BytesIO()
        self._ended = False
        self.has_session = False  # whether the broker had kept one
        self.heard_at = self.stall_ended_at = -math.inf
        self._loop, self._thread = asyncio.get_running_loop(), threading.get_ident()
        self._on_open, self._is_closed = on_open, False
        # aiomqtt's own hooks act one turn later, on a socket that may be closed by then.
        paho.on_socket_open = lambda *given: self._in_the_loop(self._take_over, given[-1])
        paho.on_socket_register_write = lambda *given: self._in_the_loop(self._write, given[-1])
        paho._sock_recv = self._feed

    def close(self) -> None:
        """Also a socket that the thread which connects has yet to open."""
        self._is_closed = True
        self._paho._sock_close()

    def _in_the_loop(self, act: Callable[[Any], None], socket: Any) -> None:
        if threading.get_ident() == self._thread:
            act(socket)
        else:
            self._loop.call_soon_threadsafe(act, socket)

    def _take_over(self, socket: Any) -> None:
        if self._is_closed:
            self._paho._sock_close()
        elif socket.fileno() >= 0:
            self._loop.add_reader(socket.fileno(), self._read, socket)
            self._on_open()

    def _write(self, socket: Any) -> None:
        if socket.fileno() >= 0 and self._paho.want_write():
            self._loop.add_writer(socket.fileno(), self._paho.loop_write)

    def _read(self, socket: Any) -> None:
        cause = None
        try:
            data = socket.recv(_BYTES_PER_TURN)  # a whole TLS record, so none is left inside
        except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
            return
        except OSError as error:
            data, cause = b"", error
        if not data:
            self._on_end(cause)
            self._pass_to_paho(b"")  # it takes that for the end, and tidies up
            return
        before, self.heard_at = self.heard_at, time.monotonic()
        if -math.inf < before < self.heard_at - _STALL_SECONDS:
            self.stall_ended_at = self.heard_at
        for packet in self._framer.split(data):
            if message := published(*packet):
                self._handle(message)
            else:
                self.has_session |= has_session(*packet)
                self._pass_to_paho(joined(*packet))

    def _pass_to_paho(self, packet: bytes) -> None:
        self._packet, self._ended = io.BytesIO(packet), not packet
        self._paho.loop_read()

    def _feed(self, size: int) -> bytes:
        if (data := self._packet.read(size)) or self._ended:
            return data
        raise BlockingIOError
