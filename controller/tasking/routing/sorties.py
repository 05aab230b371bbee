"""A draft's routes as sorties with times."""

import math

from controller.tasking.mission.plan import Sortie, Visit
from controller.tasking.routing.draft import Draft


def sorties_of(draft: Draft, vehicle: int) -> tuple[Sortie, ...]:
    """Each takes off just in time. For time on station, each then stays as long as it can."""
    cache, mission = draft.cache[vehicle], draft.mission
    if "sorties" not in cache:
        aircraft, sorties = mission.vehicles[vehicle], []
        back_by, sweep = math.inf, mission.legs.sweep_time
        for number, (jobs, legs) in reversed(list(enumerate(draft.legs(vehicle)))):
            tasks = [draft.tasks[draft.task_of[job]] for job in jobs]
            visits = [
                Visit(
                    task.id, draft.start[job], draft.end(job) + sweep(vehicle, draft.task_of[job])
                )
                for task, job in zip(tasks, jobs, strict=True)
            ]
            if aircraft.sensor_range:
                visits = list(map(Visit.at, visits, draft.spots(vehicle, number).positions))
            takeoff = max(visits[0].start - legs[0], aircraft.available)
            if aircraft.aloft and number == 0:
                takeoff = aircraft.available
            if draft.lingers:
                leave = min(takeoff + aircraft.endurance_of(number), back_by) - legs[-1]
                leave = min(leave, tasks[-1].last_end(visits[-1].start))
                visits[-1] = visits[-1].until(max(visits[-1].end, leave))
            home = legs[-1] - sweep(vehicle, draft.task_of[jobs[-1]])
            sorties.append(Sortie(takeoff, tuple(visits), visits[-1].end + home))
            back_by = takeoff - (aircraft.turnaround or 0.0)
        cache["sorties"] = tuple(reversed(sorties))
    return cache["sorties"]
