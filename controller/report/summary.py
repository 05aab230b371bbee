"""Results as data for --json, and as rows of words for the terminal and the report."""

from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from controller.report.tracking import forecast_alerts, tracking_errors
from messaging.numbers import LARGEST_NUMBER
from plant.arrays import Array

if TYPE_CHECKING:
    from controller.feedback.open_loop import Plan
    from controller.problem.problem import Problem
    from controller.runtime.simulation.closed_loop import Run

_MOST_SWITCHES_SHOWN = 12


@dataclass(frozen=True)
class Summary:
    title: str
    rows: list[tuple[str, str]]
    data: dict[str, Any]
    tables: dict[str, list[list[str]]] = field(default_factory=dict)  # for the report's end
    alerts: list[tuple[str, str]] = field(default_factory=list)  # rows that go first, and stand out


def numbers(values: Any, digits: int = 4) -> str:
    return ", ".join(f"{value + 0.0:.{digits}g}" for value in values)


def counted(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items())


def step_times(seconds: Array) -> tuple[str, dict[str, float]]:
    times = {"mean": seconds.mean(), "median": np.median(seconds), "worst": seconds.max()}
    words = ", ".join(f"{name} {value * 1e6:,.0f} us" for name, value in times.items())
    return words, {name: float(value) for name, value in times.items()}


def limit_alert(broken: dict[str, Any], whose: str = "", more: str = "") -> tuple[str, str]:
    """`broken` has the fields of a `BrokenLimit`."""
    where = f"{whose}: " if whose else ""
    return "STRICT LIMIT BROKEN", f"{where}row {broken['row']}: {_in_words(broken)}{more}"


def summarise_run(run: "Run") -> Summary:
    problem = run.problem
    rows = [("Cost", f"{run.cost:.6g}"), ("Final state", numbers(run.x[-1], 3))]
    error_rows, errors = tracking_errors(problem, run.tracking_error)
    rows += error_rows
    if len(problem.target) and not problem.recedes:
        rows += [("Target miss", words) for words in _target_misses(run) or ["0"]]
        if problem.hold and run.t[-1] > run.arrival + problem.horizon.period / 2:
            rows += [("Miss at the end", words) for words in _final_misses(run) or ["0"]]
    if len(problem.limits):
        rows.append(("Limit violation", f"{run.limit_violation:.3g} at worst"))
    rows.append(("Steps", counted(run.statuses)))
    if "relaxed" in run.status:
        rows.append(_first_relaxed(run))
    broken = [asdict(limit) for limit in run.broken_limits]
    data = {
        "name": problem.name,
        "cost": run.cost,
        "final_state": run.x[-1].tolist(),
        "steps": len(run.u),
        "statuses": run.statuses,
        "miss": run.miss.tolist(),
        "final_miss": run.target.miss(run.x[-1]).tolist(),
        "tracking_error": errors,
        "limit_violation": run.limit_violation,
        "broken_limits": broken,
        "past_forecast": run.past_forecast,
    }
    if not np.isnan(run.pivots).any():  # a plant over MQTT is not told
        data["pivots"], (timing, data["step_seconds"]) = (
            int(run.pivots.sum()),
            step_times(run.seconds),
        )
        rows.append(
            ("Pivots per step", f"mean {run.pivots.mean():.2g}, most {run.pivots.max():.0f}")
        )
        rows.append(("Time per step", timing))
    title = f"{problem.name}: closed loop over {run.t[-1]:g} s"
    alerts = [*map(limit_alert, broken), *forecast_alerts(problem, run.past_forecast)]
    return Summary(title, rows, data, alerts=alerts)


def _target_misses(run: "Run") -> list[str]:
    problem, miss, when = run.problem, run.miss, f"at {run.arrival:g} s"
    if run.arrival > run.t[-1] + problem.horizon.period / 2:
        when += ", which the run did not reach"
    return [
        f"{abs(miss[row]):.3g} in {problem.describe_row(problem.target.H[row])} {when}"
        for row in run.missed_rows
    ]


def _final_misses(run: "Run") -> list[str]:
    from controller.runtime.simulation.broken_limits import rounding

    miss = np.abs(run.target.miss(run.x[-1]))
    return [
        f"{miss[row]:.3g} in {run.problem.describe_row(run.target.H[row])} at {run.t[-1]:g} s"
        for row in np.flatnonzero(miss > rounding(run.problem, run.target, run.x))
    ]


def _first_relaxed(run: "Run") -> tuple[str, str]:
    """A plan may miss a row with a penalty by choice, and its status does not say which it was."""
    when = f"first at {run.t[run.status.index('relaxed')]:g} s"
    if np.isinf([*run.problem.target.penalty, *run.problem.limits.penalty]).all():
        return "Out of reach", when
    return "Planned to miss", f"{when}; a row was cheaper to miss, or could not be met"


def combined(title: str, parts: list[Summary], **data: Any) -> Summary:
    """Several plants under one title. A single plant's figures also stand at the top level."""
    plants = {part.data["name"]: part.data for part in parts}
    if len(parts) == 1:
        return replace(parts[0], data=parts[0].data | data | {"plants": plants})
    rows = [(f"{part.data['name']}: {k.lower()}", text) for part in parts for k, text in part.rows]
    steps = sum(part.data["steps"] for part in parts)
    alerts = [(k, f"{part.data['name']}: {text}") for part in parts for k, text in part.alerts]
    return Summary(title, rows, {"steps": steps, **data, "plants": plants}, alerts=alerts)


def summarise_runs(runs: list["Run"]) -> Summary:
    parts = [summarise_run(run) for run in runs]
    broken = [
        {"plant": part.data["name"], **limit}
        for part in parts
        for limit in part.data["broken_limits"]
    ]
    return combined(f"{len(runs)} plants", parts, broken_limits=broken)


def summarise_plan(problem: "Problem", best: "Plan", duration: float | None) -> Summary:
    """`duration` is one that would make an infeasible plan feasible."""
    error_rows, errors = tracking_errors(problem, _planned_error(problem, best))
    data: dict[str, Any] = {
        "name": problem.name,
        "status": best.status,
        "cost": best.cost,
        "steps": len(best.u),
        "pivots": best.pivots,
        "final_state": best.x[-1].tolist(),
        "multipliers": best.multipliers.tolist(),
        "switching_times": [times.tolist() for times in best.switching_times],
        "residual": best.residual,
        "gap": best.gap,
        "local": best.local,
        "stationarity": best.stationarity,
        "tracking_error": errors,
        "past_forecast": list(best.past_forecast),
        "warnings": list(best.warnings),
    }
    alerts = forecast_alerts(problem, best.past_forecast)
    alerts += [("CHECK THE PLAN", warning) for warning in best.warnings]
    if best.status == "infeasible":
        misses = _misses(problem, best)
        rows = [(f"{miss['kind'].title()} row {miss['row']}", _in_words(miss)) for miss in misses]
        rows += [*error_rows, ("Mend", _advice(problem, duration))]
        data |= {"misses": misses, "feasible_duration": duration}
        verdict = "no feasible plan found" if best.local else "infeasible"
        return Summary(f"{problem.name}: {verdict}; the nearest miss", rows, data, alerts=alerts)

    rows = [("Cost", f"{best.cost:.9g}"), ("Final state", numbers(best.x[-1], 3)), *error_rows]
    rows += [_input_row(problem, best, i) for i in range(problem.model.inputs)]
    if len(problem.target):
        rows.append(("Multipliers", numbers(best.multipliers)))
    residual = data["residual"]
    if best.local:
        rows.append(("Residuals", f"rows and plant {residual:.1e}, cost {best.stationarity:.1e}"))
        rows.append(("Optimum", "local: the best from several starts, and a better one may exist"))
    else:
        rows.append(("Proof", f"residual {residual:.1e}, duality gap {best.gap:.1e}"))
    rows.append(("Pivots", f"{best.pivots} from the empty support"))
    span = f"{best.t[-1]:g} s"
    if problem.horizon.endless:
        span = f"an infinite horizon, shown for {span}"
    return Summary(
        f"{problem.name}: {'locally ' * best.local}optimal plan over {span}",
        rows,
        data,
        alerts=alerts,
    )


def _planned_error(problem: "Problem", best: "Plan") -> Array | None:
    from controller.problem.constraints import whole_turns

    if not problem.track:
        return None
    outputs, wanted = best.x @ problem.track.C.T, problem.track.reference.sample(best.t)
    turns = whole_turns(outputs, wanted, wanted, problem.angles.turns(problem.track.C))
    return np.asarray(outputs + turns - wanted)


def _input_row(problem: "Problem", best: "Plan", i: int) -> tuple[str, str]:
    name, times = problem.input_names[i], best.switching_times[i]
    if problem.recedes or problem.cost.effort[i]:  # it moves all the time
        least, most = numbers([best.u[:, i].min()]), numbers([best.u[:, i].max()])
        return f"{name} ranges", f"from {least} to {most} {problem.units.get(name, '')}".rstrip()
    more = len(times) - _MOST_SWITCHES_SHOWN
    shown = numbers(times[:_MOST_SWITCHES_SHOWN]) + " s" + (f" and {more} more" * (more > 0))
    return f"{name} switches", f"at {shown}" if len(times) else "never"


def _advice(problem: "Problem", duration: float | None) -> str:
    if duration:
        return f"duration = {duration:.12g} would do"
    if problem.horizon.endless:
        return "an infinite horizon needs a reference that the bounds and limits let it hold"
    if problem.recedes:
        return "widen the input bounds or the limits, or change the start or the reference"
    if problem.is_nonlinear:
        return "lengthen the duration, or widen the input bounds, the target or the limits"
    return "no duration tried would do; widen the input bounds, the target or the limits"


def _misses(problem: "Problem", best: "Plan") -> list[dict[str, Any]]:
    """Each missed row's worst miss."""
    target = problem.target
    x_rounding, u_rounding = (1e-9 * np.abs(values).max(axis=0) for values in (best.x, best.u))
    found = [
        ("target", row, problem.describe_row(target.H[row]), miss, best.t[-1])
        for row, miss in enumerate(target.miss(best.x[-1]))
        if abs(miss) > np.abs(target.H[row]) @ x_rounding
    ]
    found += [
        ("limit", row, problem.describe_limit(row), miss, best.t[k])
        for row, k, miss in problem.worst_limit_misses(best.x, best.u, x_rounding, u_rounding)
    ]
    return [
        {"kind": kind, "row": row + 1, "quantity": quantity, "miss": float(miss), "t": float(t)}
        for kind, row, quantity, miss, t in found
    ]


def _in_words(miss: dict[str, Any]) -> str:
    if abs(miss["miss"]) > LARGEST_NUMBER / 2:
        return f"{miss['quantity']} has no value within range at {miss['t']:g} s"
    side = "above its upper" if miss["miss"] > 0 else "below its lower"
    return f"{miss['quantity']} misses by {abs(miss['miss']):.6g}, {side} bound, at {miss['t']:g} s"
