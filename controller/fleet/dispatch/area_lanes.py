"""The lanes for an area in flight. The planner finds them, as the daemon has no time to."""

import math

from controller.fleet.area_keys import area_of, order_of
from controller.fleet.setup import Setup
from controller.tasking.mission.lane_tasks import lane_task, lanes_of
from controller.tasking.sweeping.coverage import shape_of
from messaging.errors import InputError
from messaging.payloads.fleet_messages import OpenLane, TaskProgress
from messaging.recording.records import FoundLanes

_PATROL_VALUE = 1e-4  # of its own, so that any request comes first


def found_lanes(setup: Setup, record: TaskProgress, t: float) -> FoundLanes:
    """Over what has not been seen."""
    mission, sweep = setup.flown, record.sweep
    try:
        area = area_of(setup.mission, record)
        is_begun = sweep and sweep.gaps is not None and not area.is_patrolled
        lanes = lanes_of(mission, area, shape_of(sweep.gaps or []) if sweep and is_begun else None)
    except InputError as error:
        return FoundLanes(record.turn, [], str(error))
    left = 1 - sweep.coverage if sweep and is_begun else 1.0
    value = area.task.value * left * (_PATROL_VALUE if area.is_patrolled else 1.0)
    whole, found = sum(lane.metres for lane in lanes), list[OpenLane]()
    for lane in lanes:
        task = lane_task(mission, area, "", lane, 0.0)
        latest = task.latest if found or is_begun else min(task.latest, area.task.latest)
        if area.task.longest_gap:  # or the lanes that are due again would always come first
            latest = min(latest, max(task.earliest, t) + area.task.longest_gap)
        found.append(
            OpenLane(
                lane=order_of(lane),
                value=value * lane.metres / whole,
                earliest=max(task.earliest, t),
                latest=latest if latest < math.inf else None,
                capabilities=sorted(task.capabilities),
            )
        )
    return FoundLanes(record.turn, found)
