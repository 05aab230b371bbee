"""Running a controller over what was recorded, in flat memory."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from controller.feedback.stopwatch import RecordedStopwatch
from controller.identification.model_check import MOST_CHECKED, ModelCheck, check_model
from controller.problem.problem import Problem, from_sections
from controller.runtime.loop import Loop, Step
from controller.runtime.recording import recorded_sections
from controller.runtime.replay.fleet_plans import FleetRerun
from controller.runtime.replay.flight_history import FlightHistory
from controller.runtime.replay.recorded_messages import RecordedMessages
from controller.runtime.replay.responses import (
    check_same_plant,
    collect,
    collector_for,
    flown_by_trajectory,
    input_before,
)
from messaging.errors import InputError, blaming
from messaging.payloads.plant_messages import State
from messaging.recording.playback import Playback
from messaging.recording.records import (
    ControlRecord,
    FleetRecord,
    GoalRecord,
    ProblemRecord,
    SignalRecord,
    StartRecord,
)
from plant.arrays import Array
from plant.events import GoalChange, Sample, SignalChange, Start
from plant.logs.flight_log import FlightLog
from plant.logs.response import Response
from plant.logs.telemetry import TelemetryLog
from plant.models.linear import LinearModel

_MOST_KEPT = 4000  # steps, for the pictures
_ROUNDING = 1e-6  # of an input's scale


@dataclass(frozen=True)
class Moment:
    """`recorded` is the command that was really given."""

    t: float  # on the plant's clock
    played: float  # since the start of the first run, with no gaps between runs
    step: Step
    recorded: Array | None
    surprise: Array | None  # the measurement less the estimator's prediction; NaN where missing


Watcher = Callable[["Rerun", Moment], None]


@dataclass
class Rerun:
    """One plant's replay. `kept` is an even sample of its steps."""

    loop: Loop
    watcher: Watcher
    retuned: bool
    steps: int = 0
    runs: int = 0
    origin: float = 0.0
    max_difference: float | None = None
    worst_at: float = 0.0
    seconds: float = 0.0  # in all steps together
    slowest: float = 0.0
    statuses: Counter[str] = field(default_factory=Counter)
    missing: Counter[str] = field(default_factory=Counter)  # steps without each reading
    kept: list[Moment] = field(default_factory=list)
    stride: int = 1
    last: Moment | None = None
    input_before: Array | None = None  # each run's first command, if it is known
    logged: Response | None = None  # of a flight log, whose commands are not the steps'
    by_trajectory: bool = False  # whether it was flown with that form of setpoint
    knows_offset: bool = True  # false once a signal that it may depend on has been replaced
    is_continued: bool = False  # whether this run began in an earlier file
    is_confirmed: bool = True  # whether the latest step gave its recorded command, to rounding
    unconfirmed: int = 0  # steps of continued runs that are left out of `max_difference`
    waiting_signals: list[SignalRecord] = field(default_factory=list)
    as_recorded: "Rerun | None" = None  # the recorded problem's replay, beside another tuning's
    _played_before: float = 0.0

    def __post_init__(self) -> None:
        self._collector = collector_for(self.loop.problem, MOST_CHECKED)

    @cached_property
    def model_check(self) -> ModelCheck | None:
        if not self.knows_offset:
            return None
        response = self.logged or self._collector.response()
        return check_model(self.loop.problem, response, self.by_trajectory)

    def start(self, origin: float, is_continued: bool = False) -> None:
        self.loop.start(Start(origin))
        self._collector.start(None if is_continued else self.input_before)
        self.origin, self.runs = origin, self.runs + 1
        self._played_before = self.last.played if self.last else 0.0
        self.is_continued, self.as_recorded = is_continued, None

    def go_on(self, origin: float, elapsed: float, u: Array) -> None:
        """Take up a run after its command `u`. The live controller's estimate and plan are lost,
        so a command that differs proves nothing."""
        self.start(origin, is_continued=True)
        self._played_before -= elapsed
        self.loop.controller.overrule(u)

    def answer(
        self,
        sample: Sample,
        recorded: Array | None,
        rounds: int | None = None,
        planned: Array | None = None,
    ) -> None:
        """`planned` is the recorded controller's own command, where a filter changed it."""
        step = self.loop.answer(sample, RecordedStopwatch(None if self.retuned else rounds))
        collect(self._collector, sample, recorded)
        surprise = None if sample.y is None else self.loop.controller.surprise
        if sample.y is not None and surprise is not None:
            surprise[np.isnan(sample.y)] = np.nan
            self.missing.update(self.loop.controller.missing)
        self.slowest, self.seconds = max(self.slowest, step.seconds), self.seconds + step.seconds
        self.last = moment = Moment(
            self.origin + sample.t, self._played_before + sample.t, step, recorded, surprise
        )
        if recorded is not None:
            differences = np.abs(step.command.u - (recorded if planned is None else planned))
            self._compare(differences, moment.t)
            if differences.any() or planned is not None:
                # The states that follow came from the recorded command.
                self.loop.controller.overrule(recorded)
        if self.steps % self.stride == 0:
            self.kept.append(moment)
            if len(self.kept) == _MOST_KEPT:
                self.kept, self.stride = self.kept[::2], 2 * self.stride
        self.steps += 1
        self.statuses[step.command.status] += 1
        self.watcher(self, moment)

    def _compare(self, differences: Array, t: float) -> None:
        difference = float(differences.max())
        if self.is_continued:
            self.is_confirmed = bool(
                (differences <= _ROUNDING * self.loop.problem.input.scale).all()
            )
            if self.is_confirmed:
                difference = 0.0
            elif not (self.as_recorded and self.as_recorded.is_confirmed):
                self.unconfirmed += 1
                return
        if self.max_difference is None or difference > self.max_difference:
            self.max_difference, self.worst_at = difference, t


@dataclass
class Replay:
    plants: dict[str, Rerun]
    cut: bool = False
    skipped: dict[str, int] = field(default_factory=dict)
    flight: FlightLog | None = None
    goal_source: str = ""
    fleet: FleetRerun | None = None
    history: FlightHistory | None = None


def replay_recording(
    path: Path, tuning: Problem | None, only: str | None, watcher: Watcher
) -> Replay:
    """With `tuning`, what that problem would have commanded in place of the recorded one."""
    playback, plants, names = Playback(path), {}, []
    states: dict[str, Array] = {}
    recorded: dict[str, tuple[Problem, bool]] = {}
    if tuning and not only:
        only = _plant_to_retune(path, tuning)
    fleet, messages, history = None, RecordedMessages(playback), FlightHistory()
    for name, record in playback:
        if only is None and (fleet or not isinstance(record, State | ControlRecord)):
            with blaming(str(path)):
                for timed in () if isinstance(record, ProblemRecord) else messages.of(name, record):
                    history.take(*timed)
        if isinstance(record, FleetRecord):
            if only is None:
                with blaming(str(path)):
                    (fleet := fleet or FleetRerun()).take(record)
        elif isinstance(record, ProblemRecord):
            names.append(name)
            if only in (None, name):
                problem = from_sections(recorded_sections(record.sections), str(path))
                if tuning:
                    check_same_plant(tuning, problem)
                recorded[name] = problem, record.aged_states
                loop = Loop(tuning or problem, None, record.aged_states)
                before = input_before(problem, record.aged_states)
                plants[name] = Rerun(loop, watcher, tuning is not None, input_before=before)
                plants[name].by_trajectory = flown_by_trajectory(problem, record.aged_states)
        elif rerun := plants.get(name):
            with blaming(str(path)):
                if isinstance(record, StartRecord):
                    _start(rerun, record, *recorded[name])
                elif isinstance(record, State):
                    states[name] = np.array(record.x, dtype=float)
                else:
                    if rerun.as_recorded:
                        _take(rerun.as_recorded, record, states.get(name))
                    _take(rerun, record, states.get(name))
    if not plants and not fleet:
        mend = f"use --plant with one of {', '.join(names)}" if names else "it was cut too early"
        raise InputError(f"{path}: has no plant {only or 'in it'}; {mend}")
    return Replay(plants, playback.cut, fleet=fleet, history=history if history.reports else None)


def _start(rerun: Rerun, record: StartRecord, recorded: Problem, aged_states: bool) -> None:
    rerun.waiting_signals.clear()
    if record.elapsed is None or record.u is None:
        rerun.start(record.origin)
        return
    rerun.go_on(record.origin, record.elapsed, np.array(record.u))
    if rerun.retuned:
        rerun.as_recorded = Rerun(Loop(recorded, None, aged_states), lambda *_: None, False)
        _start(rerun.as_recorded, record, recorded, aged_states)


def _take(
    rerun: Rerun, record: GoalRecord | SignalRecord | ControlRecord, state: Array | None
) -> None:
    if isinstance(record, GoalRecord):
        rerun.loop.set_goal(GoalChange(np.array(record.goal), record.arrive_in, record.elapsed))
    elif isinstance(record, ControlRecord):
        if rerun.waiting_signals:
            _set_signal(rerun, rerun.waiting_signals.pop())  # to raise its complaint
        _answer(rerun, record, state)
    elif rerun.is_continued:
        rerun.waiting_signals.append(record)
        _set_waiting_signals(rerun)
    else:
        _set_signal(rerun, record)


def _set_waiting_signals(rerun: Rerun) -> None:
    """A later file has only the last of each. One may need another first, as two bounds do."""
    for record in rerun.waiting_signals:
        try:
            _set_signal(rerun, record)
        except InputError:
            continue
        rerun.waiting_signals.remove(record)
        _set_waiting_signals(rerun)
        return


def _set_signal(rerun: Rerun, record: SignalRecord) -> None:
    if rerun.retuned and not rerun.loop.problem.signals.find(record.name):
        return  # this tuning does without it
    if record.times is None and len(record.values) != 1:
        raise InputError(f"the signal at {record.elapsed:g} s lacks its times; it is damaged")
    model = rerun.loop.problem.model
    rerun.knows_offset = isinstance(model, LinearModel) and not model.offset.varies
    times = None if record.times is None else np.array(record.times)
    rerun.loop.set_signal(SignalChange(record.name, np.array(record.values), times, record.elapsed))


def _answer(rerun: Rerun, record: ControlRecord, state: Array | None) -> None:
    if {len(record.u), len(record.planned or record.u)} != {rerun.loop.problem.model.inputs}:
        raise InputError(f"the command at t = {record.t:g} does not fit its problem; it is damaged")
    y = None if record.age is None else state
    sample = Sample(record.elapsed, y, record.seq, record.age or 0.0, record.applied)
    planned = np.array(record.planned) if record.planned else None
    rerun.answer(sample, np.array(record.u), record.rounds, planned)


def _plant_to_retune(path: Path, tuning: Problem) -> str:
    """The recording's only plant, or else the one of the tuning's name."""
    names = []
    for name, record in Playback(path):
        if not isinstance(record, ProblemRecord):
            break
        names.append(name)
    return names[0] if len(names) == 1 else tuning.name


def replay_telemetry(
    path: Path, problem: Problem, mapping: dict[str, str], goal: GoalChange | None, watcher: Watcher
) -> Replay:
    plant = TelemetryLog(
        path, problem.measurement_names, problem.input_names, mapping, problem.allows_missing
    )
    rerun = Rerun(Loop(problem), watcher, retuned=True)
    for event, recorded in plant.events():
        if isinstance(event, Start):
            rerun.start(event.origin)
            if goal:
                rerun.loop.set_goal(goal)
        else:
            with blaming(str(path)):
                rerun.answer(event, recorded)
    if not rerun.steps:
        raise InputError(
            f"{path}: has no complete row; each needs a time, and every measurement unless "
            "estimator.missing = true"
        )
    return Replay({problem.name: rerun}, skipped=dict(plant.skipped))
