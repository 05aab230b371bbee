"""Telling systemd that the daemon is ready, alive and stopping. See sd_notify(3)."""

import asyncio
import contextlib
import os
import socket
import time
from typing import TYPE_CHECKING

from messaging.mqtt.concurrency import alongside

if TYPE_CHECKING:
    from controller.runtime.daemon.assembly import Daemon

BROKER_SECONDS = 10.0  # then it is ready without one, since a restart would not bring it
_READY_POLL_SECONDS, _LONGEST_SILENCE = 0.05, 1.0


async def run_notifying(daemon: "Daemon") -> None:
    """The signs of life come from the daemon's own event loop, so they end if that hangs."""
    if not os.environ.get("NOTIFY_SOCKET"):
        return await daemon.run()
    async with alongside(daemon.run()):
        try:
            await _report(daemon)
        finally:
            _notify("STOPPING=1")


async def _report(daemon: "Daemon") -> None:
    watchdog = _watchdog_seconds()
    pause = min(watchdog / 4, _LONGEST_SILENCE) if watchdog else _LONGEST_SILENCE
    ready_by, is_ready, told = time.monotonic() + BROKER_SECONDS, False, ""
    while True:
        serves = _serves(daemon)
        status = "Serving" if serves else "Waiting for the broker"
        if status != told and _notify(f"STATUS={status}"):
            told = status
        if not is_ready and (serves or time.monotonic() >= ready_by):
            is_ready = _notify("READY=1")
        if watchdog:
            _notify("WATCHDOG=1")
        await asyncio.sleep(pause if is_ready else min(pause, _READY_POLL_SECONDS))


def _serves(daemon: "Daemon") -> bool:
    if daemon.node and not daemon.node.connection.link.connected:
        return False
    return all(server.link.connected and server.reported.online for server in daemon.servers)


def _watchdog_seconds() -> float:
    """Zero if there is none, or it is meant for another process."""
    microseconds, pid = os.environ.get("WATCHDOG_USEC", ""), str(os.getpid())
    is_ours = os.environ.get("WATCHDOG_PID", pid) == pid
    return int(microseconds) / 1e6 if is_ours and microseconds.isdecimal() else 0.0


def _notify(message: str) -> bool:
    """It never waits, as a busy systemd must not hold up a period."""
    address = os.environ["NOTIFY_SOCKET"]
    if address.startswith("@"):  # an abstract socket
        address = "\0" + address[1:]
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
        sender.sendto(message.encode(), socket.MSG_DONTWAIT, address)
        return True
    return False
