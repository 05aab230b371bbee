"""Which states must rest for a nonlinear plant to hold its reference.

A car at a steady speed is never at rest in its position, and a convoy only in its gaps.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from controller.estimation.plant_flow import PlantFlow
from controller.problem.problem import Problem
from controller.solvers.jit.lanes import LANES
from controller.solvers.nonlinear.runge_kutta import RightSide
from plant.arrays import AnyArray, Array, Indices
from plant.models.linear import LinearModel

_NO_EFFECT = 1e-9


class Resting(NamedTuple):
    """The fields of `Steady` of these names."""

    at_rest: Array
    for_weighted: int
    state_of: Indices
    may_run: Indices


def resting_states(problem: Problem, dynamics: RightSide) -> Resting:
    track, n = problem.track, problem.model.states
    C = weighted = track.C if track else np.zeros((0, n))
    if track:
        weighted = C[
            np.diag(track.Q if track.terminal is None or track.Q.any() else track.terminal) > 0
        ]
    depth = _depth_below(weighted, dynamics)
    seen = depth < n
    rows = np.eye(n)[seen]
    if (np.count_nonzero(weighted, axis=1) > 1).any():
        rows = _without_symmetries(problem, weighted[:, seen], seen) @ rows
    at_rest = np.vstack([rows, np.eye(n)[(_depth_below(C, dynamics) < n) & ~seen]])
    state_of = np.where(np.count_nonzero(at_rest, axis=1) == 1, np.abs(at_rest).argmax(axis=1), -1)
    order = np.argsort(depth, kind="stable")
    # A linear plant keeps the steady input that it has without formulas.
    may_run = seen & (depth > 0) & (not isinstance(problem.model, LinearModel))
    return Resting(at_rest, len(rows), state_of, order[may_run[order]])


def _depth_below(outputs: Array, dynamics: RightSide) -> Indices:
    """Through how many formulas each state acts on the outputs; the number of states if never."""
    n = dynamics.states
    depth = np.append(np.where(outputs.any(axis=0), 0, n), np.full(dynamics.inputs, n))
    for _ in range(n):
        np.minimum.at(depth, dynamics.column, depth[dynamics.row] + 1)
    return depth[:n]


def _without_symmetries(problem: Problem, outputs: Array, seen: AnyArray) -> Array:
    """Rows that span all but the shifts of the states which change neither an output nor, at
    random points, the motion."""
    n, random, flow = len(seen), np.random.default_rng(0), PlantFlow(problem)
    sizes = np.append(np.where(problem.start, np.abs(problem.start), 1.0), problem.input.scale)
    home = np.append(problem.start, problem.start_input)
    points = home[:, None] + 0.2 * sizes[:, None] * random.uniform(-1, 1, (len(sizes), LANES))
    flow.set_accuracy(sizes, 1e-6)
    x = np.pad(points[:n], ((0, problem.disturbances), (0, 0)))
    u = np.clip(points[n:], *(bound.T for bound in problem.first_bounds))
    transitions = flow.advance(x, u, 0.0, problem.horizon.period)[:n, 1 : n + 1].transpose(2, 0, 1)
    changes = [(F - np.eye(n))[np.ix_(seen, seen)] for F in transitions if np.isfinite(F).all()]
    if len(changes) < 2:
        return np.eye(seen.sum())
    stacked = np.vstack([outputs, *changes]) * sizes[:n][seen]
    stacked /= np.abs(stacked).max(axis=1, keepdims=True, initial=1e-6)
    shifts = null_space(stacked, _NO_EFFECT)
    return null_space(shifts.T).T / sizes[:n][seen] if shifts.size else np.eye(seen.sum())
