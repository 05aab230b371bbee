"""Where R pulls by default: the input that holds the reference.

Where the last one's neighbourhood has none within the bounds, as when an input has no slope there,
other starts are tried. Where none has, some state may never rest, as a car's place among hills or
the charge of its battery. Such a state is then taken to be where the plan has it.
"""

import math

from controller.solvers.jit.compiler import kernel
from controller.solvers.jit.dense import clip, copy, dot, fill
from controller.solvers.jit.lanes import LANES, splat, store
from controller.solvers.nonlinear.gauss_newton import (
    ANYWHERE,
    RESTS,
    RUNS_ON,
    size_of,
    solve_from_here,
)
from controller.solvers.nonlinear.linearise import read_nodes, row_of
from controller.solvers.nonlinear.nonlinear_program import BOUND, NonlinearProgram
from controller.solvers.nonlinear.tape import run

_REACHED, _BEYOND_BOUNDS, _UNSOLVED = 1e-17, 2e-17, 1.0  # misfits
_LAST, _HOME, _OTHER_STARTS = -2, -1, 4
_RETRY_AFTER = 64  # solves
_MOST_VAIN_SEARCHES = 8
_AT_THE_BOUND = 1e-7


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
    misfit = _best_start(p, row, is_wide)
    may_search = not steady.has_running and steady.searches < _MOST_VAIN_SEARCHES
    if is_wide and misfit > _BEYOND_BOUNDS and may_search:
        _find_running(p, row)
        misfit = _best_start(p, row, True)
    if steady.is_news and (misfit < _REACHED or steady.has_running) and _try_from_home(p, row):
        misfit = 0.0
    if is_wide and misfit > _REACHED:
        steady.retry_in = _RETRY_AFTER
    steady.is_news, steady.is_beyond_bounds = 0, misfit == _BEYOND_BOUNDS


@kernel
def _try_from_home(p: NonlinearProgram, row: int) -> bool:
    """An earlier reference may have led to a costly branch, as a converter's of high current, or
    kept a state from resting that now can. Returns whether the reference is held from there."""
    steady = p.steady
    price = math.inf if steady.has_running else _price(p)
    copy(steady.best, steady.z, len(steady.z))
    had_running, steady.has_running = steady.has_running, 0
    _begin(p, row, _HOME)
    is_held = solve_from_here(p, row) and _misfit_within_bounds(p, row) < _REACHED
    if not (is_held and _price(p) < 0.99 * price):
        copy(steady.z, steady.best, len(steady.z))
        steady.has_running = had_running
    return bool(is_held)


@kernel
def _price(p: NonlinearProgram) -> float:
    total = 0.0
    for weights in p.steady.root:
        total += dot(weights, p.steady.z[p.states :], p.inputs) ** 2
    return total


@kernel
def _best_start(p: NonlinearProgram, row: int, is_wide: bool) -> float:
    """Leaves the best solution in `steady.z`, and returns its misfit."""
    steady, least = p.steady, math.inf
    for start in range(_LAST, _OTHER_STARTS if is_wide else 0):
        if start != _LAST:
            _begin(p, row, start)
        misfit = _misfit_within_bounds(p, row) if solve_from_here(p, row) else _UNSOLVED
        if misfit < _REACHED or (misfit < _UNSOLVED and not is_wide):
            return misfit
        if misfit < 0.99 * least or start == _LAST:
            if misfit == _UNSOLVED:  # the nearest try must at least be an input
                _keep_within_bounds(p, row)
            least = misfit
            copy(steady.best, steady.z, len(steady.z))
    copy(steady.z, steady.best, len(steady.z))
    return least


@kernel
def _misfit_within_bounds(p: NonlinearProgram, row: int) -> float:
    """Inputs beyond their bounds are held at them, if spare ones can make up for that."""
    steady, misfit = p.steady, p.steady.misfit
    copy(steady.unpinned, steady.z, len(steady.z))
    while _pin_one(p, row):
        if not solve_from_here(p, row) or steady.misfit > max(1.01 * misfit, _REACHED):
            copy(steady.z, steady.unpinned, len(steady.z))
            misfit = max(misfit, _BEYOND_BOUNDS)
            break
    fill(steady.pinned, math.nan, 0, p.inputs)
    return float(misfit)


@kernel
def _pin_one(p: NonlinearProgram, row: int) -> bool:
    """The input that is furthest beyond its bounds. False if there is none."""
    steady, worst, which, at = p.steady, _AT_THE_BOUND, -1, 0.0
    for kind in range(p.kinds):
        i = p.formulas.input_of[kind]
        if p.formulas.rank[kind] == BOUND and math.isnan(steady.pinned[i]):
            u = steady.z[p.states + i]
            nearest = clip(u, p.schedule.lower[row, kind], p.schedule.upper[row, kind])
            beyond = abs(u - nearest) / size_of(p, p.states + i)
            if beyond > worst:
                worst, which, at = beyond, i, nearest
    if which >= 0:
        steady.pinned[which] = at
    return which >= 0


@kernel
def _find_running(p: NonlinearProgram, row: int) -> None:
    """The slow states are brought to rest one by one, and those that cannot be run on. The second
    round knows them, and so is not misled by a rest that needs one of them at a special place."""
    steady = p.steady
    steady.has_running = 1
    for s in range(p.states):
        steady.role[s] = RESTS
        steady.planned[s] += 0.1 * size_of(p, s)  # so that none is at a special place by chance
    for _ in range(2):
        _free_slow_states(p, row)
        for s in steady.may_run:
            if steady.role[s] == ANYWHERE:
                steady.role[s] = RESTS
                steady.role[s] = RESTS if _is_held(p, row) else RUNS_ON
    is_held, steady.has_running = _is_held(p, row), 0
    for s in range(p.states):
        steady.role[s] = steady.role[s] if is_held else RESTS
        steady.planned[s] -= 0.1 * size_of(p, s)
        steady.has_running |= steady.role[s] == RUNS_ON
    steady.searches += not steady.has_running


@kernel
def _free_slow_states(p: NonlinearProgram, row: int) -> None:
    """Those that would not settle by themselves within the horizon."""
    steady, model = p.steady, p.integrator.dynamics
    r, seconds = model.tape.registers, 1.0 if model.discrete else p.schedule.period
    _begin(p, row, _HOME)
    for a in range(len(steady.z)):
        store(r, a * LANES, splat(steady.z[a]))
    run(model.tape, 0)
    for s in steady.may_run:
        rate = -1.0 if model.discrete else 0.0
        for entry in range(len(model.row)):
            if model.row[entry] == s and model.column[entry] == s:
                rate += r[model.tape.outputs[p.states + entry], 0]
        if steady.role[s] == RESTS and abs(rate) * seconds * (p.last - p.first) < 1.0:
            steady.role[s] = ANYWHERE


@kernel
def _is_held(p: NonlinearProgram, row: int) -> bool:
    for start in range(_HOME, 2):
        _begin(p, row, start)
        if solve_from_here(p, row) and p.steady.misfit < _REACHED:
            return True
    return False


@kernel
def _begin(p: NonlinearProgram, row: int, start: int) -> None:
    """At home; and from start 0 on, with the inputs moved to either side of it."""
    steady = p.steady
    copy(steady.z, steady.home, len(steady.z))
    for i in range(p.inputs if start >= 0 else 0):
        share = 0.5 if start < 2 else -1.7 if i % 2 else 1.7
        steady.z[p.states + i] += (-share if start % 2 else share) * size_of(p, p.states + i)
    _keep_within_bounds(p, row)


@kernel
def _keep_within_bounds(p: NonlinearProgram, row: int) -> None:
    steady = p.steady
    copy(steady.z, steady.home, p.states)
    for kind in range(p.kinds):
        if p.formulas.rank[kind] == BOUND:
            a = p.states + p.formulas.input_of[kind]
            u = steady.z[a] if math.isfinite(steady.z[a]) else steady.home[a]
            steady.z[a] = clip(u, p.schedule.lower[row, kind], p.schedule.upper[row, kind])
