"""A task registry that also takes areas.

Each open lane is a task to the planner, and has a record. Only the area's own is published, with
its lanes inside it.
"""

from collections import defaultdict
from typing import Any

import numpy as np
import shapely
from msgspec.structs import replace as changed
from shapely.ops import substring

from controller.config.section import Section
from controller.fleet.area_keys import area_of, is_area
from controller.fleet.setup import Setup
from controller.fleet.task_keys import merged_keys
from controller.fleet.task_registry import CLOSED, LATE, TaskRegistry
from controller.tasking.mission.area_sections import AREA_KEYS, MOST_AREAS, SHAPE_KEYS, is_lane_of
from controller.tasking.mission.entries import MOST_TASKS
from controller.tasking.mission.lane_tasks import PATROL_PACE, lane_name
from controller.tasking.sweeping.coverage import COVERED, Coverage, nothing_seen, shape_of
from messaging.errors import InputError
from messaging.numbers import percent_at_most
from messaging.payloads.fleet_messages import (
    REPORT_SECONDS,
    Report,
    Service,
    Stage,
    Sweep,
    TaskProgress,
)
from messaging.recording.records import FoundLanes, for_json

_WORTH_A_PATCH, _MOST_PATCHES = 0.99, 2  # the coverage under which the gaps are swept again
_MOST_MISSES = 6
_SEEN_AGAIN = 5.0  # metres before the place at which a lane was left


class AreaRegistry(TaskRegistry):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._lanes: dict[str, list[str]] = defaultdict(list)  # by area, closed ones too
        self._coverage: dict[str, Coverage] = {}
        self._stale: set[str] = set()  # areas whose lanes have changed since their record did
        self._passes: dict[str, tuple[Service, list[list[Report]]]] = {}  # by vehicle, with tracks

    def without_lanes(self) -> list[TaskProgress]:
        return [record for record in self._areas() if record.sweep and record.sweep.lanes is None]

    def take_lanes(self, name: str, found: FoundLanes) -> None:
        record = self.records[name]
        if not record.sweep or record.sweep.lanes is not None or record.turn != found.turn:
            return
        refusal = found.refusal
        if len(self.open) + len(found.lanes) > MOST_TASKS:
            refusal = f"with its lanes, over {MOST_TASKS:,} tasks would be open, which is the limit"
        if refusal or record.stage in CLOSED:
            self._close(record, "missed" if refusal else record.stage, refusal)
            return
        first = record.sweep.numbered + 1
        lanes = [changed(lane, number=k) for k, lane in enumerate(found.lanes, first)]
        sweep = changed(record.sweep, lanes=lanes, numbered=record.sweep.numbered + len(lanes))
        self._write(changed(record, sweep=sweep))
        self._stale.add(name)

    def add_file_tasks(self) -> None:
        super().add_file_tasks()
        for written, area in zip(
            self._mission.sections.get("area", ()), self._mission.areas, strict=True
        ):
            keys, known = for_json(written), self.records.get(area.id)
            if not known or (not known.edited and known.keys != keys and known.stage != "done"):
                self._begin(changed(known or self._accepted(area.id, keys), keys=keys), known)

    def restore(self, record: TaskProgress) -> None:
        if record.sweep:
            area_of(self._mission, record)
            self._coverage.pop(record.id, None)
        super().restore(record)

    def note(self, vehicle: str, report: Report) -> None:
        service = report.serving if report.serving and report.serving.stop.lane else None
        before, tracks = self._passes.get(vehicle, (None, []))
        if before and tracks and report.applied:
            is_unbroken = 0 <= report.t - tracks[-1][-1].t < 3 * REPORT_SECONDS
            tracks[-1] += [report] * is_unbroken
            tracks += [[report]] * (not is_unbroken)
        super().note(vehicle, report)
        goes_on = before and service and service.start == before.start and report.applied
        if not goes_on:
            self.release(vehicle)
        if service and report.applied:
            self._passes[vehicle] = service, tracks if goes_on else [[report]]

    def release(self, vehicle: str) -> None:
        """Its pass along a lane is over. What it has not flown of that is left for another."""
        service, tracks = self._passes.pop(vehicle, (None, []))
        if not (service and service.stop.lane and service.stop.lane.area in self.records):
            return
        name, lane = service.stop.task, service.stop.lane
        seen = (np.array([report.position for report in track]) for track in tracks)
        self._coverage[lane.area] = self._coverage_of(lane.area).after(seen, lane.swath)
        self._stale.add(lane.area)
        record = self.records.get(name)
        if name in self.open and record and record.lane and record.turn == service.stop.visit:
            line, left = shapely.LineString(lane.path), record.lane
            if not lane.is_patrolled and _SEEN_AGAIN < service.swept < line.length:
                rest = substring(line, service.swept - _SEEN_AGAIN, line.length)
                path = tuple((round(north, 3), round(east, 3)) for north, east in rest.coords)
                left = changed(left, lane=changed(left.lane, path=path))
            self._write(changed(record, lane=left, turn=record.turn + 1, stage="accepted"))

    def expire(self, t: float) -> None:
        for name, task in list(self.open.items()):
            record = self.records[name]
            is_overdue = t > task.latest + LATE and record.stage != "serving"
            if (lane := record.lane) and lane.lane.is_patrolled and is_overdue:
                misses = min(lane.misses + 1, _MOST_MISSES)
                later = t + self._gap(lane.lane.area) * 2 ** (misses - 1)
                lane = changed(lane, latest=later, misses=misses)
                self._write(changed(record, lane=lane, stage="accepted"))
        super().expire(t)
        for record in self._areas():
            area, seen = area_of(self._mission, record), self._coverage_of(record.id).share
            sweeping = {s.stop.lane.area for s, _ in self._passes.values() if s.stop.lane}
            if t > area.task.latest + 4 * LATE and not (seen or record.id in sweeping):
                self._close(record, "missed", "its window closed before a vehicle was there")
            elif area.is_patrolled and t > area.task.watched_until:
                self._end(record, t)
            elif record.id in self._stale:
                self._bring_up_to_date(record, t)

    def _areas(self) -> list[TaskProgress]:
        records = (self.records[name] for name in self._lanes)
        return [record for record in records if record.stage not in CLOSED]

    def _gap(self, name: str) -> float:
        return area_of(self._mission, self.records[name]).task.longest_gap or 0.0

    def _coverage_of(self, name: str) -> Coverage:
        if name not in self._coverage:
            record = self.records[name]
            coverage = nothing_seen(self._mission.target_of(area_of(self._mission, record)))
            if record.sweep and record.sweep.gaps is not None:
                coverage = Coverage(
                    coverage.whole, record.sweep.coverage, shape_of(record.sweep.gaps)
                )
            self._coverage[name] = coverage
        return self._coverage[name]

    def _sweep_of(self, record: TaskProgress) -> Sweep:
        """As its lanes and its coverage now are."""
        sweep, coverage = record.sweep or Sweep(), self._coverage_of(record.id)
        own = (self.records[name] for name in self._lanes[record.id] if name in self.open)
        lanes = [changed(lane.lane, turn=lane.turn) for lane in own if lane.lane]
        sweep = changed(sweep, lanes=None if sweep.lanes is None else lanes)
        if coverage.share == sweep.coverage:
            return sweep
        return changed(sweep, coverage=coverage.share, gaps=coverage.gaps())

    def _bring_up_to_date(self, record: TaskProgress, t: float) -> None:
        self._stale.discard(record.id)
        record = changed(record, sweep=(sweep := self._sweep_of(record)))
        lanes = [self.records[name] for name in self._lanes[record.id] if name in self.open]
        if sweep.lanes == []:
            if sweep.coverage < _WORTH_A_PATCH and sweep.patches < _MOST_PATCHES:
                again = changed(sweep, lanes=None, patches=sweep.patches + 1)
                self._write(changed(record, sweep=again, turn=record.turn + 1))
            else:
                self._end(record, t)
            return
        stages: list[Stage] = ["serving", "assigned", "accepted", "unserved"]
        stage = min((lane.stage for lane in lanes), key=stages.index, default=stages[2])
        reasons = [lane.reason for lane in lanes if lane.reason]
        self.records[record.id] = changed(
            record,
            stage=stage,
            vehicles=sorted({vehicle for lane in lanes for vehicle in lane.vehicles}),
            start=min((lane.start for lane in lanes if lane.start is not None), default=None),
            reason=f"{len(reasons)} of its lanes are left out: {reasons[0]}" if reasons else "",
        )
        self._touch(record.id)

    def _end(self, record: TaskProgress, t: float) -> None:
        for vehicle, (service, _) in list(self._passes.items()):
            if service.stop.lane and service.stop.lane.area == record.id:
                self.release(vehicle)
        record, seen = self.records[record.id], self._coverage_of(record.id).share
        overdue = record.sweep.overdue if record.sweep else 0.0
        reason = f"a lane waited {overdue:,.0f} s longer than longest_gap" if overdue > 1 else ""
        if seen < COVERED:
            reason = f"only {percent_at_most(seen)} of it was seen"
        self._close(changed(record, end=t), "done" if seen >= COVERED else "missed", reason)

    def _close(self, record: TaskProgress, stage: Stage, reason: str) -> None:
        sweep = changed(self._sweep_of(record), lanes=[])
        self._write(
            changed(record, sweep=sweep, stage=stage, vehicles=[], start=None, reason=reason)
        )

    def _end_visit(self, record: TaskProgress, team: dict[str, Service]) -> None:
        if not (record.lane and record.lane.lane.is_patrolled and record.id in self.open):
            super()._end_visit(record, team)
            return
        (service,), whole = team.values(), self.records[record.lane.lane.area]
        gap = self._gap(whole.id)
        if whole.sweep and record.lane.due is not None:
            overdue = max(whole.sweep.overdue, service.start - record.lane.due)
            self.records[whole.id] = changed(whole, sweep=changed(whole.sweep, overdue=overdue))
        due = service.start + gap
        lane = changed(
            record.lane, earliest=service.start + PATROL_PACE * gap, latest=due, due=due, misses=0
        )
        self._write(changed(record, lane=lane, turn=record.turn + 1, stage="accepted"))

    def _message(self, content: dict[str, Any], known: TaskProgress | None) -> Section:
        name = str(content.get("id"))
        if (known and known.lane) or any(is_lane_of(name, area) for area in self._lanes):
            raise InputError("task.id: is that of an area's lane; give another")
        if not (is_area(content) or (known and known.sweep)):
            return super()._message(content, known)
        if known and not known.sweep:
            raise InputError("area.id: is that of a task; give another")
        return Section("area", content, f"{AREA_KEYS} cancel")

    def _edit(
        self, record: TaskProgress, message: Section, content: dict[str, Any], t: float
    ) -> None:
        if message.name != "area":
            super()._edit(record, message, content, t)
            return
        if record.id not in self._lanes and len(self._areas()) >= MOST_AREAS:
            raise InputError(f"area: {MOST_AREAS} are open, which is the limit; wait")
        if any(is_lane_of(name, record.id) and not one.lane for name, one in self.records.items()):
            raise InputError("area.id: a task has the name of one of its lanes; give another")
        keys = merged_keys(record.keys, message, content)
        self._begin(changed(record, keys=keys, since=t, edited=True), self.records.get(record.id))

    def _begin(self, record: TaskProgress, known: TaskProgress | None) -> None:
        """What has been seen stays seen, unless the shape is another."""
        area_of(self._mission, record)
        sweep = self._sweep_of(known) if known else Sweep()
        if not known or any(known.keys.get(k) != record.keys.get(k) for k in SHAPE_KEYS.split()):
            sweep = Sweep(numbered=sweep.numbered)
            self._coverage.pop(record.id, None)
        sweep = changed(sweep, lanes=None, patches=0)
        self._write(changed(record, sweep=sweep, stage="accepted", reason="", turn=record.turn + 1))

    def _cancel(self, record: TaskProgress) -> None:
        super()._cancel(
            changed(record, sweep=changed(self._sweep_of(record), lanes=[]))
            if record.sweep
            else record
        )

    def _touch(self, name: str) -> None:
        if lane := self.records[name].lane:
            self._stale.add(lane.lane.area)
        else:
            super()._touch(name)

    def _keep(self, record: TaskProgress) -> None:
        """An area's open lanes become those that its record lists."""
        if not record.sweep:
            super()._keep(record)
            return
        self.records[record.id] = record
        self.version += 1
        listed = {lane_name(record.id, lane.number): lane for lane in record.sweep.lanes or ()}
        for name in self._lanes[record.id]:
            if name in self.open and name not in listed:
                super()._keep(changed(self.records[name], stage="cancelled"))
        for name, lane in listed.items():
            super()._keep(changed(self._accepted(name, {}), lane=lane, turn=lane.turn))
        self._lanes[record.id] = list(dict.fromkeys([*self._lanes[record.id], *listed]))
