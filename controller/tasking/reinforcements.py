"""Changes to the fleet that would get a task served: aircraft, endurance or a capability."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from controller.tasking.methods.reach import round_trips
from controller.tasking.mission.entries import MOST_VEHICLES
from controller.tasking.mission.model import Mission
from controller.tasking.mission.plan import Change
from controller.tasking.planning.draft import Draft
from controller.tasking.planning.insertion import Inserter, by_worth
from controller.tasking.planning.timetable import sorties_of

Replan = Callable[[Mission], Draft | None]  # None when there is no time for it


class Reinforcements:
    """`changes` has one for each task that it can help, with a size above any change to a task.

    A new aircraft goes to the best of the waiting tasks, so a lesser one may need several.
    """

    def __init__(self, draft: Draft, waiting: list[int], deadline: float) -> None:
        self._draft, self._deadline = draft, deadline
        self._mission = mission = draft.mission
        self.changes: dict[int, tuple[float, Change]] = {}
        if not waiting:
            return
        leaders = [kind[0] for kind in mission.kinds]
        shortest = np.array([min(o.duration for o in task.options) for task in mission.tasks])
        reach = np.isfinite([round_trips(mission, vehicle, shortest) for vehicle in leaders])
        for kind in np.argsort(-reach[:, waiting].sum(axis=1), kind="stable"):
            reached = [task for task in waiting if reach[kind, task]]
            if {*reached} - self.changes.keys() and time.monotonic() < deadline:
                self._add_aircraft(mission.vehicles[leaders[kind]].entry, reached)
        if beyond := [task for task in waiting if not reach[:, task].any()]:
            self._equip(beyond)

    def confirm(self, task: int, replan: Replan) -> None:
        """Keep the change only if a new plan serves the task, and with the fewest aircraft."""
        if task not in self.changes:
            return
        change = self.changes[task][1]
        if change.key != "count":
            best = replan(self._changed(change))
            if best and task not in best.served:
                del self.changes[task]
            return
        for more in range(1, self._seats(list(range(len(self._mission.tasks)))) + 1):
            sized = self._aircraft(change.id, more)
            best = replan(self._changed(sized[1]))
            if best is None and sized[1].to <= change.to:
                return
            self.changes[task] = sized
            if best is None or task in best.served:
                return

    def _changed(self, change: Change) -> Mission:
        vehicles = self._mission.vehicles
        own = [vehicle for vehicle in vehicles if vehicle.entry == change.id]
        if change.key == "count":
            vehicles += tuple(replace(own[0], id=f"+{k}") for k in range(change.to - len(own)))
        else:
            to: Any = frozenset(change.to) if change.key == "capabilities" else change.to
            vehicles = tuple(replace(v, **{change.key: to}) if v in own else v for v in vehicles)
        return replace(self._mission, vehicles=vehicles)

    def _seats(self, tasks: list[int]) -> int:
        wanted = (self._mission.tasks[task] for task in tasks)
        seats = sum(task.most_visits * max(o.vehicles for o in task.options) for task in wanted)
        return min(seats, MOST_VEHICLES - len(self._mission.vehicles))

    def _aircraft(self, entry: str, more: int) -> tuple[float, Change]:
        count = more + sum(vehicle.entry == entry for vehicle in self._mission.vehicles)
        words = f"add {more} more aircraft like {entry}"
        return more + 1.0, Change("vehicle", entry, "count", count, words)

    def _add_aircraft(self, entry: str, tasks: list[int]) -> None:
        """Put the tasks, best first, on new aircraft, and note how many each took."""
        larger = self._changed(self._aircraft(entry, self._seats(tasks))[1])
        inserter = Inserter(self._draft.within(larger), thrifty=True)
        for task in by_worth(self._draft, tasks):
            if time.monotonic() > self._deadline:
                return
            served = task in inserter.draft.served or inserter.add(task)
            used = sum(map(bool, inserter.draft.routes[len(self._mission.vehicles) :]))
            if served and used:
                self.changes.setdefault(task, self._aircraft(entry, used))

    def _equip(self, tasks: list[int]) -> None:
        """For tasks that no vehicle can serve as it is: see who would, if nothing held it back."""
        draft, vehicles = self._draft, self._mission.vehicles
        tireless = tuple(replace(vehicle, endurance=math.inf) for vehicle in vehicles)
        unbounded = draft.within(replace(self._mission, vehicles=tireless, objective="value"))
        for number in tasks:
            task = draft.tasks[number]
            lacking = not any(task.capabilities <= v.capabilities for v in vehicles)
            relaxed = replace(task, capabilities=frozenset())
            inserter = Inserter(draft.supposing(number, relaxed) if lacking else unbounded)
            if time.monotonic() > self._deadline or not inserter.add(number):
                continue
            found = inserter.draft
            team = {vehicle for job in found.jobs(number) for vehicle in found.team[job]}
            if len({vehicles[vehicle].entry for vehicle in team}) > 1:
                continue
            flier = vehicles[min(team)]
            if lacking:
                key, to = "capabilities", sorted(flier.capabilities | task.capabilities)
                words = f"fit {flier.entry} with {' and '.join(sorted(task.capabilities))}"
                self.changes[number] = 2.0, Change("vehicle", flier.entry, key, to, words)
            else:
                sorties = (sortie for vehicle in team for sortie in sorties_of(found, vehicle))
                seconds = math.ceil(max(s.landing - s.takeoff for s in sorties))
                words = f"give {flier.entry} an endurance of {seconds:,} s"
                change = Change("vehicle", flier.entry, "endurance", seconds, words)
                self.changes[number] = seconds / flier.endurance, change
