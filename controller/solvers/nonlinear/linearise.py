"""The plant, the cost and the rows along the plan, with their derivatives."""

import math

from controller.solvers.jit.compiler import inlined, kernel
from controller.solvers.jit.lanes import LANES, load, splat, store
from controller.solvers.nonlinear.nonlinear_program import (
    AT_END,
    AT_START,
    THROUGHOUT,
    NonlinearProgram,
)
from controller.solvers.nonlinear.runge_kutta import FOLLOWED, UNDEFINED, integrate
from controller.solvers.nonlinear.tape import run

_COSTATE_LEEWAY = 0.05  # of a stage's share of the cost


@inlined
def row_of(p: NonlinearProgram, node: int) -> int:
    """In the schedule."""
    return min(max(node - p.first + p.period - p.schedule.first, 0), p.schedule.filled - 1)


@inlined
def applies(p: NonlinearProgram, node: int, kind: int) -> bool:
    holds = p.formulas.holds[kind]
    if holds == AT_START:
        return bool(node < p.last)
    return bool(node > p.first if holds == AT_END else node == p.last or holds == THROUGHOUT)


@kernel
def linearise(p: NonlinearProgram, most_substeps: int) -> int:
    """Returns how the integrator ended, and stops at the first failure."""
    return follow_stages(p, most_substeps) or evaluate_all_nodes(p)


@kernel
def forget_stages(p: NonlinearProgram, first: int, stop: int) -> None:
    for node in range(first, stop):
        p.linear.made_at[node, 0] = math.nan


@kernel
def evaluate_all_nodes(p: NonlinearProgram) -> int:
    for first in range(p.first, p.last + 1, LANES):
        for lane in range(LANES):
            p.linear.lanes[lane] = min(first + lane, p.last)
        if not evaluate_nodes(p, min(LANES, p.last + 1 - first)):
            return UNDEFINED
    return FOLLOWED


@kernel
def follow_stages(p: NonlinearProgram, most_substeps: int) -> int:
    """A stage that has hardly moved keeps its linearisation."""
    linear, count = p.linear, 0
    for a in range(p.variables):
        linear.leeway[a] = p.hardly * p.span[a]
        linear.costate_leeway[a] = (
            _COSTATE_LEEWAY * p.progress.cost_scale / p.reach[a] / (p.last - p.first)
        )
    for node in range(p.first, p.last):
        if _has_moved(p, node):
            for lane in range(count, LANES):
                linear.lanes[lane] = node
            count += 1
        if count == LANES or (count and node == p.last - 1):
            failure = _integrate_lanes(p, count, most_substeps)
            if failure:
                return failure
            count = 0
    for node in range(p.first, p.last):
        for s in range(p.carried):
            end = linear.end[node, s]
            for a in range(p.variables):
                end += linear.transition[node, s, a] * (p.z[node, a] - linear.made_at[node, a])
            linear.defect[node, s] = end - p.z[node + 1, s]
    return FOLLOWED


@inlined
def _has_moved(p: NonlinearProgram, node: int) -> bool:
    """Its curvature is weighted by the costate, so that counts too."""
    linear, stays = p.linear, True
    for a in range(p.variables):
        stays &= abs(p.z[node, a] - linear.made_at[node, a]) <= linear.leeway[a]
    for s in range(p.states):
        change = p.step.costate[node + 1, s] - linear.made_with[node, s]
        stays &= abs(change) <= linear.costate_leeway[s]
    return not stays


@kernel
def read_nodes(p: NonlinearProgram) -> None:
    """Into the registers."""
    r, at, schedule = p.formulas.nodes.registers, p.formulas.at, p.schedule
    for lane in range(LANES):
        node = p.linear.lanes[lane]
        ahead, row = node - p.first, row_of(p, node)
        for variable in range(p.variables):
            r[variable, lane] = p.z[node, p.formulas.place[variable]]
        r[at.time, lane] = (p.period + ahead) * schedule.period
        r[at.running, lane], r[at.running + 1, lane] = node < p.last, ahead > 0
        for i in range(p.inputs):
            r[at.pull + i, lane] = p.linear.pull[node, i]
        for d in range(len(schedule.fading)):
            fading = schedule.fading[d] ** (
                ahead + (0.0 if p.integrator.dynamics.discrete else 0.5)
            )
            r[at.disturbance + d, lane] = p.port.state[p.states + d] * fading
        for column in range(schedule.known.shape[1]):
            r[at.known + column, lane] = schedule.known[row, column]


@kernel
def _integrate_lanes(p: NonlinearProgram, count: int, most_substeps: int) -> int:
    g, linear, r = p.integrator, p.linear, p.formulas.nodes.registers
    read_nodes(p)
    for s in range(p.states):
        store(g.origin, s * g.origin.shape[1] * LANES, load(r, s * LANES))
    store(g.start, 0, load(r, p.formulas.at.time * LANES))
    for lane in range(LANES):
        g.length[lane], g.first_share[lane] = (
            p.schedule.period,
            linear.first_share[linear.lanes[lane]],
        )
    integrate(g, min(most_substeps, linear.substeps_left))
    linear.substeps_left -= g.substeps
    for lane in range(count):
        if g.outcome[lane]:
            linear.failed_at = linear.lanes[lane]
            return int(g.outcome[lane])
    linear.substeps = max(linear.substeps, g.substeps)
    _keep_transitions(p, count)
    if len(p.formulas.flow_row):
        _find_curvature(p, count)
    return FOLLOWED


@kernel
def evaluate_nodes(p: NonlinearProgram, count: int) -> bool:
    """The cost and the rows at the first so many of `lanes`. False if any is not finite."""
    f, linear = p.formulas, p.linear
    r, outputs = f.nodes.registers, f.nodes.outputs
    read_nodes(p)
    run(f.nodes, 0)
    if len(f.bend_row):
        for lane in range(count):
            for kind in range(p.kinds):
                r[f.at.multiplier + kind, lane] = p.rows.y[linear.lanes[lane], kind]
        run(f.row_curvature, 0)
    for lane in range(count):
        node, at = linear.lanes[lane], 1 + p.kinds
        total = linear.cost[node] = r[outputs[0], lane]
        for entry in range(len(f.gradient_at)):
            linear.gradient[node, f.gradient_at[entry]] = r[outputs[at + entry], lane]
        at += len(f.gradient_at)
        for entry in range(len(f.hessian_row)):
            linear.hessian[node, entry] = r[outputs[at + entry], lane]
        at += len(f.hessian_row)
        for kind in range(p.kinds):
            is_used = applies(p, node, kind)
            linear.value[node, kind] = r[outputs[1 + kind], lane] if is_used else 0.0
            total += linear.value[node, kind]
            for entry in range(f.slope_start[kind], f.slope_start[kind + 1]):
                linear.slope[node, entry] = r[outputs[at + entry], lane] if is_used else 0.0
                total += linear.slope[node, entry]
        if not math.isfinite(total):
            linear.failed_at = node
            return False
        for entry in range(len(f.bend_row)):
            linear.bend[node, entry] = _if_finite(r[f.row_curvature.outputs[entry], lane])
    return True


@inlined
def _if_finite(curvature: float) -> float:
    """Curvature only speeds the iteration up, so it may be left out."""
    return curvature if abs(curvature) < 1e100 else 0.0


@kernel
def _keep_transitions(p: NonlinearProgram, count: int) -> None:
    g, linear, n = p.integrator, p.linear, p.states
    for lane in range(count):
        node = linear.lanes[lane]
        linear.first_share[node] = g.first_share[lane]
        for a in range(p.variables):
            linear.made_at[node, a] = p.z[node, a]
        for s in range(n):
            linear.end[node, s] = g.flow[s, 0, lane]
            linear.made_with[node, s] = p.step.costate[node + 1, s]
            for j in range(n + p.inputs):
                linear.transition[node, s, p.formulas.place[j]] = g.flow[s, 1 + j, lane]
        for s in range(n, p.carried):
            linear.end[node, s] = p.z[node, s + p.inputs]


@kernel
def _find_curvature(p: NonlinearProgram, count: int) -> None:
    """Of the stage's end, weighted by the costate. For a continuous plant it is that of f at the
    stage's middle, times the period."""
    f, g, linear, n = p.formulas, p.integrator, p.linear, p.states
    r, size, width = f.nodes.registers, n + p.inputs, g.flow.shape[1] * LANES
    half, seconds = (0.0, 1.0) if g.dynamics.discrete else (0.5, p.schedule.period)
    for lane in range(LANES):
        node = linear.lanes[lane]
        for s in range(n):
            r[s, lane] = (1.0 - half) * p.z[node, s] + half * g.flow[s, 0, lane]
            before = p.step.costate[node, s] if node > p.first else p.step.costate[node + 1, s]
            r[f.at.costate + s, lane] = (1.0 - half) * p.step.costate[node + 1, s] + half * before
    store(r, f.at.time * LANES, load(g.start, 0) + half * seconds)
    run(f.flow_curvature, 0)
    midway, mixed = linear.midway, linear.mixed
    for a in range(size):  # from z to the middle
        for b in range(size):
            entry = splat((1.0 - half if a < n else 1.0) if a == b else 0.0)
            if a < n:
                entry = entry + half * load(g.flow, a * width + (1 + b) * LANES)
            store(midway, (a * size + b) * LANES, entry)
            store(mixed, (a * size + b) * LANES, splat(0.0))
    for place in range(len(f.flow_row)):
        bend = seconds * load(r, f.flow_curvature.outputs[place] * LANES)
        into, other = f.flow_row[place] * size * LANES, f.flow_column[place] * size * LANES
        for at in range(0, size * LANES, LANES):
            store(mixed, into + at, load(mixed, into + at) + bend * load(midway, other + at))
    for a in range(size):
        for b in range(a, size):
            total = splat(0.0)
            for j in range(size):
                left, right = (j * size + a) * LANES, (j * size + b) * LANES
                total = total + load(midway, left) * load(mixed, right)
            store(linear.total, 0, total)
            row, column = f.place[a], f.place[b]
            for lane in range(count):
                node, bend = linear.lanes[lane], _if_finite(linear.total[lane])
                linear.curvature[node, row, column] = linear.curvature[node, column, row] = bend
