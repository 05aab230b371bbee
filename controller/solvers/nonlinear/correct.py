"""One period of a nonlinear plant: linearise along the last plan, correct the support, and repeat
until the residuals say that the plan is optimal."""

import math

from controller.solvers.dual.program import NOT_FINITE, OPTIMAL, PAUSED, RELAXED, STALLED
from controller.solvers.jit.compiler import kernel
from controller.solvers.jit.dense import clip
from controller.solvers.nonlinear import newton_step, scales
from controller.solvers.nonlinear.line_search import is_converged, search_line
from controller.solvers.nonlinear.linearise import forget_stages, linearise, row_of
from controller.solvers.nonlinear.nonlinear_program import BOUND, RATE, NonlinearProgram
from controller.solvers.nonlinear.runge_kutta import MOST_SUBSTEPS
from controller.solvers.nonlinear.subproblem import correct_support
from controller.solvers.nonlinear.warm_start import shift_to

GO_ON = -1  # in place of a period: with the same state
STUCK = 6  # an outcome: no step helps, or the integrator has done all that it may
IN_DOUBT = 8  # added to OPTIMAL where the plan may be a saddle
LEAST_CAP_FACTOR = 1.0
_FARTHEST = 1e100
_HIGHER_CAPS = 100.0
_MOST_PIVOTS_PER_PROGRAM = 100
_MOST_DAMPING = 1e8
_BUDGET_DAMPING = 0.1  # a step that the budget has cut short says little of the model


def correct_plan(
    p: NonlinearProgram, period: int, iterations: int, allowance: int
) -> tuple[int, float, int]:
    """The outcome, the cost and the pivots taken. PAUSED and STUCK leave a plan that the next
    period can go on with, and STALLED leaves none."""
    progress, pivots, outcome = p.progress, 0, PAUSED
    if period != GO_ON:
        for entry in p.port.state:
            if not abs(entry) < _FARTHEST:
                return STALLED if math.isfinite(entry) else NOT_FINITE, math.nan, 0
        progress.iterations = progress.unchecked = 0
        p.linear.substeps_left = p.substeps_per_solve
        progress.miss_before, progress.failure = math.inf, shift_to(p, period)
        if progress.failure:
            return STALLED, math.nan, 0
    for _ in range(iterations):
        outcome, more = _iterate(p, min(allowance - pivots, _MOST_PIVOTS_PER_PROGRAM))
        pivots += more
        if outcome == PAUSED and p.linear.substeps_left <= 0:
            outcome = STUCK
        if outcome != PAUSED or pivots >= allowance:
            break
    _publish(p, outcome <= RELAXED)
    if outcome == OPTIMAL and p.steady.is_constant and p.steady.is_beyond_bounds:
        outcome = RELAXED
    if outcome == OPTIMAL and p.step.curvature_share < 1.0:
        outcome += IN_DOUBT
    return outcome, progress.cost, pivots


@kernel
def _iterate(p: NonlinearProgram, allowance: int) -> tuple[int, int]:
    progress, step = p.progress, p.step
    if progress.iterations:
        scales.measure_spans(p)
    progress.iterations += 1
    if not progress.is_linearised:
        forget_stages(p, p.first, p.last)
        progress.failure = linearise(p, MOST_SUBSTEPS)
        if progress.failure:
            return STUCK, 0
        progress.is_linearised = 1
    if step.spread_damping != step.damping:
        scales.measure_cost(p)
    scales.read_rows(p)
    scales.measure_softness(p)
    step.curvature_share = min(1.0, max(2.0 * step.curvature_share, 0.125))
    outcome, pivots = correct_support(p, allowance)
    if outcome == STALLED:
        return STALLED, pivots
    is_optimal = outcome == OPTIMAL
    newton_step.find_costates(p)
    share = search_line(p, is_optimal)
    if share == 1.0 and is_converged(p):
        return _outcome(p), pivots
    is_over_budget = not is_optimal and allowance < _MOST_PIVOTS_PER_PROGRAM
    if not is_over_budget or step.damping < _BUDGET_DAMPING:
        _adjust_damping(p, share)
    if step.damping < _MOST_DAMPING:
        return PAUSED, pivots
    step.damping = 1.0
    return STUCK, pivots


@kernel
def _adjust_damping(p: NonlinearProgram, share: float) -> None:
    """As Levenberg and Marquardt do, by how well the last step kept its promise."""
    step, ratio = p.step, p.progress.gain_ratio
    if share < 1.0 or ratio < 0.25:
        scales.raise_damping(p, 2.0 / math.sqrt(max(share, 1e-4)))
        return
    step.damping *= 0.1 if ratio > 0.5 else 0.7
    if step.damping < max(p.least_damping, 0.01 * scales.SLIGHT_DAMPING):
        step.damping = p.least_damping


@kernel
def _outcome(p: NonlinearProgram) -> int:
    """A strict row gives way only once higher caps have stopped bringing it nearer."""
    progress = p.progress
    progress.gain_ratio = 1.0
    _adjust_damping(p, 1.0)
    if not progress.strict_miss:
        return RELAXED if progress.priced_miss > 1.0 else OPTIMAL
    helps = progress.strict_miss < 0.99 * progress.miss_before or p.is_thorough
    if helps and progress.cap_factor < p.most_cap_factor:
        progress.cap_factor *= _HIGHER_CAPS
        progress.miss_before = progress.strict_miss
        return PAUSED
    progress.cap_factor = LEAST_CAP_FACTOR
    return RELAXED


@kernel
def _publish(p: NonlinearProgram, is_good: bool) -> None:
    f, row, command = p.formulas, row_of(p, p.first), p.port.command
    for i in range(p.inputs):
        command[i] = p.z[p.first, p.carried + i]
    for rank in range(RATE, BOUND + 1):
        for kind in range(p.kinds):
            if f.rank[kind] == rank:
                i = f.slope_at[f.slope_start[kind]] - p.carried
                around = p.port.previous[i] if rank == RATE else 0.0
                lower, upper = p.schedule.lower[row, kind], p.schedule.upper[row, kind]
                command[i] = clip(command[i], around + lower, around + upper)
    if is_good:
        p.kept_period, p.kept_count = p.period, p.last - p.first
        for k in range(p.kept_count):
            for i in range(p.inputs):
                p.kept[k, i] = p.z[p.first + k, p.carried + i]
