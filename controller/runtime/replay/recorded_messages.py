"""A recording as the messages that a console would have seen, each with its time."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import get_args

from msgspec.structs import replace as changed

from controller.feedback.command import CommandStatus
from controller.fleet.mission_layout import layout_of
from controller.fleet.setup import Setup, recorded_setup
from controller.problem.problem import from_sections
from controller.runtime.daemon.plant.outlook import bare_curves
from controller.runtime.recording import recorded_sections
from messaging.errors import InputError, blaming
from messaging.payloads.fleet_messages import Assignment, Breach, Report, TaskProgress
from messaging.payloads.plant_messages import Control, State
from messaging.payloads.topics import FLEET
from messaging.payloads.view_messages import Outlook, Viewed
from messaging.recording.playback import Playback
from messaging.recording.records import (
    ControlRecord,
    MissionRecord,
    PlanRecord,
    ProblemRecord,
    Record,
    Situation,
    StartRecord,
)

_STATE_SECONDS = 0.2  # between the reports that are made from states
_ON_ITS_PAD = 0.7  # metres
_UNKNOWN_END = "it was missed or cancelled, and this recording does not say which"
_STATUSES: dict[str, CommandStatus] = {status: status for status in get_args(CommandStatus)}

Timed = tuple[float, str, Viewed]


def messages_in(path: Path) -> Iterator[Timed]:
    playback = Playback(path)
    messages = RecordedMessages(playback)
    for name, record in playback:
        with blaming(str(path)):
            yield from messages.of(name, record)


class RecordedMessages:
    """Times are the mission's; with no mission, they count one run after another."""

    def __init__(self, playback: Playback) -> None:
        self.setup: Setup | None = None
        self._playback, self._t = playback, 0.0
        self._origins: dict[str, float] = {}
        self._latest: dict[str, float] = {}
        self._outlooks: dict[str, Outlook] = {}
        self._reports: dict[str, Report] = {}
        self._open: dict[str, TaskProgress] = {}
        self._served: set[str] = set()

    def of(self, name: str, record: Record) -> Iterator[Timed]:
        if isinstance(record, MissionRecord):
            self.setup = recorded_setup(record)
            yield self._t, name, layout_of(self.setup)
        elif isinstance(record, ProblemRecord):
            problem = from_sections(recorded_sections(record.sections), "")
            self._outlooks[name] = Outlook([], bare_curves(problem), problem.goal_size, 0.0, 0.0)
        elif isinstance(record, StartRecord) and name not in self._reports:
            start = record.origin + (record.elapsed or 0.0)
            self._origins[name] = start - self._latest.get(name, self._t)
        elif isinstance(record, State | ControlRecord):
            yield from self._of_a_plant(name, record)
        elif isinstance(record, Report):
            self._check(name)
            self._t, self._origins[name], self._reports[name] = record.t, record.origin, record
            yield self._t, name, record
        elif isinstance(record, PlanRecord):
            yield from self._of_a_plan(record.situation)
        elif isinstance(record, Assignment | TaskProgress | Breach):
            if isinstance(record, TaskProgress):
                self._open[record.id] = record
            yield self._t, name, record

    def _check(self, name: str) -> None:
        if not (self.setup and name in self.setup.airframes):
            raise InputError(f"its vehicle {name!r:.70} fits no mission; it is damaged")

    def _of_a_plant(self, name: str, record: State | ControlRecord) -> Iterator[Timed]:
        self._latest[name] = t = record.t - self._origins.get(name, record.t)
        if isinstance(record, State):
            yield t, name, record
            if self._playback.version == 1:
                yield from self._report_from(name, t, record)
            return
        if status := _STATUSES.get(record.status):
            yield t, name, Control(record.seq, record.t, record.u, status, 0.0)
        if outlook := self._outlooks.get(name):
            yield t, name, changed(outlook, mean_step=record.seconds, worst_step=record.seconds)

    def _of_a_plan(self, situation: Situation) -> Iterator[Timed]:
        """Format 1 has reports and progress only here, and a later file has its earlier tasks."""
        self._t = t = situation.t
        tasks = {record.id: record for record in situation.tasks if not record.lane}
        if self._playback.version == 1:
            for name, standing in situation.vehicles.items():
                if report := standing.report:
                    self._check(name)
                    self._origins[name], self._reports[name] = report.origin, report
                    self._served |= {service.stop.task for service in report.served}
                    yield report.t, name, report
            for name in self._open.keys() - tasks.keys():
                ended = changed(self._open.pop(name), stage="done", reason="")
                unserved = changed(ended, stage="missed", reason=_UNKNOWN_END)
                yield t, FLEET, ended if name in self._served else unserved
        for name, record in tasks.items():
            if self._playback.version == 1 or name not in self._open:
                self._open[name] = record
                yield t, FLEET, record

    def _report_from(self, name: str, t: float, state: State) -> Iterator[Timed]:
        x, last = [value for value in state.x if value is not None], self._reports.get(name)
        if not (self.setup and last and len(x) == 6 and t >= last.t + _STATE_SECONDS):
            return
        flies = math.dist(x[:3], self.setup.airframes[name].pad) > _ON_ITS_PAD
        self._t = t
        self._reports[name] = report = changed(
            last,
            t=t,
            position=(x[0], x[1], x[2]),
            velocity=(x[3], x[4], x[5]),
            phase="flying" if flies else "ground",
            flown=last.flown + flies * (t - last.t),
            saved=last.saved + t - last.t,
            serving=None,
            served=[],
        )
        yield t, name, report
