"""Matrices of leg times, which like vehicles share so that a large fleet fits in memory."""

import functools

import numpy as np

from controller.tasking.mission.mission import Mission
from controller.tasking.mission.rest_to_rest import leg_seconds
from plant.arrays import AnyArray

MATRIX_BYTES = 200e6


def shared_profiles(
    mission: Mission, leaders: list[int], most: int
) -> tuple[list[list[int]], list[int]]:
    """At most so many. Like vehicles share one, at the pace of their slowest.

    Returns a vehicle for each pace in each profile, and each leader's profile.
    """
    paces = {mission.legs.profile(vehicle): vehicle for vehicle in leaders}
    groups = [[pace] for pace in sorted(paces)]
    while len(groups) > max(most, 1):
        k = min(
            range(len(groups) - 1),
            key=lambda k: (groups[k + 1][-1][0] / groups[k][0][0], len(groups[k] + groups[k + 1])),
        )
        groups[k : k + 2] = [groups[k] + groups[k + 1]]
    profile = {pace: k for k, group in enumerate(groups) for pace in group}
    classes = [[paces[pace] for pace in group] for group in groups]
    return classes, [profile[mission.legs.profile(vehicle)] for vehicle in leaders]


def slowest_seconds(mission: Mission, group: list[int], legs: tuple[AnyArray, ...]) -> AnyArray:
    if mission.table or mission.is_straight:
        fleet = [mission.vehicles[vehicle] for vehicle in group]
        pace = fleet[0].speed, min(v.acceleration for v in fleet), max(v.margin for v in fleet)
        return np.asarray(leg_seconds(mission.metres[legs], *pace))
    # Too many would take too long. What is found is timed exactly afterwards.
    some = {group[0], group[len(group) // 2], group[-1]}
    return np.asarray(functools.reduce(np.maximum, (mission.legs.seconds(k, *legs) for k in some)))
