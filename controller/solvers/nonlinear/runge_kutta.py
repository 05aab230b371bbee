"""Eight stages of a nonlinear plant at once: where each ends, and the derivatives of that.

A continuous plant is integrated by Cash and Karp's Runge-Kutta pair, each lane with a step of its
own. The derivatives are those of the steps themselves. Their error is controlled too, since a
stiff mode that is at rest shows in nothing else. A stage is cut into pieces where f jumps in time,
so that no pulse is stepped over.
"""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from controller.solvers.jit.bundle import Bundle, Cube, Indices, Matrix, Vector
from controller.solvers.jit.compiler import inlined, kernel
from controller.solvers.jit.lanes import LANES, load, splat, store, where_above
from controller.solvers.jit.workspace import Workspace
from controller.solvers.nonlinear.tape import Tape, run
from plant.models.derivatives import Derivatives
from plant.models.expression import Expression

FOLLOWED, UNDEFINED, TOO_STIFF = range(3)  # how a lane ends
MOST_SUBSTEPS = 2000

_WHEN = np.array([0, 1 / 5, 3 / 10, 3 / 5, 1, 7 / 8])
_WEIGHTS = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [3 / 10, -9 / 10, 6 / 5, 0, 0, 0],
        [-11 / 54, 5 / 2, -70 / 27, 35 / 27, 0, 0],
        [1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096, 0],
        [37 / 378, 0, 250 / 621, 125 / 594, 0, 512 / 1771],
    ]
)
_ERROR = _WEIGHTS[6] - [2825 / 27648, 0, 18575 / 48384, 13525 / 55296, 277 / 14336, 1 / 4]
_DERIVATIVE_TOLERANCE = 1e-3
_INSIDE = 1e-9  # of the piece, so that a jump in time at either end is not seen
_MAY_DOUBLE = 1 / 50**2  # of the squared error
_SHORTEST = 2.0**-40

PerLane = Annotated[Vector, "lanes"]
Flow = Annotated[Cube, "states", "width", "lanes"]  # [state]: its value, then its derivatives


class RightSide(Bundle):
    """The tape's variables begin with the states and the inputs. Its outputs are f, and then
    those entries of its Jacobian that are not always zero."""

    tape: Tape
    row: Indices
    column: Indices
    states: int
    inputs: int
    time: int  # the register
    discrete: int
    breaks: Vector  # the times of its jumps and corners, sorted and filled up with infinity


class Integrator(Workspace):
    dynamics: RightSide
    tolerance: Annotated[Vector, "states"]  # of one substep's error
    relative: float  # to the substep's own change
    longest: float  # substep, as a share of its piece; a power of two
    substeps: int  # that the last call tried
    start: PerLane
    length: PerLane
    first_share: PerLane  # of the length, to try first; it is left as the next call should try it
    outcome: Annotated[Indices, "lanes"]
    flow: Flow
    piece_start: PerLane
    piece_length: PerLane
    rest: PerLane  # of the length, after the piece
    done: PerLane  # of the piece
    share: PerLane
    seconds: PerLane
    error: PerLane
    taken: PerLane
    origin: Flow
    trial: Flow
    product: Flow
    slopes: Annotated[Matrix, "six", "flows"]


def jacobian_entries(
    outputs: Sequence[Expression], variables: Sequence[Expression]
) -> tuple[list[int], list[int], list[Expression]]:
    """The rows, columns and formulas of those that are not always zero."""
    gradients = list(map(Derivatives(variables).gradient, outputs))
    rows = [row for row, gradient in enumerate(gradients) for _ in gradient]
    columns = [column for gradient in gradients for column in gradient]
    return rows, columns, [entry for gradient in gradients for entry in gradient.values()]


def integrator_lengths(dynamics: RightSide) -> dict[str, int]:
    n, width = dynamics.states, 1 + dynamics.states + dynamics.inputs
    return {"states": n, "width": width, "lanes": LANES, "six": 6, "flows": n * width * LANES}


def initialise(g: Integrator) -> Integrator:
    states = np.arange(len(g.origin))
    g.origin[states, 1 + states] = g.first_share[:] = g.longest = 1.0
    return g


def follow_flow(g: Integrator, start: float, seconds: float) -> int:
    store(g.start, 0, splat(start))
    store(g.length, 0, splat(seconds))
    return integrate(g, MOST_SUBSTEPS)


@kernel
def integrate(g: Integrator, most_substeps: int) -> int:
    """From the values in `origin`, with the tape's other variables as they are, into `flow`.
    The worst of the lanes' outcomes."""
    for lane in range(LANES):
        g.share[lane], g.outcome[lane] = min(g.first_share[lane], g.longest), FOLLOWED
        _begin_piece(g, lane, g.start[lane], g.length[lane])
    g.substeps, going = 0, True
    while going:
        for lane in range(LANES):
            g.seconds[lane] = g.share[lane] * g.piece_length[lane] if g.done[lane] < 1.0 else 0.0
        for stage in range(1 if g.dynamics.discrete else 6):
            _find_slopes(g, stage)
        _propose(g)
        going = _judge(g, g.substeps + 1 >= most_substeps)
        _commit(g)
        g.substeps += 1
    worst = FOLLOWED
    for outcome in g.outcome:
        worst = max(worst, outcome)
    return worst


@inlined
def _begin_piece(g: Integrator, lane: int, start: float, rest: float) -> None:
    breaks, near = g.dynamics.breaks, 1e-12 * g.length[lane] + 2e-14 * abs(start)
    low, high = 0, len(breaks)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if breaks[middle] > start + near else (middle + 1, high)
    length = breaks[low] - start if low < len(breaks) else rest
    length = length if length < rest - near else rest
    g.piece_start[lane], g.piece_length[lane] = start, length
    g.done[lane], g.rest[lane] = 0.0, rest - length


@inlined
def _combine(g: Integrator, stage: int) -> None:
    """The trial point of this Runge-Kutta stage; the sixth is the substep's end."""
    seconds, flows = load(g.seconds, 0), g.slopes.shape[1]
    for at in range(0, flows, LANES):
        total = splat(0.0)
        for earlier in range(stage):
            total = total + _WEIGHTS[stage, earlier] * load(g.slopes, earlier * flows + at)
        store(g.trial, at, load(g.origin, at) + seconds * total)


@kernel
def _find_slopes(g: Integrator, stage: int) -> None:
    model, tape, width = g.dynamics, g.dynamics.tape, g.flow.shape[1] * LANES
    r, n, slopes, first = tape.registers, model.states, g.slopes, stage * g.slopes.shape[1]
    _combine(g, stage)
    for s in range(n):
        store(r, s * LANES, load(g.trial, s * width))
    share = load(g.done, 0) + _WHEN[stage] * load(g.share, 0)
    if not model.discrete:
        share = where_above(share, 1.0, 1.0, share) * (1.0 - 2.0 * _INSIDE) + _INSIDE
    store(r, model.time * LANES, load(g.piece_start, 0) + share * load(g.piece_length, 0))
    run(tape, tape.again_from if stage or g.substeps else 0)
    for s in range(n):
        store(slopes, first + s * width, load(r, tape.outputs[s] * LANES))
        for at in range(LANES, width, LANES):
            store(slopes, first + s * width + at, splat(0.0))
    for entry in range(len(model.row)):
        slope, column = load(r, tape.outputs[n + entry] * LANES), model.column[entry]
        into = first + model.row[entry] * width
        if column >= n or stage == 0:
            into += (1 + column) * LANES
            store(slopes, into, load(slopes, into) + slope)
        else:
            for at in range(LANES, width, LANES):
                change = slope * load(g.trial, column * width + at)
                store(slopes, into + at, load(slopes, into + at) + change)


@kernel
def _propose(g: Integrator) -> None:
    """The substep's end in `trial`, and its squared error against the tolerance; NaN if any part
    of it is not finite."""
    flows, width, error = g.slopes.shape[1], g.flow.shape[1] * LANES, splat(0.0)
    if g.dynamics.discrete:
        for at in range(0, flows, LANES):
            store(g.trial, at, load(g.slopes, at))
    else:
        _combine(g, 6)
        for s in range(g.dynamics.states):
            change = load(g.trial, s * width) - load(g.origin, s * width)
            allowed = g.tolerance[s] + g.relative * where_above(change, 0.0, change, 0.0 - change)
            of_value, of_derivative = splat(0.0), splat(0.0)
            for stage in range(6):
                at = stage * flows + s * width
                of_value = of_value + _ERROR[stage] * load(g.slopes, at)
                of_derivative = of_derivative + _ERROR[stage] * load(g.slopes, at + (1 + s) * LANES)
            of_value = of_value * load(g.seconds, 0) / allowed
            of_derivative = of_derivative * load(g.seconds, 0) * (1.0 / _DERIVATIVE_TOLERANCE)
            error = error + of_value * of_value + of_derivative * of_derivative
    for at in range(0, flows, LANES):
        error = error + 0.0 * load(g.trial, at)
    store(g.error, 0, error)


@kernel
def _judge(g: Integrator, is_last: bool) -> bool:
    """Take or halve each lane's substep. Whether any lane has further to go."""
    going, width = False, g.flow.shape[1] * LANES
    for lane in range(LANES):
        error, share, done = g.error[lane], g.share[lane], g.done[lane]
        g.taken[lane] = 0.0
        if done >= 1.0:
            continue
        if error <= 1.0:
            is_first = done == 0.0 and g.piece_start[lane] == g.start[lane]
            g.taken[lane] = 2.0 if is_first else 1.0
            doubled = 2.0 * share if error < _MAY_DOUBLE and share < g.longest else share
            if is_first:
                g.first_share[lane] = doubled
            done = 1.0 if g.dynamics.discrete else done + share
            share = doubled if done / doubled == np.floor(done / doubled) else share
            if done >= 1.0 and g.rest[lane]:
                _begin_piece(g, lane, g.piece_start[lane] + g.piece_length[lane], g.rest[lane])
                done, share = 0.0, g.longest
        else:
            share *= 0.5 if error < 1000.0 else 0.25
            total = 0.0
            for s in range(g.dynamics.states):
                total += g.slopes[0, s * width + lane]
            if g.dynamics.discrete or share < _SHORTEST or not math.isfinite(total):
                g.outcome[lane], done = UNDEFINED, 1.0
        if is_last and done < 1.0:
            g.outcome[lane], done = TOO_STIFF, 1.0
        g.share[lane], g.done[lane] = share, done
        going |= done < 1.0
    return going


@kernel
def _commit(g: Integrator) -> None:
    """Chain the substep's derivatives onto the flow's, in the lanes that took it."""
    n, width, taken = g.dynamics.states, g.flow.shape[1] * LANES, load(g.taken, 0)
    if g.substeps:
        for s in range(n):
            store(g.product, s * width, load(g.trial, s * width))
            for at in range(LANES, width, LANES):
                total = load(g.trial, s * width + at) if at > n * LANES else splat(0.0)
                for j in range(n):
                    factor = load(g.trial, s * width + (1 + j) * LANES)
                    total = total + factor * load(g.flow, j * width + at)
                store(g.product, s * width + at, total)
    for at in range(0, n * width, LANES):
        later = where_above(taken, 0.5, load(g.product, at), load(g.flow, at))
        store(g.flow, at, where_above(taken, 1.5, load(g.trial, at), later))
    for at in range(0, n * width, width):
        store(g.origin, at, where_above(taken, 0.5, load(g.flow, at), load(g.origin, at)))
