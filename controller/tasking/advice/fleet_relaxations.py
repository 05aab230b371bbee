"""Changes beyond the task that would get it served: aircraft, endurance, a capability, contact."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from controller.tasking.advice.least_change import Replan
from controller.tasking.methods.reach import round_trips
from controller.tasking.mission.contact import contact_share
from controller.tasking.mission.entries import MOST_VEHICLES
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.plan import Change
from controller.tasking.mission.task_definition import Task
from controller.tasking.routing.draft import Draft
from controller.tasking.routing.insertion import Inserter, by_worth, prerequisites
from controller.tasking.routing.radio import flights_of
from controller.tasking.routing.timetable import as_plan

_MOST_RAISES, _MOST_KINDS = 12, 3
_SPARE_RELAYS, _MOST_RELIEFS = 8, 24  # aircraft that may be advised for these


class FleetRelaxations:
    """`changes` has one for each task that it can help, each with its size.

    A new aircraft goes to the best of the waiting tasks, so a lesser one may need several.
    """

    def __init__(self, draft: Draft) -> None:
        self._draft, self._mission = draft, draft.mission
        self._most_aircraft = self._seats(list(range(len(draft.tasks))))
        self.changes: dict[int, tuple[float, Change]] = {}

    @cached_property
    def _unlimited_endurance(self) -> Draft:
        return self._without_endurance(self._mission)

    def supposed(self, task: int) -> Iterator[Draft]:
        """The same routes, in fleets that are held back by less and less."""
        yield self._draft
        yield self._unlimited_endurance
        no_contact = [_contact(0.0)] if self._mission.least_contact else []
        if no_contact:
            yield self._without_endurance(self.changed(*no_contact))
        if seats := self._seats(prerequisites(self._draft, task)):
            for kind in self._mission.kinds[:_MOST_KINDS]:
                more = self._aircraft(self._mission.vehicles[kind[0]].entry, seats)[1]
                yield self._without_endurance(self.changed(*no_contact, more))

    def lacking(self, draft: Draft) -> list[Change]:
        """What the real fleet lacks to fly these routes of a supposed one."""
        real, supposed, changes = self._mission.vehicles, draft.mission.vehicles, []
        if len(supposed) > len(real):
            used = sum(map(bool, flights_of(draft)[len(real) :]))
            changes.append(self._aircraft(supposed[-1].entry, max(used, 1))[1])
        flights = flights_of(draft)
        endurance, needs = {v.entry: v.endurance for v in real}, dict[str, int]()
        for number, vehicle in enumerate(supposed):
            for sortie in flights[number]:
                if (seconds := sortie.landing - sortie.takeoff) > endurance[vehicle.entry] + 1e-6:
                    need = math.ceil(seconds + vehicle.reserve)
                    needs[vehicle.entry] = max(needs.get(vehicle.entry, 0), need)
        changes += [_endurance(entry, need) for entry, need in needs.items()]
        if least := self._mission.least_contact:
            heard = contact_share(draft.mission, as_plan(draft))
            if heard < least - 1e-10:
                changes.append(_contact(math.floor(100 * heard) / 100))
        return changes

    def consider(self, waiting: list[int], deadline: float) -> None:
        mission, self._deadline = self._mission, deadline
        if not waiting:
            return
        leaders = [kind[0] for kind in mission.kinds]
        shortest = np.array([task.shortest_option for task in mission.tasks])
        reach = np.isfinite([round_trips(mission, vehicle, shortest) for vehicle in leaders])
        for kind in np.argsort(-reach[:, waiting].sum(axis=1), kind="stable"):
            reached = [task for task in waiting if reach[kind, task]]
            if {*reached} - self.changes.keys() and time.monotonic() < deadline:
                self._add_aircraft(mission.vehicles[leaders[kind]].entry, reached)
        if beyond := [task for task in waiting if not reach[:, task].any()]:
            self._equip(beyond)
        if mission.least_contact and not mission.least_link:
            self._ease_contact([task for task in waiting if task not in self.changes])

    def _ease_contact(self, tasks: list[int]) -> None:
        for task in tasks:
            inserter = Inserter(self._draft, ignore_contact=True, deadline=self._deadline)
            if time.monotonic() < self._deadline and inserter.add(task):
                for change in (c for c in self.lacking(inserter.draft) if c.key == "contact"):
                    self.changes[task] = 1 - change.to / self._mission.least_contact, change

    def confirm(self, task: int, replan: Replan) -> None:
        """Keep the change only if a new plan serves the task, and with the fewest aircraft."""
        if task not in self.changes:
            return
        size, change = first = self.changes.pop(task)
        if change.key != "count":
            if enough := self.enough(task, [change], replan):
                self.changes[task] = size, enough[0]
            return
        for more in range(1, self._most_aircraft + 1):
            sized = self._aircraft(change.id, more)
            best = replan(self.changed(sized[1]))
            if best is None:
                size, change = max(sized, first, key=lambda pair: pair[0])
                self.changes[task] = size, unconfirmed(change)
                return
            if task in best.served:
                self.changes[task] = sized
                return

    def enough(self, task: int, changes: list[Change], replan: Replan) -> list[Change] | None:
        """These changes, or larger ones, since what they give may go to better tasks first."""
        ladder = [changes]
        while (
            len(ladder) < _MOST_RAISES and (more := [*map(self._raised, ladder[-1])]) != ladder[-1]
        ):
            ladder.append(more)
        for step, changes in enumerate(ladder):
            best = replan(self.changed(*changes))
            if best is None:
                return [*changes[:-1], *map(unconfirmed, changes[-1:])]
            if task in best.served:
                return changes
            if step == 1 and all(change.key != "count" for change in changes):
                best = replan(self.changed(*ladder[-1]))  # often no amount will do
                if best and task not in best.served:
                    break
        return None

    def changed(self, *changes: Change) -> Mission:
        vehicles, station = self._mission.vehicles, self._mission.station
        for change in changes:
            if station and change.section == "station":
                station = station._replace(contact=change.to)
            own = [vehicle for vehicle in vehicles if vehicle.entry == change.id]
            to: Any = frozenset(change.to) if change.key == "capabilities" else change.to
            if change.key == "count":
                vehicles += tuple(replace(own[-1], id=f"+{k}") for k in range(to - len(own)))
            else:
                if change.key == "endurance":
                    to -= own[0].reserve
                vehicles = tuple(
                    replace(v, **{change.key: to}) if v in own else v for v in vehicles
                )
        return replace(self._mission, vehicles=vehicles, station=station)

    def _raised(self, change: Change) -> Change:
        if change.key == "contact":
            return _contact(max(round(change.to - 0.1, 2), 0.0))
        if change.key == "count":
            more = change.to + 1 - self._count(change.id)
            return self._aircraft(change.id, min(more, self._most_aircraft))[1]
        if change.key == "endurance":
            return _endurance(change.id, math.ceil(1.15 * change.to))
        return change

    def _without_endurance(self, mission: Mission) -> Draft:
        vehicles = tuple(replace(v, endurance=math.inf) for v in mission.vehicles)
        return self._draft.within(replace(mission, vehicles=vehicles, objective="value"))

    def _count(self, entry: str) -> int:
        return sum(vehicle.entry == entry for vehicle in self._mission.vehicles)

    def _seats(self, tasks: list[int]) -> int:
        wanted = (self._mission.tasks[task] for task in tasks)
        seats = sum(_visits(task) * max(o.vehicles for o in task.options) for task in wanted)
        seats += _SPARE_RELAYS * self._mission.sends_relays
        return min(seats, MOST_VEHICLES - len(self._mission.vehicles))

    def _aircraft(self, entry: str, more: int) -> tuple[float, Change]:
        count = more + self._count(entry)
        words = f"add {more} more aircraft like {entry}"
        return float(more), Change("vehicle", entry, "count", count, words)

    def _add_aircraft(self, entry: str, tasks: list[int]) -> None:
        """Put the tasks, best first, on new aircraft, and note how many each took."""
        larger = self.changed(self._aircraft(entry, self._seats(tasks))[1])
        inserter = Inserter(
            self._draft.within(larger), fewest_vehicles=True, deadline=self._deadline
        )
        for task in by_worth(self._draft, tasks):
            if time.monotonic() > self._deadline:
                return
            served = task in inserter.draft.served or inserter.add(task)
            used = sum(map(bool, flights_of(inserter.draft)[len(self._mission.vehicles) :]))
            if served and used:
                self.changes.setdefault(task, self._aircraft(entry, used))

    def _equip(self, tasks: list[int]) -> None:
        """For tasks that no vehicle can serve as it is: see who would, if nothing held it back."""
        draft, vehicles = self._draft, self._mission.vehicles
        for number in tasks:
            task = draft.tasks[number]
            unable = not any(task.capabilities <= v.capabilities for v in vehicles)
            relaxed = replace(task, capabilities=frozenset())
            supposed = draft.supposing(number, relaxed) if unable else self._unlimited_endurance
            inserter = Inserter(supposed, deadline=self._deadline)
            if time.monotonic() > self._deadline or not inserter.add(number):
                continue
            found = inserter.draft
            team = [vehicles[k] for job in found.jobs(number) for k in found.team[job]]
            if unable and len({vehicle.entry for vehicle in team}) == 1:
                entry, to = team[0].entry, sorted(team[0].capabilities | task.capabilities)
                words = f"fit {entry} with {' and '.join(sorted(task.capabilities))}"
                self.changes[number] = 2.0, Change("vehicle", entry, "capabilities", to, words)
            elif len(endurance := self.lacking(found)) == 1:
                self.changes[number] = (
                    endurance[0].to / (team[0].endurance + team[0].reserve) - 1,
                    endurance[0],
                )


def _visits(task: Task) -> int:
    return min(task.most_visits, _MOST_RELIEFS) if task.is_handed_over else task.most_visits


def _endurance(entry: str, seconds: int) -> Change:
    words = f"give {entry} an endurance of {seconds:,} s"
    return Change("vehicle", entry, "endurance", seconds, words)


def _contact(share: float) -> Change:
    return Change("station", "", "contact", share, f"ask for contact {share:.0%} of the time")


def unconfirmed(change: Change) -> Change:
    return change._replace(words=f"{change.words} (better tasks may use that up first)")
