"""The dispatcher on a broker. Of the daemons that share a mission one plans; the rest stand by."""

import asyncio
import logging
import math
import time
from collections import Counter
from collections.abc import Mapping

from controller.fleet.dispatch.dispatcher import Dispatcher
from controller.fleet.setup import mission_record
from controller.problem.problem import Problem
from controller.runtime.daemon.election import (
    PATIENCE_SECONDS,
    STATUS_SECONDS,
    Election,
    StatusEcho,
)
from controller.runtime.daemon.fleet.connection import Received
from controller.runtime.daemon.fleet.node import FleetNode, FleetRole
from controller.runtime.daemon.fleet.planner_process import PlannerProcess
from controller.runtime.daemon.settings import DaemonSettings
from messaging.errors import InputError, OporaError
from messaging.mqtt.concurrency import alongside
from messaging.payloads.encoding import Refused, decode, encode
from messaging.payloads.fleet_messages import MOST_FLEET_BYTES, Assignment, FleetStatus, Report
from messaging.payloads.topics import FLEET, FLEET_STATUS_TOPIC
from messaging.recording.records import PlanRecord

_REVIEW_SECONDS = 0.02

_log = logging.getLogger("opora")


class DispatcherNode(FleetNode):
    def __init__(
        self, settings: DaemonSettings, role: FleetRole, controlled: Mapping[str, Problem]
    ) -> None:
        self._dispatcher = Dispatcher(role.setup)
        self._planner = PlannerProcess(mission_record(role.setup))
        self._election = Election()
        self._leader = ""  # the instance of another daemon that plans
        self._leader_heard = -math.inf
        self._other_mission = ""  # that a live daemon plans on this broker
        self._has_followed = False  # a live daemon, which has then begun the mission
        self._echo = StatusEcho(FLEET)
        self._plans = 0
        self._status_at = -math.inf
        super().__init__(
            settings,
            role,
            controlled,
            registry=self._dispatcher.registry,
            topics={FLEET_STATUS_TOPIC: 0},
            will=(FLEET_STATUS_TOPIC, encode(FleetStatus(False, self._election.instance))),
        )

    async def run(self) -> None:
        """The connection outlives the rest, so that it can still say goodbye."""
        self._record(FLEET, mission_record(self._setup))
        running = asyncio.create_task(self.connection.run())
        try:
            async with alongside(self._dispatch(), self._plan(), self._keep_own_commands()):
                await asyncio.shield(running)
        finally:
            await self._planner.stop()
            if self._election.leading:
                goodbye = encode(self._status(online=False))
                await self.connection.link.deliver(FLEET_STATUS_TOPIC, goodbye, retain=True)
            running.cancel()
            await asyncio.gather(running, return_exceptions=True)

    async def _dispatch(self) -> None:
        await self.connection.wait_until_ready()
        while True:
            self._lead_if_vacant()
            if self._election.leading:
                async with alongside(self._inbox.session.run()):
                    await self._lead()
                self._inbox.stand_by()
            self.connection.is_listening = self._leader_heard > -math.inf
            await asyncio.sleep(_REVIEW_SECONDS)

    async def _keep_own_commands(self) -> None:
        """One that stands by with all the vehicles would take the session from the leader."""
        has_all = len(self.vehicles) == len(self._setup.airframes)
        while not self.connection.ready or (has_all and not self._election.leading):
            await asyncio.sleep(_REVIEW_SECONDS)
        await self._keep_commands()

    async def _lead(self) -> None:
        while self._election.leading:
            self.connection.is_listening |= self._inbox.session.connected
            if self.connection.link.connected and self._inbox.session.connections:
                await self._review()
            open_tasks = len(self._dispatcher.registry.open)  # each makes a review take longer
            await asyncio.sleep(_REVIEW_SECONDS * (1 + open_tasks / 100))

    async def _review(self) -> None:
        if self._inbox.reconnected():
            self._dispatcher.publish_again()
            self._dispatcher.take_over(self.connection.time())
        self._dispatcher.review(self.connection.time())
        self._publish()
        await self._inbox.catch_up()

    async def _plan(self) -> None:
        dispatcher, election = self._dispatcher, self._election
        while True:
            await asyncio.sleep(_REVIEW_SECONDS)
            if election.leading and (situation := dispatcher.situation(self.connection.time())):
                routes = await self._planner.plan(situation)
                if routes:
                    self._plans += 1
                    self._record(FLEET, PlanRecord(situation, routes))
                if election.leading:
                    dispatcher.adopt(routes)
                    self._publish()

    def _publish(self) -> None:
        if not self._inbox.session.connections:  # whoever sees the mission may send it tasks
            return
        for name, assignment in self._dispatcher.take_unpublished().items():
            self._publish_assignment(name, assignment)
        if time.monotonic() > self._status_at + STATUS_SECONDS:
            self._status_at = time.monotonic()
            status = encode(self._status(online=True))
            if self.connection.link.publish(FLEET_STATUS_TOPIC, status, retain=True):
                self._echo.expect(self._status_at)

    def _status(self, online: bool) -> FleetStatus:
        dispatcher = self._dispatcher
        return FleetStatus(
            online=online,
            instance=self._election.instance,
            started=self._election.started,
            mission=dispatcher.mission.name,
            t=self.connection.time(),
            tasks=self._stages(),
            silent=sorted(dispatcher.silent),
            plans=self._plans,
            separation=dispatcher.separation if dispatcher.separation < math.inf else None,
            broken=dispatcher.breaches,
            orders=dispatcher.orders,
            recording_error=self._recorder.failure if self._recorder else "",
            radio=dispatcher.links.seconds,
        )

    def _stages(self) -> dict[str, int]:
        return Counter(
            record.stage for record in self._dispatcher.registry.records.values() if not record.lane
        )

    def _take_report(self, name: str, report: Report, t: float) -> None:
        self._dispatcher.take_report(name, report, t)

    def _take_message(self, message: Received) -> None:
        """One that stands by keeps up with what the leader publishes, to take over from there."""
        if message.kind == "status":
            self._see_status(decode(message.payload, FleetStatus), message.retained)
        elif self._election.leading:
            return
        elif message.kind == "progress":
            self._restore_progress(message)
        elif message.name in self._dispatcher.assignments:
            assignment = decode(message.payload, Assignment, MOST_FLEET_BYTES)
            wipe = self.connection.fresh and message.retained
            self._dispatcher.restore(message.name, assignment, wipe)

    def _restore_progress(self, message: Received) -> None:
        if record := self._progress_in(message):
            try:
                self._dispatcher.registry.restore(record)
            except InputError as error:
                raise Refused("malformed", str(error)) from None
            self._dispatcher.registry.mark_published(record.id)

    def _see_status(self, status: FleetStatus, retained: bool) -> None:
        if status.instance == self._election.instance and not retained:
            self._echo.hear()
        is_ours = status.mission == self._dispatcher.mission.name
        is_void = self._election.leading or (self.connection.fresh and retained)
        if status.radio and is_ours and not is_void:
            self._dispatcher.links.restore(status.radio)
        if not status.online:
            self._status_at = -math.inf  # a Last Will has replaced what we had retained
            if status.instance == self._leader:
                self._leader_heard = -math.inf
        elif self._election.must_yield_to(status, retained):
            self._election.step_down()
            self._leader, self._leader_heard = status.instance, time.monotonic()
            self._has_followed |= not retained
            if status.mission != self._dispatcher.mission.name and not retained:
                self._other_mission = status.mission

    def _lead_if_vacant(self) -> None:
        if self._other_mission:
            raise OporaError(
                f"fleet: another daemon plans the mission {self._other_mission!r:.80} on this "
                "broker; stop that one, or use another broker"
            )
        now = time.monotonic()
        if not self.connection.link.connected:
            self._leader_heard = now  # the silence is our own
        elif not self._election.leading and now - self._leader_heard > PATIENCE_SECONDS:
            self._take_over()

    def _take_over(self) -> None:
        t = self.connection.time()
        if stages := self._stages():
            words = ", ".join(f"{count} {stage}" for stage, count in stages.items())
            _log.info("fleet: going on at %.0f s with %s; --fresh would start over", t, words)
        if not self._has_followed:
            self._begin_mission()
        self._dispatcher.take_over(t)
        self._election.lead()
        count = len(self._dispatcher.assignments)
        _log.info("fleet: planning for %d %s", count, "vehicle" if count == 1 else "vehicles")
