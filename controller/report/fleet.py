"""A simulated fleet's flight, in figures."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import msgspec

from controller.report.breaches import breach_alerts
from controller.report.mission import coverage_data, coverage_rows, link_rows
from controller.report.summary import Summary, limit_alert
from controller.report.wording import count_of, first_of
from controller.runtime.simulation.fleet_run import FleetRun, Served
from controller.runtime.simulation.flight_rules import Encounter, FlightRules

_MOST_TASKS = 12  # that a summary names as not done


def summarise_fleet(run: FleetRun, rules: FlightRules) -> Summary:
    served = run.served()
    completed = run.completed()
    separation = next(iter(rules.encounters), None)
    breaches, least = rules.breaches(), rules.endurance_left.min(axis=0).tolist()
    margins = {
        name: left for name, left in zip(run.setup.airframes, least, strict=True) if left < math.inf
    }
    wanted = [name for name, record in run.tasks.items() if record.stage != "cancelled"]
    coverage = {name: run.coverage(name) for name, record in run.tasks.items() if record.sweep}
    radio, radio_rows = _radio(run, rules)
    rows = [
        *_overview(run, wanted, completed),
        *_distances(served, separation),
        *_margins(margins),
        *radio_rows,
        *coverage_rows(coverage),
        *_not_done(run, wanted, completed),
    ]
    broken = [
        {"plant": name, **asdict(limit)}
        for name, limits in run.broken_limits.items()
        for limit in limits
    ]
    data = {
        "name": run.setup.mission.name,
        "tasks": len(wanted),
        "completed": len(completed),
        "seconds": float(run.t[-1]),
        "lost": run.losses,
        "separation": separation.metres if separation else None,
        "visits": [one._asdict() | {"off": float(one.off[1])} for one in served],
        "stages": {name: record.stage for name, record in run.tasks.items()},
        "broken_limits": broken,
        "clearance": run.setup.mission.fleet.clearance,
        "endurance_left": margins,
        "broken": [msgspec.structs.asdict(breach) for breach in breaches],
        **radio,
        "areas": {name: coverage_data(own) for name, own in coverage.items()},
    }
    alerts = breach_alerts(breaches)
    alerts += [limit_alert(limit, whose=limit["plant"]) for limit in broken]
    return Summary(
        run.setup.mission.name, rows, data, {"Visits": _visit_table(run, served)}, alerts
    )


def _overview(run: FleetRun, wanted: list[str], completed: list[str]) -> Iterator[tuple[str, str]]:
    late = sum(run.seen_at[name] > 0 for name in wanted)
    yield "Tasks", f"{len(completed)} of {len(wanted)} done in their windows; {late} came in flight"
    yield "Fleet", f"{count_of(len(run.setup.airframes), 'vehicle')}, for {run.t[-1]:,.0f} s"
    for name, t in run.losses.items():
        yield "Lost", f"{name}, at {t:,.0f} s"


def _distances(served: list[Served], separation: Encounter | None) -> Iterator[tuple[str, str]]:
    if served:
        worst = max(one.off[1] for one in served)
        yield "In service", f"never more than {worst:.2f} m from the task"
    if separation:
        metres, t, one, other = separation
        yield "Least separation", f"{metres:.1f} m at {t:,.0f} s, between {one} and {other}"


def _margins(margins: dict[str, float]) -> Iterator[tuple[str, str]]:
    if margins:
        name = min(margins, key=margins.__getitem__)
        yield "Least battery margin", f"{margins[name]:,.0f} s, of {name}"


def _radio(run: FleetRun, rules: FlightRules) -> tuple[dict[str, Any], list[tuple[str, str]]]:
    mission, data, rows = run.setup.mission, dict[str, Any](), []
    if mission.station:
        data["contact"] = share = rules.radio[1].share
        asked = f", where {mission.least_contact:.1%} was asked" * bool(mission.least_contact)
        rows.append(("Contact", f"{share:.1%} of the time in the air{asked}"))
    if mission.link_range < math.inf:
        data["link"] = {name: tally.share for name, tally in rules.radio[0].items()}
        rows += link_rows(mission, data["link"])
    return data, rows


def _not_done(run: FleetRun, wanted: list[str], completed: list[str]) -> Iterator[tuple[str, str]]:
    if before := run.done_before():
        mend = "restart the daemon with --fresh to start the mission over"
        yield "Done before this run", f"{first_of(before, _MOST_TASKS)}; {mend}"
    accounted_for = {*completed, *before}
    for name in [name for name in wanted if name not in accounted_for][:_MOST_TASKS]:
        yield "Not done", f"{name}: {run.tasks[name].reason or run.tasks[name].stage}"


def _visit_table(run: FleetRun, served: list[Served]) -> list[list[str]]:
    table = [["Task", "Known from (s)", "Window (s)", "Vehicle", "Served (s)"]]
    for one in served:
        keys = run.tasks[one.task].keys
        window = f"{keys.get('earliest', 0)} to {keys.get('latest', 'any time')}"
        times = f"{one.start:,.1f} to {one.end:,.1f}"
        table.append([one.task, f"{run.seen_at[one.task]:,.0f}", window, one.vehicle, times])
    return table
