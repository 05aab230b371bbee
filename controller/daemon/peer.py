"""An agent on a broker."""

import asyncio
import logging
import time

from controller.daemon.crew import Crew
from controller.daemon.desk import Desk
from controller.fleet.agent import TURN_SECONDS, Agent
from messaging import fleet
from messaging.broker import Broker
from messaging.fleet import Assignment, Radio
from messaging.jobs import alongside
from messaging.messages import decode, encode, topic
from messaging.recorder import Recorder


def _edits(record: fleet.TaskProgress, known: fleet.TaskProgress) -> bool:
    """A cancellation, or a change to a moving task: neither moves `since` on."""
    differs = record.stage == "cancelled" or record.keys != known.keys
    return differs and record.edited and record.since > known.since - 1


class Peer:
    def __init__(self, crew: Crew, method: str, broker: Broker, recorder: Recorder | None) -> None:
        (self._name,) = crew.pilots
        self._crew, self._recorder = crew, recorder
        self._agent = Agent(crew.setup, self._name, method)
        self._desk = Desk(crew, self._agent.book)
        crew.connect(broker, {topic("+", "radio"): 0}, self._receive)
        crew.on_report = self._agent.take_report

    async def run(self) -> None:
        crew, agent, published = self._crew, self._agent, None
        async with alongside(crew.run()):
            await crew.wait_until_ready()
            agent.take_over(crew.time())
            logging.getLogger("opora").info("%s: bidding", self._name)
            while True:
                if radio := agent.turn(crew.time(), time.monotonic()):
                    crew.link.publish(topic(self._name, "radio"), encode(radio))
                if self._desk.reconnected() or agent.assignment is not published:
                    published = crew.pilots[self._name].assignment = agent.assignment
                    crew.urgent.post(topic(self._name, "assignment"), encode(published))
                    if self._recorder:
                        self._recorder.add_at_latest(self._name, published)
                self._desk.work()
                await asyncio.sleep(TURN_SECONDS)

    def _receive(self, where: str, payload: bytes, retained: bool) -> None:
        crew, agent, (_, name, kind) = self._crew, self._agent, where.split("/", 2)
        if where == fleet.TASK_TOPIC:
            self._desk.receive(payload, retained)
        elif kind == "radio" and name != self._name and not retained:
            radio = decode(payload, Radio, fleet.MOST_FLEET_BYTES)
            if radio.mission == agent.mission.name:
                agent.hear(radio, time.monotonic())
        elif kind == "assignment" and name == self._name and not crew.ready:
            left = decode(payload, Assignment, fleet.MOST_FLEET_BYTES)
            agent.assignment = Assignment(left.revision + 1, [], agent.mission.name)
        elif kind.startswith("progress/") and (
            record := self._desk.progress_in(where, payload, retained)
        ):
            self._see_progress(record, retained)

    def _see_progress(self, record: fleet.TaskProgress, retained: bool) -> None:
        """Every agent hears tasks and reports itself, so this only fills in what it missed."""
        book = self._agent.book
        known = book.records.get(record.id)
        if not known or record.turn > known.turn or record.since > known.since + 1:
            self._desk.restore(record)
        elif retained and record.id in book.open and _edits(record, known):
            self._desk.restore(record)  # while this agent's connection was down
        elif record.id in book.open and record.id not in book.changed and record.vehicles:
            book.mark(record.id, record.stage, record.vehicles, record.start)
            book.changed.pop(record.id, None)
