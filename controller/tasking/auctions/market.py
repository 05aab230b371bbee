"""What each task is worth to one vehicle, given the route that it already has."""

import functools
import math
import time
from typing import NamedTuple

import numpy as np

from controller.tasking.methods.outcome import refuse
from controller.tasking.mission.mission import Mission
from controller.tasking.routing import openings
from controller.tasking.routing.draft import Draft
from controller.tasking.routing.knock_on import KnockOn
from plant.arrays import AnyArray

_HYSTERESIS = 1.25  # so that a vehicle keeps its tasks unless another is clearly better placed
_DISCOUNT_LEGS = 20.0  # typical legs of delay, in which a value is discounted to 1 / e


def check_suits(method: str, mission: Mission) -> None:
    refuse(method, mission, {"repeated sorties", "half_life", "sensor_range"})


def typical_leg(mission: Mission) -> float:
    """Seconds from a base to a task. Vehicles that bid against each other must use the same."""
    count, bases = len(mission.tasks), len(mission.vehicles)
    metres = mission.metres[count : count + bases, :count]
    metres = metres[(metres > 0) & np.isfinite(metres)]
    fastest = max(vehicle.speed for vehicle in mission.vehicles)
    return float(np.median(metres)) / fastest if len(metres) else 1.0


@functools.lru_cache(maxsize=2)  # offline, hundreds of vehicles ask for the same
def _task_columns(
    mission: Mission, capabilities: frozenset[str], held: frozenset[str]
) -> tuple[list[str], AnyArray, Draft]:
    """The tasks' names, columns of their windows, durations and values, and a draft of none."""
    rows = []
    for task in mission.tasks:
        value = task.value if task.capabilities <= capabilities else 0.0
        if task.id in held:
            value *= _HYSTERESIS
        duration = task.options[0].duration
        fading = task.fades_from, task.half_life
        rows.append((task.earliest, task.last_start(duration), duration, value, *fading))
    names = [task.id for task in mission.tasks]
    return names, np.reshape(rows, (-1, 6)).T[:, :, None], Draft(mission)


class Offer(NamedTuple):
    """A route, and for each task the gain of its best insertion; zero where it does not fit."""

    draft: Draft
    gains: AnyArray
    openings: openings.Openings
    best: AnyArray


class Market:
    """A gain is the task's value, discounted for delay, over the fuel that it takes.

    Fuel is the added time in the air, with the way back, at the vehicle's share of the costs.
    A route takes no more than `most` tasks, and none after `deadline`: the work of building one
    grows with the square of its length.
    """

    def __init__(
        self,
        mission: Mission,
        vehicle: int,
        leg: float,
        held: frozenset[str] = frozenset(),
        deadline: float = math.inf,
        most: float = math.inf,
    ) -> None:
        aircraft = mission.vehicles[vehicle]
        self._most = min(most, aircraft.max_tasks - len(aircraft.begun))
        self.mission, self.vehicle, self._leg, self._deadline = mission, vehicle, leg, deadline
        self.names, columns, nothing = _task_columns(mission, aircraft.capabilities, held)
        self._earliest, self._latest, self._duration, self._value, *self._fading = columns
        self.empty = self.offer(nothing)

    def offer(self, draft: Draft) -> Offer:
        at, tasks = openings.openings(draft, [self.vehicle]), np.arange(len(self.names))
        window = self._earliest, self._latest
        fitting, start, added = openings.tried(
            self.mission, at, tasks[:, None], window, self._duration
        )
        if self.mission.priced:  # as the seconds that the dearest vehicle would fly for that cost
            added = added / max((v.cost_per_metre or 0.0) * v.speed for v in self.mission.vehicles)
        fuel = np.maximum(added, 0.0) + self._duration
        discount = np.exp(-np.minimum((start - self._earliest) / (_DISCOUNT_LEGS * self._leg), 30))
        value = self._value
        if self.mission.fades:
            since, half_life = self._fading
            others = KnockOn(draft, at, tasks[:, None], start, self._duration).faded
            value = np.maximum(value * np.exp2((since - start) / half_life) - others, 0.0)
        gains = np.where(fitting, value * discount / (0.3 + fuel / self._leg), 0.0)
        gains[list(draft.served) if len(draft.served) < self._most else slice(None)] = 0.0
        return Offer(draft, gains.max(axis=1), at, gains.argmax(axis=1))

    def taken(self, offer: Offer, task: int) -> Offer | None:
        """With the task inserted. None, and no gain from then on, if it proves not to fit."""
        if time.monotonic() > self._deadline:
            offer.gains[:] = 0.0
            return None
        draft = offer.draft.copy()
        draft.accept(task, draft.tasks[task].options[0])
        openings.fit_at(offer.openings, offer.best[task]).into(draft, draft.first_job[task])
        if offer.gains[task] > 0 and draft.retime([self.vehicle]):
            return self.offer(draft)
        offer.gains[task] = 0.0
        return None
