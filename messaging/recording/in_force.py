"""What a file that begins in the middle of a run must say first, to replay by itself."""

from dataclasses import dataclass, field, replace

from messaging.payloads.plant_messages import State
from messaging.recording.records import (
    ControlRecord,
    GoalRecord,
    MissionRecord,
    ProblemRecord,
    Record,
    SignalRecord,
    StartRecord,
)


@dataclass
class _RunSoFar:
    start: StartRecord
    signals: dict[str, SignalRecord] = field(default_factory=dict)
    goal: GoalRecord | None = None
    state: State | None = None
    control: ControlRecord | None = None

    def opening(self) -> list[Record]:
        start, goal = self.start, self.goal
        if self.control:
            start = StartRecord(start.origin, self.control.elapsed, self.control.u)
            if goal and goal.elapsed < self.control.elapsed:
                goal = _as_of(self.control.elapsed, goal)
        return [start, *self.signals.values(), *(one for one in (goal, self.state) if one)]


def _as_of(elapsed: float, goal: GoalRecord) -> GoalRecord:
    left = None if goal.arrive_in is None else max(goal.elapsed + goal.arrive_in - elapsed, 0.0)
    return GoalRecord(goal.goal, left, elapsed)


@dataclass
class InForce:
    """It sees every record, and keeps those that still hold."""

    _problems: dict[str, ProblemRecord] = field(default_factory=dict)
    _missions: dict[str, MissionRecord] = field(default_factory=dict)
    _runs: dict[str, _RunSoFar] = field(default_factory=dict)

    def note(self, name: str, record: Record) -> None:
        if isinstance(record, ProblemRecord):
            self._problems[name] = record
        elif isinstance(record, MissionRecord):
            self._missions[name] = record
        elif isinstance(record, StartRecord):
            self._runs[name] = _RunSoFar(record)
        elif run := self._runs.get(name):
            if isinstance(record, ControlRecord):
                run.control = record
            elif isinstance(record, State):
                run.state = record
            elif isinstance(record, GoalRecord):
                run.goal = record
            elif isinstance(record, SignalRecord):
                run.signals[record.name] = record

    def opening(self) -> list[tuple[str, Record]]:
        runs = [(name, record) for name, run in self._runs.items() for record in run.opening()]
        return [*self._problems.items(), *self._missions.items(), *runs]

    def copy(self) -> "InForce":
        runs = {name: replace(run, signals=dict(run.signals)) for name, run in self._runs.items()}
        return InForce(dict(self._problems), dict(self._missions), runs)
