"""A steady state that holds the reference, by Gauss and Newton's method.

Its wishes rank by their weights: the plant at rest, the outputs that have a weight, the other
outputs, and the least input by R. The last two are then let go, so that they bend nothing.
"""

import math

import numpy as np

from controller.solvers.jit.compiler import inlined, kernel
from controller.solvers.jit.dense import fill
from controller.solvers.jit.lanes import LANES, splat, store
from controller.solvers.nonlinear.nonlinear_program import NonlinearProgram
from controller.solvers.nonlinear.tape import run

RESTS, RUNS_ON, ANYWHERE = range(3)  # a state's role; one that runs on is where the plan has it

_WEIGHTED, _UNWEIGHTED, _LEAST_INPUT, _STAY = 1e-3, 1e-5, 1e-6, 1e-7
_MOST_ITERATIONS = 40


@inlined
def size_of(p: NonlinearProgram, variable: int) -> float:
    return float(p.reach[p.formulas.place[variable]])


@kernel
def solve_from_here(p: NonlinearProgram, row: int) -> bool:
    """From `steady.z`. Whether it has converged; `steady.misfit` says whether to the reference."""
    steady = p.steady
    for s in range(p.states if steady.has_running else 0):
        if steady.role[s] == RUNS_ON:
            steady.z[s] = steady.planned[s]
    return _iterate(p, row, 1.0, 1e-4) and _iterate(p, row, 0.0, 1e-9)


@kernel
def _iterate(p: NonlinearProgram, row: int, lesser_wishes: float, accuracy: float) -> bool:
    steady, size, radius = p.steady, p.states + p.inputs, 0.5
    fill(steady.step, 0.0, 0, size)
    for _ in range(_MOST_ITERATIONS):
        if not _triangulate(p, row, lesser_wishes):  # half of the last step is taken back
            for a in range(size):
                steady.step[a] *= 0.5
                steady.z[a] -= steady.step[a] * size_of(p, a)
            continue
        longest = bent = 0.0
        for a in range(size - 1, -1, -1):
            total = steady.triangle[a, size]
            for b in range(a + 1, size):
                total -= steady.triangle[a, b] * steady.step[b]
            steady.step[a] = total / steady.triangle[a, a]
            longest = max(longest, abs(steady.step[a]) / (1.0 + abs(steady.z[a]) / size_of(p, a)))
            bent = max(bent, abs(steady.step[a]) * steady.is_bent[a])
        share = min(1.0, radius / bent) if bent else 1.0
        radius *= 1.3 if share < 1.0 else 1.0
        for a in range(size):
            steady.step[a] *= share
            steady.z[a] += steady.step[a] * size_of(p, a)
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
        own = steady.state_of[rest]
        if steady.has_running and own >= 0 and steady.role[own] != RESTS:
            runs_on, away = steady.role[own] == RUNS_ON, steady.planned[own] - steady.z[own]
            equation[own], equation[size] = 1.0, away if runs_on else lesser_wishes * away
            _admit(p, 1.0 if runs_on else _UNWEIGHTED)
            continue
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
        if not math.isnan(steady.pinned[i]):
            fill(equation, 0.0, 0, size)
            equation[n + i], equation[size] = 1.0, steady.pinned[i] - steady.z[n + i]
            _admit(p, 1.0)
    return True


@kernel
def _admit(p: NonlinearProgram, weight: float) -> bool:
    """Rotate `equation` into the triangle, at this length. False if it is not finite."""
    equation, triangle, size, length = p.steady.equation, p.steady.triangle, len(p.steady.z), 0.0
    for a in range(size):
        equation[a] *= size_of(p, a)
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
