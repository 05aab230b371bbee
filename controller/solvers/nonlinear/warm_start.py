"""Moving the plan on to a later period, and starting it from the measured state."""

import math

import numpy as np

from controller.solvers.jit.bundle import Matrix
from controller.solvers.jit.compiler import kernel
from controller.solvers.jit.dense import clip
from controller.solvers.jit.lanes import LANES
from controller.solvers.nonlinear.equilibrium import find_pulls
from controller.solvers.nonlinear.linearise import (
    evaluate_all_nodes,
    evaluate_nodes,
    follow_stages,
    forget_stages,
    row_of,
)
from controller.solvers.nonlinear.nonlinear_program import AT_LAST, BOUND, NonlinearProgram
from controller.solvers.nonlinear.runge_kutta import FOLLOWED, MOST_SUBSTEPS, UNDEFINED
from controller.solvers.nonlinear.scales import measure_spans

_TURN = math.tau
_AT_REST = 0.2  # of a stage's mean share of the span
_REMEASURE = 32  # periods


@kernel
def shift_to(p: NonlinearProgram, period: int) -> int:
    """Returns how the linearisation ended. Only what has changed is linearised again."""
    progress, linear, moved = p.progress, p.linear, period - p.period
    is_whole = not progress.is_linearised or not 0 <= moved <= 1 or len(p.schedule.fading) > 0
    is_whole |= p.steady.has_running != 0
    if moved and period % _REMEASURE == 0:
        p.step.spread_damping = -1.0
    _count_turns(p)
    if moved == 1 and _is_at_rest(p):
        moved = 0
    for _ in range(min(max(moved, 0), p.stages if p.stages else p.last - p.first - 1)):
        p.first += 1
        if p.stages:
            is_whole |= _add_node(p)
    p.period = period
    _read_state(p)
    measure_spans(p)
    if p.steady.wanted:
        find_pulls(p, p.first if is_whole else p.last - 1)
    if is_whole:
        linear.substeps = 0
    forget_stages(p, p.first, p.last if is_whole else p.first + 1)
    for node in range(p.first if is_whole else p.last - 1, p.last):
        _bound_inputs(p, node)
    failure = follow_stages(p, MOST_SUBSTEPS)
    if not failure:
        for s in range(p.carried if moved > 0 and p.stages else 0):  # the new last node
            p.z[p.last, s] += linear.defect[p.last - 1, s]
            linear.defect[p.last - 1, s] = 0.0
        failure = evaluate_all_nodes(p) if is_whole else _evaluate_ends(p)
    progress.is_linearised = failure == 0
    return failure


@kernel
def _add_node(p: NonlinearProgram) -> bool:
    """A copy of the last one. True if the window had to go back to the arrays' start."""
    is_full = p.last + 1 == len(p.z)
    if is_full:
        for node in range(p.first, p.last + 1):
            _copy_node(p, node, node - p.first)
        p.first, p.last = 0, p.last - p.first
    _copy_node(p, p.last, p.last + 1)
    for kind in range(p.kinds):  # a row of the inputs goes on as it was in the last stage
        if not p.formulas.holds[kind] and p.last > p.first:
            p.rows.side[p.last, kind] = p.rows.side[p.last - 1, kind]
            p.rows.y[p.last, kind] = p.rows.y[p.last - 1, kind]
        elif p.formulas.holds[kind] == AT_LAST:
            p.rows.y[p.last, kind] = 0.0
    p.linear.first_share[p.last] = p.linear.first_share[max(p.last - 1, 0)]
    forget_stages(p, p.last, p.last + 1)
    p.last += 1
    return bool(is_full)


@kernel
def _copy_node(p: NonlinearProgram, node: int, into: int) -> None:
    _copy_row(p.z, node, into)
    _copy_row(p.step.costate, node, into)
    _copy_row(p.rows.side, node, into)
    _copy_row(p.rows.y, node, into)
    _copy_row(p.linear.pull, node, into)
    p.linear.first_share[into] = p.linear.first_share[node]


@kernel
def _copy_row(table: Matrix, row: int, into: int) -> None:
    for column in range(table.shape[1]):
        table[into, column] = table[row, column]


@kernel
def _count_turns(p: NonlinearProgram) -> None:
    """A measured angle is moved by whole turns, to where the plan has it."""
    for s in p.port.angles:
        p.port.state[s] -= _TURN * np.rint((p.port.state[s] - p.z[p.first, s]) / _TURN)


@kernel
def _is_at_rest(p: NonlinearProgram) -> bool:
    """Then the last plan is nearly right as it is, and a shift would only spoil its end."""
    if not p.stages or p.formulas.uses_time or p.period < p.schedule.first + p.schedule.filled - 2:
        return False
    for s in range(p.states):
        if abs(p.port.state[s] - p.z[p.first, s]) * p.stages > _AT_REST * p.span[s]:
            return False
    return True


@kernel
def _read_state(p: NonlinearProgram) -> None:
    for s in range(p.states):
        p.z[p.first, s] = p.port.state[s]
    for s in range(p.states, p.carried):
        p.z[p.first, s] = p.port.previous[s - p.states]


@kernel
def _evaluate_ends(p: NonlinearProgram) -> int:
    lanes = p.linear.lanes
    for lane in range(LANES):
        lanes[lane] = p.last
    lanes[0], lanes[1] = p.first, p.last - 1
    return FOLLOWED if evaluate_nodes(p, 3) else UNDEFINED


@kernel
def _bound_inputs(p: NonlinearProgram, node: int) -> None:
    row, schedule = row_of(p, node), p.schedule
    for kind in range(p.kinds):
        if p.formulas.rank[kind] == BOUND:
            a = p.carried + p.formulas.input_of[kind]
            p.z[node, a] = clip(p.z[node, a], schedule.lower[row, kind], schedule.upper[row, kind])
