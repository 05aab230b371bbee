"""A simulated fleet's flight in pictures."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from controller.fleet.area_keys import area_of
from controller.report.animation import animated_map
from controller.report.ground_pictures import draw_area, draw_lost_link, height_profiles
from controller.report.mission_pictures import (
    colour,
    draw_visits,
    finished_map,
    map_axis,
    timeline_axis,
)
from controller.report.page import GREY, RED, Picture, add_legend, panels
from controller.runtime.simulation.fleet_run import FleetRun
from controller.runtime.simulation.flight_rules import FlightRules
from plant.arrays import AnyArray, Array

_MOST_NAMED = 12


def fleet_pictures(run: FleetRun, rules: FlightRules) -> Iterator[Picture]:
    caption = "The true tracks, from above. A task appears when it is known, and fills when done."
    yield Picture("Tracks", caption, animated_map(run))
    mission = run.setup.mission
    if mission.terrain or mission.station or any(record.sweep for record in run.tasks.values()):
        yield Picture(
            "Map", "What the true tracks saw, and where they had no link.", _map(run, rules)
        )
    yield _timeline(run)
    if rules.encounters:
        yield _distances(run, rules)
    if np.isfinite(rules.endurance_left).any():
        yield _batteries(run, rules)
    if mission.terrain:
        if sorties := list(_sorties(run)):
            yield height_profiles(mission.terrain, sorties)
        return
    figure, _ = _by_vehicle(run, run.setup.ground - run.tracks()[..., 2], "height (m)")
    caption = "Each vehicle cruises in its layer, and leaves it only for a task's height."
    yield Picture("Layers", caption, figure)


def _map(run: FleetRun, rules: FlightRules) -> Figure:
    mission, tracks = run.setup.mission, run.tracks()
    figure, axis = map_axis(mission)
    labels = [
        draw_area(axis, mission, area_of(mission, record), run.coverage(record.id))
        for record in run.tasks.values()
        if record.sweep
    ]
    for row, name in enumerate(run.setup.airframes):
        label = name if len(run.setup.airframes) <= _MOST_NAMED else None
        axis.plot(*tracks[:, row, 1::-1].T, color=colour(row), linewidth=0.9, label=label)
        if mission.station:
            draw_lost_link(axis, _stretches(tracks[:, row], rules.unlinked[:, row]))
    return finished_map(figure, axis, mission, labels)


def _stretches(track: Array, chosen: AnyArray) -> list[Array]:
    steps = np.flatnonzero(chosen)
    return [
        track[run, :3]
        for run in np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1)
        if len(run)
    ]


def _sorties(run: FleetRun) -> Iterator[tuple[str, str, Array]]:
    tracks = run.tracks()
    for row, name in enumerate(run.setup.airframes):
        flies = (tracks[:, row, 3] > 0) & (run.t < run.losses.get(name, np.inf))
        for number, points in enumerate(_stretches(tracks[:, row], flies), 1):
            yield f"{name}, sortie {number}", colour(row), points


def _timeline(run: FleetRun) -> Picture:
    names = list(run.setup.airframes)
    tracks, served = run.tracks(), run.served()
    figure, axis = timeline_axis(names)
    axis.set_xlim(0, max(run.t[-1], 1.0))
    for row, name in enumerate(names):
        flies = (tracks[:, row, 3] > 0) & (run.t < run.losses.get(name, np.inf))
        axis.plot(run.t, np.where(flies, row, np.nan), color=colour(row), lw=0.9)
        visits = [(one.task, one.start, one.end) for one in served if one.vehicle == name]
        draw_visits(axis, row, visits, len(names) <= 20)
        if name in run.losses:
            axis.plot(run.losses[name], row, "X", color=RED, markersize=8)
    return Picture("Timeline", "Lines are flight, bars are service, and a cross is a loss.", figure)


def _distances(run: FleetRun, rules: FlightRules) -> Picture:
    clearance = run.setup.mission.fleet.clearance
    limits = [(clearance, "clearance", RED)]
    figure, axis = _by_vehicle(run, np.maximum(rules.nearest, 0.01), "distance (m)", limits)
    axis.set_yscale("log")
    axis.yaxis.set_major_formatter("{x:g}")
    axis.yaxis.set_minor_formatter("")
    axis.set_ylim(bottom=0.6 * max(min(clearance, rules.encounters[0].metres), 0.02))
    return Picture("Distance between vehicles", "From each to the one nearest to it.", figure)


def _batteries(run: FleetRun, rules: FlightRules) -> Picture:
    limits = [(0.0, "empty", RED)]
    if reserve := run.setup.mission.fleet.landing_reserve:
        limits.append((reserve, "landing reserve", GREY))
    lost = run.t[:, None] > [run.losses.get(name, np.inf) for name in run.setup.airframes]
    left = np.where(lost, np.inf, rules.endurance_left)
    figure, _ = _by_vehicle(run, left, "endurance left (s)", limits)
    return Picture("Battery margin", "The seconds of flight that each vehicle has left.", figure)


def _by_vehicle(
    run: FleetRun, values: Array, label: str, limits: list[tuple[float, str, str]] | None = None
) -> tuple[Figure, Any]:
    names = list(run.setup.airframes)
    figure, (axis,) = panels(1, 1, 2.4)
    for row, name in enumerate(names):
        line = np.where(np.isfinite(values[:, row]), values[:, row], np.nan)
        axis.plot(run.t, line, color=colour(row), label=name if len(names) <= _MOST_NAMED else None)
    for level, name, ink in limits or []:
        axis.axhline(level, color=ink, linestyle="--", linewidth=1, label=name)
    axis.set(ylabel=label, xlim=(0, max(run.t[-1], 1.0)))
    add_legend(figure)
    return figure, axis
