"""A process's one connection for all of a fleet's topics, and its view of the mission's clock."""

import asyncio
import time
from collections.abc import Callable
from typing import NamedTuple

from controller.fleet.mission_clock import MissionClock
from controller.runtime.daemon.settings import DaemonSettings
from messaging.mqtt.link import Link
from messaging.mqtt.outbox import Outbox
from messaging.payloads.encoding import Refused
from messaging.payloads.fleet_messages import MOST_FLEET_BYTES
from messaging.payloads.topics import COMMAND_TOPIC, FLEET, parse_topic
from messaging.throttle import Throttle

_QUIET_SECONDS, _LONGEST_WAIT = 0.3, 20.0  # for the retained messages to have come
_LONGEST_DEAF = 2.0  # seconds for which vehicles wait for the tasks' session


class Received(NamedTuple):
    topic: str
    name: str  # a vehicle's, or FLEET
    kind: str
    payload: bytes
    retained: bool


class FleetConnection:
    """`on_message` may raise `Refused`. With `fresh`, what an earlier daemon left is wiped."""

    def __init__(
        self,
        settings: DaemonSettings,
        mission: str,
        fresh: bool,
        topics: dict[str, int],
        on_message: Callable[[Received], None],
        will: tuple[str, bytes] | None = None,
    ) -> None:
        self._mission = mission
        self.fresh = fresh
        self._on_message = on_message
        self.clock = MissionClock(runs=settings.clock == "wall")
        self.broker = settings.broker
        self.link = Link(
            settings.broker,
            topics,
            self._receive,
            will=will,
            label=FLEET,
            most_payload=MOST_FLEET_BYTES,
            optional=[COMMAND_TOPIC],
        )
        # Two outboxes, so that an assignment or a goal never waits behind thousands of tasks.
        self.urgent = Outbox(self.link)
        self.bulk = Outbox(self.link)
        self.ready = False  # until then, retained messages may still be on their way
        self.is_listening = False  # to tasks; or another daemon does that
        self._last_retained = 0.0
        self._left_over: set[str] = set()  # topics
        self._throttle = Throttle()

    async def run(self) -> None:
        await asyncio.gather(self.link.run(), self.urgent.run(), self.bulk.run())

    async def wait_until_ready(self) -> None:
        while not self.link.connected:
            await asyncio.sleep(0.02)
        self._last_retained = began = time.monotonic()
        while time.monotonic() < min(self._last_retained + _QUIET_SECONDS, began + _LONGEST_WAIT):
            await asyncio.sleep(0.02)
        self.ready = True

    async def wait_until_listening(self) -> None:
        patience = time.monotonic() + _LONGEST_DEAF
        while not self.is_listening and time.monotonic() < patience:
            await asyncio.sleep(0.02)

    def time(self) -> float:
        return self.clock.time(time.monotonic())

    def is_stale(self, message: Received, mission: str) -> bool:
        """Whether it is from another mission, or from before a fresh start."""
        return mission != self._mission or (self.fresh and self._is_left_over(message))

    def note_if_left_over(self, message: Received) -> None:
        if self._is_left_over(message):
            self._left_over.add(message.topic)

    def wipe_left_overs(self) -> None:
        """Only once it is sure that no live daemon owns them."""
        for topic in self._left_over:
            self.bulk.post(topic, b"")

    def _is_left_over(self, message: Received) -> bool:
        return message.retained and not self.ready

    def _receive(self, where: str, payload: bytes, retained: bool) -> None:
        name, kind = parse_topic(where)
        if retained:
            self._last_retained = time.monotonic()
        try:
            self._on_message(Received(where, name, kind, payload, retained))
        except Refused as refusal:
            if payload:  # an empty one only wipes a topic
                self._throttle.warn(kind, f"{where!r:.100}: dropped a message: {refusal}")
