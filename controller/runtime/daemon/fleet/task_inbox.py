"""Between the broker and a task registry, a little at a time so that no control period waits.

The broker keeps each task message until we acknowledge it, and we do that only once it has
confirmed the task's progress. So the task is always in one of the two. A message that then comes
again is known by its receipt in that progress.
"""

import asyncio
import hashlib
import time
from collections import deque
from typing import NamedTuple

from controller.fleet.task_keys import Rejected, decode_task
from controller.fleet.task_registry import TaskRegistry
from controller.runtime.daemon.fleet.agent_backlog import AgentBacklog
from controller.runtime.daemon.fleet.connection import FleetConnection
from messaging.mqtt.framing import Publish
from messaging.mqtt.persistent_session import Delivery, PersistentSession
from messaging.payloads.encoding import MOST_PAYLOAD_BYTES, encode
from messaging.payloads.fleet_messages import Refusal
from messaging.payloads.topics import FLEET, REFUSAL_TOPIC, TASK_TOPIC, progress_topic
from messaging.throttle import Throttle

MOST_WAITING = 5000  # messages at QoS 0. The broker holds the others back by itself
_SLICE_SECONDS, _SLICES = 0.002, 40


class _TaskMessage(NamedTuple):
    delivery: Delivery
    t: float | None  # on the mission's clock, if that was known


class TaskInbox:
    """Whichever dispatcher leads holds the one session. Each `agent` has one of its own."""

    def __init__(
        self,
        connection: FleetConnection,
        registry: TaskRegistry,
        agent: str | None = None,
    ) -> None:
        self._connection, self._registry = connection, registry
        self._backlog = AgentBacklog() if agent else None
        self.session = PersistentSession(
            connection.broker,
            owner=f"tasks of {agent}" if agent else "tasks",
            topics=[TASK_TOPIC],
            on_delivery=self.receive,
            label=FLEET,
        )
        self._waiting: deque[_TaskMessage] = deque()
        self._unconfirmed: deque[tuple[Delivery, str]] = deque()  # with the progress's topic
        self._connections = 1
        self._throttle = Throttle()

    def receive(self, delivery: Delivery) -> None:
        message = delivery.message
        if len(self._waiting) >= MOST_WAITING and not message.packet:
            text = f"fleet: {MOST_WAITING:,} tasks wait; dropped a further one. Send them at QoS 1"
            self._throttle.warn("flood", text)
            self.session.acknowledge(delivery)
            return
        # A moving task was at its place when the message came, however long that then waits.
        t = self._connection.time() if self._connection.ready else None
        kept = message._replace(payload=message.payload[: MOST_PAYLOAD_BYTES + 1])  # still too long
        self._waiting.append(_TaskMessage(delivery._replace(message=kept), t))

    def stand_by(self) -> None:
        """The broker gives what is not acknowledged to the daemon that leads."""
        self._waiting.clear()
        self._unconfirmed.clear()

    def reconnected(self) -> bool:
        """Once after each new connection. The broker may have lost what was retained."""
        before, self._connections = self._connections, self._connection.link.connections
        if self._connections <= before:
            return False
        self._registry.publish_again()
        return True

    async def catch_up(self) -> None:
        for _ in range(_SLICES):
            if not self._work():
                break
            await asyncio.sleep(0.001)

    def _work(self) -> bool:
        """Take some tasks, and post some progress. Says whether there may be more to do."""
        until, bulk = time.monotonic() + _SLICE_SECONDS, self._connection.bulk
        is_busy = bool(self._unconfirmed)  # once those are acknowledged, the broker sends more
        self._end_backlog()
        while self._waiting and time.monotonic() < until:
            delivery, t = self._waiting.popleft()
            name = self._take(delivery, self._connection.time() if t is None else t)
            if name is not None:
                self._registry.mark_published(name)
                bulk.post(progress_topic(name), encode(self._registry.records[name]))
                bulk.hurry(progress_topic(name))
            self._unconfirmed.append((delivery, "" if name is None else progress_topic(name)))
            self._end_backlog()
        while self._unconfirmed and not bulk.holds(self._unconfirmed[0][1]):
            self.session.acknowledge(self._unconfirmed.popleft()[0])
        while self._registry.has_unpublished and time.monotonic() < until + _SLICE_SECONDS:
            record = self._registry.pop_unpublished()
            bulk.post(progress_topic(record.id), encode(record))
        return is_busy or bool(self._waiting or self._unconfirmed or self._registry.has_unpublished)

    def _take(self, delivery: Delivery, t: float) -> str | None:
        """Returns the task's id, unless the message is refused."""
        _, payload, _, packet = delivery.message
        if not payload:
            return None
        # Only in one session does the packet's number tell a repeat from the same text sent anew.
        number = b"" if self._backlog else packet.to_bytes(2)
        receipt = hashlib.blake2b(payload + number, digest_size=5).hexdigest()
        try:
            name, _ = decode_task(payload)
            if not self._is_repeat(delivery, name, receipt):
                self._registry.take(payload, t, receipt)
        except Rejected as rejected:
            self._throttle.warn("task", f"fleet: refused the task {rejected.task!r}: {rejected}")
            refusal = Refusal(id=rejected.task, reason=str(rejected))
            self._connection.link.publish(REFUSAL_TOPIC, encode(refusal))
            return None
        return name

    def _is_repeat(self, delivery: Delivery, name: str, receipt: str) -> bool:
        known, message = self._registry.records.get(name), delivery.message
        if message.retained:  # it comes again with every connection
            return known is not None
        if self._backlog and delivery.backlog:
            return self._backlog.keeps(name, known, message.payload, receipt)
        return delivery.backlog and known is not None and receipt in known.receipts

    def _end_backlog(self) -> None:
        """Before any later message is taken."""
        is_next = self._waiting and self._waiting[0].delivery.backlog
        if self._backlog and not is_next and not self.session.has_backlog:
            for payload in reversed(self._backlog.end()):
                again = Delivery(Publish(TASK_TOPIC, payload, retained=False))
                self._waiting.appendleft(_TaskMessage(again, None))
