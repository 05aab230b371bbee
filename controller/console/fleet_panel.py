"""A fleet's part of the page: the map, the tables, the timeline and the commands."""

import functools
import itertools
from typing import Any

from nicegui import events, ui

from controller.console import markup
from controller.console.live_map import LiveMap
from controller.console.operator_actions import Operator
from controller.console.overview import Overview
from controller.console.rows import TASK_HEADINGS, VEHICLE_HEADINGS, task_rows, vehicle_rows
from controller.console.task_shapes import as_written, place_keys
from controller.console.viewport import HEIGHT, WIDTH
from controller.console.widgets import Confirmation, button, raw_html, set_choices

_MOVE, _TASK, _AREA = "Move the map", "Add a task", "Draw an area"
_COMMANDS = "hold", "resume", "return"
_MOST_CORNERS = 200
_SLOW = 4  # frames between two timelines


class FleetPanel:
    """With no `operator` it has no element that could publish."""

    def __init__(self, operator: Operator | None, tiles: str | None) -> None:
        self._operator, self._map = operator, LiveMap(tiles)
        self._overview, self._frames = Overview(), itertools.count()
        self._tasks_shown: object = None
        if operator:
            self._build_commands(operator)
        with ui.element("div").classes("fleet"):
            with ui.element("div"):
                self._build_map()
            with ui.element("div").classes("lists"):
                self._vehicles, self._tasks = raw_html("list vehicles"), raw_html("list tasks")
        self._timeline = raw_html("list timeline")

    def show(self, overview: Overview, at_once: bool = False) -> None:
        self._overview = overview
        self._draw_map()
        self._vehicles.content = markup.table(VEHICLE_HEADINGS, vehicle_rows(overview))
        if self._tasks_shown != (shown := (overview, overview.task_changes)):
            self._tasks_shown = shown
            self._tasks.content = markup.table(TASK_HEADINGS, task_rows(overview))
        if at_once or not next(self._frames) % _SLOW:
            self._timeline.content = markup.timeline(overview)
        if self._operator:
            closed = "done", "cancelled", "missed"
            set_choices(self._task, [k for k, t in overview.tasks.items() if t.stage not in closed])
            set_choices(self._vehicle, list(overview.vehicles))

    def _draw_map(self) -> None:
        ground, tasks, vehicles = self._map.layers(self._overview)
        self._image.content, self._layers[0].content, self._layers[1].content = (
            ground,
            tasks,
            vehicles,
        )

    def _build_map(self) -> None:
        view = self._map.viewport
        self._image = ui.interactive_image(
            size=(WIDTH, HEIGHT), on_mouse=self._click, sanitize=False
        )
        self._layers = [self._image.classes("map").add_layer() for _ in range(2)]
        with ui.row().classes("bar"):
            moves = {"Zoom in": lambda: view.zoom(1.6), "Zoom out": lambda: view.zoom(1 / 1.6)}
            for words, move in (moves | {"Fit": view.fit_again}).items():
                button(words, move).on_click(self._draw_map)

    def _build_commands(self, operator: Operator) -> None:
        confirmation = Confirmation()

        def order(command: str, is_for_all: bool) -> None:
            vehicle = None if is_for_all else self._vehicle.value
            if is_for_all or vehicle:
                send = functools.partial(operator.command, command, vehicle)
                confirmation.ask(f"{command.title()} {vehicle or 'the whole fleet'}?", send)
            else:
                operator.refuse(command.title(), "no vehicle is chosen")

        async def cancel() -> None:
            if self._task.value:
                await operator.cancel_task(self._task.value)
            else:
                operator.refuse("Cancel", "no task is chosen")

        with ui.row().classes("bar"):
            for command in _COMMANDS:
                button(
                    f"{command.title()} all", functools.partial(order, command, True), strong=True
                )
            self._vehicle = ui.select([], label="Vehicle").props("dense outlined")
            for command in _COMMANDS:
                button(command.title(), functools.partial(order, command, False))
            self._task = ui.select([], label="Task").props("dense outlined")
            button("Cancel task", cancel)
        with ui.row().classes("bar"):
            self._tool = ui.toggle([_MOVE, _TASK, _AREA], value=_MOVE, on_change=self._change_tool)
            self._tool.props("no-caps unelevated")
            self._name = ui.input("Id").props("dense outlined")
            self._numbers = {
                key: ui.number(label, value=usual).props("dense outlined")
                for key, label, usual in (
                    ("duration", "Duration (s)", 5),
                    ("swath", "Swath (m)", 40),
                    ("height", "Height (m)", 30),
                )
            }
            self._send_button = button("Send area", self._send_area, strong=True)
        self._change_tool()

    def _change_tool(self) -> None:
        tool = self._tool.value
        self._map.draft.clear()
        self._name.visible, self._send_button.visible = tool != _MOVE, tool == _AREA
        for key, number in self._numbers.items():
            number.visible = tool == (_TASK if key == "duration" else _AREA)

    async def _click(self, event: events.MouseEventArguments) -> None:
        point = self._map.viewport.point(event.image_x, event.image_y)
        tool = self._tool.value if self._operator else _MOVE
        if tool == _MOVE:
            self._map.viewport.centre_on(point)
        elif tool == _AREA:
            self._map.draft[_MOST_CORNERS:] = [point]
        else:
            await self._add("task", place_keys(point, self._overview.layout))
        self._draw_map()

    async def _send_area(self) -> None:
        corners = as_written(self._map.draft, self._overview.layout)
        if len(corners) > 1:
            await self._add("area", {"polygon" if len(corners) > 2 else "line": corners})
        elif self._operator:
            self._operator.refuse("Add an area", "it has no corners; click them on the map")

    async def _add(self, kind: str, keys: dict[str, Any]) -> None:
        """The tool is then put away, so that a stray click adds nothing."""
        assert self._operator
        free = (f"{kind}-{k}" for k in itertools.count(1))
        name = (self._name.value or "").strip() or next(
            k for k in free if k not in self._overview.tasks
        )
        numbers = {
            key: n.value for key, n in self._numbers.items() if n.visible and n.value is not None
        }
        self._name.value, self._tool.value = "", _MOVE
        await self._operator.add_task({"id": name, **keys, **numbers})
