"""The running bridge: MAVLink transports on one side, each vehicle's MQTT link on the other."""

import asyncio
import functools
import time
from typing import Any, NamedTuple

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from messaging.mqtt.broker import Broker
from messaging.mqtt.concurrency import alongside
from messaging.mqtt.link import Link
from messaging.payloads.topics import topic
from messaging.throttle import Throttle
from plant.bridge.autopilot_session import AutopilotSession, BridgeOptions
from plant.bridge.codec import Codec
from plant.bridge.transport import Transport, Write
from plant.mavlink_dialect import AUTOPILOT_COMPONENTS, is_autopilot

_TICK_SECONDS, _TICKS_PER_HEARTBEAT, _SHUTDOWN_SECONDS = 0.04, 25, 8.0
_LEVELS_DIFFER = 5.0  # metres, which is more than two receivers' altitudes usually do
_HEARTBEAT = mavlink.MAVLink_heartbeat_message(
    type=mavlink.MAV_TYPE_ONBOARD_CONTROLLER,
    autopilot=mavlink.MAV_AUTOPILOT_INVALID,
    base_mode=0,
    custom_mode=0,
    system_status=mavlink.MAV_STATE_ACTIVE,
    mavlink_version=3,
)


class _ReturnAddress(NamedTuple):
    """Where an autopilot's latest heartbeat came from."""

    system: int
    transport: Transport
    write: Write


class Relay:
    """`systems` takes each vehicle's name to its system id, or to None for the first one heard."""

    def __init__(
        self,
        systems: dict[str, int | None],
        transports: list[Transport],
        broker: Broker,
        *,
        key: bytes | None,
        options: BridgeOptions,
    ) -> None:
        self._transports, self._key = transports, key
        self._codecs: dict[int, Codec] = {}
        self._signed_at = 0
        self._addresses: dict[str, _ReturnAddress] = {}
        self._throttle, self._shutting_down = Throttle(), False
        self._links: list[Link] = []
        self._sessions: dict[str, AutopilotSession] = {}
        for name, system in systems.items():
            topics = {topic(name, kind): 0 for kind in ("control", "status")}
            # A vehicle's own user reaches only that vehicle.
            own_user = name if broker.username in systems else None
            receive = functools.partial(self._from_broker, name)
            link = Link(broker, topics, receive, label=name, own_user=own_user)
            self._links.append(link)
            self._sessions[name] = AutopilotSession(
                name,
                system,
                options,
                send=functools.partial(self._to_autopilot, name),
                publish=functools.partial(link.publish, topic(name, "state")),
            )

    async def run(self) -> None:
        """Until cancelled. Then any vehicle that we are flying is stopped first."""
        jobs = [link.run() for link in self._links]
        for transport in self._transports:
            receive = functools.partial(self._from_transport, transport, Codec(self._key))
            jobs.append(transport.run(receive))
        work = asyncio.create_task(self._tick_beside(jobs))
        try:
            await asyncio.shield(work)
        finally:
            self._shutting_down, deadline = True, time.monotonic() + _SHUTDOWN_SECONDS
            while self._any_moving() and not work.done() and time.monotonic() < deadline:
                await asyncio.sleep(_TICK_SECONDS)
            work.cancel()
            await asyncio.gather(work, return_exceptions=True)

    def _any_moving(self) -> bool:
        return any(session.is_moving_it for session in self._sessions.values())

    async def _tick_beside(self, jobs: list[Any]) -> None:
        """The heartbeat comes from this loop, so it stops if the guard does."""
        async with alongside(*jobs):
            ticks = 0
            while True:
                await asyncio.sleep(_TICK_SECONDS)
                for session in self._sessions.values():
                    session.tick(time.monotonic())
                    if ticks % _TICKS_PER_HEARTBEAT == 0:
                        self._send_heartbeat(session)
                if ticks % _TICKS_PER_HEARTBEAT == 0:
                    self._compare_levels()
                ticks += 1

    def _compare_levels(self) -> None:
        """Each vehicle's heights count from its own ground, so layers keep apart only if the
        mission has the pads' heights right."""
        frames = {name: session.frame for name, session in self._sessions.items()}
        levels = sorted(
            (level, name)
            for name, frame in frames.items()
            if frame.site and (level := frame.sea_level) is not None
        )
        if levels and (apart := levels[-1][0] - levels[0][0]) > _LEVELS_DIFFER:
            self._throttle.warn(
                "levels",
                f"{levels[-1][1]} stands {apart:.0f} m higher against {levels[0][1]} than the "
                "mission says, so their layers may meet; give both bases their altitude",
            )

    def _send_heartbeat(self, session: AutopilotSession) -> None:
        if session.name in self._addresses:
            self._to_autopilot(session.name, _HEARTBEAT)
            return
        # Over udpout, the autopilot learns of us only when we speak.
        for transport in self._transports:
            transport.write(self._packet(session.system or 1, _HEARTBEAT))

    def _to_autopilot(self, name: str, message: Any) -> None:
        if address := self._addresses.get(name):
            address.write(self._packet(address.system, message))

    def _packet(self, system: int, message: Any) -> bytes:
        if system not in self._codecs:
            self._codecs[system] = Codec(self._key, system)
        return self._codecs[system].packet(message, self._signed_at)

    def _from_transport(
        self, transport: Transport, codec: Codec, data: bytes, reply: Write
    ) -> None:
        now = time.monotonic()
        for message in codec.messages(data, transport.datagrams):
            if message.get_type() == "BAD_DATA":
                self._throttle.warn(
                    "bad", f"{transport.connection}: skipped a packet: {message.reason}"
                )
            elif message.get_srcComponent() in AUTOPILOT_COMPONENTS:
                # A signed packet must not be older than the autopilot's clock, whatever ours says.
                self._signed_at = max(self._signed_at, codec.signing.timestamp)
                self._from_autopilot(message, transport, reply, now)

    def _from_autopilot(self, message: Any, transport: Transport, reply: Write, now: float) -> None:
        system = message.get_srcSystem()
        session = self._session_for(system, transport)
        if session is None:
            if is_autopilot(message):
                text = f"{transport.connection}: ignoring system {system}; see --name NAME=ID"
                self._throttle.warn("other", text)
            return
        if is_autopilot(message):
            self._addresses[session.name] = _ReturnAddress(system, transport, reply)
        if session.name in self._addresses:
            session.receive(message, now)

    def _session_for(self, system: int, transport: Transport) -> AutopilotSession | None:
        """A system stays with the transport on which it was first heard."""
        if system == 0:  # the broadcast address
            return None
        for session in self._sessions.values():
            if session.system in (system, None):
                address = self._addresses.get(session.name)
                return session if address is None or address.transport is transport else None
        return None

    def _from_broker(self, name: str, where: str, payload: bytes, retained: bool) -> None:
        session = self._sessions[name]
        if where == topic(name, "status"):
            session.take_status(payload, time.monotonic())
        elif not self._shutting_down:
            session.take_control(payload, retained, time.monotonic())
