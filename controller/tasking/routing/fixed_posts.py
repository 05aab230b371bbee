"""A first draft for a large mission with relays, where a relay plan for each task is too slow.

Some vehicles are kept back for the first posts of the backbone. The others are routed, with no
thought of the radio, over the tasks that those posts reach.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from controller.tasking.mission.mission import Mission
from controller.tasking.relays.posts import MANY_TASKS, backbone
from controller.tasking.routing.draft import Draft
from controller.tasking.routing.radio import keeps_contact
from controller.tasking.routing.ruin_recreate import filled

_RELAYS_PER_POST = (1.0, 1.5, 2.0)
_MOST_SIZES = 5  # of the backbone


def suits_fixed_posts(mission: Mission) -> bool:
    return mission.sends_relays and bool(mission.station) and len(mission.tasks) > MANY_TASKS


def under_fixed_posts(
    mission: Mission, routed: Callable[[Draft], Draft | None], deadline: float = math.inf
) -> Draft:
    """`routed` may improve the most promising of the greedy drafts, which knows of no radio."""
    tree, fleet = backbone(mission), len(mission.vehicles)
    sizes = np.linspace(0, min(len(tree.posts), fleet - 1), _MOST_SIZES + 1).round().astype(int)
    splits = {
        (posts, math.ceil(posts * each)) for posts in sizes.tolist() for each in _RELAYS_PER_POST
    }
    best, source = Draft(mission), None
    for posts, relays in sorted(split for split in splits if split[1] < fleet):
        if source and time.monotonic() > deadline:
            break
        reached = (tree.served_by >= 0) & (tree.served_by <= posts)
        free = filled(Draft(_without_radio(mission, reached.tolist(), relays)))
        if free.value > best.value and (linked := _linked(mission, free)).value > best.value:
            best, source = linked, free
    if source and (better := routed(source)):
        return max(best, _linked(mission, better), key=lambda draft: draft.value)
    return best


def _without_radio(mission: Mission, reached: list[bool], relays: int) -> Mission:
    """The best equipped are the last to be kept back."""
    fleet = mission.vehicles
    order = sorted(
        range(len(fleet)), key=lambda k: (fleet[k].max_tasks > 0, len(fleet[k].capabilities), -k)
    )
    vehicles = (replace(v, max_tasks=0) if k in order[:relays] else v for k, v in enumerate(fleet))
    tasks = (
        task if near else replace(task, options=tuple(o._replace(value=0.0) for o in task.options))
        for task, near in zip(mission.tasks, reached, strict=True)
    )
    return mission.with_same_legs(
        vehicles=tuple(vehicles), tasks=tuple(tasks), station=None, datalink=None
    )


def _linked(mission: Mission, free: Draft) -> Draft:
    """With as many of the farthest tasks taken out as it needs to keep the shares."""
    assert mission.station and mission.station.place.point
    draft = free.within(mission)
    draft.tasks = list(mission.tasks)
    away = np.linalg.norm(mission.points[: len(draft.tasks)] - mission.station.place.point, axis=1)
    order, count = sorted(draft.served, key=lambda task: -away[task]), 0
    worthless = [task for task in order if not free.served[task][0].value]
    while count < len(order):
        if (fewer := draft.without(order[:count] + worthless)) and keeps_contact(fewer):
            return fewer
        count = max(2 * count, len(order) // 16 + 1)
    return Draft(mission)
