"""Bounds on the price over runs of slots, so that a pivot need not visit every column.

A node stores the effects of its first and last column, and how far any column between them
strays from that chord. The bound holds for every column, so no new zero of the co-control is
missed, and it tightens with the square of the node's length.
"""

import math

from controller.dual.program import Program
from controller.jit.compiler import inlined, kernel

LEAF_SLOTS = 8
_NO_LEVEL = 1 << 60


@kernel
def build(p: Program) -> None:
    tree, nodes = p.tree, 2 * p.tree.leaves
    slots = len(p.columns.slot_start) - 1
    for node in range(nodes - 1, 0, -1):
        if node >= tree.leaves:
            tree.start[node] = min((node - tree.leaves) * LEAF_SLOTS, slots)
            tree.stop[node] = min(tree.start[node] + LEAF_SLOTS, slots)
        else:
            tree.start[node], tree.stop[node] = tree.start[2 * node], tree.stop[2 * node + 1]
        for i in range(p.columns.inputs):
            _gather_levels(p, i, node)
            if tree.start[node] < tree.stop[node]:
                for k in range(p.columns.effect.shape[1]):
                    _outline(p, i, node, k)


@inlined
def _unit_effect(p: Program, i: int, slot: int, k: int) -> float:
    j = slot * p.columns.inputs + i
    return p.columns.effect[j, k] / p.columns.weight[j]


@kernel
def _outline(p: Program, i: int, node: int, k: int) -> None:
    tree, base = p.tree, 2 * p.tree.leaves * i
    start, last = tree.start[node], tree.stop[node] - 1
    head, tail = _unit_effect(p, i, start, k), _unit_effect(p, i, last, k)
    rise = (tail - head) / max(last - start, 1)
    gap = 0.0
    if node >= tree.leaves:
        for slot in range(start + 1, last):
            gap = max(gap, abs(_unit_effect(p, i, slot, k) - head - rise * (slot - start)))
    else:
        for child in range(2 * node, 2 * node + 2):
            if tree.start[child] < tree.stop[child]:
                outline = tree.outline[base + child]
                at_head = abs(outline[0, k] - head - rise * (tree.start[child] - start))
                at_tail = abs(outline[1, k] - head - rise * (tree.stop[child] - 1 - start))
                gap = max(gap, max(at_head, at_tail) + outline[2, k])
    outline = tree.outline[base + node]
    outline[0, k], outline[1, k], outline[2, k] = head, tail, gap


@kernel
def _gather_levels(p: Program, i: int, node: int) -> bool:
    """Recompute the node's range of levels, and say whether it changed."""
    tree, base = p.tree, 2 * p.tree.leaves * i
    if node >= tree.leaves:
        least, greatest = _NO_LEVEL, -1
        for slot in range(tree.start[node], tree.stop[node]):
            level = p.columns.level[slot * p.columns.inputs + i]
            least, greatest = min(least, level), max(greatest, level)
    else:
        left = base + 2 * node
        least = min(tree.least_level[left], tree.least_level[left + 1])
        greatest = max(tree.greatest_level[left], tree.greatest_level[left + 1])
    place = base + node
    changed = least != tree.least_level[place] or greatest != tree.greatest_level[place]
    tree.least_level[place], tree.greatest_level[place] = least, greatest
    return bool(changed)


@kernel
def update_levels(p: Program, j: int) -> None:
    slot, i = divmod(j, p.columns.inputs)
    node = p.tree.leaves + slot // LEAF_SLOTS
    while node and _gather_levels(p, i, node):
        node >>= 1


@inlined
def earliest_breakpoint(p: Program, i: int, node: int) -> float:
    """A lower bound on the dual step at which any column of the node reaches a breakpoint."""
    tree, rows = p.tree, p.rows
    place = 2 * tree.leaves * i + node
    level = tree.least_level[place]
    if level != tree.greatest_level[place] or level & 1:
        return 0.0
    head = tail = head_drift = tail_drift = blur = drift_blur = 0.0
    for k in range(tree.outline.shape[2]):
        multiplier, direction = rows.multiplier[k], rows.direction[k]
        head += multiplier * tree.outline[place, 0, k]
        tail += multiplier * tree.outline[place, 1, k]
        head_drift += direction * tree.outline[place, 0, k]
        tail_drift += direction * tree.outline[place, 1, k]
        blur += abs(multiplier) * tree.outline[place, 2, k]
        drift_blur += abs(direction) * tree.outline[place, 2, k]
    step, knot = math.inf, level >> 1
    if knot < p.costs.pieces[i]:
        above = p.costs.slopes[i, knot] - blur
        step = min(step, _closing(above - head, drift_blur + head_drift))
        step = min(step, _closing(above - tail, drift_blur + tail_drift))
    if knot > 0:
        below = p.costs.slopes[i, knot - 1] + blur
        step = min(step, _closing(head - below, drift_blur - head_drift))
        step = min(step, _closing(tail - below, drift_blur - tail_drift))
    return step


@inlined
def _closing(gap: float, speed: float) -> float:
    if gap <= 0.0:
        return 0.0
    return gap / speed if speed > 0.0 else math.inf
