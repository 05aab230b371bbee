"""`watch`."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.broker_options import with_broker
from messaging.errors import OporaError

if TYPE_CHECKING:
    from messaging.mqtt.broker import Broker


@with_broker
def watch(
    broker: "Broker",
    once: Annotated[bool, typer.Option("--once", help="Print the table once, and stop.")] = False,
) -> None:
    """Show a broker's plants, vehicles and tasks, live."""
    import asyncio

    from rich.console import Console
    from rich.live import Live

    from controller.console.broker_feed import BrokerFeed
    from controller.console.watch import board
    from messaging.mqtt.concurrency import alongside, run_until_signalled

    feed, console = BrokerFeed(broker), Console(width=None if sys.stdout.isatty() else 200)
    link = feed.link

    async def show() -> None:
        async with alongside(link.run()):
            while once or not console.is_terminal:
                await asyncio.sleep(1.0)
                if once and not link.connected:
                    raise OporaError(f"{broker}: no connection; check --broker")
                console.print(board(feed.overview()))
                if once:
                    return
            with Live(console=console, auto_refresh=False) as live:
                while True:
                    live.update(
                        board(feed.overview()) if link.connected else "Connecting...", refresh=True
                    )
                    await asyncio.sleep(0.2)

    run_until_signalled(show())
