"""Publishing what a console draws, on a connection whose troubles reach no plant."""

import asyncio
import contextlib
import itertools
import time
from collections.abc import Sequence

from controller.runtime.daemon.plant.outlook import outlook_of
from controller.runtime.daemon.plant.server import Server
from controller.runtime.daemon.plant.session import PlantSession
from messaging.errors import OporaError
from messaging.mqtt.broker import Broker
from messaging.mqtt.link import Link
from messaging.payloads.encoding import encode
from messaging.payloads.topics import LAYOUT_TOPIC, topic
from messaging.payloads.view_messages import MissionLayout
from messaging.throttle import Throttle

_OUTLOOK_SECONDS = 0.5
_MOST_SHARE = 0.01  # of the daemon's time
_START_SECONDS = 0.3


class ViewFeed:
    def __init__(
        self, broker: Broker, plants: Sequence[Server], layout: MissionLayout | None
    ) -> None:
        self._plants, self._layout = plants, layout
        self._throttle = Throttle()
        self._link = Link(broker, {}, lambda *_: None, self._publish_layout, label="views")

    async def run(self) -> None:
        await asyncio.sleep(_START_SECONDS)  # the plants connect first, and name any refusal
        await asyncio.gather(self._stay_connected(), self._publish_outlooks())

    async def _stay_connected(self) -> None:
        with contextlib.suppress(OporaError):
            await self._link.run()

    async def _publish_layout(self) -> None:
        if self._layout:
            await self._link.deliver(LAYOUT_TOPIC, encode(self._layout), retain=True)

    async def _publish_outlooks(self) -> None:
        for server in itertools.cycle(self._plants):
            began = time.monotonic()
            if self._link.connected and server.reported.online:
                await self._publish_outlook(server.session)
            taken = time.monotonic() - began
            await asyncio.sleep(max(_OUTLOOK_SECONDS / len(self._plants), taken / _MOST_SHARE))

    async def _publish_outlook(self, session: PlantSession) -> None:
        try:
            self._link.publish(topic(session.name, "outlook"), encode(await outlook_of(session)))
        except Exception as error:  # whatever it is, a picture must not end the daemon
            self._throttle.warn(
                "outlook", f"{session.name}: no plan ahead to show ({error!r:.200})"
            )
