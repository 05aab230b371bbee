"""The integer program for routes that do not depend on each other: choose among all tours."""

import math

import numpy as np

from controller.tasking.methods.milp import Milp, Terms, total
from controller.tasking.methods.tours import TooMany, Tours
from controller.tasking.mission.mission import Mission
from controller.tasking.routing.draft import Draft
from plant.arrays import Array

_MOST_LABELS, _MOST_TOURS = 600_000, 30_000


def suits(mission: Mission) -> bool:
    if mission.objective == "station-time" and any(
        t.last_end(0.0) < math.inf for t in mission.tasks
    ):
        return False  # a sortie may then end before its endurance does
    independent = mission.features <= {"benefit tables", "max_tasks"}
    return independent and mission.objective not in ("first-visit", "makespan")


class SetPacking:
    """`aims` are the terms of each part of a score; None where the objective has no such part."""

    presolve = False  # it takes longer over these many like columns than the solve does

    def __init__(self, mission: Mission, deadline: float) -> None:
        self._mission, self.milp = mission, Milp()
        self._tours: list[tuple[int, Tours, int]] = []
        visits: list[list[int]] = [[] for _ in mission.tasks]
        lost: Terms = []
        aim: Terms = []
        effort: Terms = []
        for number, kind in enumerate(mission.kinds):
            tours, first = Tours(mission, kind[0], _MOST_LABELS, deadline), len(self._tours)
            if first + len(tours.tasks) > _MOST_TOURS:
                raise TooMany
            endurance = mission.vehicles[kind[0]].endurance
            for tour in np.flatnonzero(tours.tasks).tolist():
                flown, bits = self.milp.binary(), int(tours.tasks[tour])
                self._tours.append((number, tours, tour))
                lost.append((flown, -tours.value[tour]))
                effort.append((flown, tours.effort[tour]))
                on_station = mission.objective == "station-time"
                aim.append((flown, tours.effort[tour] - endurance if on_station else 1.0))
                for task, sharing in enumerate(visits):
                    if bits >> task & 1:
                        sharing.append(flown)
            self.milp.row(total(range(first, len(self._tours))), upper=len(kind))
        for sharing in visits:
            self.milp.row(total(sharing), upper=1)
        self.aims = [
            lost,
            aim if mission.objective in ("sorties", "station-time") else None,
            effort,
        ]
        self.choices = list(range(len(self._tours)))

    def draft(self, x: Array) -> Draft | None:
        draft, idle = Draft(self._mission), [iter(kind) for kind in self._mission.kinds]
        for kind, tours, tour in (self._tours[k] for k in np.flatnonzero(x > 0.5)):
            order = tours.order(tour)
            for task, option in order:
                draft.accept(task, option)
            draft.reroute(next(idle[kind]), [[draft.first_job[task] for task, _ in order]])
        return draft if draft.retime() else None
