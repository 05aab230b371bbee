"""What one kind of vehicle can do on a sortie to one task, and whether it could do more."""

import numpy as np

from controller.tasking.mission.mission import Mission
from controller.tasking.routing.draft import SLACK, within_endurance
from plant.arrays import Array


def round_trips(mission: Mission, vehicle: int, durations: Array) -> Array:
    """The effort of a sortie to each task alone; infinite where it cannot be flown."""
    aircraft, base, count = mission.vehicles[vehicle], mission.base(vehicle), len(mission.tasks)
    origins = np.stack([np.full(count, base), np.arange(count)])
    out, back = mission.legs.seconds(vehicle, origins, origins[::-1])
    able = np.array([task.capabilities <= aircraft.capabilities for task in mission.tasks], bool)
    earliest, latest, closes = np.reshape(
        [(t.earliest, t.latest, t.closes) for t in mission.tasks], (-1, 3)
    ).T
    start = np.maximum(aircraft.available + out, earliest)
    able &= (start <= np.minimum(latest, closes - durations) + SLACK) & (aircraft.max_tasks >= 1)
    able &= out + durations + back <= aircraft.endurance + SLACK
    return np.where(able, mission.legs.effort(vehicle, origins, origins[::-1]).sum(axis=0), np.inf)


def can_chain(mission: Mission) -> bool:
    """False only if no vehicle can serve two tasks."""
    count = len(mission.tasks)
    earliest, latest, duration = (
        np.array([(t.earliest, t.latest, t.shortest_option) for t in mission.tasks])
        .reshape(-1, 3)
        .T
    )
    for vehicle, *_ in mission.kinds:
        aircraft, base = mission.vehicles[vehicle], mission.base(vehicle)
        if aircraft.max_tasks < 2:
            continue
        if aircraft.turnaround is not None:
            return True
        tasks = np.arange(count)
        between = mission.legs.seconds(vehicle, *np.ix_(tasks, tasks))
        np.fill_diagonal(between, np.inf)
        out = mission.legs.seconds(vehicle, base, tasks)
        back = mission.legs.seconds(vehicle, tasks, base)
        if not mission.is_straight:  # the way home may be shorter through a third task
            back = np.full(count, back.min(initial=np.inf))
        done = np.maximum(aircraft.available + out, earliest) + duration
        in_time = done[:, None] + between <= latest + SLACK
        aloft = (out + duration)[:, None] + between + duration + back
        if (in_time & within_endurance(aloft, aircraft.endurance)).any():
            return True
    return False
