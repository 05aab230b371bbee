"""Where R pulls by default: the input that holds the reference, by Gauss and Newton's method.

Its wishes rank by their weights: the plant at rest, the outputs that have a weight, the other
outputs, and the least input by R. The last two are then let go, so that they bend nothing.
Where the reference is not reached, as when an input has no slope, other starts are tried.
"""

import math

import numpy as np

from controller.solvers.jit.compiler import inlined, kernel
from controller.solvers.jit.dense import clip, copy, fill
from controller.solvers.jit.lanes import LANES, splat, store
from controller.solvers.nonlinear.linearise import read_nodes, row_of
from controller.solvers.nonlinear.nonlinear_program import BOUND, NonlinearProgram
from controller.solvers.nonlinear.tape import run

_WEIGHTED, _UNWEIGHTED, _LEAST_INPUT, _STAY = 1e-3, 1e-5, 1e-6, 1e-7
_MOST_ITERATIONS = 40
_REACHED = 1e-17  # of the misfit
_OTHER_STARTS, _RETRY_AFTER = 4, 64


@kernel
def find_pulls(p: NonlinearProgram, first: int) -> None:
    """For the nodes from this one on. One that is like the last solved costs nothing."""
    steady, at, r = p.steady, p.formulas.at, p.formulas.nodes.registers
    for node in range(first, p.last + 1):
        row, count = row_of(p, node), p.schedule.known.shape[1]
        is_same = not steady.varies
        for column in range(count):
            is_same &= steady.solved_for[column] == p.schedule.known[row, column]
            steady.solved_for[column] = p.schedule.known[row, column]
        for d in range(len(p.schedule.fading)):
            is_same &= steady.solved_for[count + d] == p.port.state[p.states + d]
            steady.solved_for[count + d] = p.port.state[p.states + d]
        if not is_same:
            for lane in range(LANES):
                p.linear.lanes[lane] = node
            read_nodes(p)
            for d in range(len(p.schedule.fading)):
                store(r, (at.disturbance + d) * LANES, splat(p.port.state[p.states + d]))
            _solve(p, row)
        for i in range(p.inputs):
            p.linear.pull[node, i] = steady.z[p.states + i]


@kernel
def _solve(p: NonlinearProgram, row: int) -> None:
    steady, size, least = p.steady, p.states + p.inputs, math.inf
    steady.retry_in -= 1
    for start in range(-2, _OTHER_STARTS if steady.retry_in <= 0 else 0):
        if start > -2:
            _begin(p, row, start)
        is_solved = _iterate(p, row, 1.0, 1e-4) and _iterate(p, row, 0.0, 1e-9)
        if is_solved and (steady.misfit < _REACHED or steady.retry_in > 0):
            return
        misfit = steady.misfit + (0.0 if is_solved else 1.0)
        if misfit < 0.99 * least or start == -2:
            if not is_solved:  # the nearest try must at least be an input
                _keep_within_bounds(p, row)
            least = misfit
            copy(steady.best, steady.z, size)
    copy(steady.z, steady.best, size)
    if steady.retry_in <= 0:
        steady.retry_in = _RETRY_AFTER


@kernel
def _begin(p: NonlinearProgram, row: int, start: int) -> None:
    """At home; and from start 0 on, with the inputs moved to either side of it."""
    steady = p.steady
    copy(steady.z, steady.home, len(steady.z))
    for i in range(p.inputs if start >= 0 else 0):
        share = 0.5 if start < 2 else -0.9 if i % 2 else 0.9
        steady.z[p.states + i] += (-share if start % 2 else share) * _size(p, p.states + i)
    _keep_within_bounds(p, row)


@kernel
def _keep_within_bounds(p: NonlinearProgram, row: int) -> None:
    steady = p.steady
    copy(steady.z, steady.home, p.states)
    for kind in range(p.kinds):
        if p.formulas.rank[kind] == BOUND:
            a = p.states + p.formulas.input_of[kind]
            u = steady.z[a] if math.isfinite(steady.z[a]) else steady.home[a]
            steady.z[a] = clip(u, p.schedule.lower[row, kind], p.schedule.upper[row, kind])


@inlined
def _size(p: NonlinearProgram, variable: int) -> float:
    return float(p.reach[p.formulas.place[variable]])


@kernel
def _iterate(p: NonlinearProgram, row: int, lesser_wishes: float, accuracy: float) -> bool:
    steady, size, radius = p.steady, p.states + p.inputs, 0.5
    fill(steady.step, 0.0, 0, size)
    for _ in range(_MOST_ITERATIONS):
        if not _triangulate(p, row, lesser_wishes):  # half of the last step is taken back
            for a in range(size):
                steady.step[a] *= 0.5
                steady.z[a] -= steady.step[a] * _size(p, a)
            continue
        longest = bent = 0.0
        for a in range(size - 1, -1, -1):
            total = steady.triangle[a, size]
            for b in range(a + 1, size):
                total -= steady.triangle[a, b] * steady.step[b]
            steady.step[a] = total / steady.triangle[a, a]
            longest = max(longest, abs(steady.step[a]) / (1.0 + abs(steady.z[a]) / _size(p, a)))
            bent = max(bent, abs(steady.step[a]) * steady.is_bent[a])
        share = min(1.0, radius / bent) if bent else 1.0
        radius *= 1.3 if share < 1.0 else 1.0
        for a in range(size):
            steady.step[a] *= share
            steady.z[a] += steady.step[a] * _size(p, a)
        if longest < accuracy:
            return True
    return False


@kernel
def _triangulate(p: NonlinearProgram, row: int, lesser_wishes: float) -> bool:
    """The least-squares problem for a step, in units of the variables' reach."""
    steady, model, n = p.steady, p.integrator.dynamics, p.states
    r, outputs, size, equation = (
        model.tape.registers,
        model.tape.outputs,
        n + p.inputs,
        steady.equation,
    )
    for a in range(size):
        store(r, a * LANES, splat(steady.z[a]))
        fill(steady.triangle[a], 0.0, 0, size + 1)
        steady.triangle[a, a] = _STAY
    run(model.tape, 0)
    steady.misfit = 0.0
    for rest in range(len(steady.at_rest)):
        shares, is_lesser = steady.at_rest[rest], rest >= steady.for_weighted
        fill(equation, 0.0, 0, size + 1)
        for entry in range(len(model.row)):
            if shares[model.row[entry]]:
                equation[model.column[entry]] += shares[model.row[entry]] * r[outputs[n + entry], 0]
        for s in range(n):
            if shares[s]:
                equation[s] -= shares[s] * model.discrete
                equation[size] += shares[s] * (steady.z[s] * model.discrete - r[outputs[s], 0])
        equation[size] *= lesser_wishes if is_lesser else 1.0
        if not _admit(p, 3.0 * _UNWEIGHTED if is_lesser else 1.0):
            return False
    for output in range(len(steady.C)):
        error = p.schedule.known[row, steady.reference_at + output]
        fill(equation, 0.0, 0, size)
        for s in range(n):
            equation[s] = steady.C[output, s]
            error -= steady.C[output, s] * steady.z[s]
        turn = steady.turn[output]
        if turn:
            error -= turn * np.rint(error / turn)
        weight = steady.weight[output]
        equation[size] = error if weight else error * lesser_wishes
        _admit(p, max(_WEIGHTED * weight, 10.0 * _UNWEIGHTED) if weight else _UNWEIGHTED)
    for i in range(p.inputs):
        fill(equation, 0.0, 0, size + 1)
        for j in range(p.inputs):
            equation[n + j] = steady.root[i, j]
            equation[size] -= lesser_wishes * steady.root[i, j] * steady.z[n + j]
        _admit(p, _LEAST_INPUT * steady.weight[len(steady.C) + i])
    return True


@kernel
def _admit(p: NonlinearProgram, weight: float) -> bool:
    """Rotate `equation` into the triangle, at this length. False if it is not finite."""
    equation, triangle, size, length = p.steady.equation, p.steady.triangle, len(p.steady.z), 0.0
    for a in range(size):
        equation[a] *= _size(p, a)
        length += equation[a] ** 2
    if not math.isfinite(length + equation[size]):
        return False
    factor = weight / math.sqrt(length) if length else 0.0
    unmoved = weight**2 if equation[size] and not length else 0.0
    for a in range(size + 1):
        equation[a] *= factor
    p.steady.misfit += unmoved + equation[size] ** 2
    for a in range(size):
        if equation[a]:
            radius = math.sqrt(triangle[a, a] ** 2 + equation[a] ** 2)
            cosine, sine = triangle[a, a] / radius, equation[a] / radius
            for b in range(a, size + 1):
                upper, lower = triangle[a, b], equation[b]
                triangle[a, b] = cosine * upper + sine * lower
                equation[b] = cosine * lower - sine * upper
    return True
