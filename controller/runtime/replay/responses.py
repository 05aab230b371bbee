"""From each kind of log, the commands that acted on the plant and what it did."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from controller.problem.problem import Problem, from_sections
from controller.runtime.recording import recorded_sections
from messaging.errors import InputError
from messaging.files.text import refuse_a_pipe
from messaging.payloads.plant_messages import State
from messaging.recording.playback import Playback
from messaging.recording.records import ControlRecord, ProblemRecord, SignalRecord, StartRecord
from plant.arrays import Array
from plant.events import Sample, Start
from plant.logs.flight_log import FlightLog
from plant.logs.response import Response, ResponseCollector
from plant.logs.telemetry import TelemetryLog

MOST_ROWS = 1_000_000


@dataclass(frozen=True)
class LoggedResponse:
    response: Response
    notes: list[str] = field(default_factory=list)  # what a reader of the results must know
    by_trajectory: bool = False  # whether a bridge was asked for that form of setpoint


def collector_for(problem: Problem, most: int = MOST_ROWS) -> ResponseCollector:
    sizes = len(problem.scenario.C), problem.model.inputs
    return ResponseCollector(*sizes, problem.horizon.period, problem.input.delay, most)


def collect(collector: ResponseCollector, sample: Sample, u: Array | None) -> None:
    """One step of the loop, with the command that answered it."""
    if sample.y is not None:
        collector.measure(sample.t - sample.age, sample.y)
    collector.command(sample.t, u if sample.applied else None)


def input_before(problem: Problem, aged_states: bool) -> Array | None:
    """A plant in lockstep waits for its first command. Any other was already being driven."""
    return None if aged_states else problem.start_input


def flown_by_trajectory(recorded: Problem, aged_states: bool) -> bool:
    """In lockstep there was a simulator and no autopilot, whatever the problem asks for."""
    return aged_states and recorded.autopilot.setpoint == "trajectory"


def response_of_recording(path: Path, problem: Problem, only: str | None) -> LoggedResponse:
    refuse_a_pipe(path, "a recording")
    plant = _plant_in(path, problem, only)
    collector, playback = collector_for(problem), Playback(path)
    recorded, aged, state = problem, False, None
    for name, record in playback:
        if name != plant:
            continue
        if isinstance(record, ProblemRecord):
            recorded = from_sections(recorded_sections(record.sections), str(path))
            check_same_plant(problem, recorded)
            aged = record.aged_states
        elif isinstance(record, StartRecord):
            collector.start(input_before(recorded, aged) if record.u is None else None)
        elif isinstance(record, State):
            state = np.array(record.x, dtype=float)
        elif isinstance(record, SignalRecord) and problem.linear_model.offset.varies:
            raise InputError(
                f"{path}: the signal {record.name} was replaced in mid-run, so model.offset may "
                "not be what acted; export CSV with `opora replay --csv`, and give the signal's "
                "true values under [signals]"
            )
        elif isinstance(record, ControlRecord):
            y = None if record.age is None else state
            sample = Sample(record.elapsed, y, record.seq, record.age or 0.0, record.applied)
            collect(collector, sample, np.array(record.u))
        if collector.is_full:
            break
    notes = _if_full(collector) + _if_cut(playback.cut)
    return LoggedResponse(collector.response(), notes, flown_by_trajectory(recorded, aged))


def check_same_plant(given: Problem, recorded: Problem) -> None:
    ours, theirs = ((len(p.scenario.C), p.model.inputs) for p in (given, recorded))
    if ours != theirs:
        raise InputError(
            f"{given.source}: model: has {ours[0]} measurements and {ours[1]} inputs, and the "
            f"recording {theirs[0]} and {theirs[1]}; give a problem for the same plant"
        )


def _plant_in(path: Path, problem: Problem, only: str | None) -> str:
    """The one that is asked for, or the recording's only plant, or that of the problem's name."""
    names: list[str] = []
    for name, record in Playback(path):
        if isinstance(record, ProblemRecord):
            names.append(name)
        elif isinstance(record, ControlRecord) and (only or name) in names:
            break
    if not names:
        raise InputError(f"{path}: has no plant in it; record the daemon that controls one")
    chosen = only or (names[0] if len(names) == 1 else problem.name)
    if chosen not in names:
        what = f"has no plant {only}" if only else "has several plants"
        raise InputError(f"{path}: {what}; use --plant with one of {', '.join(names)}")
    return chosen


def with_time_unit(path: Path, problem: Problem, mapping: dict[str, str]) -> dict[str, str]:
    """Telemetry's mapping, with a factor for times that are plainly not in seconds."""
    log = TelemetryLog(path, problem.measurement_names, problem.input_names, mapping)
    return mapping | log.time_mapping(problem.horizon.period)


def response_of_telemetry(path: Path, problem: Problem, mapping: dict[str, str]) -> LoggedResponse:
    names = problem.measurement_names, problem.input_names
    mapping = with_time_unit(path, problem, mapping)
    log, collector = TelemetryLog(path, *names, mapping, True), collector_for(problem)
    if not log.has_inputs:
        raise InputError(
            f"{path}: needs a column for each command, {', '.join(problem.input_names)}; name "
            "them in the header, or use --map NAME=COLUMN"
        )
    for event, u in log.events():
        if isinstance(event, Start):
            collector.start()
        else:
            collect(collector, event, u)
        if collector.is_full:
            break
    notes = [f"skipped {count:,} {why} row(s)" for why, count in log.skipped.items()]
    return LoggedResponse(collector.response(), notes + _if_full(collector))


def response_of_flight(
    flight: FlightLog, problem: Problem, most: int = MOST_ROWS
) -> LoggedResponse:
    collector, period, spacings = collector_for(problem, most), problem.horizon.period, []
    for boot in flight.boots:
        known = ~np.isnan(boot.commands[:, 1])
        steps: Any = np.diff(boot.commands[:, 0])[known[1:] & known[:-1]]
        if not len(steps):
            continue
        spacings.append(spacing := float(np.median(steps)))
        # The log has only some of the commands. Holding each until the next would make them late.
        early = max(spacing - period, 0.0) / 2 if flight.stamps_commands else spacing / 2
        origin = boot.samples[0, 0]
        collector.start()
        rows = [*((row[0], 0, row) for row in boot.samples), *((r[0], 1, r) for r in boot.commands)]
        for t, is_command, row in sorted(rows, key=lambda entry: entry[:2]):
            if is_command:
                collector.command(t - origin - early, row[1:])
            else:
                collector.measure(t - origin, row[1:])
    notes = _if_full(collector) + _if_cut(flight.cut)
    if spacings:
        notes.append(
            f"the log has a command every {max(spacings):.2g} s, timed on board; the delay leaves "
            "out the link, which a recording includes"
        )
    return LoggedResponse(collector.response(), notes)


def _if_full(collector: ResponseCollector) -> list[str]:
    return [f"only the first {MOST_ROWS:,} rows were read"] if collector.is_full else []


def _if_cut(cut: bool) -> list[str]:
    return ["the file is cut short or damaged; it was read up to there"] if cut else []
