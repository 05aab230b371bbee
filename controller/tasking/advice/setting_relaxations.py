"""The ways to ask more of a vehicle or less of the radio, and to free a task from its order."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from controller.tasking.advice.amounts import Amounts
from controller.tasking.advice.relaxation import Relaxation
from controller.tasking.mission.definition import Datalink
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.place_definition import Offset
from controller.tasking.mission.plan import Change
from controller.tasking.mission.vehicle_definition import Vehicle
from controller.tasking.routing.draft import Draft
from controller.tasking.routing.insertion import Inserter, prerequisites
from controller.tasking.routing.timetable import as_plan
from plant.geodesy import latitude_longitude

_MOST_ENTRIES = 4  # of vehicles, the nearest of those that are equipped
_MOST_PLACES = 300  # for the keys with which every leg changes
_LONGEST_TURNAROUND = 600.0  # seconds, that is advised for a vehicle with none
_OF_LEGS = ("speed", "airspeed", "acceleration", "sensor_range")
_WORDS = {
    "endurance": "give {id} an endurance of {to} s",
    "speed": "give {id} a speed of {to} m/s",
    "airspeed": "give {id} an airspeed of {to} m/s",
    "acceleration": "give {id} an acceleration of {to} m/s^2",
    "available": "make {id} available at {to} s",
    "turnaround": "let {id} fly again after a turnaround of {to} s",
    "max_tasks": "raise the max_tasks of {id} to {to}",
    "sensor_range": "give {id} a sensor_range of {to} m",
}
# What has been added to the file's figure for a flight.
_MARGINS = {
    "endurance": lambda vehicle: -vehicle.reserve,
    "turnaround": lambda vehicle: vehicle.turnaround_margin,
    "sensor_range": lambda vehicle: -vehicle.sensor_margin,
}


class VehicleRelaxation(Relaxation):
    def __init__(self, vehicle: Vehicle, key: str, amounts: Amounts, most: float, whole: float = 0):
        self._entry, self._margin = vehicle.entry, _MARGINS[key](vehicle) if key in _MARGINS else 0
        written = amounts._replace(old=amounts.old - self._margin)
        super().__init__(key, written, [most], whole or max(written.old, 1e-6))

    def applied(self, draft: Draft, steps: int) -> Draft | None:
        mission = draft.mission
        change: dict[str, Any] = {self.key: self.amounts.to(steps) + self._margin}
        vehicles = tuple(
            replace(v, **change) if v.entry == self._entry else v for v in mission.vehicles
        )
        if self.key in _OF_LEGS:
            eased = draft.within(replace(mission, vehicles=vehicles))
        else:
            eased = draft.within(mission.with_same_legs(vehicles=vehicles))
        return eased if self.key == "max_tasks" or eased.retime() else None

    def change(self, draft: Draft, steps: int, waiting: int) -> Change:
        to = self.amounts.to(steps)
        words = _WORDS[self.key].format(id=self._entry, to=f"{to:,.10g}")
        return Change("vehicle", self._entry, self.key, to, words)


class FurtherSorties(VehicleRelaxation):
    """For a vehicle with no turnaround. Any counts as a change of 100%."""

    def relative_size(self, steps: int) -> float:
        return 1.0


class RadioRelaxation(Relaxation):
    def __init__(self, section: str, key: str, amounts: Amounts, most: float) -> None:
        super().__init__(key, amounts, [most], max(amounts.old, 1e-6))
        self._section = section

    def applied(self, draft: Draft, steps: int) -> Draft | None:
        part = getattr(draft.mission, self._section)._replace(**{self.key: self.amounts.to(steps)})
        return draft.within(draft.mission.with_same_legs(**{self._section: part}))

    def change(self, draft: Draft, steps: int, waiting: int) -> Change:
        to = self.amounts.to(steps)
        words = f"give the {self._section} a range of {to:,.10g} m"
        if self.key != "range":
            what = "contact" if self.key == "contact" else "a link"
            words = f"ask for {what} {100 * to:.10g}% of the time"
        return Change(self._section, "", self.key, to, words)


class AllowedRelays(Relaxation):
    """It asks less of nothing, so it counts as no change in size."""

    def __init__(self, metres: float) -> None:
        super().__init__("range", Amounts(0, 1, 0), [1], math.inf)
        self._metres = metres

    def applied(self, draft: Draft, steps: int) -> Draft | None:
        return draft.within(draft.mission.with_same_legs(datalink=Datalink(self._metres)))

    def change(self, draft: Draft, steps: int, waiting: int) -> Change:
        words = (
            f"let a free vehicle fly as a relay: add [datalink] with range = {self._metres:.10g}"
        )
        inserter = Inserter(
            draft.within(draft.mission.with_same_legs(datalink=Datalink(self._metres)))
        )
        if inserter.add(waiting) and (relays := as_plan(inserter.draft).relays):
            posts = list(dict.fromkeys(_in_words(draft.mission, r.position) for r in relays))
            words = words.replace(":", f" at {' and at '.join(posts[:3])}:", 1)
        return Change("datalink", "", "range", self._metres, words)


class DroppedOrder(Relaxation):
    def __init__(self, task: int, other: str) -> None:
        super().__init__("after", Amounts(0, 1, 0), [1], 0.1)
        self._task, self._other = task, other

    def applied(self, draft: Draft, steps: int) -> Draft | None:
        eased = draft.supposing(
            self._task, replace(draft.tasks[self._task], after=self._left(draft))
        )
        return eased.within(draft.mission.with_same_legs(tasks=tuple(eased.tasks)))

    def change(self, draft: Draft, steps: int, waiting: int) -> Change:
        words = f"let it come before {self._other}, or without it"
        return Change("task", draft.tasks[self._task].id, "after", list(self._left(draft)), words)

    def _left(self, draft: Draft) -> tuple[str, ...]:
        return tuple(name for name in draft.tasks[self._task].after if name != self._other)


def setting_relaxations(draft: Draft, number: int, horizon: float) -> list[Relaxation]:
    """Those that take the least time to try come first."""
    mission, task = draft.mission, draft.tasks[number]
    able = {
        v.entry: k for k, v in enumerate(mission.vehicles) if task.capabilities <= v.capabilities
    }
    away = {k: mission.metres.item(mission.base(k), number) for k in able.values()}
    found: list[Relaxation] = [DroppedOrder(number, other) for other in task.after[:_MOST_ENTRIES]]
    found += _of_radio(mission)
    for vehicle in sorted(away, key=away.__getitem__)[:_MOST_ENTRIES]:
        tasks = len(prerequisites(draft, number))
        found += _of_vehicle(mission, mission.vehicles[vehicle], horizon, away[vehicle], tasks)
    found.sort(key=lambda one: _OF_LEGS.index(one.key) if one.key in _OF_LEGS else -1)
    return [relaxation for relaxation in found if relaxation.probes]


def _of_radio(mission: Mission) -> Iterator[Relaxation]:
    if not mission.demands_radio:
        return
    station, datalink, across = mission.station, mission.datalink, float(mission.metres.max())
    if station and station.place.point:
        across += math.dist(station.place.point, mission.points[0]) + 1000 * mission.climbs
        if not datalink:
            known = mission.fleet.radio_range
            yield AllowedRelays(max(known if known < math.inf else station.range, 1.0))
        yield RadioRelaxation(
            "station", "contact", Amounts(station.contact, -1, 0.01), station.contact
        )
        yield RadioRelaxation(
            "station", "range", Amounts(station.range, 1), across + 1 - station.range
        )
    if datalink:
        yield RadioRelaxation(
            "datalink", "share", Amounts(datalink.share, -1, 0.01), datalink.share
        )
        yield RadioRelaxation(
            "datalink", "range", Amounts(datalink.range, 1), across + 1 - datalink.range
        )


def _of_vehicle(
    mission: Mission, vehicle: Vehicle, horizon: float, away: float, tasks: int
) -> Iterator[Relaxation]:
    if vehicle.endurance < math.inf:
        yield VehicleRelaxation(vehicle, "endurance", Amounts(vehicle.endurance, 1), horizon)
    yield VehicleRelaxation(vehicle, "available", Amounts(vehicle.available, -1), vehicle.available)
    if vehicle.turnaround is not None:
        most = vehicle.turnaround - vehicle.turnaround_margin
        yield VehicleRelaxation(vehicle, "turnaround", Amounts(vehicle.turnaround, -1), most)
    elif vehicle.endurance < math.inf:
        beyond = Amounts(_LONGEST_TURNAROUND + 1 + vehicle.turnaround_margin, -1, 0)
        yield FurtherSorties(vehicle, "turnaround", beyond, _LONGEST_TURNAROUND + 1)
    if vehicle.max_tasks < math.inf:
        yield VehicleRelaxation(
            vehicle,
            "max_tasks",
            Amounts(vehicle.max_tasks, 1, 0),
            tasks + 8,
            max(vehicle.max_tasks, 1),
        )
    if len(mission.places) > _MOST_PLACES:
        return
    if not vehicle.airframe:  # or its controller sets the pace
        for key in ("speed", "airspeed", "acceleration"):
            if (old := getattr(vehicle, key)) and old < math.inf:
                yield VehicleRelaxation(vehicle, key, Amounts(old, 1, 0.1), 3 * old)
    if not mission.table:
        sees, more = Amounts(vehicle.sensor_range, 1), min(away + 1, 1e6) - vehicle.sensor_range
        yield VehicleRelaxation(
            vehicle, "sensor_range", sees, more, vehicle.sensor_range or away / 10
        )


def _in_words(mission: Mission, position: Offset) -> str:
    if mission.origin:
        return "latitude {:.5f}, longitude {:.5f}".format(
            *latitude_longitude(*position, mission.origin)
        )
    return "[{:z.0f}, {:z.0f}]".format(*position)
