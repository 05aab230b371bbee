"""The quadratic program of one linearisation: correct the support until it is optimal.

A row of the support is tied to its bound by a stiff spring, on top of the multiplier that it has
kept (an augmented Lagrangian). So rows may conflict or repeat, and the Newton step stays one
Riccati recursion. Each such step is a pivot, and may change many rows.
"""

import math

from controller.solvers.dual.program import OPTIMAL, PAUSED, STALLED
from controller.solvers.jit.compiler import inlined, kernel
from controller.solvers.jit.dense import clip
from controller.solvers.jit.lanes import LANES, load, store
from controller.solvers.nonlinear import newton_step
from controller.solvers.nonlinear.newton_step import bound_of, spring_of
from controller.solvers.nonlinear.nonlinear_program import ABOVE, FREE, NonlinearProgram
from controller.solvers.nonlinear.scales import measure_softness, raise_damping

_SOFTEST, _USUAL, _STIFFEST = 1e2, 1e8, 1e12
_STIFFER = 30.0
_PATIENCE = 8  # pivots, after which the springs are softened to find the support
_LEAST_CURVATURE_SHARE = 0.1
_MOST_ROUNDS_AT_STIFFEST = 4
_FINER = 0.01  # than the rows' tolerance


@kernel
def correct_support(p: NonlinearProgram, allowance: int) -> tuple[int, int]:
    """Leaves the step in `step.change`. Returns the outcome, and the pivots taken.

    A solve that is cut short leaves the springs soft for the next, so that a few pivots in each
    period still add up.
    """
    rows, pivots, stiffest_rounds, miss_before = p.rows, 0, 0, math.inf
    rows.stiffness = min(rows.stiffness, _USUAL) if rows.stiffness else _USUAL
    has_point, was_softened = False, rows.stiffness < _USUAL
    while pivots < allowance:
        pivots += 1
        if not _factorise_convex(p):
            return STALLED, pivots
        curvature = newton_step.find_aim(p)
        changed = _list_changed_rows(p)
        _move(p, _best_share(p, changed, curvature) if changed and has_point else 1.0)
        has_point = True
        if changed:
            if pivots == allowance and rows.stiffness == _SOFTEST and pivots > 1:
                _find_sides(p, True)
                break
            if (pivots >= _PATIENCE and not was_softened) or pivots == allowance:
                rows.stiffness, was_softened = _SOFTEST, True
            _find_sides(p, False)
            continue
        miss = _find_sides(p, True)
        stiffest_rounds += rows.stiffness >= _STIFFEST
        if miss <= _FINER or stiffest_rounds > _MOST_ROUNDS_AT_STIFFEST:
            rows.stiffness = _USUAL
            return OPTIMAL if miss <= 1.0 else PAUSED, pivots
        if rows.stiffness < _USUAL or miss > 0.03 * miss_before:
            rows.stiffness = min(rows.stiffness * _STIFFER, _STIFFEST)
        has_point, miss_before = False, miss
    return PAUSED, pivots


@kernel
def _factorise_convex(p: NonlinearProgram) -> bool:
    """With as much of the constraints' curvature as leaves it convex, and else more damping."""
    step = p.step
    for _ in range(20):
        if newton_step.factorise(p, True):
            return True
        if step.curvature_share > _LEAST_CURVATURE_SHARE:
            step.curvature_share *= 0.5
        elif step.curvature_share:
            step.curvature_share = 0.0
        else:
            raise_damping(p, 10.0)
            measure_softness(p)
    return False


@inlined
def _force(p: NonlinearProgram, node: int, kind: int, value: float) -> float:
    """The row's multiplier if it had this value, before its cap."""
    rows, spring = p.rows, spring_of(p, node, kind)
    above = rows.y[node, kind] + spring * (value - rows.upper[node, kind])
    below = rows.y[node, kind] + spring * (value - rows.lower[node, kind])
    return above if above > 0.0 else below if below < 0.0 else 0.0


@inlined
def _surplus(p: NonlinearProgram, node: int, kind: int, value: float) -> float:
    """That multiplier, less what the Newton step took it to be."""
    side, cap = p.rows.side[node, kind], p.rows.cap[node, kind]
    force = clip(_force(p, node, kind, value), -cap, cap)
    if side == FREE:
        return force
    if abs(side) == ABOVE:
        return force - math.copysign(cap, side)
    spring = spring_of(p, node, kind)
    return float(force - (p.rows.y[node, kind] + spring * (value - bound_of(p, node, kind))))


@kernel
def _list_changed_rows(p: NonlinearProgram) -> int:
    """Those that the Newton step takes into or out of the support, by more than rounding."""
    f, linear, rows, count = p.formulas, p.linear, p.rows, 0
    for node in range(p.first, p.last + 1):
        for kind in range(p.kinds):
            value, side = linear.value[node, kind], rows.side[node, kind]
            for entry in range(f.slope_start[kind], f.slope_start[kind + 1]):
                value += linear.slope[node, entry] * p.step.aim[node, f.slope_at[entry]]
            rows.aimed[node, kind] = value
            is_inside = rows.lower[node, kind] <= value <= rows.upper[node, kind]
            if side == FREE and is_inside and not rows.y[node, kind]:
                continue
            would_move = abs(_surplus(p, node, kind, value)) * rows.softness[node, kind]
            if side == FREE:  # at most back to the corner that it has passed
                past = _force(p, node, kind, value) / spring_of(p, node, kind)
                would_move = min(would_move, abs(past))
            elif abs(side) == ABOVE:
                to_cap = math.copysign(rows.cap[node, kind], side) - rows.y[node, kind]
                past = value - bound_of(p, node, kind) - to_cap / spring_of(p, node, kind)
                would_move = min(would_move, abs(past))
            if would_move > _FINER * rows.tolerance[node, kind]:
                rows.changed[count] = node * p.kinds + kind
                count += 1
    return count


@kernel
def _best_share(p: NonlinearProgram, changed: int, curvature: float) -> float:
    """Of the way to the aim. The cost's slope along it rises in straight pieces."""
    rows, low, high, share = p.rows, 0.0, 1.0, 1.0
    for _ in range(60):
        slope, rise = curvature * (share - 1.0), curvature
        for entry in range(changed):
            node, kind = divmod(rows.changed[entry], p.kinds)
            way = rows.aimed[node, kind] - rows.moved[node, kind]
            value = rows.moved[node, kind] + share * way
            slope += way * _surplus(p, node, kind, value)
            is_tied = 0.0 < abs(_force(p, node, kind, value)) < rows.cap[node, kind]
            was_tied = abs(rows.side[node, kind]) == 1.0
            rise += (int(is_tied) - int(was_tied)) * spring_of(p, node, kind) * way * way
        if slope > 0.0:
            high = share
        else:
            low = share
        newton = share - slope / rise
        if abs(slope) <= 1e-9 * curvature or high - low <= 1e-15 * high:
            break
        share = newton if low < newton < high else 0.5 * (low + high) if low else 0.1 * high
    return share


@kernel
def _move(p: NonlinearProgram, share: float) -> None:
    step, rows, width = p.step, p.rows, p.z.shape[1]
    for at in range(p.first * width, (p.last + 1) * width, LANES):
        aim = load(step.aim, at)
        store(step.change, at, aim if share == 1.0 else _between(load(step.change, at), aim, share))
    for node in range(p.first, p.last + 1):
        for kind in range(p.kinds):
            aimed, moved = rows.aimed[node, kind], rows.moved[node, kind]
            rows.moved[node, kind] = aimed if share == 1.0 else _between(moved, aimed, share)


@inlined
def _between(start: float, stop: float, share: float) -> float:
    return start + share * (stop - start)


@kernel
def _find_sides(p: NonlinearProgram, is_solved: bool) -> float:
    """If it is solved, the springs' forces become the multipliers. Returns how far they were
    stretched, against the rows' tolerance."""
    rows, worst = p.rows, 0.0
    for node in range(p.first, p.last + 1):
        for kind in range(p.kinds):
            value, y = rows.moved[node, kind], rows.y[node, kind]
            if not y and rows.lower[node, kind] <= value <= rows.upper[node, kind]:
                if rows.lower[node, kind] < rows.upper[node, kind]:
                    rows.side[node, kind] = FREE
                continue
            force, cap = _force(p, node, kind, value), rows.cap[node, kind]
            side = math.copysign(ABOVE if abs(force) >= cap else 1.0, force)
            rows.side[node, kind] = side if force else FREE
            if is_solved:
                rows.y[node, kind] = clip(force, -cap, cap)
                stretch = abs(rows.y[node, kind] - y) / spring_of(p, node, kind)
                worst = max(worst, stretch / rows.tolerance[node, kind])
    return worst
