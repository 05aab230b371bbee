"""A fleet's flight as one SVG that animates itself, with no script."""

import html
import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from controller.fleet.area_keys import area_of
from controller.fleet.task_keys import task_and_motion
from controller.report.mission_pictures import MOST_LABELS, colour
from controller.report.page import GREEN, GREY, RED
from controller.report.zone_outlines import rings_of
from controller.runtime.simulation.fleet_run import FleetRun, Served
from plant.arrays import Array

_WIDTH, _HEIGHT, _MARGIN = 960, 520, 56
_FRAMES, _SECONDS = 240, 20
_PLAYING = 0.9  # of each loop; the rest shows the end
_INK = "#1d2127"


def animated_map(run: FleetRun) -> str:
    return "\n".join(_Drawing(run).parts())


class _Drawing:
    def __init__(self, run: FleetRun) -> None:
        self._run = run
        self._labels = Counter[tuple[float, ...]]()
        self._end = max(float(run.t[-1]), 1.0)
        frames = np.linspace(0, len(run.t) - 1, _FRAMES).astype(int)
        self._tracks = run.tracks()[frames, :, :2]
        self._tasks = {
            name: self._task_path(name) for name, record in run.tasks.items() if not record.sweep
        }
        pads = [frame.pad[:2] for frame in run.setup.airframes.values()]
        points = np.concatenate([self._tracks.reshape(-1, 2), pads, *self._tasks.values()])
        low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
        room = np.array([_HEIGHT - 2 * _MARGIN - 20, _WIDTH - 4 * _MARGIN])
        self._scale = (room / np.maximum(high - low, 1.0)).min()
        self._middle = (low + high) / 2

    def parts(self) -> Iterator[str]:
        run = self._run
        yield (
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" '
            f'font-family="system-ui, sans-serif" font-size="13" fill="{_INK}">'
            f'<rect width="{_WIDTH}" height="{_HEIGHT}" rx="8" fill="#f7f8fa"/>'
        )
        for record in (record for record in run.tasks.values() if record.sweep):
            shape = run.setup.mission.target_of(area_of(run.setup.mission, record))
            yield self._shape(shape, f'fill="{GREEN}" fill-opacity="0.1" stroke="{GREEN}"')
        yield from self._zones()
        for number, name in enumerate(run.setup.airframes):
            yield from self._vehicle(number, name)
        done = {one.task: one for one in run.served() if run.tasks[one.task].stage == "done"}
        for name in self._tasks:
            yield from self._task(name, done.get(name))
        yield from self._scales()
        yield "</svg>"

    def _zones(self) -> Iterator[str]:
        zones = self._run.setup.mission.zones
        for zone in filter(None, [*zones.no_fly, zones.fence]):
            style = f'fill="{RED}" fill-opacity="0.12" stroke="{RED}"'
            if zone is zones.fence:
                style = f'fill="none" stroke="{GREEN}" stroke-dasharray="6 4"'
            yield self._shape(zone.shape, style)
            if zone is not zones.fence and len(zones.no_fly) <= MOST_LABELS:
                ((x, y),) = self._pixels(np.array(zone.shape.representative_point().coords))
                label = html.escape(zone.id[:24])
                yield f'<text x="{x:g}" y="{y:g}" text-anchor="middle" fill="{RED}">{label}</text>'

    def _shape(self, shape: Any, style: str) -> str:
        rings = (" ".join(f"{x:g},{y:g}" for x, y in self._pixels(r)) for r in rings_of(shape))
        return f'<path d="{"".join(f"M{ring}z" for ring in rings)}" {style}/>'

    def _task(self, name: str, done: Served | None) -> Iterator[str]:
        run = self._run
        yield f"<g>{self._from(run.seen_at[name])}<g>{self._move(self._pixels(self._tasks[name]))}"
        yield f'<circle r="7" fill="#fff" stroke="{_INK}" stroke-width="1.5"/>'
        if done:
            fill = colour(list(run.setup.airframes).index(done.vehicle))
            yield f'<circle r="6.5" fill="{fill}">{self._from(done.end)}</circle>'
        if len(self._tasks) <= MOST_LABELS:
            label = name[:24]
            if run.tasks[name].stage == "cancelled":
                label += " (cancelled)"
            place = tuple(self._pixels(self._tasks[name])[0].round(-1))
            self._labels[place] += 1  # tasks on one mast are listed one above the other
            y = 2 - 15 * self._labels[place]
            yield f'<text y="{y}" text-anchor="middle">{html.escape(label)}</text>'
        yield "</g></g>"

    def _task_path(self, name: str) -> Array:
        """A moving task stops where it was done."""
        record = self._run.tasks[name]
        _, motion = task_and_motion(self._run.setup.mission, record)
        t = np.linspace(0, self._end, _FRAMES if motion.moves else 1) - self._run.origin
        return motion.track(np.clip(t, record.since, record.end or math.inf))[:, :2]

    def _pixels(self, points: Array) -> Array:
        north, east = ((points - self._middle) * self._scale).T
        return np.column_stack([_WIDTH / 2 + east, _HEIGHT / 2 - 16 - north]).round(1)

    def _animate(
        self, attribute: str, values: list[str], tag: str = "animate", more: str = ""
    ) -> str:
        rest = [values[-1]] * round(len(values) * (1 - _PLAYING) / _PLAYING)
        return (
            f'<{tag} attributeName="{attribute}" {more}values="{";".join(values + rest)}" '
            f'dur="{_SECONDS}s" repeatCount="indefinite"/>'
        )

    def _move(self, pixels: Array) -> str:
        places = [f"{x:g} {y:g}" for x, y in pixels]
        return self._animate("transform", places, "animateTransform", 'type="translate" ')

    def _from(self, t: float) -> str:
        when = _PLAYING * min(t / self._end, 1.0)
        return (
            f'<animate attributeName="opacity" values="0;1" keyTimes="0;{when:.4f}" '
            f'calcMode="discrete" dur="{_SECONDS}s" repeatCount="indefinite"/>'
        )

    def _vehicle(self, number: int, name: str) -> Iterator[str]:
        track, pad = self._tracks[:, number], self._run.setup.airframes[name].pad[:2]
        known = np.vstack([pad, track[np.isfinite(track[:, 0])]])
        pixels = self._pixels(known[np.minimum(np.arange(1, _FRAMES + 1), len(known) - 1)])
        flown = np.cumsum([0, *np.linalg.norm(np.diff(pixels, axis=0), axis=1)])
        x, y = self._pixels(known[:1])[0]
        ink = colour(number)
        yield f'<path d="M{x - 6:g} {y - 6:g}h12v12h-12z" fill="none" stroke="{GREY}"/>'
        points = " ".join(f"{x:g},{y:g}" for x, y in pixels)
        yield (
            f'<polyline points="{points}" fill="none" stroke="{ink}" stroke-width="2" '
            f'stroke-linejoin="round" stroke-dasharray="{flown[-1] + 1:.0f}">'
        )
        yield self._animate("stroke-dashoffset", [f"{flown[-1] + 1 - d:.0f}" for d in flown])
        yield f'</polyline><g>{self._move(pixels)}<circle r="5" fill="{ink}" stroke="#fff"/>'
        if len(self._run.setup.airframes) <= 12:
            yield f'<text y="21" text-anchor="middle" fill="{ink}">{html.escape(name[:16])}</text>'
        if name in self._run.losses:
            yield f"<g>{self._from(self._run.losses[name])}"
            yield f'<text x="12" y="4" fill="{RED}">lost</text>'
            yield f'<path d="M-7-7 7 7M-7 7 7-7" stroke="{RED}" stroke-width="3"/></g>'
        yield "</g>"

    def _scales(self) -> Iterator[str]:
        """A bar of metres, and one of time."""
        rough = 120 / self._scale
        decade = 10.0 ** math.floor(math.log10(rough))
        metres = max(step * decade for step in (1, 2, 5) if step * decade <= rough)
        yield f'<path d="M24 34h{metres * self._scale:.0f}" stroke="{GREY}" stroke-width="2"/>'
        yield f'<text x="24" y="26" fill="{GREY}">{metres:g} m; north is up</text>'
        y, width = _HEIGHT - 20, _WIDTH - 110
        yield f'<rect x="24" y="{y}" width="{width}" height="4" fill="#dfe2e6"/>'
        growing = self._animate("width", [f"{w:.0f}" for w in np.linspace(0, width, 10)])
        yield f'<rect x="24" y="{y}" width="{width}" height="4" fill="{GREY}">{growing}</rect>'
        yield f'<text x="{width + 34}" y="{y + 6}" fill="{GREY}">{self._end:,.0f} s</text>'
