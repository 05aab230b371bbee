"""Reading a paho client's socket in bulk, which paho itself does too slowly for a flood."""

import asyncio
import io
import math
import ssl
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
        on_end: Callable[[OSError | None], None],
    ) -> None:
        self._paho, self._framer = paho, framer
        self._handle, self._on_end = handle, on_end
        self._packet = io.BytesIO()
        self._ended = False
        self.has_session = False  # whether the broker had kept one
        self.heard_at = self.stall_ended_at = -math.inf
        self._loop = loop = asyncio.get_running_loop()
        opened = paho.on_socket_open

        def on_open(client: Any, data: Any, socket: Any) -> None:  # in the thread that connects
            opened(client, data, socket)
            loop.call_soon_threadsafe(self._take_over, socket)

        paho.on_socket_open, paho._sock_recv = on_open, self._feed

    def write_at_once(self) -> None:
        """Once it is connected. aiomqtt registers a writer one turn later. If `publish` has emptied
        paho's queue by then, nothing removes that writer: it spins, and outlives the socket."""
        paho, loop = self._paho, self._loop
        if socket := paho.socket():
            number = socket.fileno()
            paho.on_socket_register_write = lambda *_: loop.add_writer(number, paho.loop_write)
            paho.on_socket_unregister_write = lambda *_: loop.remove_writer(number)

    def _take_over(self, socket: Any) -> None:
        if socket.fileno() >= 0:
            self._loop.add_reader(socket.fileno(), self._read, socket)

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
