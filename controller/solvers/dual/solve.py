"""The dual method: correct the support until no column and no row is out of place."""

import math

from controller.solvers.dual import (
    accuracy,
    centre,
    columns,
    crash,
    long_step,
    priorities,
    repiece,
    shift,
    support,
    sweeps,
)
from controller.solvers.dual.costs import TIE_BREAK, running_cost
from controller.solvers.dual.program import (
    NOT_FINITE,
    OPTIMAL,
    PAUSED,
    RELAXED,
    STALLED,
    UNBOUNDED,
    Program,
)
from controller.solvers.dual.stages import REST, TARGET
from controller.solvers.jit.compiler import inlined, kernel
from controller.solvers.jit.dense import clip, dot, fill

# Beyond this many times the inputs' reach, sums could overflow and a state is of no use.
_FARTHEST = 1e100
_MOST_RECENTRINGS, _MOST_CRASHES = 3, 3
# Without an inverse the steepest ascent is not known. Taking rows first was measured to be best.
_STAIRCASE_URGENCY = 0.003


def correct(p: Program, period: int, allowance: int) -> tuple[int, float, int]:
    """Solve from this period and the buffers' state, in at most `allowance` pivots.

    Returns the outcome, the cost and the pivots taken. An optimal or relaxed plan's first control
    goes to the buffers. A paused solve goes on where it stopped, also from another state.
    """
    for entry in p.buffers.state:
        if not math.isfinite(entry):
            return NOT_FINITE, math.nan, 0
    now = max(period - p.origin, 0)
    now = now % p.stages.cycle if p.stages.cycle else min(now, len(p.stages.table) - 1)
    if p.needs_restart:
        shift.restart(p, now)
    shift.advance(p, now)
    if not _read_state(p):
        return STALLED, math.nan, 0
    outcome, pivots = _solve(p, allowance)
    if outcome == UNBOUNDED and p.stages.window:
        outcome = _concede(p)
    if outcome > PAUSED:  # the support is of no more use: try once from the empty one
        shift.restart(p, now)
        p.effort = p.recentrings = 0
        outcome, more = _solve(p, allowance - pivots)
        pivots += more
    if outcome > PAUSED:
        shift.restart(p, now)
    if outcome != PAUSED:
        p.effort = p.crashes = p.recentrings = 0
    if outcome > RELAXED:
        return outcome, math.nan, pivots
    p.last_plan.kept, p.last_plan.origin = 1, period - now
    p.last_plan.period = p.last_plan.carried_to = period
    return outcome, _publish(p), pivots


@kernel
def _solve(p: Program, allowance: int) -> tuple[int, int]:
    """A plan that ends at rest finds its steady input, and is made again if that has moved."""
    if p.stages.centred:
        centre.follow_buffer(p)
    if p.stages.steady_stage < 0:
        return _iterate(p, allowance)
    if p.last_plan.kept and not p.effort:  # the last support foretells it, which saves pivots
        accuracy.settle(p)
        centre.foretell_steady_input(p)
    outcome, pivots = _iterate(p, allowance)
    while p.recentrings < _MOST_RECENTRINGS:
        if outcome > RELAXED or not centre.follow_steady_input(p):
            break
        p.recentrings += 1
        outcome, more = _iterate(p, allowance - pivots)
        pivots += more
    return outcome, pivots


@kernel
def _concede(p: Program) -> int:
    """No input can hold an unstable mode, and its miss is beyond the range of a double. The last
    dual step has already set the inputs against it."""
    support.empty(p)
    fill(p.rows.multiplier, 0.0, 0, len(p.rows.multiplier) - 1)
    accuracy.settle(p)
    p.ranks.miss[TARGET] = p.ranks.miss[REST] = _FARTHEST
    p.needs_restart = 1
    return RELAXED


@kernel
def _iterate(p: Program, allowance: int) -> tuple[int, int]:
    pivots = next_repiece = 0
    while True:
        settled = accuracy.settle(p)
        place, excess, column_score, misplaced = _worst_column(p)
        row, shortfall, row_score = _worst_row(p, place >= 0)
        if place < 0 and row < 0:
            if not settled:
                return STALLED, pivots
            if p.staircase.active and accuracy.recheck_prices(p):
                continue
            missed, cap_raised = priorities.review_caps(p)
            if cap_raised or (p.costs.tie > TIE_BREAK and accuracy.restore_ties(p)):
                continue
            return RELAXED if missed else OPTIMAL, pivots
        if pivots >= allowance:
            return PAUSED, pivots
        if p.effort >= p.patience:
            return STALLED, pivots
        if 0 <= row < p.rows.first_end and p.crashes < _MOST_CRASHES and crash.is_worthwhile(p):
            p.crashes += 1
            crash.crash(p)
            continue
        moved = False
        if misplaced >= repiece.FEWEST_COLUMNS and p.rows.per_stage and pivots >= next_repiece:
            moved = repiece.repiece(p)
            next_repiece = pivots + (1 if moved else 4)
        if not moved:
            releasing = place >= 0 and column_score >= row_score
            outcome = _pivot(p, place if releasing else -1, row, excess if releasing else shortfall)
            if outcome != OPTIMAL:
                return outcome, pivots
        pivots += 1
        p.effort += 1
        p.unrefined += 1
        accuracy.refine_multipliers(p)
        accuracy.coarsen_ties(p)


@inlined
def _pivot(p: Program, place: int, row: int, excess: float) -> int:
    """Release the column in this place of the support, or if there is none enforce the row."""
    held = p.support
    j = held.columns[place] if place >= 0 else -1
    if not p.staircase.active:
        if place >= 0:
            return long_step.release_column(p, place, excess)
        if held.size < len(held.inverse) or not len(p.staircase.row):
            return long_step.enforce_row(p, row, excess)
        shift.use_staircase(p)
        return OPTIMAL
    return long_step.pivot_in_staircase(p, j, row, excess)


@kernel
def _worst_column(p: Program) -> tuple[int, float, float, int]:
    """The support column that offers the steepest dual ascent: its place, excess and score.

    Also how many lie outside their pieces.
    """
    held = p.support
    worst, worst_excess, worst_score, count = -1, 0.0, 0.0, 0
    for place in range(held.size):
        j = held.columns[place]
        value, piece = p.columns.value[j], p.columns.level[j] >> 1
        lower, upper = columns.knot_value(p, j, piece), columns.knot_value(p, j, piece + 1)
        excess = value - clip(value, lower, upper)
        if excess != 0.0 and abs(excess) > accuracy.column_tolerance(p, j):
            count += 1
            if p.staircase.active:
                score = _STAIRCASE_URGENCY * abs(excess) * p.columns.size[j]
            else:
                inverse = held.inverse[place]
                score = abs(excess) / math.sqrt(dot(inverse, inverse, held.size))
            if score > worst_score:
                worst, worst_excess, worst_score = place, excess, score
    return worst, worst_excess, worst_score, count


@inlined
def _worst_row(p: Program, column_waits: bool) -> tuple[int, float, float]:
    """Measuring the path takes a pass over the horizon, so that waits until nothing else does."""
    rows = p.rows
    row, shortfall, score = _worst_among(p, rows.first_end, len(rows.kind))
    if not rows.per_stage:
        return row, shortfall, score
    if not p.staircase.active and sweeps.latest_path_stage(p) < 0:
        if column_waits or row >= 0:
            return row, shortfall, score
        sweeps.measure_path(p, len(p.stages.table))
    on_path = _worst_among(p, rows.first, rows.first_end)
    return on_path if on_path[2] > score else (row, shortfall, score)


@kernel
def _worst_among(p: Program, start: int, stop: int) -> tuple[int, float, float]:
    """The row outside the support that is furthest from where its multiplier wants it: the row,
    its shortfall and its score."""
    rows, worst, worst_shortfall, worst_score = p.rows, -1, 0.0, 0.0
    for row in range(start, stop):
        multiplier, activity = rows.multiplier[row], rows.activity[row]
        lower, upper = rows.lower[row], rows.upper[row]
        if multiplier != 0.0:
            at_cap = abs(multiplier) >= rows.cap[row]
            if multiplier > 0.0:
                lower, upper = -math.inf if at_cap else lower, lower
            else:
                lower, upper = upper, math.inf if at_cap else upper
        shortfall = clip(activity, lower, upper) - activity
        if shortfall != 0.0 and not rows.side[row]:
            kind = rows.kind[row]
            score = abs(shortfall) * rows.urgency[kind]
            if score > worst_score and abs(shortfall) > rows.tolerance[kind]:
                worst, worst_shortfall, worst_score = row, shortfall, score
    return worst, worst_shortfall, worst_score


@inlined
def _read_state(p: Program) -> bool:
    plant, states, larger = p.dynamics, len(p.dynamics.state), False
    for s in range(states):
        plant.state[s] = entry = p.buffers.state[p.places.states[s]]
        if abs(entry) > _FARTHEST:
            return False
        larger |= abs(entry) > plant.state_size[s]
    if larger:
        for s in range(states):
            plant.state_size[s] = max(plant.state_size[s], abs(plant.state[s]))
        accuracy.size_by_states(p)
    for k in range(p.rows.ends + 1):
        free = terms = 0.0
        for s in range(states):
            term = plant.transfer[p.now, k, s] * plant.state[s]
            free, terms = free + term, terms + abs(term)
        p.rows.free[k], p.rows.free_terms[k] = free, terms
    accuracy.set_tolerances(p)
    return True


@kernel
def _publish(p: Program) -> float:
    """Keep the plan, write its first control to the buffers, and return its cost."""
    block, places, ends = p.columns, p.places, p.rows.ends
    columns.keep_plan(p)
    for i in range(block.inputs):
        value = p.last_plan.value[block.first + i]
        p.buffers.command[places.inputs[i]] = value * places.input_scale[i]
    for s in range(len(places.states)):
        p.buffers.planned_state[places.states[s]] = p.dynamics.state[s]
    cost = p.rows.activity[p.rows.first_end + ends] * p.costs.scale
    cost += block.total[ends + 1] + block.carry[ends + 1]
    for place in range(p.support.size):
        j = p.support.columns[place]
        cost += running_cost(p, j, p.last_plan.value[j])
    return float(cost)
