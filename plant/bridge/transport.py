"""Bytes to and from an autopilot over UDP, TCP or a serial port, without ever blocking.

Connections are named as in pymavlink. Its own ones sleep while they reconnect, which would stall
every vehicle, and over UDP they send each packet to every peer.
"""

import asyncio
import contextlib
import os
import re
import socket
import zlib
from collections.abc import Callable
from typing import Any

from messaging.errors import InputError
from messaging.throttle import Throttle

_RETRY_SECONDS = 0.5
_OWN_PORTS = range(20_000, 30_000)  # below those that the system hands out by itself

Write = Callable[[bytes], None]
Receiver = Callable[[bytes, Write], None]  # what came, and how to answer its sender


class Transport:
    """`write` reaches the other end, where it is known before it has spoken."""

    def __init__(self, connection: str) -> None:
        self.connection, self._throttle = connection, Throttle()
        network = re.fullmatch(r"(?:(udpin|udpout|udp|tcpin|tcp):)?([\w.-]+):(\d{1,5})", connection)
        serial = re.fullmatch(r"(/[^,]+?)(?:[,:](\d{3,8}))?", connection)
        if network and 0 < int(network[3]) < 65536:
            self._kind = network[1] if network[1] not in (None, "udp") else "udpin"
            self._address: tuple[str, int] = network[2], int(network[3])
        elif serial:
            self._kind, self._address = "serial", (serial[1], int(serial[2] or 115200))
        else:
            raise InputError(
                f"--mavlink {connection}: write udpin:HOST:PORT, udpout:HOST:PORT, "
                "tcp:HOST:PORT, tcpin:HOST:PORT or /dev/DEVICE,BAUD"
            )
        self.datagrams = self._kind.startswith("udp")
        self.write: Write = lambda packet: None

    async def run(self, receive: Receiver) -> None:
        """Until cancelled. A port that cannot be listened on is an error; all else is retried."""
        while True:
            try:
                if self.datagrams:
                    await self._udp(receive)
                else:
                    await (self._serial if self._kind == "serial" else self._tcp)(receive)
            except OSError as error:
                self._throttle.warn("down", f"{self.connection}: {error}; retrying")
            await asyncio.sleep(_RETRY_SECONDS)

    def _listen(self, end: socket.socket) -> None:
        try:
            end.bind(self._address)
        except OSError as error:
            raise InputError(
                f"--mavlink {self.connection}: {error}; pick another address"
            ) from None

    async def _udp(self, receive: Receiver) -> None:
        loop = asyncio.get_running_loop()
        with socket.socket(type=socket.SOCK_DGRAM) as end:
            end.setblocking(False)
            if self._kind == "udpin":
                self._listen(end)
            else:
                peer = (await loop.getaddrinfo(*self._address, family=socket.AF_INET))[0][4]
                _bind_as_before(end, peer)
                self.write = _lossy(end.sendto, peer)
            while True:
                data, sender = await loop.sock_recvfrom(end, 65536)
                receive(data, _lossy(end.sendto, sender))
                await asyncio.sleep(0)  # under a flood, the line above never yields

    async def _tcp(self, receive: Receiver) -> None:
        loop = asyncio.get_running_loop()
        with contextlib.ExitStack() as stack:
            end = stack.enter_context(socket.socket())
            end.setblocking(False)
            if self._kind == "tcpin":
                end.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                self._listen(end)
                end.listen()
                end = stack.enter_context((await loop.sock_accept(end))[0])
            else:
                await asyncio.wait_for(loop.sock_connect(end, self._address), 3.0)
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            # A small buffer, so that few setpoints can wait out a stall and arrive stale.
            end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2048)
            await self._stream(end.fileno(), receive)

    async def _serial(self, receive: Receiver) -> None:
        import serial

        try:
            port = serial.Serial(*self._address, timeout=0, exclusive=True)
        except ValueError as error:
            raise InputError(f"--mavlink {self.connection}: {error}; give a usual rate") from None
        with port:
            await self._stream(port.fileno(), receive)

    async def _stream(self, descriptor: int, receive: Receiver) -> None:
        loop, readable, is_open = asyncio.get_running_loop(), asyncio.Event(), True
        # Once closed, the descriptor's number may be given to some other connection.
        self.write = _lossy(lambda packet: is_open and os.write(descriptor, packet))
        loop.add_reader(descriptor, readable.set)
        try:
            while True:
                await asyncio.wait_for(readable.wait(), 5.0)
                with contextlib.suppress(BlockingIOError):
                    if not (data := os.read(descriptor, 4096)):
                        raise ConnectionError("closed by the other end")
                    receive(data, self.write)
                loop.remove_reader(descriptor)  # drops a wake-up that is already on its way
                readable.clear()
                loop.add_reader(descriptor, readable.set)
        except TimeoutError:
            raise ConnectionError("nothing heard for 5 s") from None
        finally:
            is_open = False
            loop.remove_reader(descriptor)


def _bind_as_before(end: socket.socket, peer: Any) -> None:
    """PX4 answers only the port that first spoke to it, so a restart must use the same one."""
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.connect(peer)  # sends nothing, and shows which interface leads there
        host = probe.getsockname()[0]
    first = zlib.crc32(repr(peer).encode())
    for attempt in range(20):
        with contextlib.suppress(OSError):
            end.bind((host, _OWN_PORTS[(first + attempt) % len(_OWN_PORTS)]))
            return


def _lossy(send: Callable[..., Any], *where: Any) -> Write:
    """A packet that cannot go now is dropped: the next one will be newer."""

    def write(packet: bytes) -> None:
        with contextlib.suppress(OSError):
            send(packet, *where)

    return write
