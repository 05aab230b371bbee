"""One vehicle's filter: its model and its zones, laid out for the barrier's kernel."""

import math

import numpy as np
import shapely

from controller.fleet.avoidance import barrier
from controller.fleet.avoidance.traffic import Traffic
from controller.fleet.setup import Setup
from controller.problem.problem import Problem
from controller.solvers.jit.compiler import entry
from controller.tasking.airspace.zones import Zones
from messaging.payloads.fleet_messages import Vector
from plant.arrays import Array

_UNMODELLED_LAG = 0.3  # seconds
_SPEEDING = 1.02  # times its speed; a gust may add that much before the filter acts
_DETAIL = 0.1  # metres of an outline


class CommandFilter:
    def __init__(self, setup: Setup, problem: Problem, traffic: Traffic) -> None:
        inputs, period = problem.model.inputs, problem.horizon.period
        outputs, gain = _responses(problem)
        zones, walls = _walls(setup.mission.zones)
        self._surroundings = barrier.Surroundings(
            state=np.zeros(outputs.shape[1]),
            outputs=outputs,
            motion=np.zeros(12),
            gain=gain,
            command=np.zeros(inputs),
            wanted=np.zeros(inputs),
            lower=np.zeros(inputs),
            upper=np.zeros(inputs),
            traffic=traffic.table,
            own=traffic.numbers[problem.name],
            home=np.zeros(3),
            keep_apart=setup.mission.fleet.keep_apart,
            delay=problem.input.delay,
            lag=_UNMODELLED_LAG + period + problem.input.delay,
            top_speed=_SPEEDING * setup.airframes[problem.name].speed,
            ceiling=max(-setup.mission.zones.ceiling, -barrier.UNBOUNDED),
            zones=zones,
            walls=walls,
            rows=np.zeros((barrier.MOST_ROWS + 1, inputs + 2)),
            right=np.zeros(2),
        )
        self._keep_clear = entry(barrier.keep_clear)

    def filtered(
        self,
        u: Array,
        state: Array,
        bounds: tuple[Array, Array],
        now: float,
        home: Vector,
        floor: float,
    ) -> Array | None:
        """None if `u` is safe as it is. `state` is the one that it was planned from."""
        s = self._surroundings
        s.state[:], s.command[:], s.home[:], s.floor = state, u, home, floor
        s.lower[:], s.upper[:] = bounds
        changed = self._keep_clear(s.address, now)
        return s.command.copy() if changed and np.isfinite(s.command).all() else None


def _responses(problem: Problem) -> tuple[Array, Array]:
    """The kernel's `outputs` and `gain`. Where the inputs act through a lag, the acceleration is
    the mean over a moment."""
    model, period = problem.planning_model, problem.horizon.period
    H = np.pad(problem.target.H, ((0, 0), (0, model.states - problem.model.states)))
    is_direct = np.linalg.matrix_rank(H[3:] @ model.generator(0.0)[1]) == 3
    seconds = period * (1 if is_direct else math.ceil(2 * _UNMODELLED_LAG / period))
    F, G = (stack[0] for stack in model.transitions(np.array([0.0, seconds])))
    drift = H[3:] @ (F - np.eye(len(F))) / seconds
    at_rest = drift - drift @ np.linalg.pinv(H)[:, 3:] @ H[3:]
    return np.vstack([H, drift, at_rest]), H[3:] @ G / seconds


def _walls(zones: Zones) -> tuple[Array, Array]:
    rows, walls = [], [np.zeros((0, 4))]
    for zone in filter(None, [*zones.no_fly, zones.fence]):
        first = sum(map(len, walls))
        for ring in shapely.get_rings(shapely.get_parts(zone.shape.simplify(_DETAIL))):
            corners = shapely.get_coordinates(ring)
            walls.append(np.hstack([corners[:-1], corners[1:]]))
        top, bottom = np.clip([-zone.ceiling, -zone.floor], -barrier.UNBOUNDED, barrier.UNBOUNDED)
        rows.append(
            [first, sum(map(len, walls)), top, bottom, zone is zones.fence, *zone.shape.bounds]
        )
    return np.reshape(rows, (-1, 9)), np.concatenate(walls)
