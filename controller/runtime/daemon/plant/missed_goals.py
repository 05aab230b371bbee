"""Goals that were sent while a plant's own connection was down.

That connection has a clean session, so that no old state can ever reach it. One persistent session
for all of the daemon's plants hears their goals too, and passes on only what they missed.
"""

import asyncio
from collections.abc import Sequence

from controller.runtime.daemon.plant.server import Server
from messaging.mqtt.broker import Broker
from messaging.mqtt.persistent_session import Delivery, PersistentSession
from messaging.payloads.encoding import Refused, decode
from messaging.payloads.plant_messages import Goal
from messaging.payloads.topics import topic

_OTHER_COPY_SECONDS = 0.2


class MissedGoals:
    def __init__(self, broker: Broker, servers: Sequence[Server]) -> None:
        self._servers = {topic(server.session.name, "goal"): server for server in servers}
        owner = "\n".join(sorted(self._servers))
        self._session = PersistentSession(broker, owner, self._servers, self._take, label="goals")

    async def run(self) -> None:
        """It waits, or it would take the session from another daemon that serves these plants."""
        await asyncio.gather(*(server.is_serving.wait() for server in self._servers.values()))
        await self._session.run()

    def _take(self, delivery: Delivery) -> None:
        self._session.acknowledge(delivery)
        if delivery.stale and not _is_cancel(delivery.message.payload):
            # Just after a start it may be fresh, and on its way to the plant's own connection.
            asyncio.get_running_loop().call_later(_OTHER_COPY_SECONDS, self._pass_on, delivery)
        else:
            self._pass_on(delivery)

    def _pass_on(self, delivery: Delivery) -> None:
        message = delivery.message
        server = self._servers[message.topic]
        if not message.retained and self._session.was_missed(delivery, server.link, server.goal_at):
            server.take_goal(message.payload, delivery.stale)


def _is_cancel(payload: bytes) -> bool:
    try:
        return decode(payload, Goal).cancel
    except Refused:
        return False
