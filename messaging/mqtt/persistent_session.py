"""A subscription that the broker keeps, with its messages, while we are away."""

import hashlib
import math
import time
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from messaging.mqtt.broker import Broker
from messaging.mqtt.framing import Publish
from messaging.mqtt.link import Link

_QUIET_SECONDS = 0.3  # with no message and none to acknowledge, after which the backlog is over
_SHORT_ABSENCE, _LONGEST_BACKLOG = 5.0, 20.0  # seconds


class Delivery(NamedTuple):
    """The broker sends it again until it is acknowledged.

    One of the `backlog` may have waited at the broker, or have been delivered before. If we were
    away for more than a few seconds, or for an unknown time, it is `stale` too.
    """

    message: Publish
    backlog: bool = False
    stale: bool = False
    connection: int = 0


class PersistentSession(Link):
    """`owner` names it at the broker, where only one client at a time can hold it."""

    def __init__(
        self,
        broker: Broker,
        owner: str,
        topics: Collection[str],
        on_delivery: Callable[[Delivery], None],
        label: str = "",
        optional: Collection[str] = (),
    ) -> None:
        super().__init__(
            broker, dict.fromkeys(topics, 1), lambda *_: None, label=label, optional=optional
        )
        self._identifier = f"opora-{hashlib.sha256(owner.encode()).hexdigest()[:16]}"
        self._is_clean = False
        self._on_delivery = on_delivery
        self._must_discard = False
        self._attempt, self._unacknowledged = 1, 0
        self._busy_at = self._subscribed_at = -math.inf
        self._has_caught_up = False
        self.away_since = -math.inf

    @property
    def has_backlog(self) -> bool:
        """Whether more of it may come."""
        if self.connected:
            now = time.monotonic()
            is_quiet = now > self._busy_at + _QUIET_SECONDS and not self._unacknowledged
            self._has_caught_up |= is_quiet or now > self._subscribed_at + _LONGEST_BACKLOG
        return bool(self._reader and self._reader.has_session) and not self._has_caught_up

    def discard(self) -> None:
        """What the broker has kept is thrown away before the next connection."""
        self._must_discard = True

    def acknowledge(self, delivery: Delivery) -> None:
        """In the order in which they came. One from an earlier connection will come again."""
        if delivery.connection == self._attempt:
            self._acknowledge(delivery.message)
            self._unacknowledged -= 1
            self._busy_at = time.monotonic()

    def was_missed(self, delivery: Delivery, link: Link, heard_at: float) -> bool:
        """Whether another link, which last heard that topic then, did not get this message."""
        return not link.connected or (delivery.backlog and heard_at <= self.away_since)

    async def _connect_and_listen(self) -> None:
        self._attempt, self._unacknowledged = self._attempt + 1, 0
        self._has_caught_up = False
        try:
            if self._must_discard:
                async with self._connection(clean=True):
                    self._must_discard = False
            await super()._connect_and_listen()
        finally:
            self._attempt += 1
            if self._reader:
                self.away_since = max(self.away_since, self._reader.heard_at)

    async def _subscribe(self, client: Any) -> None:
        await super()._subscribe(client)
        self._busy_at = self._subscribed_at = time.monotonic()

    def _take(self, message: Publish) -> None:
        backlog = self.has_backlog
        self._busy_at = now = time.monotonic()
        stale = self.was_stalled or (backlog and now > self.away_since + _SHORT_ABSENCE)
        delivery = Delivery(message, backlog, stale, self._attempt)
        self._unacknowledged += 1
        if self._is_wanted(message.topic):
            self._on_delivery(delivery)
        else:
            self.acknowledge(delivery)
