"""The page of one browser tab."""

import time
from importlib.resources import files

from nicegui import ui

from controller.console import markup
from controller.console.alerts import alerts_of
from controller.console.broker_feed import BrokerFeed
from controller.console.fleet_panel import FleetPanel
from controller.console.operator_actions import Operator
from controller.console.overview import Overview
from controller.console.plant_panel import PlantPanel
from controller.console.recorded_feed import RecordedFeed
from controller.console.widgets import raw_html

_FRAME_SECONDS = 0.25
_FLEET, _PLANTS = "Fleet", "Plants"


class ConsolePage:
    def __init__(
        self, feed: BrokerFeed | RecordedFeed, may_command: bool, tiles: str | None
    ) -> None:
        self._feed = feed
        self._operator = Operator(feed) if may_command and isinstance(feed, BrokerFeed) else None
        self._shown: object = None
        self._has_chosen = False
        self._frame_at = time.monotonic()
        ui.add_css(files(__package__).joinpath("console.css").read_text())
        ui.colors(primary="#1f63a8")
        with ui.element("div").classes("top"):
            self._alerts = raw_html("alerts").props("role=alert")
            with ui.row().classes("bar"):
                self._title = ui.label().classes("title")
                self._view = ui.toggle([_FLEET, _PLANTS], value=_FLEET).props("no-caps unelevated")
                self._view.on("click", lambda: setattr(self, "_has_chosen", True))
                self._clock = ui.label().classes("clock")
                if not self._operator:
                    ui.label("Read-only").classes("note")
            if isinstance(feed, RecordedFeed):
                with ui.row().classes("bar"):
                    self._plays = ui.switch("Play")
                    self._slider = ui.slider(
                        min=feed.start, max=feed.end, step=0.01, value=feed.start
                    )
                    self._slider.classes("slider")
        with ui.element("div").classes("panel") as self._fleet_box:
            self._fleet = FleetPanel(self._operator, tiles)
        with ui.element("div").classes("panel") as self._plant_box:
            self._plants = PlantPanel(self._operator)
        self._answers = raw_html("answers").props("role=status")
        self._frame()
        ui.timer(_FRAME_SECONDS, self._frame)

    def _frame(self) -> None:
        elapsed, self._frame_at = time.monotonic() - self._frame_at, time.monotonic()
        if isinstance(self._feed, BrokerFeed):
            self._show(self._feed.overview())
            return
        if self._plays.value:
            self._slider.value = min(self._slider.value + elapsed, self._feed.end)
        if self._shown != (wanted := (self._slider.value, self._plants.chosen, self._view.value)):
            self._shown = wanted
            self._show(self._feed.overview(*wanted[:2]))

    def _show(self, overview: Overview) -> None:
        has_fleet = bool(overview.vehicles or overview.tasks)
        if not self._has_chosen:
            self._view.value = _PLANTS if overview.plants and not has_fleet else _FLEET
        self._title.text = overview.mission or "Opora"
        t = overview.t if overview.is_live else overview.now
        self._clock.text = f"{t:,.1f} s" if has_fleet or not overview.is_live else ""
        self._alerts.content = markup.paragraphs(alerts_of(overview))
        self._answers.content = markup.paragraphs(
            self._operator.answers() if self._operator else []
        )
        is_fleet = self._view.value == _FLEET
        self._fleet_box.visible, self._plant_box.visible = is_fleet, not is_fleet
        is_dead = overview.fleet and (
            not overview.fleet.online or overview.is_stale(overview.fleet_heard)
        )
        is_stale = is_dead or not overview.is_connected
        self._fleet_box.classes(**{"add" if is_stale else "remove": "unplanned"})
        self._plants.list_plants(overview)
        if is_fleet:
            self._fleet.show(overview, at_once=not overview.is_live)
        else:
            self._plants.show(overview)
