"""A fit's summary and pictures."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from controller.identification.fitting import ProblemFit
from controller.identification.kinematics import AXES
from controller.identification.multirotor import is_multirotor
from controller.report.summary import Summary, numbers
from controller.report.wording import count_of, first_of, if_cut
from controller.runtime.replay.responses import LoggedResponse
from plant.arrays import AnyArray, Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from controller.report.page import Picture

_ROUGH = 0.1  # a drag or a gain whose 95% interval reaches further than this
_USUAL_GAINS = 0.5, 1.6
_WORSE = 1.3  # times the held-out error of the problem as it was
_MOST_SHOWN = 8


def summarise_fit(
    file: str, fit: ProblemFit, logged: LoggedResponse, written: Path | None
) -> Summary:
    problem, model, response = fit.problem, fit.model, fit.response
    used = f"{round(response.seconds, 2):,g} s, {count_of(len(response.t), 'measurement')}"
    lost = "".join(
        f"; left out {seconds:.3g} s {why}" for why, seconds in response.left_out.items()
    )
    data: dict[str, Any] = {
        "name": problem.name,
        "output": written and str(written),
        "A": fit.fitted.linear_model.A.constant.tolist(),
        "B": fit.fitted.linear_model.B.constant.tolist(),
        "delay": fit.fitted.input.delay,
        "dead_time": float(model.dead_time),
        "lag": float(model.lag),
        "noise": model.noise.tolist(),
        "uncertainty": {
            "A": (2 * model.A_error).tolist(),
            "B": (2 * model.B_error).tolist(),
            "delay": 2 * float(model.delay_error),
        },
        "not_fitted": model.doubts,
        "seconds": response.seconds,
        "left_out": response.left_out,
    }
    summary = Summary(f"{problem.name}: fit to {file}", [("Log", used + lost)], data)
    summary.alerts.extend(_not_fitted(fit))
    (_add_axes if is_multirotor(problem) else _add_entries)(summary, fit)
    _add_delay(summary, fit)
    _add_noise(summary, fit)
    _add_held_out(summary, fit)
    notes = logged.notes + _notes(fit, written)
    summary.rows.extend(("Note", note) for note in notes)
    if fit.setpoints.caution:
        summary.alerts.append(("CAUTION", fit.setpoints.caution))
    summary.alerts.extend(("CAUTION", text) for text in model.cautions)
    data.update(notes=notes, warnings=[text for _, text in summary.alerts])
    return summary


def _not_fitted(fit: ProblemFit) -> Iterator[tuple[str, str]]:
    is_copied = dict(zip(AXES, np.isinf(np.diag(fit.model.A_error)[3:]), strict=False))
    for what, why in fit.model.doubts.items():
        if is_copied.get(what):
            yield "NOT FITTED", f"{what} is copied from the other horizontal axis: {why}"
        elif not (fit.setpoints.integrates and what in AXES):
            yield "NOT FITTED", f"{what} stays as it was: {why}"


def _axis_words(axis: str, value: float, margin: float) -> str:
    if math.isnan(margin):
        return f"{axis} {value:g} (kept)"
    if math.isinf(margin):
        return f"{axis} {value:.2f} (copied)"
    if not margin:
        return f"{axis} {value:g} (by the autopilot)"
    return f"{axis} {value:.2f} +/- {max(margin, 0.01):.2f}"


def _add_axes(summary: Summary, fit: ProblemFit) -> None:
    old, new, rough = fit.problem.linear_model, fit.fitted.linear_model, set()
    for key, unit, was, now, errors in (
        (
            "drag",
            " (1/s)",
            -old.A.constant[3:, 3:],
            -new.A.constant[3:, 3:],
            fit.model.A_error[3:, 3:],
        ),
        ("gain", "", old.B.constant[3:], new.B.constant[3:], fit.model.B_error[3:]),
    ):
        values, margins = np.diag(now) + 0.0, 2 * np.diag(errors)
        summary.data[key], summary.data["uncertainty"][key] = values.tolist(), margins.tolist()
        words = map(_axis_words, AXES, values, margins)
        summary.rows.append(
            (key.title() + unit, f"{', '.join(words)}; was {numbers(np.diag(was))}")
        )
        rough |= set(np.flatnonzero(np.isfinite(margins) & (margins > _ROUGH)))
    is_free = not fit.setpoints.integrates
    summary.data["fitted"] = [is_free and axis not in fit.model.doubts for axis in AXES]
    summary.data["setpoint"] = fit.fitted.autopilot.setpoint
    gains = np.diag(new.B.constant[3:])[summary.data["fitted"]]
    if ((gains < _USUAL_GAINS[0]) | (gains > _USUAL_GAINS[1])).any():
        text = "a gain is far from 1; check that the log is in m, m/s and m/s^2"
        summary.alerts.append(("CAUTION", text))
    if rough:
        axes = " and ".join(AXES[k] for k in sorted(rough))
        mend = "more starts and stops, or calmer air, would narrow it"
        summary.alerts.append(("ROUGH", f"{axes}: uncertain by over {_ROUGH:g}; {mend}"))


def _add_entries(summary: Summary, fit: ProblemFit) -> None:
    for key, errors in (("A", fit.model.A_error), ("B", fit.model.B_error)):
        was, now = (getattr(p.model, key).constant for p in (fit.problem, fit.fitted))
        for i, j in np.argwhere(~np.isnan(errors)):
            words = f"{now[i, j]:g} +/- {2 * errors[i, j]:.2g}; was {was[i, j]:.4g}"
            summary.rows.append((f"{key}[{i + 1}][{j + 1}]", words))
    summary.data["offset"] = fit.model.offset.tolist()
    if fit.model.offset.any():
        fate = "added to" if "offset" in fit.changes["model"] else "not written to"
        summary.rows.append(("Steady push", f"{numbers(fit.model.offset)}; {fate} model.offset"))


def _add_delay(summary: Summary, fit: ProblemFit) -> None:
    model = fit.model
    words = f"{fit.fitted.input.delay:g} (kept)"
    if not math.isnan(model.lag):
        margin = f" +/- {2 * model.delay_error:.2g}" if model.delay_error else ""
        lag = f", of which about {model.lag:.2f} is lag" if model.lag >= 0.005 else ""
        words = f"{fit.fitted.input.delay:g}{margin}{lag}; was {fit.problem.input.delay:g}"
        if fit.timing.spacing:
            summary.alerts.append(("ROUGH", _slow_log_words(fit)))
        elif 2 * model.delay_error > fit.problem.horizon.period:
            text = "delay: uncertain by over a period; sharper steps of the command would narrow it"
            summary.alerts.append(("ROUGH", text))
    summary.rows.append(("Delay (s)", words))


def _slow_log_words(fit: ProblemFit) -> str:
    timing = fit.timing
    why = (
        f"a faster controller may have changed the commands between them; if so the delay is up to "
        f"{timing.margin:.2g} s longer, and if not its margin is "
        f"{2 * fit.model.delay_error - timing.margin:.2g} s"
    )
    if timing.is_sampled:
        why = "the commands changed between them, at times that the fit can only estimate"
    return f"delay: the rows are {timing.spacing:.2g} s apart, and {why}; log a row each period"


def _add_noise(summary: Summary, fit: ProblemFit) -> None:
    found, names = fit.model.noise, ", ".join(fit.problem.measurement_names)
    summary.rows.append(("Noise", f"{numbers(found, 2)} ({names})"))
    given, new = fit.problem.estimation, fit.fitted.estimation
    if not (given and new and (new.noise > 1.2 * found).any()):
        return
    is_kept = new.noise == given.noise
    if is_kept.all():
        why = "less is not safe if readings are filtered or repeated, or the model errs by more"
        summary.rows.append(("Noise kept", f"estimator.noise stays as it was; {why}"))
        return
    values = (f"{v:g} (kept)" if k else f"{v:g}" for v, k in zip(new.noise, is_kept, strict=True))
    why = "which leaves the estimator room for the model's own error"
    summary.rows.append(("Noise written", f"{', '.join(values)}, {why}"))


def _add_held_out(summary: Summary, fit: ProblemFit) -> None:
    windows, names = fit.windows, fit.problem.measurement_names
    errors, before = (windows.errors(fit.response, p) for p in (fit.held_out, fit.as_given))
    summary.data["held_out"] = {
        "seconds": windows.seconds,
        "predictions": len(windows.first),
        "error": errors.tolist(),
        "error_before": before.tolist(),
    }
    if not len(windows.first):
        summary.alerts.append(("UNTESTED", "no stretch of the log is long enough for a prediction"))
        return
    count = count_of(len(windows.first), "prediction")
    summary.rows.append(
        ("Held-out error", f"rms {windows.seconds:g} s ahead, in {count} ({', '.join(names)})")
    )
    summary.rows.append(("  fitted", numbers(errors, 2)))
    summary.rows.append(("  as it was", numbers(before, 2)))
    sizes = np.ma.masked_invalid(fit.response.y).std(axis=0).filled(np.nan)
    is_worse = (errors > _WORSE * before) & (errors > 0.25 * sizes)
    if is_multirotor(fit.problem):
        is_worse &= np.tile([axis not in fit.model.doubts for axis in AXES], 2)
    if is_worse.any():
        worse = first_of([name for name, bad in zip(names, is_worse, strict=True) if bad], 6)
        text = f"on held-out data the fit predicts {worse} worse than the problem did; log more"
        summary.alerts.append(("NO BETTER", text))


def _notes(fit: ProblemFit, written: Path | None) -> list[str]:
    notes, fitted = [fit.setpoints.note] if fit.setpoints.note else [], fit.fitted
    if fit.is_held.any():
        names = first_of([fitted.measurement_names[k] for k in np.flatnonzero(fit.is_held)], 6)
        notes.append(f"the sensor of {names} is slower than the log; its repeats were left out")
    if abs(fitted.scenario.delay - fitted.input.delay) > fitted.horizon.period:
        notes.append(
            f"simulation.delay is still {fitted.scenario.delay:g}; change it for `opora run` to "
            "simulate this plant"
        )
    return notes if written else [*notes, "nothing was written; add --output FILE.toml"]


def fit_pictures(fit: ProblemFit) -> Iterator["Picture"]:
    from controller.report.page import Picture

    cut = if_cut(_MOST_SHOWN, len(fit.problem.measurement_names))
    caption = (
        f"Each curve starts from the estimate, and runs {fit.windows.seconds:g} s on the logged "
        "commands alone. The fitted model was fitted without the stretch that it predicts."
    )
    yield Picture("Held-out prediction", caption + cut, _predictions(fit, as_errors=False))
    caption = "The same predictions, less what was measured. Gusts leave an error in any model."
    yield Picture("Prediction error", caption + cut, _predictions(fit, as_errors=True))
    yield Picture("Commands", "As the fit took them. Gaps were left out.", _commands(fit))


def _broken(t: Array, values: Array, before: AnyArray) -> tuple[Array, Array]:
    """With no line drawn up to the points at these places."""
    return np.insert(t, before, t[before]), np.insert(values, before, np.nan)


def _predictions(fit: ProblemFit, as_errors: bool) -> "Figure":
    from controller.report.page import BLUE, GREY, ORANGE, add_legend, panels

    t, y, names = fit.response.t, fit.response.y, fit.problem.measurement_names[:_MOST_SHOWN]
    figure, axes = panels(len(names), 2 if len(names) > 3 else 1, 1.9)
    if is_multirotor(fit.problem):  # each position beside its velocity
        axes = axes[::2] + axes[1::2]
    for k, (name, axis) in enumerate(zip(names, axes, strict=True)):
        if not as_errors:
            measured = _broken(t, y[:, k], np.flatnonzero(fit.response.starts))
            axis.plot(*measured, color=GREY, linewidth=2.6, alpha=0.5, label="measured")
        for predicted, colour, label in (
            (fit.as_given, ORANGE, "as it was"),
            (fit.held_out, BLUE, "fitted"),
        ):
            values = predicted[:, k] - y[:, k] if as_errors else predicted[:, k]
            line = _broken(t, values, fit.windows.first + 1)
            axis.plot(*line, color=colour, linewidth=1, label=label)
        axis.set_ylabel(name)
    add_legend(figure)
    return figure


def _commands(fit: ProblemFit) -> "Figure":
    from controller.report.page import BLUE, panels

    response, names = fit.response, fit.problem.input_names
    figure, axes = panels(len(names), 1 if len(names) < 5 else 2, 1.1)
    for name, axis, values in zip(names, axes, response.commands.T, strict=True):
        line = _broken(response.t, values, np.flatnonzero(response.starts))
        axis.step(*line, where="post", color=BLUE, linewidth=1)
        axis.set_ylabel(name)
    return figure
