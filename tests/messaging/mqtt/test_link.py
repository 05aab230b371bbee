import asyncio
import contextlib
import socket

import psutil

from messaging.mqtt.broker import Broker
from messaging.mqtt.link import Link


def test_a_stop_at_any_moment_of_connecting_leaves_no_error_and_no_socket():
    errors = []

    async def stop_after(turns, port):
        asyncio.get_running_loop().set_exception_handler(lambda _, what: errors.append(what))
        running = asyncio.create_task(Link(Broker("127.0.0.1", port), {}, print).run())
        for _ in range(turns):
            await asyncio.sleep(0)
        running.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await running

    with socket.create_server(("127.0.0.1", 0), backlog=512) as silent:
        address = silent.getsockname()
        for turns in list(range(1, 40)) * 4:
            asyncio.run(stop_after(turns, address[1]))
        left = [one for one in psutil.Process().net_connections() if one.raddr == address]
    assert (errors, left) == ([], [])
