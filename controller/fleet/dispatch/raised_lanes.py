"""A lost vehicle hovers at the height of its sweep, so the lanes near it are flown above it."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import shapely

from controller.fleet.setup import Setup
from controller.tasking.airspace.zones import MARGIN
from controller.tasking.mission.place_definition import Place
from controller.tasking.mission.task_definition import Lane, Task
from messaging.payloads.fleet_messages import Report

_COASTING = 2.0  # seconds for which it may have flown on after its report
_ROOM = 3.0  # metres, so that the filter on the commands has nothing to do


def clear_of_the_lost(setup: Setup, task: Task, lost: Mapping[str, Report]) -> Task:
    """Under it, where the ceiling leaves no room above."""
    mission, lane = setup.mission, task.lane
    if not (lane and lost):
        return task
    line, apart = shapely.LineString(lane.path), mission.fleet.keep_apart + _ROOM
    for name, report in sorted(lost.items(), key=lambda pair: -pair[1].position[2]):
        frame, level, rising = (
            setup.airframes[name],
            math.hypot(*report.velocity[:2]),
            abs(report.velocity[2]),
        )
        radius = level * _COASTING + level**2 / (2 * (frame.acceleration or 2.0))
        half = rising * _COASTING + rising**2 / (2 * (frame.climb_acceleration or 2.0)) + apart
        over = report.position[2] - mission.sweep_level(lane).over(report.position)[2]
        if abs(over) < half and line.distance(shapely.Point(report.position[:2])) < radius + apart:
            lift = half - over
            if not mission.terrain and lift - lane.down > mission.zones.ceiling - MARGIN:
                lift = -half - over
            if lane.height + lift > apart:
                lane = lane._replace(
                    height=_height(setup, lane, report) + lift, down=lane.down - lift
                )
    place = Place(mission.sweep_level(lane).over(lane.path[0]), has_height=True)
    return replace(task, lane=lane, place=place)


def _height(setup: Setup, lane: Lane, report: Report) -> float:
    """Of the lane at that vehicle. On a steep slope that is more than its own."""
    mission, point = setup.mission, np.array(report.position)
    if not mission.terrain:
        return lane.height
    return float(-mission.sweep_level(lane).of(point) - mission.terrain.ground(point))
