"""The Newton step for a given support, by the Riccati recursion.

A node's `factor` begins as its Hessian, with its gradient as one more row. The recursion adds the
next node's cost to go, and eliminates the inputs. Their rows then hold the feedback law, and the
others the node's own cost to go.
"""

import math

from controller.solvers.jit.compiler import inlined, kernel
from controller.solvers.jit.lanes import LANES, load, splat, store
from controller.solvers.nonlinear.nonlinear_program import ABOVE, FREE, NonlinearProgram

_DRAWS = 3


@inlined
def spring_of(p: NonlinearProgram, node: int, kind: int) -> float:
    """By which a support row's multiplier grows as the row leaves its bound."""
    return float(p.rows.stiffness / p.rows.softness[node, kind])


@inlined
def bound_of(p: NonlinearProgram, node: int, kind: int) -> float:
    rows = p.rows
    return float(rows.upper[node, kind] if rows.side[node, kind] > 0.0 else rows.lower[node, kind])


@kernel
def factorise(p: NonlinearProgram, with_rows: bool) -> bool:
    """False if the program is not convex."""
    for node in range(p.first, p.last + 1):
        _assemble(p, node, with_rows)
    for node in range(p.last - 1, p.first - 1, -1):
        _add_cost_to_go(p, node)
        if not _eliminate_inputs(p, node):
            return False
    return True


@inlined
def _assemble(p: NonlinearProgram, node: int, with_rows: bool) -> None:
    f, linear, rows, factor, size = p.formulas, p.linear, p.rows, p.step.factor, p.variables
    width, share = factor.shape[2], p.step.curvature_share if with_rows else 0.0
    into, of_plant = node * factor.shape[1] * width, share if node < p.last else 0.0
    for at in range(0, size * width, LANES):
        store(factor, into + at, of_plant * load(linear.curvature, node * size * width + at))
    for at in range(0, width, LANES):
        store(factor, into + size * width + at, load(linear.gradient, node * width + at))
    for a in range(size):
        factor[node, a, a] += p.step.damping_of[a]
    for a in range(size if share < 1.0 and node < p.last else 0):  # what is convex always stays
        factor[node, a, a] += (1.0 - share) * max(linear.curvature[node, a, a], 0.0)
    for entry in range(len(f.bend_row)):
        factor[node, f.bend_row[entry], f.bend_column[entry]] += share * linear.bend[node, entry]
    for entry in range(len(f.hessian_row)):
        factor[node, f.hessian_row[entry], f.hessian_column[entry]] += linear.hessian[node, entry]
    for kind in range(p.kinds if with_rows else 0):
        side = rows.side[node, kind]
        if side == FREE:
            continue
        spring, force = 0.0, math.copysign(rows.cap[node, kind], side)
        if abs(side) < ABOVE:
            spring = spring_of(p, node, kind)
            beyond = linear.value[node, kind] - bound_of(p, node, kind)
            force = rows.y[node, kind] + spring * beyond
        for entry in range(f.slope_start[kind], f.slope_start[kind + 1]):
            a, slope = f.slope_at[entry], linear.slope[node, entry]
            factor[node, size, a] += force * slope
            for other in range(f.slope_start[kind], f.slope_start[kind + 1]):
                factor[node, a, f.slope_at[other]] += spring * slope * linear.slope[node, other]


@inlined
def _add_cost_to_go(p: NonlinearProgram, node: int) -> None:
    """Only its upper triangle is read, or an unstable plant would blow up what rounding skews."""
    factor, transition, product = p.step.factor, p.linear.transition, p.step.product
    n, size, width = p.carried, p.variables, factor.shape[2]
    own, links = node * factor.shape[1] * width, node * n * width
    for at in range(0, width, LANES):
        slopes = load(factor, own + size * width + at)
        for i in range(n):
            total, slope = splat(0.0), factor[node + 1, size, i]
            for j in range(n):
                entry = factor[node + 1, min(i, j), max(i, j)]
                total = total + entry * load(transition, links + j * width + at)
                slope += entry * p.linear.defect[node, j]
            store(product, i * width + at, total)
            slopes = slopes + slope * load(transition, links + i * width + at)
        store(factor, own + size * width + at, slopes)
        for a in range(size):
            total = load(factor, own + a * width + at)
            for i in range(n):
                total = total + transition[node, i, a] * load(product, i * width + at)
            store(factor, own + a * width + at, total)


@inlined
def _eliminate_inputs(p: NonlinearProgram, node: int) -> bool:
    """An input's entry of the gradient is left as it was when that input was eliminated."""
    factor, size, width = p.step.factor, p.variables, p.step.factor.shape[2]
    own = node * factor.shape[1] * width
    for j in range(size - 1, p.carried - 1, -1):
        pivot = factor[node, j, j]
        if not 0.0 < pivot < 1e200:
            return False
        reciprocal = 1.0 / pivot
        for a in range(j):
            multiple = factor[node, j, a] * reciprocal
            factor[node, size, a] -= multiple * factor[node, size, j]
            for at in range(0, width, LANES):
                row = load(factor, own + a * width + at)
                store(
                    factor,
                    own + a * width + at,
                    row - multiple * load(factor, own + j * width + at),
                )
    return True


@inlined
def _carry(p: NonlinearProgram, node: int, defect_share: float) -> None:
    aim = p.step.aim
    for i in range(p.carried):
        total = defect_share * p.linear.defect[node, i]
        for a in range(p.variables):
            total += p.linear.transition[node, i, a] * aim[node, a]
        aim[node + 1, i] = total


@kernel
def find_aim(p: NonlinearProgram) -> float:
    """The step that is best for this support. Returns the curvature along the way to it."""
    factor, aim, change, size, along = p.step.factor, p.step.aim, p.step.change, p.variables, 0.0
    for a in range(p.carried):
        aim[p.first, a] = 0.0
    for node in range(p.first, p.last):
        for j in range(p.carried, size):
            total = old = factor[node, size, j]
            for a in range(j):
                total += factor[node, j, a] * aim[node, a]
                old += factor[node, j, a] * change[node, a]
            reciprocal = 1.0 / factor[node, j, j]
            aim[node, j] = -total * reciprocal
            old += factor[node, j, j] * change[node, j]
            along += old * old * reciprocal
        _carry(p, node, 1.0)
    for j in range(p.carried, size):
        aim[p.last, j] = 0.0
    return along


@kernel
def find_costates(p: NonlinearProgram) -> None:
    factor, step = p.step.factor, p.step
    for node in range(p.first, p.last + 1):
        for i in range(p.carried):
            total = factor[node, p.variables, i]
            for j in range(p.carried):
                total += factor[node, min(i, j), max(i, j)] * step.aim[node, j]
            step.costate[node, i] = total


@kernel
def measure_spreads(p: NonlinearProgram) -> None:
    """From random plans of unit cost per input. The factor must be of the program with no rows."""
    factor, aim, spread, seed = p.step.factor, p.step.aim, p.step.spread, 1
    for a in range(p.variables):
        spread[a] = aim[p.first, a] = 0.0
    for _ in range(_DRAWS):
        for node in range(p.first, p.last):
            for j in range(p.carried, p.variables):
                seed = seed * 48271 % 2147483647
                total = math.sqrt(factor[node, j, j]) * (1.0 if seed & 64 else -1.0)
                for a in range(j):
                    total -= factor[node, j, a] * aim[node, a]
                aim[node, j] = total / factor[node, j, j]
                spread[j] += aim[node, j] ** 2
            _carry(p, node, 0.0)
            for a in range(p.carried):
                spread[a] += aim[node + 1, a] ** 2
    for a in range(p.variables):
        floor = 1e-6 * p.reach[a] ** 2 / p.progress.cost_scale  # for what no input moves just now
        spread[a] = math.sqrt(spread[a] / (_DRAWS * (p.last - p.first)) + floor)


@kernel
def newton_decrement(p: NonlinearProgram) -> float:
    """What a step would gain at the present gradient, by the last factor and the same support."""
    f, linear, factor, total = p.formulas, p.linear, p.step.factor, 0.0
    carried, width = p.step.carried, p.z.shape[1]
    for node in range(p.last, p.first - 1, -1):
        own = node & 1
        for at in range(0, width, LANES):
            slopes = load(linear.gradient, node * width + at)
            for i in range(p.carried if node < p.last else 0):
                link = load(linear.transition, (node * p.carried + i) * width + at)
                slopes = slopes + carried[1 - own, i] * link
            store(carried, own * width + at, slopes)
        for kind in range(p.kinds):
            y = p.rows.y[node, kind]
            if y:
                for entry in range(f.slope_start[kind], f.slope_start[kind + 1]):
                    carried[own, f.slope_at[entry]] += y * linear.slope[node, entry]
        for j in range(p.variables - 1, p.carried - 1 if node < p.last else p.variables, -1):
            multiple = carried[own, j] / factor[node, j, j]
            total += 0.5 * multiple * carried[own, j]
            for a in range(j):
                carried[own, a] -= multiple * factor[node, j, a]
    return total
