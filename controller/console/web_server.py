"""Serving the console's page."""

import asyncio
import contextlib
import logging
import secrets
import socket
from collections.abc import Callable, Iterator
from typing import NamedTuple

import uvicorn
from fastapi import FastAPI
from nicegui import ui

from controller.console.broker_feed import BrokerFeed
from controller.console.console_page import ConsolePage
from controller.console.origin_guard import OriginGuard, is_token
from controller.console.recorded_feed import RecordedFeed
from messaging.errors import OporaError
from messaging.mqtt.concurrency import alongside

USUAL_PORT = 8080


class ConsoleOptions(NamedTuple):
    host: str
    port: int | None
    allow_commands: bool
    tiles: str | None


class _Uvicorn(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Opora's own listener has them."""
        yield


async def serve_console(
    feed: BrokerFeed | RecordedFeed, options: ConsoleOptions, announce: Callable[[str], None]
) -> None:
    """Until cancelled. `announce` gets the address, once that answers."""
    secret, app = secrets.token_urlsafe(18), FastAPI(openapi_url=None)

    @ui.page("/", title="Opora")
    def _page(token: str = "") -> None:
        ConsolePage(feed, options.allow_commands and is_token(token, secret), options.tiles)

    ui.run_with(
        app,
        tailwind=False,
        show_welcome_message=False,
        binding_refresh_interval=None,
        message_history_length=40,
    )
    guarded = OriginGuard(app, options.host, secret, options.tiles)
    config = uvicorn.Config(
        guarded, log_config=None, ws_per_message_deflate=False, timeout_graceful_shutdown=1
    )
    logging.getLogger("uvicorn").setLevel(logging.ERROR)
    server = _Uvicorn(config)
    with _listening(options) as listener:
        serving = asyncio.create_task(server.serve([listener]))
        try:
            async with alongside(*([feed.link.run()] if isinstance(feed, BrokerFeed) else [])):
                while not (server.started or serving.done()):
                    await asyncio.sleep(0.02)
                host = {"0.0.0.0": socket.gethostname(), "::": socket.gethostname()}.get(
                    options.host, options.host
                )
                host = f"[{host}]" if ":" in host else host
                announce(f"http://{host}:{listener.getsockname()[1]}/?token={secret}")
                await asyncio.shield(serving)
        finally:
            server.should_exit = True
            await serving


def _listening(options: ConsoleOptions) -> socket.socket:
    """With no port given, a free one if the usual one is taken."""
    family = socket.AF_INET6 if ":" in options.host else socket.AF_INET
    if options.port is None:
        with contextlib.suppress(OSError, UnicodeError):
            return socket.create_server((options.host, USUAL_PORT), family=family)
    try:
        return socket.create_server((options.host, options.port or 0), family=family)
    except (OSError, UnicodeError, TypeError) as error:
        raise OporaError(
            f"cannot listen on {options.host}, port {options.port or USUAL_PORT} ({error}); "
            "pick another with --port or --host"
        ) from None
