"""Limits outrank the target, and the target outranks the cost.

A cap on a row's multiplier makes the row soft: missing it costs the cap per unit. A miss may then
be a mere bargain, so the cap is raised until the price paid for the miss dwarfs all that could be
gained by it. That proves that the miss is unavoidable, and within a hundredth of the least.
"""

from controller.dual.accuracy import MISS_FACTOR
from controller.dual.program import LIMIT_CAP, TARGET_CAP, Program
from controller.jit.compiler import kernel
from controller.jit.dense import fill

_DWARFS = 100.0
# Beyond these, the rounding of the prices would swamp what ranks lower.
_HIGHEST_TARGET_CAP, _HIGHEST_LIMIT_CAP = 1e12, 1e15


@kernel
def misses(p: Program, start: int, stop: int) -> tuple[float, float]:
    """The total miss of a range of rows, and the total size of their multipliers."""
    rows, total, pull = p.rows, 0.0, 0.0
    for row in range(start, stop):
        if rows.multiplier[row] != 0.0:
            kind, activity = rows.kind[row], rows.activity[row]
            miss = max(rows.lower[kind] - activity, activity - rows.upper[kind])
            if miss > MISS_FACTOR * rows.tolerance[kind]:
                total += miss
            pull += abs(rows.multiplier[row])
    return total, pull


@kernel
def review_caps(p: Program) -> tuple[bool, bool]:
    """At an optimum: whether any row is missed, and whether a cap had to be raised."""
    rows, kinds = p.rows, len(p.rows.cap)
    target_miss, target_pull = misses(p, rows.first_target, len(rows.kind))
    limit_miss, limit_pull = misses(p, rows.first, rows.first_target)
    p.target_missed = target_miss > 0.0
    raised = False
    if rows.targets:
        old = rows.cap[kinds - 1]
        cap = _next_cap(old, target_miss, target_pull, 1.0, TARGET_CAP, _HIGHEST_TARGET_CAP)
        fill(rows.cap, cap, rows.per_period, kinds)
        raised = cap > old
    if rows.limits:
        old, gain = rows.cap[0], 1.0 + target_pull
        cap = _next_cap(old, limit_miss, limit_pull, gain, LIMIT_CAP, _HIGHEST_LIMIT_CAP)
        fill(rows.cap, cap, 0, rows.limits)
        raised = raised or cap > old
    return target_miss + limit_miss > 0.0, raised


@kernel
def _next_cap(
    cap: float, miss: float, pull: float, gain: float, lowest: float, highest: float
) -> float:
    if miss == 0.0:
        return lowest if pull < lowest else cap
    if cap * miss < _DWARFS * gain:
        return min(10.0 * _DWARFS * gain / miss, highest)
    return cap
