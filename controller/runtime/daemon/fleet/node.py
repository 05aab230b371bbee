"""What the dispatcher's node and an agent's share: vehicles, tasks, and sorting the messages."""

import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from controller.fleet.breaches import BreachLog
from controller.fleet.orders import read_command
from controller.fleet.setup import Setup
from controller.fleet.task_registry import TaskRegistry
from controller.problem.problem import Problem
from controller.runtime.daemon.fleet.connection import FleetConnection, Received
from controller.runtime.daemon.fleet.lookout import Lookout
from controller.runtime.daemon.fleet.task_inbox import TaskInbox
from controller.runtime.daemon.fleet.vehicle_node import VehicleNode
from controller.runtime.daemon.settings import DaemonSettings
from messaging.payloads.encoding import Refused, decode, encode
from messaging.payloads.fleet_messages import (
    MOST_FLEET_BYTES,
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
    TASK_TOPIC,
    topic,
)
from messaging.recording.records import Record

_SHARED_TOPICS = {
    topic("+", "report"): 0,
    topic("+", "assignment"): 0,
    PROGRESS_TOPICS: 0,
    TASK_TOPIC: 1,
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
        self._inbox = TaskInbox(self.connection, registry)

    @abstractmethod
    async def run(self) -> None:
        """Until cancelled."""

    @abstractmethod
    def _take_report(self, name: str, report: Report, t: float) -> None:
        """Any vehicle's, this process's own included."""

    @abstractmethod
    def _take_message(self, message: Received) -> None:
        """An assignment, a task's progress, or a message on one of the node's own `topics`."""

    def _receive(self, message: Received) -> None:
        if message.kind == "state":
            if not message.retained:
                self._receive_state(message.name, decode_state(message.payload))
        elif message.kind == "command":
            if not message.retained:  # it would come again with every connection
                self._receive_command(message.payload)
        elif message.kind == "report":
            self._receive_report(message)
        elif message.kind == "task":
            self._inbox.receive(message.payload, message.retained)
        else:
            if message.kind == "assignment" and message.name in self.vehicles:
                self._receive_assignment(message)
            self._take_message(message)

    def _receive_state(self, name: str, state: State) -> None:
        if name in self.uncontrolled:
            self.uncontrolled[name].steer(state)
        else:
            self.lookout.see(name, state)

    def _receive_command(self, payload: bytes) -> None:
        try:
            order, names = read_command(payload, self._setup)
        except Refused as refusal:
            reason = f"command: {refusal}"
            self.connection.link.publish(REFUSAL_TOPIC, encode(Refusal("", reason)))
            raise
        for name in self.vehicles.keys() & names:
            self.vehicles[name].obey(order)

    def _receive_assignment(self, message: Received) -> None:
        assignment = decode(message.payload, Assignment, MOST_FLEET_BYTES)
        if not self.connection.is_stale(message, assignment.mission):
            self.vehicles[message.name].navigator.follow(assignment)

    def _receive_report(self, message: Received) -> None:
        connection, name = self.connection, message.name
        report = decode(message.payload, Report)
        if name not in self._setup.airframes:
            return
        if connection.is_stale(message, report.mission):
            connection.wipe_if_left_over(message)
            return
        if message.retained and connection.ready:
            return  # after a new connection, and we know better
        now = time.monotonic()
        age = max(time.time() - report.saved, 0.0) if message.retained else 0.0
        connection.clock.note(report.t, now - age)
        if message.retained and name in self.vehicles:
            self.vehicles[name].resume(report, sent=now - age)
        if message.retained or name not in self.vehicles:
            self.lookout.hear(name, report, is_old=age > REPORT_SECONDS)
        self._breaches.take(report.broken)
        self._take_report(name, report, connection.clock.time(now))

    def _progress_in(self, message: Received) -> TaskProgress | None:
        """None if it is stale."""
        record = decode(message.payload, TaskProgress, MOST_FLEET_BYTES)
        if self.connection.is_stale(message, record.mission):
            self.connection.wipe_if_left_over(message)
            return None
        return record

    def _publish_assignment(self, name: str, assignment: Assignment) -> None:
        self.connection.urgent.post(topic(name, "assignment"), encode(assignment))
        self._record(name, assignment)

    def _record(self, name: str, record: Record) -> None:
        if self._recorder:
            self._recorder.add_at_latest(name, record)
