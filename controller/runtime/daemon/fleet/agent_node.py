"""An agent on a broker. It bids in a thread, so that a long turn holds up no control period."""

import asyncio
import logging
import sys
import time
from collections import deque
from collections.abc import Callable, Mapping
from functools import partial

from controller.fleet.dispatch.agent import TURN_SECONDS, Agent
from controller.problem.problem import Problem
from controller.runtime.daemon.fleet.connection import Received
from controller.runtime.daemon.fleet.node import FleetNode, FleetRole
from controller.runtime.daemon.settings import DaemonSettings
from messaging.errors import InputError
from messaging.mqtt.concurrency import alongside
from messaging.payloads.auction_messages import Radio
from messaging.payloads.encoding import decode, encode
from messaging.payloads.fleet_messages import MOST_FLEET_BYTES, Assignment, Report
from messaging.payloads.topics import topic
from messaging.throttle import Throttle

_SWITCH_SECONDS = 0.0002  # a period waits this long for that thread, at each of its system calls
_MOST_NEWS, _NEWS_AT_ONCE = 50_000, 10  # messages; past the first, the oldest are dropped


class AgentNode(FleetNode):
    def __init__(
        self, settings: DaemonSettings, role: FleetRole, controlled: Mapping[str, Problem]
    ) -> None:
        assert role.auction
        (self._name,) = role.vehicles
        self._agent = Agent(role.setup, self._name, role.auction)
        # What touches the agent waits here until its turn is over.
        self._news: deque[Callable[[], None]] = deque(maxlen=_MOST_NEWS)
        self._published: Assignment | None = None
        self._throttle = Throttle()
        radio = {topic("+", "radio"): 0}
        super().__init__(settings, role, controlled, registry=self._agent.registry, topics=radio)

    async def run(self) -> None:
        sys.setswitchinterval(_SWITCH_SECONDS)
        async with alongside(self.connection.run()):
            await self.connection.wait_until_ready()
            await self._read_news()
            self._begin_mission(starts_anew=not self._agent.assignment.revision)
            async with alongside(self._inbox.session.run(), self._keep_commands()):
                await self._bid()

    async def _bid(self) -> None:
        while not self._inbox.session.connected:
            await asyncio.sleep(0.02)
        self.connection.is_listening = True
        self._agent.take_over(self.connection.time())
        logging.getLogger("opora").info("%s: bidding", self._name)
        while True:
            await self._read_news()
            await self._take_turn()
            await self._inbox.catch_up()
            await asyncio.sleep(TURN_SECONDS)

    async def _take_turn(self) -> None:
        radio = await asyncio.to_thread(self._agent.turn, self.connection.time(), time.monotonic())
        if radio:
            self.connection.link.publish(topic(self._name, "radio"), encode(radio))
        assignment = self._agent.assignment
        if self._inbox.reconnected() or assignment is not self._published:
            self._published = assignment
            self.vehicles[self._name].navigator.follow(assignment)
            self._publish_assignment(self._name, assignment)

    async def _read_news(self) -> None:
        for count in range(len(self._news)):
            try:
                self._news.popleft()()
            except InputError as error:
                self._throttle.warn("progress", f"fleet: dropped a task's progress: {error}")
            if not count % _NEWS_AT_ONCE:
                await asyncio.sleep(0)

    def _take_report(self, name: str, report: Report, t: float) -> None:
        self._news.append(partial(self._agent.take_report, name, report, t))

    def _take_message(self, message: Received) -> None:
        agent = self._agent
        is_own = message.name == self._name
        if message.kind == "radio" and not is_own and not message.retained:
            radio = decode(message.payload, Radio, MOST_FLEET_BYTES)
            if radio.mission == agent.mission.name:
                self._news.append(partial(agent.hear, radio, time.monotonic()))
        elif message.kind == "assignment" and is_own and not self.connection.ready:
            agent.continue_after(decode(message.payload, Assignment, MOST_FLEET_BYTES).revision)
        elif message.kind == "progress" and (record := self._progress_in(message)):
            self._news.append(partial(agent.take_progress, record, message.retained))
