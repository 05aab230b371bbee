"""The sizes that tolerances, caps and damping are measured by, so that no unit matters."""

import math

from controller.solvers.jit.compiler import kernel
from controller.solvers.jit.dense import clip
from controller.solvers.jit.lanes import LANES, splat, store
from controller.solvers.nonlinear import newton_step
from controller.solvers.nonlinear.linearise import applies, row_of
from controller.solvers.nonlinear.nonlinear_program import (
    ABOVE,
    BOUND,
    FREE,
    FUEL,
    PRICED,
    RATE,
    TARGET,
    UPPER,
    NonlinearProgram,
)

SLIGHT_DAMPING = 1e-4
_RESOLUTION = 1e-5  # of a level under a root
_OUTRANKS = 100.0


@kernel
def measure_spans(p: NonlinearProgram) -> None:
    r, place = p.formulas.nodes.registers, p.formulas.place
    for a in range(p.variables):
        least = most = p.z[p.first, a]
        for node in range(p.first + 1, p.last + 1):
            least, most = min(least, p.z[node, a]), max(most, p.z[node, a])
        peak, reach = max(most, -least), p.reach[a]
        p.span[a] = max(most - least, 0.1 * min(reach, peak), 1e-2 * reach, 1e-6 * peak)
    for s in range(p.states):
        p.integrator.tolerance[s] = p.integration * p.span[s]
    p.integrator.relative = p.integration
    for variable in range(p.states + p.inputs):
        size = max(p.span[place[variable]], 0.1 * p.reach[place[variable]])
        store(r, (p.formulas.at.resolution + variable) * LANES, splat(_RESOLUTION * size))


@kernel
def measure_cost(p: NonlinearProgram) -> None:
    """What the plan would cost more, with every variable off by its reach."""
    f, linear, total = p.formulas, p.linear, 0.0
    for node in range(p.first, p.last + 1):
        for a in f.gradient_at:
            total += abs(linear.gradient[node, a]) * p.reach[a]
        for entry in range(len(f.hessian_row)):
            if f.hessian_row[entry] == f.hessian_column[entry]:
                total += 0.5 * linear.hessian[node, entry] * p.reach[f.hessian_row[entry]] ** 2
        for kind in range(p.kinds):
            if f.rank[kind] == FUEL:
                reach = p.reach[p.carried + f.input_of[kind]]
                total += p.schedule.price[row_of(p, node), kind] * reach
    p.progress.cost_scale = total if total > 0.0 else 1.0


@kernel
def read_rows(p: NonlinearProgram) -> None:
    """Their bounds, caps and tolerances. A row that no longer applies leaves the support."""
    f, linear, rows, schedule = p.formulas, p.linear, p.rows, p.schedule
    for kind in range(p.kinds):
        rank, largest = f.rank[kind], 0.0
        for node in range(p.first, p.last + 1):
            span = reach = 0.0
            for entry in range(f.slope_start[kind], f.slope_start[kind + 1]):
                span += abs(linear.slope[node, entry]) * p.span[f.slope_at[entry]]
                reach += abs(linear.slope[node, entry]) * p.reach[f.slope_at[entry]]
            rounding = 1e-13 * abs(linear.value[node, kind]) + 1e-100
            rows.tolerance[node, kind], largest = (
                p.feasibility * span + rounding,
                max(largest, reach),
            )
        factor = p.progress.cap_factor * _OUTRANKS ** (rank - TARGET + (rank == RATE))
        cap = math.inf if rank == BOUND else factor * p.progress.cost_scale / (largest or 1.0)
        for node in range(p.first, p.last + 1):
            row = row_of(p, node)
            rows.cap[node, kind] = own = schedule.price[row, kind] if rank <= PRICED else cap
            lower, upper, side = -math.inf, math.inf, rows.side[node, kind]
            if own > 0.0 and applies(p, node, kind):
                lower, upper = schedule.lower[row, kind], schedule.upper[row, kind]
            rows.lower[node, kind], rows.upper[node, kind] = lower, upper
            if side == FREE or math.isinf(upper if side > 0.0 else lower):
                rows.side[node, kind], rows.y[node, kind] = UPPER if lower == upper else FREE, 0.0
            elif abs(side) == ABOVE:
                rows.y[node, kind] = math.copysign(own, side)
            else:
                rows.y[node, kind] = clip(rows.y[node, kind], -own, own)


@kernel
def raise_damping(p: NonlinearProgram, factor: float) -> None:
    p.step.damping = min(max(p.step.damping, SLIGHT_DAMPING) * factor, 1e12)


@kernel
def measure_softness(p: NonlinearProgram) -> None:
    """Also sets each variable's damping, which that depends on."""
    f, step, rows = p.formulas, p.step, p.rows
    for _ in range(10):
        scale = step.damping * p.progress.cost_scale / (p.last - p.first)
        for a in range(p.variables):
            step.damping_of[a] = scale / p.reach[a] ** 2
        if step.spread_damping == step.damping or newton_step.factorise(p, False):
            break
        raise_damping(p, 10.0)
    if step.spread_damping != step.damping:
        newton_step.measure_spreads(p)
        step.spread_damping = step.damping
    for node in range(p.first, p.last + 1):
        for kind in range(p.kinds):
            total = rows.tolerance[node, kind] ** 2 / p.progress.cost_scale
            for entry in range(f.slope_start[kind], f.slope_start[kind + 1]):
                total += (p.linear.slope[node, entry] * step.spread[f.slope_at[entry]]) ** 2
            rows.softness[node, kind] = total
