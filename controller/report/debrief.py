"""A recorded mission, in figures and tables."""

import contextlib
import datetime
import math
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from controller.fleet.setup import Setup
from controller.report.summary import Summary, counted
from controller.report.wording import count_of
from controller.runtime.replay.flight_history import FlightHistory
from messaging.numbers import percent_at_most
from messaging.payloads.fleet_messages import Service, TaskProgress, Vector
from plant.arrays import Array
from plant.geodesy import latitude_longitude

_MOST_ROWS, _SAMPLES = 8, 4000


def distances(history: FlightHistory) -> tuple[Array, Array, Array]:
    """Times; and by time and vehicle, the distance to the nearest other and its number."""
    tracks = [history.track(name) for name in history.reports]
    t = np.linspace(min(track[0, 0] for track in tracks), history.end, _SAMPLES)
    rows = np.array([[np.interp(t, own[:, 0], axis) for axis in own.T[1:]] for own in tracks])
    for row, own in zip(rows, tracks, strict=True):
        if own[-1, 5]:  # nothing is known of it after its last report
            row[:, t > own[-1, 0]] = np.nan
    metres, others = np.empty((2, _SAMPLES, len(tracks)))
    for k, row in enumerate(rows):
        apart = np.linalg.norm(rows[:, :3] - row[:3], axis=1)
        apart[np.isnan(apart) | ~((rows[:, 4] > 0) | (row[4] > 0))] = apart[k] = np.inf
        metres[:, k], others[:, k] = apart.min(axis=0), apart.argmin(axis=0)
    return t, metres, others


class Debrief:
    def __init__(self, setup: Setup, history: FlightHistory) -> None:
        self._setup, self._history = setup, history
        self._visits: dict[str, list[tuple[str, Service]]] = defaultdict(list)
        for (name, task, _), service in sorted(history.services.items(), key=lambda p: p[1].start):
            self._visits[service.stop.lane.area if service.stop.lane else task].append(
                (name, service)
            )

    def add_to(self, summary: Summary) -> None:
        history = self._history
        data: dict[str, Any] = {
            "name": self._setup.mission.name,
            "began": self._clock(0.0, with_date=True),
            "seconds": history.end,
            "tasks": [self._task(record) for record in history.tasks.values()],
            "separation": self._separation(),
            "endurance_left": self._endurance_left(),
            "incidents": [
                {
                    "vehicle": one.vehicle,
                    "what": one.what,
                    **self._where(one.vehicle, one.t, one.position),
                }
                for one in history.incidents()
            ],
        }
        summary.data["mission"] = data
        summary.rows[:0] = self._rows(data)
        summary.tables["Tasks"] = [
            ["Task", "Stage", "First planned", "Served", "Place", "Height", "Note"],
            *map(self._task_cells, data["tasks"]),
        ]
        if data["incidents"]:
            summary.tables["Incidents"] = [["Time", "Vehicle", "What", "Place", "Height"]] + [
                [self._when(one["t"]), one["vehicle"], one["what"], *_place_cells(one)]
                for one in data["incidents"]
            ]

    def _rows(self, data: dict[str, Any]) -> list[tuple[str, str]]:
        vehicles, tasks = count_of(len(self._history.reports), "vehicle"), data["tasks"]
        rows = [
            (
                "Mission",
                f"{data['name']}: {vehicles}, {data['seconds']:,.0f} s from {data['began']}",
            ),
            ("Tasks", counted(Counter(task["stage"] for task in tasks)) or "none"),
        ]
        left_out = [task for task in tasks if task["stage"] not in ("done", "cancelled")]
        rows += [("Not done", f"{t['id']}: {t['reason'] or t['stage']}") for t in left_out][
            :_MOST_ROWS
        ]
        if near := data["separation"]:
            between = " and ".join(near["vehicles"])
            rows.append(
                (
                    "Least separation",
                    f"{near['metres']:.1f} m at {self._when(near['t'])}, {between}",
                )
            )
        if left := data["endurance_left"]:
            name = min(left, key=left.__getitem__)
            rows.append(("Least battery margin", f"{left[name]:,.0f} s, of {name}"))
        for one in data["incidents"][:_MOST_ROWS]:
            place = ", ".join(_place_cells(one))
            rows.append(
                ("Incident", f"{self._when(one['t'])}, {one['vehicle']}: {one['what']}; {place}")
            )
        if (more := len(data["incidents"]) - _MOST_ROWS) > 0:
            rows.append(("Incident", f"and {more:,} more; see --json or --report"))
        return rows

    def _task(self, record: TaskProgress) -> dict[str, Any]:
        planned = self._history.planned.get(record.id)
        visits = [
            {"vehicle": name, "start": service.start, "end": service.end}
            | self._where(
                name,
                service.start,
                self._history.position_at(name, service.start) or service.stop.position,
            )
            for name, service in self._visits[record.id]
        ]
        return {
            "id": record.id,
            "stage": record.stage,
            "reason": record.reason,
            "planned": planned and {"vehicle": planned[0], "start": planned[1]},
            "visits": visits,
            "coverage": record.sweep and record.sweep.coverage,
        }

    def _task_cells(self, task: dict[str, Any]) -> list[str]:
        plan, visits, notes = task["planned"], task["visits"], [task["reason"]]
        planned = f"{plan['vehicle']} at {self._when(plan['start'])}" if plan else ""
        served, place = "", ["", ""]
        if visits:
            names = ", ".join(dict.fromkeys(visit["vehicle"] for visit in visits))
            served, place = f"{names} at {self._when(visits[0]['start'])}", _place_cells(visits[0])
        if task["coverage"] is not None:
            notes.append(f"{percent_at_most(task['coverage'])} seen")
        elif len(visits) > 1:
            notes.append(count_of(len(visits), "visit"))
        return [task["id"], task["stage"], planned, served, *place, "; ".join(filter(None, notes))]

    def _separation(self) -> dict[str, Any] | None:
        """As the daemon measured it each period, or else between the tracks."""
        history, names = self._history, list(self._history.reports)
        t, metres, others = distances(history)
        step, own = np.unravel_index(metres.argmin(), metres.shape)
        least = float(metres[step, own])
        if history.nearest:
            name, report = min(history.nearest.items(), key=lambda pair: pair[1].nearest or 0.0)
            least, own = report.nearest or 0.0, np.intp(names.index(name))
            step = np.where(t <= max(report.t, t[0]), metres[:, own], np.inf).argmin()
        if least == math.inf:
            return None
        pair = list(dict.fromkeys([names[own], names[int(others[step, own])]]))
        when = float(t[step])
        return {"metres": least, "vehicles": pair} | self._where(
            pair[0], when, history.position_at(pair[0], when)
        )

    def _endurance_left(self) -> dict[str, float]:
        flown = self._history.most_flown
        left = {name: self._setup.vehicle(name).endurance - flown[name] for name in flown}
        return {name: seconds for name, seconds in left.items() if seconds < math.inf}

    def _where(self, name: str, t: float, position: Vector | None) -> dict[str, Any]:
        found: dict[str, Any] = {"t": t, "clock": self._clock(t, with_date=True)}
        if position:
            found |= {
                "position": position,
                "height": float(heights(self._setup, name, np.array(position))),
            }
            if origin := self._setup.mission.origin:
                latitude, longitude = latitude_longitude(*position[:2], origin)
                found |= {"latitude": latitude, "longitude": longitude}
        return found

    def _clock(self, t: float, with_date: bool = False) -> str:
        with contextlib.suppress(OverflowError, ValueError, OSError):
            moment = datetime.datetime.fromtimestamp((self._history.began or 0.0) + t, datetime.UTC)
            return moment.strftime("%Y-%m-%d " * with_date + "%H:%M:%S UTC")
        return "an unknown time"

    def _when(self, t: float) -> str:
        return f"{t:,.0f} s ({self._clock(t)})"


def heights(setup: Setup, name: str, points: Array) -> Array:
    """Above the terrain, or else above that vehicle's pad."""
    if setup.mission.terrain:
        return np.asarray(-points[..., 2] - setup.mission.terrain.ground(points))
    return np.asarray(setup.airframes[name].pad[2] - points[..., 2])


def _place_cells(where: dict[str, Any]) -> list[str]:
    if "position" not in where:
        return ["", ""]
    place = "{:z,.0f} m north, {:z,.0f} m east".format(*where["position"])
    if "latitude" in where:
        place = f"{where['latitude']:.6f}, {where['longitude']:.6f}"
    return [place, f"{where['height']:z,.0f} m up"]
