"""Between the broker and a task registry, a little at a time so that no control period waits.

The broker keeps each task message until we acknowledge it, and we do that only once it has
confirmed the task's progress. So the task is always in one of the two. A message that then comes
again is known by its receipt in that progress.
"""

import asyncio
import hashlib
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from controller.fleet.task_keys import Rejected, decode_task
from controller.fleet.task_registry import TaskRegistry
from controller.runtime.daemon.fleet.connection import FleetConnection
from messaging.mqtt.persistent_session import Delivery, PersistentSession
from messaging.payloads.encoding import MOST_PAYLOAD_BYTES, encode
from messaging.payloads.fleet_messages import Refusal, TaskProgress
from messaging.payloads.topics import (
    COMMAND_TOPIC,
    FLEET,
    REFUSAL_TOPIC,
    TASK_TOPIC,
    progress_topic,
)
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
        on_command: Callable[[Delivery], None],
        agent: str | None = None,
    ) -> None:
        self._connection, self._registry = connection, registry
        self._on_command, self._is_an_agents = on_command, agent is not None
        self.session = PersistentSession(
            connection.broker,
            owner=f"tasks of {agent}" if agent else "tasks",
            topics=[TASK_TOPIC, COMMAND_TOPIC],
            on_delivery=self.receive,
            label=FLEET,
            optional=[COMMAND_TOPIC],
        )
        self._waiting: deque[_TaskMessage] = deque()
        self._unconfirmed: deque[tuple[Delivery, str]] = deque()  # with the progress's topic
        self._changed: set[str] = set()  # the tasks that an agent's backlog has changed
        self._connections = 1
        self._throttle = Throttle()

    def receive(self, delivery: Delivery) -> None:
        message = delivery.message
        if message.topic == COMMAND_TOPIC:
            self._on_command(delivery)
            message = message._replace(payload=b"")  # it only waits for its acknowledgement
        elif len(self._waiting) >= MOST_WAITING and not message.packet:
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
        while self._waiting and time.monotonic() < until:
            delivery, t = self._waiting.popleft()
            name = self._take(delivery, self._connection.time() if t is None else t)
            if name is not None:
                self._registry.mark_published(name)
                bulk.post(progress_topic(name), encode(self._registry.records[name]))
                bulk.hurry(progress_topic(name))
            self._unconfirmed.append((delivery, "" if name is None else progress_topic(name)))
        while self._unconfirmed and not bulk.holds(self._unconfirmed[0][1]):
            self.session.acknowledge(self._unconfirmed.popleft()[0])
        while self._registry.has_unpublished and time.monotonic() < until + _SLICE_SECONDS:
            record = self._registry.pop_unpublished()
            bulk.post(progress_topic(record.id), encode(record))
        return is_busy or bool(self._waiting or self._unconfirmed or self._registry.has_unpublished)

    def _take(self, delivery: Delivery, t: float) -> str | None:
        """Returns the task's id, unless the message is refused."""
        _, payload, retained, packet = delivery.message
        if not payload:
            return None
        # Only in one session does the packet's number tell a repeat from the same text sent anew.
        number = b"" if self._is_an_agents else packet.to_bytes(2)
        receipt = hashlib.blake2b(payload + number, digest_size=5).hexdigest()
        try:
            name, content = decode_task(payload)
            # A retained task comes again with every connection, so it never changes a known one.
            known = self._registry.records.get(name)
            if not (known and (retained or self._is_repeat(delivery, known, receipt, content))):
                self._registry.take(payload, t, receipt)
        except Rejected as rejected:
            self._throttle.warn("task", f"fleet: refused the task {rejected.task!r}: {rejected}")
            refusal = Refusal(id=rejected.task, reason=str(rejected))
            self._connection.link.publish(REFUSAL_TOPIC, encode(refusal))
            return None
        return name

    def _is_repeat(
        self, delivery: Delivery, known: TaskProgress, receipt: str, content: dict[str, Any]
    ) -> bool:
        """Other agents may have taken an agent's backlog, or none of them may have been there. In
        doubt a cancel is obeyed, and so then is all that follows it."""
        if not delivery.backlog:
            self._changed.clear()
            return False
        is_known = receipt in known.receipts and known.id not in self._changed
        if self._is_an_agents:
            is_known &= content.get("cancel") is not True or known.stage in ("cancelled", "done")
            if not is_known:
                self._changed.add(known.id)
        return is_known
