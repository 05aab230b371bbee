"""Which states must rest for a nonlinear plant to hold its reference.

A car at a steady speed is never at rest in its position, and a convoy only in its gaps.
"""

import numpy as np
from scipy.linalg import null_space

from controller.estimation.plant_flow import PlantFlow
from controller.problem.problem import Problem
from controller.solvers.jit.lanes import LANES
from controller.solvers.nonlinear.runge_kutta import RightSide
from plant.arrays import AnyArray, Array

_NO_EFFECT = 1e-9


def resting_states(problem: Problem, dynamics: RightSide) -> tuple[Array, int]:
    """Rows of sums of states. So many come first that the weighted outputs depend on; the others
    matter only to the other outputs."""
    track, n = problem.track, problem.model.states
    if track is None:
        return np.zeros((0, n)), 0
    weights = np.diag(track.Q if track.terminal is None or track.Q.any() else track.terminal)
    weighted = track.C[weights > 0]
    seen = _seen_by(weighted, dynamics)
    rows = np.eye(n)[seen]
    if (np.count_nonzero(weighted, axis=1) > 1).any():
        rows = _without_symmetries(problem, weighted[:, seen], seen) @ rows
    return np.vstack([rows, np.eye(n)[_seen_by(track.C, dynamics) & ~seen]]), len(rows)


def _seen_by(outputs: Array, dynamics: RightSide) -> AnyArray:
    """Whether each state is in an output, or in the formula of a state that is seen."""
    seen = np.append(outputs.any(axis=0), np.zeros(dynamics.inputs, bool))
    for _ in range(dynamics.states):
        seen[dynamics.column[seen[dynamics.row]]] = True
    return seen[: dynamics.states]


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
