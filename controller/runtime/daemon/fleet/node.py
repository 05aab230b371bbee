"""What the dispatcher's node and an agent's share: vehicles, tasks, and sorting the messages."""

import contextlib
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from msgspec.structs import replace as changed

from controller.fleet.breaches import BreachLog
from controller.fleet.orders import read_command
from controller.fleet.setup import Setup
from controller.fleet.task_registry import TaskRegistry
from controller.problem.problem import Problem
from controller.runtime.daemon.downtime import seconds_since
from controller.runtime.daemon.fleet.connection import FleetConnection, Received
from controller.runtime.daemon.fleet.journal import Journal
from controller.runtime.daemon.fleet.lookout import Lookout
from controller.runtime.daemon.fleet.task_inbox import TaskInbox
from controller.runtime.daemon.fleet.vehicle_node import VehicleNode
from controller.runtime.daemon.settings import DaemonSettings
from messaging.mqtt.persistent_session import Delivery, PersistentSession
from messaging.payloads.encoding import Refused, decode, encode
from messaging.payloads.fleet_messages import (
    MOST_FLEET_BYTES,
    MOST_STOPS,
    REPORT_SECONDS,
    Assignment,
    Refusal,
    Report,
    TaskProgress,
)
from messaging.payloads.plant_messages import State, decode_state
from messaging.payloads.topics import (
    COMMAND_TOPIC,
    FLEET,
    PROGRESS_TOPICS,
    REFUSAL_TOPIC,
    topic,
)
from messaging.recording.records import Record

_SHARED_TOPICS = {
    topic("+", "report"): 0,
    topic("+", "assignment"): 0,
    PROGRESS_TOPICS: 0,
    COMMAND_TOPIC: 1,
}


class FleetRole(NamedTuple):
    """This process's part in a mission."""

    setup: Setup
    vehicles: list[str]  # those that it flies
    fresh: bool = False
    auction: str | None = None  # the protocol by which it bids; with None it is a dispatcher


class FleetNode(ABC):
    """The states of `controlled` vehicles come through their sessions, and not this connection."""

    def __init__(
        self,
        settings: DaemonSettings,
        role: FleetRole,
        controlled: Mapping[str, Problem],
        registry: TaskRegistry,
        topics: dict[str, int],
        will: tuple[str, bytes] | None = None,
    ) -> None:
        self._setup = setup = role.setup
        self._recorder = settings.recorder
        self._journal = Journal(settings.recorder) if settings.recorder else None
        uncontrolled = [name for name in role.vehicles if name not in controlled]
        watched = [name for name in setup.airframes if name not in role.vehicles] + uncontrolled
        self.connection = FleetConnection(
            settings,
            mission=setup.mission.name,
            fresh=role.fresh,
            topics={topic(name, "state"): 0 for name in watched} | _SHARED_TOPICS | topics,
            on_message=self._receive,
            will=will,
        )
        self.lookout = Lookout(setup, settings.clock)
        self.vehicles = {
            name: VehicleNode(setup, name, self.connection, self.lookout, controlled.get(name))
            for name in role.vehicles
        }
        self._breaches = BreachLog(lambda breach: self._record(FLEET, breach))
        self.uncontrolled = {name: self.vehicles[name] for name in uncontrolled}
        agent = role.vehicles[0] if role.auction else None
        self._inbox = TaskInbox(self.connection, registry, agent)
        self._kept_commands = PersistentSession(
            settings.broker,
            owner="\n".join(["commands", *sorted(role.vehicles)]),
            topics=[COMMAND_TOPIC],
            on_delivery=self._receive_kept_command,
            label=FLEET,
            optional=[COMMAND_TOPIC],
        )
        self._command_at = -math.inf  # when the fleet's own connection last brought one
        self._follows_another_mission = False

    @abstractmethod
    async def run(self) -> None:
        """Until cancelled."""

    @abstractmethod
    def _take_report(self, name: str, report: Report, t: float) -> None:
        """Any vehicle's, this process's own included."""

    @abstractmethod
    def _take_message(self, message: Received) -> None:
        """An assignment, a task's progress, or a message on one of the node's own `topics`."""

    def _begin_mission(self, starts_anew: bool = False) -> None:
        """Where no other daemon has. Tasks that waited for an earlier mission are not ours."""
        self.connection.wipe_left_overs()
        if starts_anew or self._starts_over:
            self._inbox.session.discard()

    @property
    def _starts_over(self) -> bool:
        return self.connection.fresh or self._follows_another_mission

    async def _keep_commands(self) -> None:
        """A hold that is sent while this process is away must still reach its vehicles."""
        if self._starts_over:
            self._kept_commands.discard()
        await self._kept_commands.run()

    def _receive(self, message: Received) -> None:
        if message.kind == "state":
            if not message.retained:
                self._receive_state(message.name, decode_state(message.payload))
        elif message.kind == "command":
            if not message.retained:  # it would come again with every connection
                self._command_at = time.monotonic()
                self._receive_command(message.payload, self.connection.link.was_stalled)
        elif message.kind == "report":
            self._receive_report(message)
        else:
            if message.kind == "assignment" and (message.retained or message.name in self.vehicles):
                self._receive_assignment(message)
            elif message.kind == "progress":
                self._record_progress(message)
            self._take_message(message)

    def _receive_state(self, name: str, state: State) -> None:
        if name in self.uncontrolled:
            self.uncontrolled[name].steer(state)
        else:
            self.lookout.see(name, state)

    def _receive_kept_command(self, delivery: Delivery) -> None:
        self._kept_commands.acknowledge(delivery)
        missed = self._kept_commands.was_missed(delivery, self.connection.link, self._command_at)
        if missed and not delivery.message.retained:
            with contextlib.suppress(Refused):
                self._receive_command(delivery.message.payload, delivery.stale)

    def _receive_command(self, payload: bytes, is_stale: bool = False) -> None:
        try:
            order, names = read_command(payload, self._setup)
            if is_stale and not order:
                raise Refused("stale", "a resume was sent while the daemon was away; send it again")
        except Refused as refusal:
            reason = f"command: {refusal}"
            self.connection.link.publish(REFUSAL_TOPIC, encode(Refusal("", reason)))
            raise
        for name in self.vehicles.keys() & names:
            self.vehicles[name].obey(order)

    def _receive_assignment(self, message: Received) -> None:
        assignment = decode(message.payload, Assignment, MOST_FLEET_BYTES)
        is_own, is_known = message.name in self.vehicles, message.name in self._setup.airframes
        if assignment.mission != self._setup.mission.name and (is_own or not is_known):
            self._follows_another_mission |= not self.connection.ready
            if not is_known:
                self.connection.note_if_left_over(message)
        if is_own and not self.connection.is_stale(message, assignment.mission):
            self.vehicles[message.name].navigator.follow(assignment)

    def _receive_report(self, message: Received) -> None:
        connection, name = self.connection, message.name
        report = decode(message.payload, Report)
        if name not in self._setup.airframes:
            return
        if connection.is_stale(message, report.mission):
            connection.note_if_left_over(message)
            return
        if message.retained and connection.ready:
            return  # after a new connection, and we know better
        now = time.monotonic()
        known_age = seconds_since(report.uptime) if message.retained else 0.0
        age = math.inf if known_age is None else known_age
        connection.clock.note(report.t, now - (known_age or 0.0))
        if message.retained and name in self.vehicles:
            self.vehicles[name].resume(report, sent=now - age)
        if message.retained or name not in self.vehicles:
            self.lookout.hear(name, report, is_old=age > REPORT_SECONDS)
        self._breaches.take(report.broken)
        if self._journal and not message.retained:
            self._journal.add_report(name, report)
        self._take_report(name, report, connection.clock.time(now))

    def _progress_in(self, message: Received) -> TaskProgress | None:
        """None if it is stale."""
        record = decode(message.payload, TaskProgress, MOST_FLEET_BYTES)
        if self.connection.is_stale(message, record.mission):
            self.connection.note_if_left_over(message)
            return None
        return record

    def _record_progress(self, message: Received) -> None:
        if self._journal and (record := self._progress_in(message)):
            self._journal.add_progress(record, self.connection.time())

    def _publish_assignment(self, name: str, assignment: Assignment) -> None:
        stops = assignment.tasks[:MOST_STOPS]
        while len(payload := encode(changed(assignment, tasks=stops))) >= MOST_FLEET_BYTES:
            stops = stops[: len(stops) * 3 // 4]
        self.connection.urgent.post(topic(name, "assignment"), payload)
        self._record(name, assignment)

    def _record(self, name: str, record: Record) -> None:
        if self._recorder:
            self._recorder.add_at_latest(name, record)
