"""Relief, areas and lost contact on a map, and each sortie's height over the ground."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib.colors import LightSource, LinearSegmentedColormap
from matplotlib.figure import Figure

from controller.report.page import GREEN, GREY, RED, Picture, add_legend
from controller.report.zone_outlines import draw_shape
from controller.tasking.airspace.terrain import Terrain
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.task_definition import Area
from controller.tasking.sweeping.coverage import Coverage
from messaging.numbers import percent_at_most
from plant.arrays import Array

_PIXELS, _MOST_PROFILES = 320, 12
_TINTS = LinearSegmentedColormap.from_list("relief", ["#eef2e6", "#e6dcc3", "#cdb79e"])


def draw_relief(axis: Any, terrain: Terrain) -> None:
    """Last, as it fills the view that the rest has set. East is across."""
    axis.figure.draw_without_rendering()
    (west, east), (south, north) = axis.get_xlim(), axis.get_ylim()
    across, up = np.meshgrid(np.linspace(west, east, _PIXELS), np.linspace(south, north, _PIXELS))
    points = np.stack([up, across], axis=-1)
    heights, known = terrain.ground(points), terrain.covers(points)
    steps = {"dx": (east - west) / _PIXELS, "dy": (south - north) / _PIXELS}
    image = LightSource().shade(heights, _TINTS, blend_mode="soft", vert_exag=0.7, **steps)
    image[..., 3] = known
    axis.set_autoscale_on(False)
    axis.imshow(image, origin="lower", extent=(west, east, south, north), zorder=0)
    if np.ptp(heights[known]) > 1 if known.any() else False:
        shown = np.ma.masked_array(heights, ~known)
        lines = axis.contour(across, up, shown, 8, colors="#9c8f7a", linewidths=0.4, zorder=0.5)
        axis.clabel(lines, fontsize=6, fmt="%.0f m")
    axis.grid(False)


def draw_area(axis: Any, mission: Mission, area: Area, coverage: Coverage) -> tuple[Array, str]:
    """Returns its label, for the finished map."""
    target = mission.target_of(area)
    draw_shape(
        axis, target.difference(coverage.unseen), facecolor=(GREEN, 0.2), linewidth=0, label="seen"
    )
    if coverage.share < 0.9995:
        draw_shape(axis, coverage.unseen, facecolor=("#f0b429", 0.6), linewidth=0, label="not seen")
    draw_shape(axis, target, fill=False, edgecolor=GREEN, linewidth=0.8)
    corners = shapely.get_coordinates(target)
    axis.update_datalim(corners[:, ::-1])
    label = f"{area.id[:24]}: {percent_at_most(coverage.share)}"
    return corners[corners[:, 0].argmax(), ::-1], label


def draw_lost_link(axis: Any, stretches: Iterable[Array]) -> None:
    for points in stretches:
        style = {"color": RED, "linewidth": 4, "alpha": 0.45, "solid_capstyle": "round"}
        axis.plot(points[:, 1], points[:, 0], label="no link", zorder=2.5, **style)


def height_profiles(terrain: Terrain, sorties: Sequence[tuple[str, str, Array]]) -> Picture:
    """Each sortie has its title, its colour and its points."""
    shown = sorties[:_MOST_PROFILES]
    figure = Figure(figsize=(10, 0.6 + 1.5 * len(shown)), layout="constrained")
    for axis, (title, ink, points) in zip(
        figure.subplots(len(shown), 1, squeeze=False)[:, 0], shown, strict=True
    ):
        metres = np.append(0.0, np.hypot(*np.diff(points[:, :2], axis=0).T).cumsum())
        along = np.linspace(0, metres[-1], 1200)
        ground = terrain.ground(
            np.column_stack([np.interp(along, metres, x) for x in points.T[:2]])
        )
        axis.fill_between(
            along, ground.min() - 10, ground, color="#cdb79e", linewidth=0, label="ground"
        )
        axis.plot(
            along, ground + terrain.clearance, "--", color=GREY, linewidth=0.7, label="clearance"
        )
        axis.plot(metres, -points[:, 2], color=ink, linewidth=1.2)
        axis.set(ylabel="altitude (m)", ylim=(ground.min() - 10, None))
        axis.set_title(title, loc="left", fontsize=9)
        axis.margins(x=0.01)
    axis.set_xlabel("distance flown (m)")
    add_legend(figure)
    more = f" These are the first {len(shown)} of {len(sorties)}." * (len(sorties) > len(shown))
    return Picture("Heights", f"Each sortie over the ground beneath it.{more}", figure)
