"""The dual active-set method: correct the support until every row is where its multiplier wants.

It is the support method for a quadratic cost. A new state or forecast changes only v and the
bounds, so the last period's multipliers stay dual feasible, and are where the next solve begins.
"""

import math

from controller.solvers.dual.program import NOT_FINITE, OPTIMAL, PAUSED, RELAXED, STALLED
from controller.solvers.dual.stages import REST, TARGET
from controller.solvers.jit.compiler import inlined, kernel
from controller.solvers.jit.dense import fill
from controller.solvers.quadratic import (
    anchors,
    dual_step,
    gram,
    penalties,
    publish,
    riccati,
    rollout,
    row_bounds,
    saturation,
    working_set,
)
from controller.solvers.quadratic.stagewise import NO_STAGE
from controller.solvers.quadratic.storage import RANKS, QuadraticProgram

_DIVERGES = 100  # an outcome: no input can hold an unstable mode
_FARTHEST = 1e100
_DIVERGED = 1e7  # w's effect on an input, against that input's range
_MOST_RECENTRINGS, _MOST_PROXIMAL_ROUNDS, _REFINEMENTS = 3, 200, 2
_MOST_REBUILDS, _GUESS_AFTER = 30, 12
_LOOSER, _LOOSEST = 10.0, 1e3
_FAR_OUT, _BEYOND_ITS_PULL = 1e4, 30.0
_ROUNDING, _COARSEST = 4e-16, 1e-10


def prepare(p: QuadraticProgram, origin: int) -> bool:
    """False if the program's tables overflow."""
    p.origin = p.base = origin
    p.offset, p.loaded = max(origin - p.given.first, 0) if p.given.slides else 0, -1
    if not riccati.find_gains(p):
        return False
    gram.measure_rows(p)
    total = 0.0
    for spread in p.gains.spread:
        total += spread
    return math.isfinite(total)


def correct_quadratic(p: QuadraticProgram, period: int, allowance: int) -> tuple[int, float, int]:
    """As `dual.solve.correct`: the outcome, the cost and the pivots taken."""
    for entry in p.buffers.state:
        if not abs(entry) < _FARTHEST:
            return STALLED if math.isfinite(entry) else NOT_FINITE, math.nan, 0
    if not _advance(p, period):
        return STALLED, math.nan, 0
    was_warm = p.working.size > 0  # old multipliers may put w far out, with no divergence
    outcome, pivots = _solve(p, allowance)
    if outcome == STALLED or (outcome == _DIVERGES and was_warm):
        _forget(p)
        p.one_by_one = outcome == STALLED
        outcome, more = _solve(p, allowance - pivots)
        pivots += more
    if outcome == PAUSED:
        return outcome, math.nan, pivots
    cost = math.nan
    if outcome <= RELAXED:
        working_set.note_optimum(p, period)
        cost = publish.publish(p, period)
        penalties.lower_caps(p)
    else:
        _forget(p)
    if outcome == _DIVERGES:
        outcome, cost = RELAXED, _FARTHEST
        p.ranks.miss[TARGET] = p.ranks.miss[REST] = _FARTHEST
        p.last_plan.kept = 0
        publish.command(p, p.last_plan.guess)
    p.effort = p.one_by_one = p.anchors.rounds = p.anchors.recentred = 0
    p.looseness = 1.0
    return outcome, cost, pivots


@inlined
def _advance(p: QuadraticProgram, period: int) -> bool:
    """Move the horizon to this period, and read the state and whatever else has changed."""
    given, elapsed, before = p.given, max(period - p.origin, 0), p.now
    p.now = (
        elapsed % given.cycle
        if given.cycle > 1
        else 0
        if given.cycle
        else min(elapsed, given.stages - 1)
    )
    base = period - p.now if given.cycle else p.origin
    moved, p.base = base - p.base, base
    # Slots slide with the plant, and a held plan's multipliers go by the distance to its end.
    if moved and given.slides and not len(given.held):
        if not p.working.stays:
            working_set.shift(p, moved)
        anchors.shift_anchors(p, moved)
    if given.slides:
        p.offset = min(max(period - given.first, 0), given.filled - 1)
    stale = p.offset != p.loaded
    if stale and given.slides and len(given.dynamics) > 1 and not riccati.find_gains(p):
        return False
    if given.centred:
        stale |= anchors.read_centre(p)
    if stale or p.anchors.any:
        riccati.find_feedforward(p)
    if stale or (p.now != before and len(given.margin)):
        row_bounds.read_bounds(p)
    p.loaded = p.offset
    x = p.rollout.path[p.now]
    for s in range(given.plant_states):
        x[s] = p.buffers.state[given.state_at[s]]
    if p.states > given.plant_states:
        for i in range(p.inputs):
            x[given.plant_states + i] = p.buffers.previous[given.input_at[i]]
        if before != p.now:
            row_bounds.read_stage(p, before)
        _bound_first_stage(p)
    return True


@kernel
def _bound_first_stage(p: QuadraticProgram) -> None:
    row_bounds.read_stage(p, p.now)
    row_bounds.allow_first_change(p)


@kernel
def _forget(p: QuadraticProgram) -> None:
    p.working.size = p.effort = p.ranks.lowered = 0
    p.looseness = 1.0
    for rank in range(RANKS):
        p.ranks.cap[rank], p.ranks.leant_on[rank] = 0.0, 0


@kernel
def _begin(p: QuadraticProgram) -> None:
    """From w = v."""
    path, n = p.rollout.path, p.states
    rollout.clear_w(p)
    out = path[p.now + 1]
    if p.given.endless:
        _choose_end(p)
    rollout.advance(p, p.now, path[p.now], out)
    for i in range(p.inputs):
        p.last_plan.guess[i] = p.last_plan.unconstrained[i] = out[n + i]
    working_set.revise(p)


@kernel
def _choose_end(p: QuadraticProgram) -> None:
    """An endless plan whose reference cannot be held is cut short, and must end at rest."""
    given, working, x, out = p.given, p.working, p.rollout.path[0], p.rollout.path[1]
    rollout.advance(p, given.stages - 1, x, out)
    can_hold = p.safe_set.known and rollout.is_safe(p, x, out, 0.0)
    settled = max(given.filled - 1 - p.offset, 0)
    p.stop = given.stages if can_hold else min(settled + given.endless, given.stages - 1)
    rest_at, moved = NO_STAGE if can_hold else p.stop - 1, False
    for kind in range(p.kinds):
        if given.rank[kind] == REST and given.only_at[kind] != rest_at:
            given.only_at[kind], moved = rest_at, True
    if moved:
        for entry in range(working.size):
            if given.rank[working.kind[entry]] == REST:
                working.stage[entry] = rest_at
        row_bounds.read_bounds(p)
        if p.states > given.plant_states:
            row_bounds.allow_first_change(p)


@kernel
def _solve(p: QuadraticProgram, allowance: int) -> tuple[int, int]:
    given, pivots, rebuilds = p.given, 0, 0
    _begin(p)
    while True:
        outcome, more = _iterate(p, allowance - pivots)
        pivots += more
        if outcome > RELAXED:
            return outcome, pivots
        if _has_strayed(p):
            rebuilds += 1
            if rebuilds > _MOST_REBUILDS:
                return STALLED, pivots
            rollout.clear_w(p)
            continue
        if p.anchors.any and anchors.follow_plan(p):
            p.anchors.rounds += 1
            if p.anchors.rounds > _MOST_PROXIMAL_ROUNDS:
                return STALLED, pivots
        elif given.steady_stage < 0 or not _recentre(p):
            cut_short = given.endless and (p.stop < given.stages or not p.rollout.is_safe)
            return RELAXED if cut_short or given.out_of_reach else outcome, pivots
        p.effort = 0
        anchors.renew_feedforward(p)


@kernel
def _recentre(p: QuadraticProgram) -> bool:
    anchors.find_steady_input(p)
    if p.anchors.recentred == _MOST_RECENTRINGS or not anchors.read_centre(p):
        return False
    p.anchors.recentred += 1
    row_bounds.read_bounds(p)
    if p.states > p.given.plant_states:
        row_bounds.allow_first_change(p)
    return True


@kernel
def _iterate(p: QuadraticProgram, allowance: int) -> tuple[int, int]:
    working, pivots, refinements = p.working, 0, 0
    patience, signature, searched = 200 + 10 * p.stop * p.kinds, 0, False
    while p.effort < patience:
        if p.effort == _GUESS_AFTER and not (p.anchors.any or p.one_by_one or len(p.given.held)):
            saturation.guess_support(p)
            p.effort, searched = p.effort + 1, False
        if working.size:
            result = dual_step.step(p, pivots < allowance, refinements > 0)
            if result == dual_step.BROKEN:
                return _DIVERGES if _has_diverged(p) else STALLED, pivots
            if result == dual_step.BLOCKED:
                if pivots >= allowance:
                    return PAUSED, pivots
                pivots, p.effort = pivots + 1, p.effort + 1
                continue
            working_set.drop_idle(p)
        rollout.roll_out(p, p.stop)
        if not working.size and not p.rollout.suspects and not p.given.centred:
            for sums in (p.ranks.miss, p.ranks.strict_miss, p.ranks.missed_rows, p.ranks.pull):
                fill(sums, 0.0, 0, RANKS)
            return OPTIMAL if math.isfinite(
                p.rollout.path[p.now + 1, p.states]
            ) else STALLED, pivots
        is_finite = _set_tolerances(p)
        if _has_diverged(p) or not is_finite:
            return _DIVERGES if p.given.unstable else STALLED, pivots
        for i in range(p.inputs):
            p.last_plan.guess[i] = p.rollout.path[p.now + 1, p.states + i]
        if not working_set.is_on_its_bounds(p):
            refinements += 1
            if refinements > _REFINEMENTS and not _loosen(p):
                return STALLED, pivots
            continue
        if searched and working.signature == signature and not _unstick(p):
            return STALLED, pivots
        refinements, signature, searched = 0, working.signature, True
        if not working_set.admit_violated(p):
            missed, changed = penalties.review_penalties(p)
            if not changed:
                return RELAXED if missed else OPTIMAL, pivots
            searched = False
        if pivots >= allowance:
            return PAUSED, pivots
        pivots, p.effort = pivots + 1, p.effort + 1
    return STALLED, pivots


@inlined
def _unstick(p: QuadraticProgram) -> bool:
    """The rows that joined have all left again, which only rounding can cause."""
    if p.one_by_one:
        return _loosen(p)
    p.one_by_one = 1
    return True


@kernel
def _set_tolerances(p: QuadraticProgram) -> bool:
    """No row can be met more finely than the largest multiplier can move w."""
    largest = rollout.largest_pull(p)
    size = min(penalties.force_against(p, 0.0), p.given.diameter)
    return rollout.set_tolerances(p, min(_ROUNDING * largest, _COARSEST * size))


@kernel
def _has_strayed(p: QuadraticProgram) -> bool:
    """Whether w, or multipliers that opposed each other, have been so far out that w may no longer
    be what the multipliers say."""
    if not p.rollout.largest_step:
        return False
    force = penalties.force_against(p, penalties.total_miss(p))
    near = max(_FAR_OUT * min(force, p.given.diameter), _BEYOND_ITS_PULL * force)
    if p.rollout.largest_step > near:
        return True
    once = p.rollout.largest_pull / _FAR_OUT
    return bool(once > force and once > rollout.largest_pull(p))


@kernel
def _loosen(p: QuadraticProgram) -> bool:
    p.looseness *= _LOOSER
    _set_tolerances(p)
    return p.looseness <= _LOOSEST


@kernel
def _has_diverged(p: QuadraticProgram) -> bool:
    """No iterate costs more than the optimum. So if the inputs' bounds must undo a feedback that
    is this many times their range, the plant runs away under any plan."""
    if not p.given.unstable or len(p.anchors.u):
        return False
    distance, n = math.sqrt(rollout.squared_distance(p)), p.states
    for i in range(p.inputs):
        room = row_bounds.upper_of(p, p.now, i) - row_bounds.lower_of(p, p.now, i)
        if (
            not distance * p.gains.backward[riccati.gain_of(p, p.now), n + i, n + i]
            <= _DIVERGED * room
            and room > 0.0
        ):
            return True
    return False
