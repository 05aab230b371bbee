"""One MQTT connection that keeps coming back. This is the only module that knows aiomqtt."""

import asyncio
import contextlib
import dataclasses
import logging
import random
import secrets
import socket
import ssl
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Collection

import aiomqtt
from paho.mqtt.client import topic_matches_sub

from messaging.errors import OporaError
from messaging.mqtt.broker import Broker
from messaging.mqtt.framing import Framer, Publish, publish_packet
from messaging.mqtt.refusals import SizeLimit, diagnose, is_bad_login
from messaging.mqtt.socket_reader import SocketReader
from messaging.payloads.encoding import MOST_PAYLOAD_BYTES
from messaging.throttle import Throttle

KEEPALIVE_SECONDS = 5
_FIRST_RETRY, _LONGEST_RETRY, _TIMEOUT = 0.1, 2.0, 5.0
_CATCHING_UP = 0.5  # seconds

Handler = Callable[[str, bytes, bool], None]  # topic, payload, whether it was retained

_quiet = logging.getLogger("opora.mqtt")  # the library logs each packet, and each failure again
_quiet.disabled = True


class _SubscriptionRefused(aiomqtt.MqttError):
    pass


class Link:
    """`topics` maps filters to their QoS. `on_connect` runs after each subscription.

    It goes on without the `optional` topics, if the broker refuses them. With `own_user`, it first
    tries to log in under that name.
    """

    def __init__(
        self,
        broker: Broker,
        topics: dict[str, int],
        on_message: Handler,
        on_connect: Callable[[], Awaitable[None]] | None = None,
        will: tuple[str, bytes] | None = None,
        label: str = "",
        most_payload: int = MOST_PAYLOAD_BYTES,
        optional: Collection[str] = (),
        own_user: str | None = None,
    ) -> None:
        self._most_payload = most_payload
        self._broker = dataclasses.replace(broker, username=own_user) if own_user else broker
        self._shared_login = broker
        self._topics, self._optional = topics, optional
        self._label = f"{label}: " if label else ""
        self._on_message, self._on_connect = on_message, on_connect
        self._will = will and aiomqtt.Will(*will, qos=1, retain=True)
        self._identifier = f"opora-{secrets.token_hex(8)}"  # kept, so a broker drops our old self
        self._is_clean = True
        self._client: aiomqtt.Client | None = None  # once it has subscribed
        self._connecting: aiomqtt.Client | None = None  # from the first packet on
        self._reader: SocketReader | None = None
        self._size_limit, self._throttle = SizeLimit(), Throttle()
        self.connections = 0

    @property
    def connected(self) -> bool:
        return self._client is not None

    @property
    def was_stalled(self) -> bool:
        """Whether what comes now was held up for seconds, by the network or by this process."""
        return bool(self._reader and time.monotonic() < self._reader.stall_ended_at + _CATCHING_UP)

    async def run(self) -> None:
        """Until cancelled. Raises only if the very first contact is refused for good."""
        wait = _FIRST_RETRY
        while True:
            began = asyncio.get_running_loop().time()
            try:
                await self._connect_and_listen()
            except aiomqtt.MqttError as error:
                _stop_if_cancelled()
                self._tell_of(error)
            if asyncio.get_running_loop().time() - began > 2 * _TIMEOUT:
                wait = _FIRST_RETRY
            await asyncio.sleep(wait * random.uniform(0.7, 1.0))
            wait = min(2 * wait, _LONGEST_RETRY)

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> bool:
        """Write to the socket now, at QoS 0. Nothing queues while the broker is away or stuck."""
        if self._client is None or (len(payload) > 1024 and not self._may_send(topic, payload)):
            return False
        # aiomqtt's own publish waits for three turns of the event loop, and paho's costs more than
        # the system call. So paho gets only what the socket does not take at once.
        paho = self._client._client
        if paho.want_write() and (paho.loop_write() or paho.want_write()):
            return False
        packet, connection = publish_packet(topic, payload, retain), paho.socket()
        try:
            rest = packet[connection.send(packet) :] if connection else None
        except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
            rest = packet
        except OSError:  # the reader will find the connection closed
            rest = None
        if rest:
            paho._packet_queue(0, rest, 0, 0)
        return rest is not None

    async def deliver(self, topic: str, payload: bytes, retain: bool = False) -> bool:
        """Publish at QoS 1, and say whether the broker confirmed it."""
        if self._client is not None and self._may_send(topic, payload):
            seconds = 1.0 + len(payload) / 1e5
            with contextlib.suppress(aiomqtt.MqttError):
                await self._client.publish(topic, payload, qos=1, retain=retain, timeout=seconds)
                return True
        return False

    def _may_send(self, topic: str, payload: bytes) -> bool:
        if len(payload) < self._size_limit.refused:
            self._size_limit.note_sent(len(payload), time.monotonic())
            return True
        self._throttle.warn(
            "size",
            f"{self._label}{self._broker}: closes the connection on a message of {len(payload):,} "
            f"bytes, so {topic!r:.100} is not sent; raise its max_packet_size, and restart it",
        )
        return False

    @contextlib.asynccontextmanager
    async def _connection(self, clean: bool) -> AsyncIterator[aiomqtt.Client]:
        self._connecting = client = aiomqtt.Client(
            self._broker.host,
            self._broker.port,
            username=self._broker.username,
            password=self._broker.password,
            tls_context=self._broker.tls,
            identifier=self._identifier,
            clean_session=clean,
            will=self._will,
            keepalive=KEEPALIVE_SECONDS,
            timeout=_TIMEOUT,
            logger=_quiet,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        client._client.disable_logger()
        client._client.manual_ack_set(True)

        def keep_alive() -> None:
            client._misc_task = asyncio.create_task(client._misc_loop())

        def end(cause: OSError | None) -> None:
            if not client._connected.done():  # aiomqtt would wait, and call it a time-out
                client._connected.set_exception(aiomqtt.MqttError(self._unanswered(cause)))

        framer = Framer(self._most_payload)
        self._reader = reader = SocketReader(client._client, framer, self._take, keep_alive, end)
        try:
            async with client:
                yield client
        finally:
            self._client = self._connecting = None
            reader.close()  # aiomqtt leaks it if the broker never answered
            if client._disconnected.done() and not client._disconnected.cancelled():
                client._disconnected.exception()  # or asyncio logs it with a traceback

    async def _connect_and_listen(self) -> None:
        before = self.connections
        try:
            async with self._connection(self._is_clean) as client:
                await self._subscribe(client)
                _stop_if_cancelled()
                self._client = client
                self.connections += 1
                if self.connections > 1:
                    self._throttle.warn("up", f"{self._label}{self._broker}: connected again")
                if self._on_connect:
                    await self._on_connect()
                await anext(client.messages)  # raises when the connection ends
        finally:
            if self.connections > before:
                self._size_limit.note_closed(time.monotonic())
            else:
                self._size_limit.forget()

    async def _subscribe(self, client: aiomqtt.Client) -> None:
        answers = await client.subscribe(list(self._topics.items())) if self._topics else ()
        codes = [getattr(answer, "value", answer) for answer in answers]
        refused = [topic for topic, code in zip(self._topics, codes, strict=False) if code >= 0x80]
        if not refused:
            return
        text = f"refused the subscription to {', '.join(refused[:4])}"
        if set(refused) - set(self._optional):
            raise _SubscriptionRefused(text)
        self._throttle.warn("optional", f"{self._label}{self._broker}: {text}; {self._access_mend}")

    def _take(self, message: Publish) -> None:
        topic, payload, retained, packet = message
        if packet:
            self._acknowledge(message)
        if topic in self._topics or self._is_wanted(topic):
            self._on_message(topic, payload, retained)

    def _acknowledge(self, message: Publish) -> None:
        if message.packet and self._connecting:
            self._connecting._client.ack(message.packet, 1)

    def _is_wanted(self, topic: str) -> bool:
        """amqtt also sends a new client the retained messages that other clients asked for."""
        return any(topic_matches_sub(one, topic) for one in self._topics)

    @property
    def _access_mend(self) -> str:
        user = f"the user {self._broker.username!r}" if self._broker.username else "this client"
        return f"let {user} read it in the broker's access rules"

    def _unanswered(self, cause: OSError | None) -> str:
        if cause and "ALERT" in str(cause):
            return str(cause)
        wanted = "a client certificate that it trusts" if self._broker.tls else "mqtts://"
        return f"closed the connection with no answer, and may want {wanted}"

    def _tell_of(self, error: aiomqtt.MqttError) -> None:
        mend, is_final = diagnose(error)
        if isinstance(error, _SubscriptionRefused):
            mend, is_final = self._access_mend, True
        elif is_bad_login(error) and self._broker.username != self._shared_login.username:
            mend, is_final = f"going on as {self._shared_login.username!r}", False
            self._broker = self._shared_login
        text = f"{self._broker}: {error}{mend and '; '}{mend}"
        if is_final and not self.connections:
            raise OporaError(text) from None
        self._throttle.warn(f"down {mend}", f"{self._label}{text}; retrying")


def _stop_if_cancelled() -> None:
    """aiomqtt loses a cancellation that comes together with the answer that it waits for."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError from None
