"""A fleet from above, as three layers of SVG that change at different rates."""

import html
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

from controller.console.drawn_routes import Detours
from controller.console.overview import Overview, VehicleView
from controller.console.task_shapes import MapPoint, corners_of, moved
from controller.console.viewport import HEIGHT, WIDTH, Viewport
from controller.labels import LabelBox, placed_labels
from messaging.payloads.fleet_messages import TaskProgress

INKS = "#1f63a8", "#e08214", "#2a9d67", "#7b5ab5", "#8c613c", "#d6619e", "#17a2b8", "#9a9a1e"
RED, GREEN, GREY, DARK = "#c8372d", "#2a9d67", "#8a8f98", "#1d2127"
_STAGE_STYLES = {
    "done": f'fill="{GREEN}"',
    "serving": f'fill="#f0b429" stroke="{DARK}"',
    "unserved": f'fill="white" stroke="{RED}"',
    "missed": f'fill="{RED}"',
}
_MOST_POINTS, _MOST_LABELS = 4000, 160  # points of all tracks, and as many of all routes
_LETTER, _LINE = 7.6, 15


def ink(vehicle: int) -> str:
    return INKS[vehicle % len(INKS)]


class LiveMap:
    def __init__(self, tiles: str | None) -> None:
        self.viewport = Viewport()
        self.draft: list[MapPoint] = []  # the corners of an area that is being drawn
        self._tiles = tiles
        self._detours = Detours(None)
        self._corners: dict[str, tuple[object, list[MapPoint]]] = {}

    def layers(self, overview: Overview) -> tuple[str, str, str]:
        """The ground, the tasks, and the vehicles."""
        shown = [task for task in overview.tasks.values() if task.stage != "cancelled"]
        self._corners = {task.id: self._known_corners(overview, task) for task in shown}
        t, tasks = overview.t, []
        if self._detours.layout != overview.layout:
            self._detours = Detours(overview.layout)
        for task in shown:
            if corners := self._corners[task.id][1]:
                tasks.append((task, corners if task.sweep else [moved(task, corners[0], t)]))
        points = [corner for _, corners in tasks for corner in corners]
        points += [v.report.position[:2] for v in overview.vehicles.values() if v.report]
        points += [v.pad[:2] for v in overview.layout.vehicles.values()] if overview.layout else []
        self.viewport.follow(points)
        moving = [*self._vehicles(overview), *self._labels(overview, tasks), *self._drawn()]
        return (
            "".join(self._ground(overview)),
            "".join(part for task, corners in tasks for part in self._task(task, corners)),
            "".join(moving),
        )

    def _known_corners(
        self, overview: Overview, task: TaskProgress
    ) -> tuple[object, list[MapPoint]]:
        read_from = task.keys, overview.layout and overview.layout.origin
        known = self._corners.get(task.id)
        return (
            known
            if known and known[0] == read_from
            else (read_from, corners_of(task, overview.layout))
        )

    def _shape(self, rings: Iterable[Sequence[Sequence[float]]], style: str) -> str:
        outline = "".join(f"M{self.viewport.path(ring)}Z" for ring in rings if ring)
        return f'<path d="{outline}" fill-rule="evenodd" {style}/>'

    def _line(self, points: Iterable[Sequence[float]], style: str) -> str:
        return f'<polyline points="{self.viewport.path(points)}" fill="none" {style}/>'

    def _ground(self, overview: Overview) -> Iterator[str]:
        view, layout = self.viewport, overview.layout
        if layout:
            if self._tiles and layout.origin:
                yield from view.tiles(self._tiles, layout.origin)
            yield self._shape(layout.fence, f'fill="none" stroke="{GREEN}" stroke-dasharray="8 5"')
            for zone in layout.no_fly:
                yield self._shape(zone.rings, f'fill="{RED}" fill-opacity="0.13" stroke="{RED}"')
            if layout.station:
                x, y = view.pixel(layout.station)
                reach = f'r="{layout.station[2] * view.scale:.0f}" fill-opacity="0.04"'
                yield f'<circle cx="{x:.1f}" cy="{y:.1f}" {reach} fill="{INKS[0]}"/>'
                yield f'<path d="M{x:.1f},{y - 7:.1f}l7,12h-14z" fill="{INKS[0]}"/>'
            for x, y in (view.pixel(vehicle.pad) for vehicle in layout.vehicles.values()):
                yield f'<path d="M{x - 4:.1f},{y - 4:.1f}h8v8h-8z" fill="{GREY}"/>'
        power = 10 ** math.floor(math.log10(150 / view.scale))
        metres = max(k * power for k in (1, 2, 5) if k * power * view.scale <= 150.001)
        bar = f"M16,{HEIGHT - 34}v5h{metres * view.scale:.1f}v-5"
        yield f'<path d="{bar}" fill="none" stroke="{DARK}"/>'
        yield f'<text x="16" y="{HEIGHT - 12}">{metres:,g} m; north is up</text>'

    def _task(self, task: TaskProgress, corners: list[MapPoint]) -> Iterator[str]:
        if not task.sweep:
            x, y = self.viewport.pixel(corners[0])
            style = _STAGE_STYLES.get(task.stage, f'fill="white" stroke="{DARK}"')
            yield f'<circle cx="{x:.1f}" cy="{y:.1f}" r="5.5" stroke-width="1.5" {style}/>'
            return
        gaps, unseen = task.sweep.gaps, 'fill="#fbeab7"'
        if "line" in task.keys:
            colour = "#fbeab7" if gaps is None else "#c5e5d4"
            yield self._line(corners, f'stroke="{colour}" stroke-width="8"')
        else:
            fill = unseen if gaps is None else 'fill="#c5e5d4"'
            yield self._shape([corners], f'{fill} fill-opacity="0.8" stroke="{GREEN}"')
        yield from (self._shape(rings, unseen) for rings in gaps or ())

    def _vehicles(self, overview: Overview) -> Iterator[str]:
        most = max(_MOST_POINTS // max(len(overview.vehicles), 1), 8)
        for number, view in enumerate(overview.vehicles.values()):
            if view.report:
                is_stale = overview.is_stale(view.heard)
                yield from self._vehicle(view, GREY if is_stale else ink(number), most, is_stale)

    def _vehicle(self, view: VehicleView, colour: str, most: int, is_stale: bool) -> Iterator[str]:
        assert view.report
        here, (north, east, _) = view.report.position, view.report.velocity
        track = list(view.track)[-2 * most :]
        track = track[:: -(-len(track) // most)]
        yield self._line([*track, here], f'stroke="{colour}" stroke-width="1.6" opacity="0.7"')
        ahead = (stop.lane.path if stop.lane else [stop.position[:2]] for stop in view.stops)
        route = itertools.islice(itertools.chain.from_iterable(ahead), most)
        yield self._line(
            self._detours.along([here[:2], *route]), f'stroke="{colour}" stroke-dasharray="4 4"'
        )
        x, y = self.viewport.pixel(here)
        heading = math.degrees(math.atan2(east, north)) if math.hypot(north, east) > 0.5 else 0.0
        style = f'fill="white" stroke="{RED}"' if is_stale else f'fill="{colour}" stroke="white"'
        move = f"translate({x:.1f} {y:.1f}) rotate({heading:.0f})"
        yield f'<path d="M0,-11l8,19l-8,-4l-8,4z" transform="{move}" {style}/>'

    def _labels(
        self, overview: Overview, tasks: list[tuple[TaskProgress, list[MapPoint]]]
    ) -> Iterator[str]:
        wanted = [
            (view.report.position[:2], name, RED if overview.is_stale(view.heard) else ink(number))
            for number, (name, view) in enumerate(overview.vehicles.items())
            if view.report
        ]
        for task, corners in sorted(tasks, key=lambda pair: pair[0].stage == "done"):
            share = f" {math.floor(100 * task.sweep.coverage)}%" if task.sweep else ""
            wanted.append((max(corners), task.id[:24] + share, DARK))
        zones = overview.layout.no_fly if overview.layout else []
        wanted += [(max(z.rings[0]), z.id[:24], RED) for z in zones if z.rings and z.rings[0]]
        frame = LabelBox(0, 0, WIDTH, HEIGHT)
        boxes = (
            (LabelBox(*self.viewport.pixel(point), _LETTER * len(name), _LINE), name, colour)
            for point, name, colour in wanted
        )
        seen = [one for one in boxes if frame.meets(one[0])][:_MOST_LABELS]
        places = placed_labels((box for box, *_ in seen), frame)
        for box, (_, name, colour) in zip(places, seen, strict=True):
            if box:
                place = f'x="{box.x:.0f}" y="{box.y + _LINE - 3:.0f}"'
                yield f'<text {place} fill="{colour}">{html.escape(name)}</text>'

    def _drawn(self) -> Iterator[str]:
        if self.draft:
            yield self._shape([self.draft], f'fill="#f0b429" fill-opacity="0.25" stroke="{DARK}"')
        for x, y in map(self.viewport.pixel, self.draft):
            yield f'<circle cx="{x:.1f}" cy="{y:.1f}" r="3" fill="{DARK}"/>'
