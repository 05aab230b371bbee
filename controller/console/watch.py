"""Live tables of every plant on a broker, and of a fleet's vehicles and tasks."""

from collections.abc import Iterator, Sequence

from rich import box
from rich.console import Group
from rich.table import Table
from rich.text import Text

from controller.console.alerts import alerts_of
from controller.console.overview import Overview, PlantView
from controller.console.rows import (
    TASK_HEADINGS,
    VEHICLE_HEADINGS,
    TableRow,
    task_rows,
    vehicle_rows,
)
from messaging.payloads.plant_messages import DROPS, Status

_MOST_NUMBERS, _MOST_TASKS = 6, 30
_HEADINGS = (
    "plant",
    "daemon",
    "t",
    "state",
    "age",
    "command",
    "status",
    "99%",
    "dropped",
    "missing",
    "goal",
)
_COLOURS = {"optimal": "green", "relaxed": "yellow", "fallback": "red", "done": "dim"}
_TONES = {"bad": "red", "stale": "dim italic", "over": "dim"}


def board(overview: Overview) -> Group:
    plants = _table(_HEADINGS)
    plants.caption = None if overview.plants else "No plant has published yet."
    for name, view in sorted(overview.plants.items()):
        plants.add_row(*_row(name, view, overview.now))
    alerts = (Text(_printable(alert, 200), "bold red") for alert in alerts_of(overview))
    return Group(*alerts, plants, *_fleet_tables(overview))


def _table(headings: Sequence[str], rows: Sequence[TableRow] = ()) -> Table:
    table = Table(*headings, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for row in rows:
        table.add_row(
            *(Text(_printable(cell, 120)) for cell in row.cells), style=_TONES.get(row.tone)
        )
    return table


def _fleet_tables(overview: Overview) -> Iterator[Table]:
    if overview.vehicles:
        yield _table(VEHICLE_HEADINGS, vehicle_rows(overview))
    if rows := task_rows(overview):
        table = _table(TASK_HEADINGS, rows[:_MOST_TASKS])
        table.caption = f"and {len(rows) - _MOST_TASKS:,} more" if len(rows) > _MOST_TASKS else None
        yield table


def _row(name: str, view: PlantView, now: float) -> list[Text]:
    # Text, never str: rich would read brackets in a name as markup.
    cells = dict.fromkeys(_HEADINGS, Text())
    cells["plant"] = Text(_printable(name))
    if view.status:
        cells |= _status_cells(view.status)
    if view.states:
        cells["t"] = Text(f"{view.states[-1].t:.1f}")
        cells["state"] = _numbers(view.states[-1].x)
        cells["age"] = Text(f"{now - view.heard:.1f} s")
    if view.controls:
        control = view.controls[-1]
        cells["command"] = _numbers(control.u)
        cells["status"] = Text(control.status, _COLOURS[control.status])
    return list(cells.values())


def _status_cells(status: Status) -> dict[str, Text]:
    missing = status.missing if isinstance(status.missing, list) else []
    return {
        "daemon": Text("online", "green") if status.online else Text("offline", "red"),
        "99%": Text(f"{status.latency['p99'] * 1e3:.2f} ms" if "p99" in status.latency else ""),
        "dropped": Text(f"{sum(status.counters.get(reason, 0) for reason in DROPS):,}"),
        "missing": Text(_printable(", ".join(missing)), "red"),
        "goal": Text(" ".join(f"{value:.4g}" for value in (status.goal or [])[:_MOST_NUMBERS])),
    }


def _printable(text: str, most: int = 64) -> str:
    return "".join(c if c.isprintable() else "?" for c in text[:most])


def _number(value: float | None) -> str:
    if value is None:
        return f"{'-':>6}"
    return f"{value:6.2f}" if abs(value) < 1e4 else f"{value:.0e}"


def _numbers(values: Sequence[float | None]) -> Text:
    shown = [_number(value) for value in values[:_MOST_NUMBERS]]
    if len(values) > _MOST_NUMBERS:
        shown.append("...")
    return Text(" ".join(shown))
