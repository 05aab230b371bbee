"""Messages that must reach the broker, where only the newest on each topic matters."""

import asyncio
import itertools
from collections import OrderedDict

from messaging.mqtt.link import Link

_AT_ONCE = 8


class Outbox:
    """Each is sent again until the broker confirms it, or a newer one takes its place."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._news = asyncio.Event()
        self._waiting: OrderedDict[str, tuple[bytes, bool]] = OrderedDict()
        self._on_the_way: set[str] = set()

    def post(self, topic: str, payload: bytes, retain: bool = True) -> None:
        self._waiting[topic] = payload, retain
        self._news.set()

    def hurry(self, topic: str) -> None:
        if topic in self._waiting:
            self._waiting.move_to_end(topic, last=False)

    def holds(self, topic: str) -> bool:
        """Whether the broker has yet to confirm the latest message on it."""
        return topic in self._waiting or topic in self._on_the_way

    async def run(self) -> None:
        while True:
            await self._news.wait()
            self._news.clear()
            while self._waiting:
                topics = list(itertools.islice(self._waiting, _AT_ONCE))
                if not all(await asyncio.gather(*map(self._send, topics))):
                    await asyncio.sleep(0.2)

    async def _send(self, topic: str) -> bool:
        message = self._waiting.pop(topic)
        self._on_the_way.add(topic)
        if not (sent := await self._link.deliver(topic, *message)):
            self._waiting.setdefault(topic, message)
        self._on_the_way.discard(topic)
        return sent
