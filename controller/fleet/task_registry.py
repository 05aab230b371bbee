"""The tasks that have been accepted, and how far each has come."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

from msgspec.structs import replace as changed

from controller.config.section import Section
from controller.fleet.area_keys import is_area
from controller.fleet.setup import Setup
from controller.fleet.task_keys import (
    MESSAGE_KEYS,
    Rejected,
    decode_task,
    gives_a_place,
    is_last,
    merged_keys,
    task_of,
)
from controller.tasking.mission import entries
from controller.tasking.mission.forbidden_places import zone_objection
from controller.tasking.mission.heights import mixed_levels
from controller.tasking.mission.task_definition import Task
from messaging.errors import InputError
from messaging.payloads.fleet_messages import Report, Service, Stage, Stop, TaskProgress
from messaging.recording.records import for_json

LATE = 0.5  # seconds after its window in which a visit may still begin, as states come in steps
MOST_REMEMBERED = 20_000
_MOST_RECEIPTS = 32  # more than a broker usually has unacknowledged
ALL_SILENT = "every vehicle is silent"
CLOSED = ("done", "cancelled", "missed")


class TaskRegistry:
    """It remembers whose progress is still to be published. `check` may refuse a task."""

    def __init__(self, setup: Setup, check: Callable[[Task], None] = lambda _: None) -> None:
        self._setup, self._mission = setup, setup.mission
        self._layers = sorted({frame.layer for frame in setup.airframes.values()}, reverse=True)
        self._check = check
        self.records: dict[str, TaskProgress] = {}
        self.open: dict[str, Task] = {}
        self.version = 0  # counts the changes that call for a new plan
        self._unpublished: dict[str, None] = {}  # an ordered set
        self._teams: dict[tuple[str, int], dict[str, Service]] = defaultdict(dict)

    def restore(self, record: TaskProgress) -> None:
        """From the broker, where an earlier daemon or another agent left it."""
        if entries.text_of(record.keys.get("id")) != record.id:
            raise InputError("id: is not that of its keys")
        if record.id in self.records or len(self.records) < MOST_REMEMBERED:
            self._keep(record)

    def add_file_tasks(self) -> None:
        """The mission file's, but for those that are closed, or that a message has changed."""
        for written, task in zip(self._mission.sections["task"], self._mission.tasks, strict=True):
            keys = for_json(written)
            known = self.records.get(task.id)
            if known is None:
                self._write(self._accepted(task.id, keys))
            elif not known.edited and known.keys != keys and known.stage != "done":
                self._write(changed(known, keys=keys, stage="accepted"))
        for name, task in list(self.open.items()):
            if not task.lane and (objection := self._zone_objection(task)):
                self.refuse(name, objection)

    def take(self, payload: bytes, t: float, receipt: str = "") -> None:
        """A new task, or the keys of one to change; null takes a key away."""
        name, content = decode_task(payload)
        try:
            self._take(content, self.records.get(name), t)
        except InputError as error:
            raise Rejected(name, str(error)) from None
        if receipt:
            record = self.records[name]
            receipts = [*record.receipts, receipt][-_MOST_RECEIPTS:]
            self.records[name] = changed(record, receipts=receipts)

    def mark(
        self, name: str, stage: Stage, vehicles: list[str], start: float | None, reason: str = ""
    ) -> None:
        record = self.records[name]
        if stage == record.stage == "unserved" and record.reason != ALL_SILENT:
            return  # the first reason stands, or every plan would publish it anew
        moved = abs((start or 0.0) - (record.start or 0.0)) > 1.0
        if moved or (stage, vehicles, reason) != (record.stage, record.vehicles, record.reason):
            self.records[name] = changed(
                record, stage=stage, vehicles=vehicles, start=start, reason=reason
            )
            self._touch(name)

    def note(self, vehicle: str, report: Report) -> None:
        """The visit that it makes, and those that it has ended. It tells of each many times."""
        for service in report.served:
            stop = service.stop
            record = self.records.get(stop.task)
            if not record or record.stage == "done" or stop.visit != record.turn:
                continue
            team = self._teams[stop.task, stop.visit]
            team[vehicle] = service
            if len(team) < stop.team or record.stage == "cancelled":
                continue
            if self._counts(record, team):
                self._end_visit(record, self._teams.pop((stop.task, stop.visit)))
            else:
                self.start_over(stop.task, stop.visit)
        task = self.open.get(report.serving.stop.task) if report.serving else None
        if report.serving and task and not self._suits(task, vehicle, report.serving.stop):
            self.start_over(task.id, report.serving.stop.visit)

    def partly_served(self) -> list[tuple[str, int]]:
        return list(self._teams)

    def have_ended(self, name: str, visit: int) -> set[str]:
        """The members of a team whose part of that visit is over."""
        return set(self._teams.get((name, visit), ()))

    def start_over(self, name: str, visit: int) -> None:
        """That visit cannot count, as when part of its team is lost."""
        self._teams.pop((name, visit), None)
        if name in self.open and self.records[name].turn == visit:
            self._write(changed(self.records[name], turn=visit + 1, stage="accepted"))

    def expire(self, t: float) -> None:
        def is_over(task: Task) -> bool:
            return t > task.last_start(task.shortest_option) + 4 * LATE

        for name in [name for name, task in self.open.items() if is_over(task)]:
            if (record := self.records[name]).stage != "serving":
                reason = record.reason or "its window closed before a vehicle was there"
                self._write(changed(record, stage="missed", vehicles=[], start=None, reason=reason))

    def refuse(self, name: str, reason: str) -> None:
        """It cannot be flown to."""
        if name in self.open:
            record = self.records[name]
            self._write(changed(record, stage="missed", vehicles=[], start=None, reason=reason))

    def relevant(self) -> list[TaskProgress]:
        """The open tasks, and the failed ones that they wait for."""
        awaited = dict.fromkeys(name for task in self.open.values() for name in task.after)
        failed = (name for name in awaited if name not in self.open and not self.is_done(name))
        return [self.records[name] for name in (*self.open, *failed) if name in self.records]

    def is_done(self, name: str) -> bool:
        return name in self.records and self.records[name].stage == "done"

    @property
    def has_unpublished(self) -> bool:
        return bool(self._unpublished)

    def is_unpublished(self, name: str) -> bool:
        return name in self._unpublished

    def pop_unpublished(self) -> TaskProgress:
        name, _ = self._unpublished.popitem()
        return self.records[name]

    def mark_published(self, name: str) -> None:
        """Another process has told the broker."""
        self._unpublished.pop(name, None)

    def publish_again(self) -> None:
        self._unpublished |= {
            name: None for name, record in self.records.items() if not record.lane
        }

    def _accepted(self, name: str, keys: dict[str, Any]) -> TaskProgress:
        return TaskProgress(mission=self._mission.name, id=name, stage="accepted", keys=keys)

    def _suits(self, task: Task, vehicle: str, stop: Stop) -> bool:
        """A message may have changed the task since the visit was planned."""
        is_equipped = task.capabilities <= self._setup.vehicle(vehicle).capabilities
        return is_equipped and any(option.vehicles == stop.team for option in task.options)

    def _counts(self, record: TaskProgress, team: dict[str, Service]) -> bool:
        task, services = task_of(self._mission, record), list(team.values())
        ends = [service.end for service in services]
        lingered = any(service.stop.linger for service in services)
        if max(ends) - min(ends) > self._mission.fleet.silence and not lingered:
            return False
        shortest = task.shortest_option
        return all(
            self._suits(task, name, service.stop) and service.stop.duration > shortest - 1e-3
            for name, service in team.items()
        )

    def _end_visit(self, record: TaskProgress, team: dict[str, Service]) -> None:
        end = max(service.end for service in team.values())
        self._write(
            changed(
                record,
                stage="done" if is_last(task_of(self._mission, record), end) else "accepted",
                turn=record.turn + 1,
                vehicles=sorted(team),
                start=max(service.start for service in team.values()),
                end=end,
                reason="",
            )
        )

    def _take(self, content: dict[str, Any], known: TaskProgress | None, t: float) -> None:
        message = self._message(content, known)
        name = entries.id_of(message)
        cancel = message.raw("cancel", False)
        if not isinstance(cancel, bool) or (cancel and not known):
            raise message.error("cancel", "must be true, for a task that has been accepted")
        record = known or self._accepted(name, {})
        if record.stage == "done":
            raise InputError("task.id: that task is done; give a new one another id")
        if cancel:
            self._cancel(record)
        elif record.stage == "cancelled" and "cancel" not in message:
            raise InputError(
                'task.id: that task is cancelled; to bring it back, add "cancel": false'
            )
        else:
            self._edit(record, message, content, t)

    def _message(self, content: dict[str, Any], known: TaskProgress | None) -> Section:
        if is_area(content):
            raise InputError("area: agents cannot share one out; fly it with `opora serve`")
        return Section("task", content, MESSAGE_KEYS)

    def _cancel(self, record: TaskProgress) -> None:
        self._write(
            changed(record, stage="cancelled", edited=True, vehicles=[], start=None, reason="")
        )

    def _edit(
        self, record: TaskProgress, message: Section, content: dict[str, Any], t: float
    ) -> None:
        # A moving task goes on from its old place and time, unless the message gives a new place.
        moves_on = "velocity" in record.keys and not gives_a_place(message)
        keys = merged_keys(record.keys, message, content)
        record = changed(record, keys=keys, since=record.since if moves_on else t, edited=True)
        if record.stage in CLOSED:
            record = changed(record, stage="accepted", reason="", end=None)
        elif record.stage == "unserved":
            record = changed(record, stage="accepted", reason="")
        self._admit(task_of(self._mission, record))
        self._write(record)

    def _admit(self, task: Task) -> None:
        self._check(task)
        if objection := self._zone_objection(task):
            raise InputError(f"task[{task.id}]: {objection}; move it")
        for doubt in (
            ()
            if self._mission.confirms_heights or self._mission.terrain
            else mixed_levels(self._mission.vehicles, [task])
        ):
            raise InputError(f"{doubt}. If it is meant, the mission needs confirm_heights = true")
        if task.id not in self.open and len(self.open) >= entries.MOST_TASKS:
            raise InputError(f"task: {entries.MOST_TASKS:,} are open, which is the limit; wait")
        if task.id not in self.records and len(self.records) >= MOST_REMEMBERED:
            raise InputError(f"task: a mission takes {MOST_REMEMBERED:,}; start anew with --fresh")
        if task.longest_gap is not None:
            visits = sum(other.most_visits for other in self.open.values() if other.id != task.id)
            if visits + task.most_visits > entries.MOST_VISITS:
                raise InputError(f"task: over {entries.MOST_VISITS:,} visits are open; wait")
        self._check_order(task)

    def _zone_objection(self, task: Task) -> str | None:
        return zone_objection(self._mission, task.place, self._layers)

    def _check_order(self, task: Task) -> None:
        waiting = list(task.after)
        seen = set()
        while waiting:
            if (name := waiting.pop()) == task.id:
                raise InputError("task.after: would make a circle; break it")
            if name not in self.records:
                raise InputError(f"task.after: no task is called {name!r}; send that one first")
            if self.records[name].sweep or self.records[name].lane:
                raise InputError("task.after: cannot name an area; give the task an earliest")
            if name not in seen and name in self.open:
                seen.add(name)
                waiting += self.open[name].after

    def _write(self, record: TaskProgress) -> None:
        self._keep(record)
        self._touch(record.id)

    def _touch(self, name: str) -> None:
        self._unpublished[name] = None

    def _keep(self, record: TaskProgress) -> None:
        known = self.records[record.id] if record.id in self.open else None
        if not known or (known.keys, known.end, known.lane) != (
            record.keys,
            record.end,
            record.lane,
        ):
            self.open[record.id] = task_of(self._mission, record)
        self.records[record.id] = record
        self.version += 1
        if record.stage in CLOSED:
            del self.open[record.id]
