"""The pictures of a plan, and of a run beside its plan."""

from collections.abc import Iterator
from textwrap import fill, shorten
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from controller.feedback.open_loop import Plan
from controller.problem.constraints import LinearConstraint
from controller.problem.problem import Problem
from controller.report.limit_lines import draw_limit, draw_limits_on, open_up_near_bound, rows_apart
from controller.report.page import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    Picture,
    add_legend,
    count_in_hours,
    panels,
)
from controller.report.tracking import unit_of
from controller.report.wording import if_cut
from plant.arrays import Array
from plant.models.linear import LinearModel

if TYPE_CHECKING:
    from controller.design.control_improvement import Trajectory
    from controller.runtime.simulation.closed_loop import Run

MOST_PANELS = 24
_LABEL_WIDTH = 24
_ALONE = {"color": BLUE}
_CLOSED = {"color": BLUE, "label": "closed loop"}
_OPEN = {"color": GREY, "label": "open-loop plan", "linestyle": "--", "linewidth": 1.1}

Curves = list[tuple["Run | Plan | Trajectory", dict[str, Any]]]


def plan_pictures(problem: Problem, best: Plan) -> Iterator[Picture]:
    yield from _motion(problem, [(best, _ALONE)], problem.target, best.t[-1])


def compared_pictures(
    problem: Problem, given: "Trajectory", best: "Trajectory"
) -> Iterator[Picture]:
    curves: Curves = [(given, _OPEN | {"label": "yours"}), (best, _ALONE | {"label": "improved"})]
    yield from _motion(problem, curves, problem.target, best.t[-1])


def run_pictures(run: "Run", best: Plan | None) -> Iterator[Picture]:
    problem = run.problem
    curves: Curves = [(best, _OPEN), (run, _CLOSED)] if best else [(run, _ALONE)]
    yield from _motion(problem, curves, run.target, run.arrival, run)
    if np.isnan(run.pivots).any():  # a plant over MQTT is not told
        return
    if len(run.support) and not (problem.recedes or problem.cost.is_quadratic):
        caption = (
            "The support columns mark where the plan switches. A disturbance slides them along; "
            "one that meets the diagonal has been applied, and another takes its place."
        )
        yield Picture("How the support moves", caption, _support(run))
    yield work_picture(run.t[:-1], run.pivots, run.seconds, run.status)


def _motion(
    problem: Problem, curves: Curves, target: LinearConstraint, due: float, run: "Run | None" = None
) -> Iterator[Picture]:
    t, states = curves[-1][0].t, np.eye(problem.model.states)
    drawn = states
    if problem.track:
        outputs = problem.track.C
        reference = run.reference if run else None
        if reference is None:
            reference = problem.track.reference.sample(t)
        caption = "Each output against its reference." + if_cut(MOST_PANELS, len(outputs))
        yield Picture("Outputs", caption, _outputs(problem, curves, outputs, reference))
        states = states[~(states[:, None] == outputs).all(axis=2).any(axis=1)]
        drawn = np.vstack([states, outputs])
    if len(states):
        title = "States" if len(states) == problem.model.states else "Other states"
        caption = "The plant's true state." + if_cut(MOST_PANELS, len(states))
        yield Picture(title, caption, _states(problem, curves, states, target, due))
    caption = "Each is held for one period." + if_cut(MOST_PANELS, problem.model.inputs)
    yield Picture("Controls", caption, _controls(problem, curves))
    if rows := rows_apart(problem, drawn):
        caption = "The limits that the pictures above cannot show." + if_cut(MOST_PANELS, len(rows))
        yield Picture("Limits", caption, _limits(problem, curves, rows[:MOST_PANELS], run))
    if problem.signals:
        caption = "Each is read as a period starts." + if_cut(MOST_PANELS, len(problem.signals))
        yield Picture("Signals", caption, _signals(problem, t))
    if problem.model.states > 1 and not problem.recedes:
        yield Picture("Phase planes", "From the circle to the cross.", _phases(problem, curves))


def _label(problem: Problem, name: str, weights: Array | None = None) -> str:
    unit = problem.units.get(name) if weights is None else unit_of(problem, weights)
    return f"{name} ({unit})" if unit else name


def _draw_quantity(axis: Any, problem: Problem, curves: Curves, weights: Array) -> None:
    for curve, style in curves:
        axis.plot(curve.t, curve.x @ weights, **style)
    axis.set_ylabel(fill(_label(problem, problem.describe_row(weights), weights), _LABEL_WIDTH))


def _finished(figure: Figure, t: Array) -> Figure:
    add_legend(figure)
    count_in_hours(figure, t[-1] - t[0])
    return figure


def _outputs(problem: Problem, curves: Curves, outputs: Array, reference: Array) -> Figure:
    t, outputs = curves[-1][0].t, outputs[:MOST_PANELS]
    figure, axes = panels(len(outputs), 1 if len(outputs) < 4 else 2, 2.0)
    for weights, wanted, axis in zip(outputs, reference.T, axes, strict=False):
        axis.plot(t, wanted, color=GREEN, linestyle="--", linewidth=1.2, label="reference")
        _draw_quantity(axis, problem, curves, weights)
        draw_limits_on(axis, problem, weights, t)
    return _finished(figure, t)


def _states(
    problem: Problem, curves: Curves, states: Array, target: LinearConstraint, due: float
) -> Figure:
    t, states = curves[-1][0].t, states[:MOST_PANELS]
    across = 2 if len(states) % 3 else 3
    if problem.recedes and len(states) < 4:  # so that events line up with those of the controls
        across = 1
    figure, axes = panels(len(states), across, 1.7)
    for weights, axis in zip(states, axes, strict=True):
        _draw_quantity(axis, problem, curves, weights)
        for row, factor in [] if problem.recedes else target.rows_on(weights):
            for bound in filter(np.isfinite, (target.lower[row], target.upper[row])):
                axis.plot(due, bound / factor, "o", color=GREEN, markersize=5, label="target")
        draw_limits_on(axis, problem, weights, t)
    return _finished(figure, t)


def _controls(problem: Problem, curves: Curves) -> Figure:
    names = problem.input_names[:MOST_PANELS]
    figure, axes = panels(len(names), 1 if len(names) < 5 else 2, 1.25 if len(names) > 2 else 1.6)
    whole = t = curves[-1][0].t
    if problem.input.vary and not problem.recedes:  # past the horizon a formula may break down
        t = t[: problem.horizon.steps + 1]
    bounds = problem.input.bounds(t[:-1])
    for i, (name, axis) in enumerate(zip(names, axes, strict=True)):
        for curve, style in curves:
            draw_held(axis, curve.t, curve.u[:, i], **style)
        shown = axis.get_ylim()
        for bound in bounds:
            if np.abs(bound[:, i] - np.mean(shown)).min() < 3 * np.ptp(shown):
                draw_held(axis, t, bound[:, i], color=RED, linestyle=":", label="bound", zorder=1)
        axis.set_ylabel(_label(problem, name))
    return _finished(figure, whole)


def _limits(problem: Problem, curves: Curves, rows: list[int], run: "Run | None") -> Figure:
    t, limits = curves[-1][0].t, problem.limits
    figure, axes = panels(len(rows), 1 if len(rows) < 4 else 2, 1.8)
    for row, axis in zip(rows, axes, strict=True):
        H, D = limits.H[row], limits.D[row]
        for curve, style in curves:
            if problem.limit_at_start[row] or row in problem.limit_formulas:
                u = run.applied if run and curve is run else curve.u
                times = curve.t[:-1] if problem.limit_at_start[row] else curve.t[1:]
                axis.plot(times, problem.limit_values(curve.x, u)[:, row], **style)
            else:
                axis.plot(curve.t, curve.x @ H, **style)
        draw_limit(axis, problem, row, t, axis.get_ylim())
        if row in problem.limit_formulas:
            open_up_near_bound(axis, limits.lower[row], limits.upper[row])
        axis.set_title(shorten(problem.describe_limit(row), 70), loc="left", fontsize="medium")
        axis.set_ylabel(_label(problem, f"row {row + 1}", np.append(H, D)))
    return _finished(figure, t)


def _signals(problem: Problem, t: Array) -> Figure:
    names, ends = problem.signals.names[:MOST_PANELS], problem.signals.ends()
    figure, axes = panels(len(names), 1 if len(names) < 5 else 2, 1.1)
    for name, axis in zip(names, axes, strict=True):
        with np.errstate(all="ignore"):
            values = np.broadcast_to(problem.signals.value(name, t[:-1]), len(t) - 1)
        draw_held(axis, t, values.astype(float), color=ORANGE)
        if ends.get(name, np.inf) < t[-1]:
            axis.axvspan(max(ends[name], t[0]), t[-1], color=RED, alpha=0.1, label="no forecast")
        axis.set_ylabel(_label(problem, name))
    return _finished(figure, t)


def draw_held(axis: Any, t: Array, values: Array, **style: Any) -> None:
    axis.plot(t, np.append(values, values[-1]), drawstyle="steps-post", **style)


def _states_in_each_slope(problem: Problem) -> Array:
    model = problem.model
    if isinstance(model, LinearModel):
        return model.A.at(0.0)
    return np.array([[s in one.used for s in range(model.states)] for one in model.formulas])


def _phases(problem: Problem, curves: Curves) -> Figure:
    """Each state against its own derivative, where that is a state too."""
    pairs: list[tuple[int, int]] = []
    for s, row in enumerate(_states_in_each_slope(problem)):
        if np.count_nonzero(row) == 1 and not row[s] and all(s not in pair for pair in pairs):
            pairs.append((s, int(np.flatnonzero(row)[0])))
    pairs = pairs or [(s, s + 1) for s in range(0, problem.model.states - 1, 2)]
    figure, axes = panels(len(pairs[:6]), 3, 3.2, share_x=False)
    for (across, up), axis in zip(pairs, axes, strict=False):
        for curve, style in curves:
            axis.plot(curve.x[:, across], curve.x[:, up], **style)
        x = curves[-1][0].x
        axis.plot(x[0, across], x[0, up], "o", color=BLUE, fillstyle="none")
        axis.plot(x[-1, across], x[-1, up], "x", color=GREEN, markersize=8, markeredgewidth=2)
        axis.set_xlabel(_label(problem, problem.state_names[across]))
        axis.set_ylabel(_label(problem, problem.state_names[up]))
    add_legend(figure)
    return figure


def _support(run: "Run") -> Figure:
    figure, (axis,) = panels(1, 1, 3.2)
    when, inputs, times = run.support.T
    axis.plot(run.t[[0, -1]], run.t[[0, -1]], color=GREY, linewidth=0.8)
    for i, name in enumerate(run.problem.input_names[:MOST_PANELS]):
        axis.plot(when[inputs == i], times[inputs == i], ".", markersize=4, label=f" {name}")
    axis.set_ylabel("time of the support column (s)")
    add_legend(figure)
    return figure


def work_picture(t: Array, pivots: Array, seconds: Array, status: list[str]) -> Picture:
    figure, (top, bottom) = panels(2, 1, 1.6)
    statuses = np.array(status)
    for name, colour in (("optimal", BLUE), ("relaxed", ORANGE), ("fallback", RED), ("done", GREY)):
        if (chosen := statuses == name).any():
            top.plot(t[chosen], pivots[chosen], ".", color=colour, markersize=4, label=name)
            bottom.plot(t[chosen], seconds[chosen] * 1e6, ".", color=colour, markersize=4)
    top.set_ylabel("pivots")
    top.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    bottom.set(ylabel="time per step (\N{MICRO SIGN}s)", yscale="log")
    bottom.set_ylim(10 ** np.floor(np.log10(seconds.min() * 1e6)), max(seconds.max() * 2e6, 100))
    bottom.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    bottom.minorticks_off()
    caption = "Timed inside the loop, where other work between steps leaves the caches cold."
    return Picture("Work per step", caption, _finished(figure, t))
