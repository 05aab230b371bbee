"""One try at a steady state: from a given start, and within the inputs' bounds."""

import math

from controller.solvers.jit.compiler import kernel
from controller.solvers.jit.dense import clip, copy, fill
from controller.solvers.nonlinear.gauss_newton import size_of, solve_from_here
from controller.solvers.nonlinear.nonlinear_program import BOUND, NonlinearProgram

REACHED, BEYOND_BOUNDS, UNSOLVED = 1e-17, 2e-17, 1.0  # misfits
HOME = -1
_AT_THE_BOUND = 1e-7


@kernel
def try_from_here(p: NonlinearProgram, row: int) -> float:
    """Returns the misfit. Inputs beyond their bounds are held at them, for as long as spare ones
    make up for that. So are those that run away, as they do behind a saturation."""
    steady = p.steady
    if solve_from_here(p, row):
        misfit = steady.misfit
        copy(steady.unpinned, steady.z, len(steady.z))
        while _pin_one(p, row):
            is_solved = solve_from_here(p, row)
            if not is_solved or (misfit < REACHED and steady.misfit > REACHED):
                copy(steady.z, steady.unpinned, len(steady.z))
                misfit = max(misfit, BEYOND_BOUNDS)
                break
            misfit = steady.misfit
            copy(steady.unpinned, steady.z, len(steady.z))
    else:
        is_pinned = False
        while _pin_one(p, row):
            is_pinned = True
        _keep_within_bounds(p, row)
        misfit = steady.misfit if is_pinned and solve_from_here(p, row) else UNSOLVED
        if misfit == UNSOLVED:  # the nearest try must at least be an input
            _keep_within_bounds(p, row)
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
def begin(p: NonlinearProgram, row: int, start: int) -> None:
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
