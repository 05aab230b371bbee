"""A replay's summary, table and pictures."""

import csv
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, TextIO

import msgspec
import numpy as np

from controller.report.breaches import breach_alerts
from controller.report.debrief import Debrief
from controller.report.flight_log import add_flight, broken_at_gaps, track_picture
from controller.report.summary import Summary, combined, counted, numbers
from controller.report.trajectory_csv import as_text
from controller.report.wording import count_of
from controller.runtime.replay.rerun import Moment, Replay, Rerun
from messaging.errors import InputError
from plant.arrays import Array
from plant.logs.flight_log import gap_threshold

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from controller.report.page import Picture

CONTROLLERS = "Controllers"


def summarise_replay(file: str, replay: Replay) -> Summary:
    parts = [_summarise(file, name, rerun) for name, rerun in replay.plants.items()]
    differences = [r.max_difference for r in replay.plants.values() if r.max_difference is not None]
    compared = {"max_difference": max(differences)} if differences else {}
    summary = combined(
        f"Replay of {file}", parts, cut=replay.cut, skipped=replay.skipped, **compared
    )
    own_rows = dict.fromkeys(summary.rows)
    summary.data["unconfirmed"] = sum(rerun.unconfirmed for rerun in replay.plants.values())
    if replay.flight:
        add_flight(summary, replay.flight, replay.goal_source)
    if fleet := replay.fleet:
        counts = {key: getattr(fleet, key) for key in ("assignments", "plans", "plans_changed")}
        summary.data.update(counts, max_difference=max(differences, default=0.0))
        again = (
            f"{count_of(fleet.plans, 'plan')} made again, of which {fleet.plans_changed:,} differ"
        )
        summary.rows.append(("Assignments", f"{fleet.assignments:,}; {again}"))
        breaches = list(fleet.breaches.values())
        summary.data["broken"] = [msgspec.structs.asdict(breach) for breach in breaches]
        summary.alerts[:0] = breach_alerts(breaches)
        if fleet.setup and replay.history:
            Debrief(fleet.setup, replay.history).add_to(summary)
            if len(parts) > 1:  # at the report's end, or they would bury the map
                summary.tables[CONTROLLERS] = [["Vehicle", "Replay"], *map(list, own_rows)]
                summary.rows[:] = [row for row in summary.rows if row not in own_rows]
    if replay.skipped:
        summary.rows.append(("Skipped", counted(replay.skipped)))
    if replay.cut:
        summary.rows.append(("File", "cut short or damaged; replayed up to there"))
    return summary


def _summarise(file: str, name: str, rerun: Rerun) -> Summary:
    names = rerun.loop.problem.measurement_names
    missing = {name: rerun.missing[name] for name in names if name in rerun.missing}
    data: dict[str, Any] = {
        "name": name,
        "steps": rerun.steps,
        "runs": rerun.runs,
        "statuses": dict(rerun.statuses),
        "missing": missing,
        "unconfirmed": rerun.unconfirmed,
    }
    rows = [("Steps", counted(rerun.statuses) or "none"), ("Runs", str(rerun.runs))]
    if missing:
        lacking = (f"{name} in {count_of(steps, 'step')}" for name, steps in missing.items())
        rows.append(("Missing readings", ", ".join(lacking)))
    if rerun.last:
        data["last_command"] = rerun.last.step.command.u.tolist()
        mean, worst = rerun.seconds / rerun.steps, rerun.slowest
        data["step_seconds"] = {"mean": mean, "worst": worst}
        rows.append(("Time per step", f"mean {mean * 1e6:,.0f} us, worst {worst * 1e6:,.0f} us"))
    if surprises := [moment.surprise for moment in rerun.kept if moment.surprise is not None]:
        data["prediction_error"] = errors = [_usual_size(one) for one in np.transpose(surprises)]
        sizes = ", ".join("unknown" if math.isnan(error) else f"{error:.2g}" for error in errors)
        rows.append(
            ("Prediction error", f"one step ahead: 95% within {sizes} ({', '.join(names)})")
        )
    summary = Summary(f"{name}: replay of {file}", rows, data)
    _add_model_check(summary, rerun)
    if rerun.unconfirmed:
        why = "their run began in an earlier file, with an estimate and a plan that this one lacks"
        rows.append(("Not confirmed", f"{count_of(rerun.unconfirmed, 'step')}; {why}"))
    if rerun.max_difference is not None:
        data["max_difference"] = rerun.max_difference
        largest = f"at most {rerun.max_difference:.3g}, at t = {rerun.worst_at:.10g}"
        same = f"none: every {'other ' if rerun.unconfirmed else ''}command is as recorded"
        rows.append(("Difference", largest if rerun.max_difference else same))
    return summary


def _add_model_check(summary: Summary, rerun: Rerun) -> None:
    check, names = rerun.model_check, ", ".join(rerun.loop.problem.measurement_names)
    summary.data["model_check"] = check and {
        "seconds": check.seconds,
        "error": check.errors.tolist(),
        "error_refitted": check.refitted.tolist(),
        "wrong": check.is_wrong,
        "faults": list(check.faults),
    }
    if not check:
        why = "that needs a constant, linear model, and enough steps whose true commands are known"
        summary.rows.append(("Model", f"not checked; {why}"))
        return
    ahead = f"{check.seconds:g} s ahead"
    summary.rows.append(("Model error", f"{ahead}: rms {numbers(check.errors, 2)} ({names})"))
    if check.is_wrong:
        why = "; ".join(check.faults) or (
            f"{ahead} it is off by {numbers(check.errors, 2)}, and with other entries or another "
            f"delay by {numbers(check.refitted, 2)}"
        )
        summary.alerts.append(("WRONG MODEL", f"{why}; correct it with `opora fit`"))


def _usual_size(errors: Array) -> float:
    """NaN for a reading that never came."""
    known = np.abs(errors[~np.isnan(errors)])
    return float(np.percentile(known, 95)) if len(known) else math.nan


class ReplayTable:
    """Writes one CSV row per step, as the replay goes."""

    def __init__(self, file: TextIO) -> None:
        self._writer, self._plant = csv.writer(file, lineterminator="\n"), ""

    def add(self, rerun: Rerun, moment: Moment) -> None:
        problem, sample, command = rerun.loop.problem, moment.step.sample, moment.step.command
        if not self._plant:
            self._plant = problem.name
            self._write_header(problem.measurement_names, problem.input_names)
        elif self._plant != problem.name:
            raise InputError("--csv: the recording has several plants; choose one with --plant")
        readings = [math.nan] * len(problem.scenario.C) if sample.y is None else sample.y.tolist()
        y = ["" if math.isnan(value) else value for value in readings]
        recorded = [""] * len(command.u) if moment.recorded is None else moment.recorded.tolist()
        outcome = [command.status, command.cost, command.pivots]
        self._writer.writerow([moment.t, *y, *command.u.tolist(), *recorded, *outcome])

    def finish(self, replay: Replay) -> None:
        """With no steps there is still a header. It has a plant's columns if there is just one."""
        if self._plant:
            return
        problems = [rerun.loop.problem for rerun in replay.plants.values()]
        if len(problems) == 1:
            self._write_header(problems[0].measurement_names, problems[0].input_names)
        else:
            self._write_header((), ())

    def _write_header(self, measured: Sequence[str], inputs: Sequence[str]) -> None:
        names = ["t", *measured, *inputs, *(f"recorded {name}" for name in inputs)]
        self._writer.writerow(map(as_text, [*names, "status", "cost_to_go", "pivots"]))


def replay_pictures(replay: Replay) -> Iterator["Picture"]:
    if replay.flight:
        yield track_picture(replay.flight)
    if replay.fleet and replay.fleet.setup and replay.history:
        from controller.report.debrief_pictures import debrief_pictures

        yield from debrief_pictures(replay.fleet.setup, replay.history)
    for name, rerun in replay.plants.items():
        is_one_of_many = (
            replay.history and name in replay.history.reports and len(replay.plants) > 1
        )
        if rerun.kept and not is_one_of_many:  # `--plant` draws one vehicle's controller
            prefix = f"{name}: " if len(replay.plants) > 1 else ""
            yield from (p._replace(title=prefix + p.title) for p in _pictures(rerun))


def _pictures(rerun: Rerun) -> Iterator["Picture"]:
    from controller.report.page import Picture
    from controller.report.trajectories import work_picture

    problem, steps = rerun.loop.problem, [moment.step for moment in rerun.kept]
    t = np.array([moment.played for moment in rerun.kept])
    thinned = f" One step in {rerun.stride:,} is shown." if rerun.stride > 1 else ""
    names = problem.measurement_names

    y = _with_gaps([step.sample.y for step in steps], len(problem.scenario.C))
    caption = "As the controller got them. Time counts from the start, one run after another."
    yield Picture("Measurements", caption + thinned, _per_measurement(names, t, y))
    if problem.estimation:
        errors = _with_gaps([moment.surprise for moment in rerun.kept], len(problem.scenario.C))
        errors[1:][np.diff(t) > gap_threshold(t)] = np.nan
        caption = (
            "Each measurement less the model's prediction from the one before, except across gaps. "
            "Where the true inputs are unknown, their effect is part of this error."
        )
        yield Picture("Prediction error", caption + thinned, _per_measurement(names, t, errors))

    if check := rerun.model_check:
        caption = (
            "The model's prediction less the measurement. Each curve starts from the estimate, "
            f"and runs {check.seconds:g} s on the true commands alone."
        )
        yield Picture("Model error", caption, _per_measurement(names, check.t, check.misses))

    caption = "Each answers a recorded state. Replayed commands do not act on the states."
    yield Picture("Commands", caption + thinned, _commands(rerun, t))

    pivots, seconds = np.array([(step.command.pivots, step.seconds) for step in steps]).T
    yield work_picture(t, pivots, seconds, [step.command.status for step in steps])


def _with_gaps(rows: list[Array | None], width: int) -> Array:
    absent = np.full(width, np.nan)
    return np.array([absent if row is None else row for row in rows])


def _per_measurement(names: Sequence[str], t: Array, table: Array) -> "Figure":
    from controller.report.page import BLUE, panels
    from controller.report.trajectories import MOST_PANELS

    names = names[:MOST_PANELS]
    figure, axes = panels(len(names), 2 if len(names) % 3 else 3, 1.7)
    for name, axis, values in zip(names, axes, table.T, strict=False):
        times, line = broken_at_gaps(t, values)
        axis.plot(times, line, color=BLUE, linewidth=0.9)
        known = np.pad(np.isfinite(line), 1)
        alone = known[1:-1] & ~known[:-2] & ~known[2:]  # a line would not show these
        axis.plot(times[alone], line[alone], ".", color=BLUE, markersize=2)
        axis.set_ylabel(name)
    return figure


def _commands(rerun: Rerun, t: Array) -> "Figure":
    from controller.report.page import BLUE, ORANGE, add_legend, panels
    from controller.report.trajectories import MOST_PANELS

    problem = rerun.loop.problem
    names = problem.input_names[:MOST_PANELS]
    given = _with_gaps([moment.recorded for moment in rerun.kept], problem.model.inputs)
    ours = np.array([moment.step.command.u for moment in rerun.kept])
    figure, axes = panels(len(names), 1 if len(names) < 5 else 2, 1.25)
    for name, axis, recorded, replayed in zip(names, axes, given.T, ours.T, strict=False):
        if rerun.max_difference is not None:
            axis.step(t, recorded, where="post", color=ORANGE, linewidth=2.4, label="recorded")
        axis.step(
            *broken_at_gaps(t, replayed), where="post", color=BLUE, linewidth=1, label="replayed"
        )
        axis.set_ylabel(name)
    add_legend(figure)
    return figure
