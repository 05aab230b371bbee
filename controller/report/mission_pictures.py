"""A mission's map and timeline."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from scipy.sparse.csgraph import csgraph_from_dense, shortest_path

from controller.report.ground_pictures import (
    draw_area,
    draw_lost_link,
    draw_relief,
    height_profiles,
)
from controller.report.map_labels import draw_labels
from controller.report.mission import base_groups
from controller.report.page import BLUE, GREEN, GREY, ORANGE, RED, Picture, add_legend
from controller.report.wording import first_of
from controller.report.zone_outlines import draw_zones
from controller.tasking.mission.airframes import exported
from controller.tasking.mission.area_plans import by_lanes, planned_coverage
from controller.tasking.mission.links import unlinked_stretches
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.paths import Paths, distinct
from controller.tasking.mission.plan import POST, MissionPlan
from controller.tasking.mission.sortie_legs import NO_PLACE, halts_of
from plant.arrays import Array

COLOURS = [BLUE, ORANGE, GREEN, "#7b5ab5", "#8c613c", "#d6619e", "#17a2b8", "#9a9a1e"]
MOST_LABELS = 40
_LETTER = 0.0075  # of a timeline's width


def colour(vehicle: int) -> str:
    return COLOURS[vehicle % len(COLOURS)]


def mission_pictures(mission: Mission, plan: MissionPlan) -> Iterator[Picture]:
    plan = by_lanes(mission, plan)
    caption = "Each colour is a vehicle, as in the timeline. Larger dots have more value."
    if mission.table:
        caption += " The places are laid out to fit the distance table, so this is only a sketch."
    yield Picture("Map", caption, _map(mission, plan))
    if plan.served:
        caption = "Thin lines are flight and waiting; bars are time at a task."
        yield Picture("Timeline", caption, _timeline(mission, plan))
    if mission.terrain and plan.served:
        sorties = [
            (
                f"{vehicle.id}, sortie {number}",
                colour(k),
                np.concatenate(list(Paths(mission, k).of_sortie(plan, sortie))),
            )
            for k, vehicle in enumerate(mission.vehicles)
            for number, sortie in enumerate(plan.flights(vehicle.id), 1)
        ]
        yield height_profiles(mission.terrain, sorties)


def _layout(mission: Mission) -> Array:
    """East and north of each place. A table is laid out by classical scaling."""
    if not mission.table:
        return mission.points[:, 1::-1]
    graph = csgraph_from_dense(mission.table.metres, null_value=math.inf)
    metres = shortest_path(graph, directed=False)
    squares = np.where(np.isfinite(metres), metres, metres[np.isfinite(metres)].max()) ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    sizes, axes = np.linalg.eigh(np.pad(-centred / 2, (0, 1)))
    points = axes[:, :-3:-1] * np.sqrt(np.maximum(sizes[:-3:-1], 0.0))
    return points[[mission.table.rows[place.name] for place in mission.places]]


def map_axis(mission: Mission) -> tuple[Figure, Any]:
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    draw_zones(axis := figure.subplots(), mission.zones)
    return figure, axis


def finished_map(
    figure: Figure, axis: Any, mission: Mission, labels: Sequence[tuple[Any, str]] = ()
) -> Figure:
    """Each label has its east and north."""
    if mission.station and mission.station.place.point:
        north, east, _ = mission.station.place.point
        axis.plot(east, north, "^", color=BLUE, markersize=6, label="station and range", zorder=5)
        axis.add_artist(Circle((east, north), mission.station.range, color=BLUE, alpha=0.06))
    axis.set_aspect("equal", adjustable="datalim")
    axis.margins(0.08)
    axis.set(
        xlabel="m" if mission.table else "east (m)", ylabel="m" if mission.table else "north (m)"
    )
    add_legend(figure)
    if mission.terrain:
        draw_relief(axis, mission.terrain)
    draw_labels(axis, labels)
    return figure


def _map(mission: Mission, plan: MissionPlan) -> Figure:
    (figure, axis), count = map_axis(mission), len(mission.tasks) - len(mission.lanes)
    points, few = _layout(mission), count <= MOST_LABELS
    labels = [
        draw_area(axis, mission, area, planned_coverage(mission, plan, area))
        for area in mission.areas
    ]
    _draw_routes(axis, mission, plan, points, few)
    _draw_tasks(axis, mission, plan, points[:count], few)
    bases = {mission.base(own[0]): name for name, own in base_groups(mission).items()}
    axis.scatter(*points[list(bases)].T, s=70, marker="s", color=GREY, label="base", zorder=4)
    names = {k: task.id for k, task in enumerate(mission.tasks[:count]) if few}
    labels += _labels(points, names | (bases if len(bases) <= MOST_LABELS else {}))
    _draw_posts(axis, mission, plan)
    if mission.station:
        draw_lost_link(axis, unlinked_stretches(mission, plan))
    return finished_map(figure, axis, mission, labels)


def _draw_routes(axis: Any, mission: Mission, plan: MissionPlan, points: Array, few: bool) -> None:
    flown = exported(mission) if mission.zones or mission.has_lanes else None
    for number, vehicle in enumerate(mission.vehicles):
        for sortie in plan.flights(vehicle.id):
            halts = halts_of(mission, number, 0, sortie)
            path = np.array([h.position[::-1] if h.position else points[h.place] for h in halts])
            for halt, spot in zip(halts, path, strict=True):
                if halt.position and halt.place != NO_PLACE:  # the sensor's line of sight
                    sight = np.array([spot, points[halt.place]])
                    axis.plot(*sight.T, ":", color=colour(number), linewidth=1.0 if few else 0.4)
            if flown:
                legs = np.concatenate(list(Paths(flown, number).of_sortie(plan, sortie)))
                path = distinct(legs[:, 1::-1])
            axis.plot(*path.T, color=colour(number), linewidth=1.4 if few else 0.6, alpha=0.85)
            if few:
                arrow = {"arrowstyle": "-|>", "color": colour(number), "linewidth": 0}
                tail, head = (path[0] + share * (path[1] - path[0]) for share in (0.4, 0.55))
                axis.annotate("", head, tail, arrowprops=arrow, size=14)


def _draw_posts(axis: Any, mission: Mission, plan: MissionPlan) -> None:
    if posts := list({relay.position[::-1] for relay in plan.relays}):
        axis.scatter(
            *np.transpose(posts), 45, marker="D", color=GREEN, label="relay and range", zorder=5
        )
    for post in posts:
        axis.add_artist(Circle(post, mission.link_range, color=GREEN, alpha=0.05))


def _draw_tasks(axis: Any, mission: Mission, plan: MissionPlan, points: Array, few: bool) -> None:
    tasks = mission.tasks[: len(points)]
    values = np.array([task.value for task in tasks])
    sizes = (12 + 50 * values / (values.max(initial=0.0) or 1.0)) * (1 if few else 0.25)
    served = np.array([task.id in plan.served for task in tasks], bool)
    for chosen, label, style in (
        (served, "served", {"color": "#1d2127"}),
        (~served, "not served", {"facecolor": "white", "edgecolor": RED}),
    ):
        if chosen.any():
            axis.scatter(*points[chosen].T, sizes[chosen], label=label, zorder=3, **style)


def _labels(points: Array, names: dict[int, str]) -> list[tuple[Any, str]]:
    together: dict[tuple[float, ...], list[str]] = {}
    for place, name in names.items():
        together.setdefault(tuple(points[place].round(3)), []).append(name[:24])
    return [(point, first_of(group, 3)) for point, group in together.items()]


def timeline_axis(names: list[str]) -> tuple[Figure, Any]:
    figure = Figure(figsize=(10, 0.9 + min(0.45 * len(names), 9)), layout="constrained")
    axis, step = figure.subplots(), -(-len(names) // 60)
    axis.set_yticks(range(0, len(names), step), [name[:24] for name in names[::step]])
    axis.set(xlabel="time (s)", ylim=(len(names) - 0.5, -0.7))
    axis.grid(False, axis="y")
    axis.set_axisbelow(True)
    return figure, axis


def draw_visits(axis: Any, row: int, visits: list[tuple[str, float, float]], named: bool) -> None:
    bars = [(start, end - start) for _, start, end in visits]
    axis.broken_barh(bars, (row - 0.16, 0.32), color=colour(row), linewidth=0.8)
    free, second = [-math.inf] * 2, _LETTER * max(axis.get_xlim()[1], 1.0)
    for task, start, end in sorted(visits, key=lambda visit: visit[1]) if named else []:
        middle, half = (start + end) / 2, second * (len(task[:16]) + 1) / 2
        if task and middle - half > min(free):  # above the bar if there is room, or else below
            below = bool(middle - half <= free[0])
            free[below], side = middle + half, "top" if below else "bottom"
            axis.text(
                middle, row + (0.2 if below else -0.2), task[:16], ha="center", va=side, size=7
            )


def _timeline(mission: Mission, plan: MissionPlan) -> Figure:
    figure, axis = timeline_axis([vehicle.id for vehicle in mission.vehicles])
    routes = plan.routes
    names = {POST: "(relay)"} | {task.id: "" for task in mission.tasks if task.lane}
    named = len(routes) <= 20 and max(map(len, routes.values())) <= 14
    axis.set_xlim(
        0, 1.03 * max((s.landing for own in plan.sorties.values() for s in own), default=0) + 1
    )
    for row, vehicle in enumerate(mission.vehicles):
        for sortie in plan.sorties[vehicle.id]:
            axis.plot([sortie.takeoff, sortie.landing], [row, row], "|-", color=colour(row), lw=0.9)
        visits = (visit for sortie in plan.flights(vehicle.id) for visit in sortie.visits)
        draw_visits(
            axis, row, [(names.get(task, task), start, end) for task, start, end in visits], named
        )
    return figure
