"""One plant's part of the page: its plots, and its goal."""

import math
import re

from nicegui import ui

from controller.console.operator_actions import Operator
from controller.console.overview import Overview, PlantView
from controller.console.plots import plots_of
from controller.console.widgets import button, set_choices


class PlantPanel:
    def __init__(self, operator: Operator | None) -> None:
        self._operator, self._overview = operator, Overview()
        with ui.row().classes("bar"):
            self._plant = ui.select([], label="Plant").props("dense outlined")
            self._goal_bar = ui.row().classes("bar")
            if operator:
                with self._goal_bar:
                    self._goal = (
                        ui.input("Goal or reference").props("dense outlined").classes("wide")
                    )
                    self._arrive_in = ui.number("Arrive in (s)").props("dense outlined")
                    button("Set goal", self._set_goal, strong=True)
                    button("Cancel goal", self._cancel_goal)
        self._standing = ui.label().classes("standing")
        ui.label("Blue is the past, dashed orange the plan ahead, and dotted red a limit.").classes(
            "note"
        )
        self._grid = ui.element("div").classes("plots")
        self._plots: list[tuple[ui.label, ui.echart]] = []

    @property
    def chosen(self) -> str | None:
        return self._plant.value

    def list_plants(self, overview: Overview) -> None:
        set_choices(self._plant, names := sorted(overview.plants))
        if self._plant.value is None and names:
            self._plant.value = max(names, key=lambda name: overview.plants[name].heard)

    def show(self, overview: Overview) -> None:
        self._overview, view = overview, overview.plants.get(self.chosen or "")
        self._goal_bar.visible = bool(view) and self.chosen not in overview.vehicles
        is_stale = not view or overview.is_stale(
            view.heard, view.status.period if view.status else 0
        )
        self._standing.text = _standing(view, is_stale) if view else "No plant has published yet."
        self._grid.classes(replace="plots stale" if is_stale else "plots")
        plots = plots_of(view, not overview.is_stale(view.outlook_heard)) if view else []
        if len(plots) != len(self._plots):
            self._grid.clear()
            self._plots = []
            for _, options in plots:
                with self._grid, ui.element("div"):
                    self._plots.append((ui.label(), ui.echart(options).classes("plot")))
        for (label, chart), (title, options) in zip(self._plots, plots, strict=True):
            label.text = title
            if chart.options != options:
                chart.options.update(options)

    async def _set_goal(self) -> None:
        assert self._operator
        if not (self.chosen and (view := self._overview.plants.get(self.chosen))):
            return
        try:
            goal = [float(word) for word in re.split(r"[\s,;]+", self._goal.value.strip(" []()"))]
        except ValueError:
            goal = []
        size = view.outlook.goal_size if view.outlook else len(goal)
        if not goal or len(goal) != size or not all(map(math.isfinite, goal)):
            wanted = f"{size} numbers, with decimal points" if size else "a target or a reference"
            self._operator.refuse(f"Goal for {self.chosen}", f"it needs {wanted}")
            return
        await self._operator.set_goal(
            self.chosen, {"goal": goal, "arrive_in": self._arrive_in.value}
        )

    async def _cancel_goal(self) -> None:
        if self._operator and self.chosen in self._overview.plants and self.chosen:
            await self._operator.set_goal(self.chosen, {"cancel": True})


def _standing(view: PlantView, is_stale: bool) -> str:
    parts = ["STALE: no recent state"] * is_stale
    if view.controls:
        parts.append(f"{view.controls[-1].status} at {view.controls[-1].t:,.1f} s")
    if view.status and view.status.goal:
        parts.append("goal " + ", ".join(f"{value:g}" for value in view.status.goal[:12]))
    if view.status and "p99" in view.status.latency:
        parts.append(f"99% answered within {1e3 * view.status.latency['p99']:.2f} ms")
    return "; ".join(parts)
