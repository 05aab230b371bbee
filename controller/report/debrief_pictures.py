"""A recorded mission in pictures."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely
from matplotlib.figure import Figure

from controller.fleet.area_keys import area_of
from controller.fleet.setup import Setup
from controller.fleet.task_keys import task_of
from controller.report.debrief import distances, heights
from controller.report.ground_pictures import draw_area
from controller.report.mission_pictures import (
    colour,
    draw_visits,
    finished_map,
    map_axis,
    timeline_axis,
)
from controller.report.page import GREY, RED, Picture, add_legend, panels
from controller.runtime.replay.flight_history import FlightHistory
from controller.tasking.sweeping.coverage import nothing_seen
from messaging.errors import InputError
from plant.arrays import Array

_MOST_NAMED, _MOST_MARKED = 12, 40


def debrief_pictures(setup: Setup, history: FlightHistory) -> Iterator[Picture]:
    caption = "The measured tracks, from above. The crosses are the incidents, in their order."
    yield Picture("Map", caption, _map(setup, history))
    caption = "Lines are flight and bars are service. A tick is where a task was first planned."
    yield Picture("Timeline", caption, _timeline(history))
    tracks, fleet = {name: history.track(name) for name in history.reports}, setup.mission.fleet
    t, metres, _ = distances(history)
    if np.isfinite(metres).any():
        curves = {name: (t, np.maximum(metres[:, k], 0.01)) for k, name in enumerate(tracks)}
        figure = _over_time(curves, "distance (m)", {"clearance": fleet.clearance})
        figure.axes[0].set_yscale("log")
        figure.axes[0].yaxis.set_major_formatter("{x:g}")
        yield Picture("Distance between vehicles", "From each to the one nearest to it.", figure)
    curves = {k: (own[:, 0], setup.vehicle(k).endurance - own[:, 4]) for k, own in tracks.items()}
    if any(np.isfinite(left).any() for _, left in curves.values()):
        figure = _over_time(curves, "endurance left (s)", {"reserve": fleet.landing_reserve})
        yield Picture("Battery margin", "The seconds of flight that each vehicle had left.", figure)
    curves = {name: (own[:, 0], heights(setup, name, own[:, 1:4])) for name, own in tracks.items()}
    terrain = setup.mission.terrain
    figure = _over_time(curves, "height (m)", {"clearance": terrain.clearance} if terrain else {})
    yield Picture("Heights", f"Above the {'ground' if terrain else 'pad'}.", figure)


def _map(setup: Setup, history: FlightHistory) -> Figure:
    figure, axis = map_axis(setup.mission)
    labels = []
    for number, incident in enumerate(history.incidents()[:_MOST_MARKED], 1):
        if incident.position:
            axis.plot(*incident.position[1::-1], "X", color=RED, label="incident", zorder=6)
            labels.append((incident.position[1::-1], f"#{number}"))
    for row, name in enumerate(history.reports):
        label = name if len(history.reports) <= _MOST_NAMED else None
        axis.plot(*history.track(name).T[2:0:-1], color=colour(row), linewidth=0.9, label=label)
    pads = np.array([frame.pad[1::-1] for frame in setup.airframes.values()])
    axis.scatter(*pads.T, s=30, marker="s", color=GREY, label="pad", zorder=4)
    with contextlib.suppress(InputError):  # a damaged task must not cost the map
        labels += _draw_tasks(axis, setup, history)
    return finished_map(figure, axis, setup.mission, labels)


def _draw_tasks(axis: Any, setup: Setup, history: FlightHistory) -> list[Any]:
    mission, points, labels = setup.mission, {}, []
    for record in (record for record in history.tasks.values() if record.stage != "cancelled"):
        if record.sweep:
            area = area_of(mission, record)
            coverage = nothing_seen(mission.target_of(area))
            if record.sweep.gaps is not None:
                gaps = [
                    shapely.Polygon(rings[0], rings[1:]).buffer(0) for rings in record.sweep.gaps
                ]
                coverage = coverage._replace(
                    share=record.sweep.coverage,
                    unseen=shapely.union_all([shapely.Polygon(), *gaps]),
                )
            labels.append(draw_area(axis, mission, area, coverage))
        elif point := task_of(mission, record).place.point:
            points[record.id] = point[1::-1]
    styles: dict[str, Any] = {
        "done": {"color": "#1d2127"},
        "not done": {"facecolor": "white", "edgecolor": RED},
    }
    for label, style in styles.items():
        chosen = [
            p for k, p in points.items() if (history.tasks[k].stage == "done") == (label == "done")
        ]
        if chosen:
            axis.scatter(*np.transpose(chosen), 22, label=label, zorder=5, **style)
    return [*labels, *((point, name[:24]) for name, point in points.items())]


def _timeline(history: FlightHistory) -> Figure:
    figure, axis = timeline_axis(names := list(history.reports))
    axis.set_xlim(0, max(history.end, 1.0))
    for row, name in enumerate(names):
        track = history.track(name)
        axis.plot(track[:, 0], np.where(track[:, 5], row, np.nan), color=colour(row), lw=0.9)
        visits = [
            (service.stop.lane.area if service.stop.lane else task, service.start, service.end)
            for (vehicle, task, _), service in history.services.items()
            if vehicle == name
        ]
        draw_visits(axis, row, visits, len(names) <= 20)
        starts = [start for vehicle, start in history.planned.values() if vehicle == name]
        axis.plot(starts, [row] * len(starts), "|", color="#1d2127", markersize=9)
    return figure


def _over_time(
    curves: dict[str, tuple[Array, Array]], label: str, limits: dict[str, float]
) -> Figure:
    figure, (axis,) = panels(1, 1, 2.4)
    for row, (name, (t, values)) in enumerate(curves.items()):
        line = np.where(np.isfinite(values), values, np.nan)
        axis.plot(t, line, color=colour(row), label=name if len(curves) <= _MOST_NAMED else None)
    for name, level in limits.items():
        axis.axhline(level, color=RED, linestyle="--", linewidth=1, label=name)
    axis.set_ylabel(label)
    add_legend(figure)
    return figure
