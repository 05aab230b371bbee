"""Where R pulls by default: the input that holds the reference.

Where the last one's neighbourhood has none within the bounds, as when an input has no slope there,
other starts are tried. Where none has, some state may be unable to rest.
"""

import math

from controller.solvers.jit.compiler import kernel
from controller.solvers.jit.dense import copy
from controller.solvers.jit.lanes import LANES, splat, store
from controller.solvers.nonlinear.linearise import read_nodes, row_of
from controller.solvers.nonlinear.nonlinear_program import NonlinearProgram
from controller.solvers.nonlinear.running_states import find_lingering, find_running
from controller.solvers.nonlinear.steady_trial import (
    BEYOND_BOUNDS,
    HOME,
    REACHED,
    UNSOLVED,
    begin,
    try_from_here,
)

_LAST, _OTHER_STARTS = HOME - 1, 4
_RETRY_AFTER = 64  # solves
_MOST_VAIN_SEARCHES = 16  # of each kind


@kernel
def find_pulls(p: NonlinearProgram, first: int) -> None:
    """For the nodes from this one on. One that is like the last solved costs nothing."""
    steady, at, r = p.steady, p.formulas.at, p.formulas.nodes.registers
    for node in range(first, p.last + 1):
        row, count = row_of(p, node), p.schedule.known.shape[1]
        is_same = not (steady.varies or steady.has_running)
        for column in range(count):
            is_same &= steady.solved_for[column] == p.schedule.known[row, column]
            steady.solved_for[column] = p.schedule.known[row, column]
        for d in range(len(p.schedule.fading)):
            is_same &= steady.solved_for[count + d] == p.port.state[p.states + d]
            steady.solved_for[count + d] = p.port.state[p.states + d]
        if not is_same:
            for lane in range(LANES):
                p.linear.lanes[lane] = node
            read_nodes(p)
            for d in range(len(p.schedule.fading)):
                store(r, (at.disturbance + d) * LANES, splat(p.port.state[p.states + d]))
            for s in range(p.states):
                steady.planned[s] = p.z[node, s]
            _search(p, row)
        for i in range(p.inputs):
            p.linear.pull[node, i] = steady.z[p.states + i]


@kernel
def _search(p: NonlinearProgram, row: int) -> None:
    steady = p.steady
    steady.retry_in -= 1
    is_wide = steady.retry_in <= 0
    is_settled = steady.is_new_goal != 0 and _holds_from_home(p, row)
    misfit = 0.0 if is_settled else _best_start(p, row, is_wide)
    if not steady.has_running and is_wide:
        if steady.is_new_goal and misfit <= BEYOND_BOUNDS and steady.tests < _MOST_VAIN_SEARCHES:
            find_lingering(p, row)
            steady.tests += not steady.has_running
            misfit = _best_start(p, row, True) if steady.has_running else misfit
        if not steady.has_running and misfit > REACHED and steady.searches < _MOST_VAIN_SEARCHES:
            find_running(p, row, REACHED if misfit == BEYOND_BOUNDS else BEYOND_BOUNDS)
            misfit = _best_start(p, row, True)
    if is_wide and misfit > REACHED:
        steady.retry_in = _RETRY_AFTER
    steady.is_new_goal, steady.is_beyond_bounds = 0, misfit == BEYOND_BOUNDS


@kernel
def _holds_from_home(p: NonlinearProgram, row: int) -> bool:
    """As a fresh controller would find it. An earlier goal may have led to a poor branch, or kept
    a state from resting that now can."""
    steady, had_running = p.steady, p.steady.has_running
    copy(steady.best, steady.z, len(steady.z))
    steady.has_running = steady.lingers
    begin(p, row, HOME)
    if try_from_here(p, row) < REACHED:
        return True
    copy(steady.z, steady.best, len(steady.z))
    steady.has_running = had_running
    return False


@kernel
def _best_start(p: NonlinearProgram, row: int, is_wide: bool) -> float:
    """Leaves the best solution in `steady.z`, and returns its misfit."""
    steady, least = p.steady, math.inf
    for start in range(_LAST, _OTHER_STARTS if is_wide else 0):
        if start != _LAST:
            begin(p, row, start)
        misfit = try_from_here(p, row)
        if misfit < REACHED or (misfit < UNSOLVED and not is_wide):
            return misfit
        if misfit < 0.99 * least or start == _LAST:
            least = misfit
            copy(steady.best, steady.z, len(steady.z))
    copy(steady.z, steady.best, len(steady.z))
    return least
