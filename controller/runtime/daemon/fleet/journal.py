"""The reports and the tasks' progress that a recording keeps, thinned for a debrief."""

import math

from msgspec.structs import replace as changed

from messaging.payloads.fleet_messages import Report, TaskProgress
from messaging.payloads.topics import FLEET
from messaging.recording.recorder import Recorder

_REPORT_SECONDS, _COVERAGE_SECONDS = 0.9, 5.0


class Journal:
    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self._reports: dict[str, Report] = {}
        self._tasks: dict[str, tuple[object, float]] = {}  # how each stood, and when

    def add_report(self, name: str, report: Report) -> None:
        """Each visit that has ended is told once."""
        last = self._reports.get(name)
        if last and _doing(last) == _doing(report) and 0 <= report.t - last.t < _REPORT_SECONDS:
            return
        self._reports[name] = report
        served = [service for service in report.served if not last or service not in last.served]
        self._recorder.add_at_latest(name, changed(report, served=served, tasks=[], uptime=None))

    def add_progress(self, record: TaskProgress, t: float) -> None:
        standing = record.stage, record.vehicles, record.keys, record.reason
        before, at = self._tasks.get(record.id, (None, -math.inf))
        if standing != before or (record.sweep and t > at + _COVERAGE_SECONDS):
            self._tasks[record.id] = standing, t
            sweep = record.sweep and changed(record.sweep, lanes=None)
            self._recorder.add_at_latest(FLEET, changed(record, receipts=[], sweep=sweep))


def _doing(report: Report) -> tuple[object, ...]:
    return report.phase, report.order, report.applied, report.must_return, report.served
