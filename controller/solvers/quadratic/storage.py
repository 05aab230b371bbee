"""The quadratic program, and the state of its solution.

The Riccati recursion gives u = K x + L^-T w, in which the smooth cost is |w - v|^2 / 2 and a
constant. The plan is thus the point nearest to the feedforward v that meets the rows, and
w = v + A'y for their multipliers y. A multiplier is positive at a row's lower bound.

The rows A are never stored. A stage's *output* is [next state; its rows], and a sweep through
the stages gives their products.
"""

from typing import Annotated

import numpy as np

from controller.solvers.dual.stages import RATE, Buffers
from controller.solvers.jit.bundle import Cube, Indices, Matrix, Vector
from controller.solvers.jit.lanes import LANES
from controller.solvers.jit.workspace import Workspace
from controller.solvers.quadratic.stagewise import Stagewise

RANKS = RATE + 1  # that may give way
_MOST_DENSE = 248
_MOST_TABULATED_STAGES, _MOST_TABULATED_WORDS = 1024, 2**21

PerKind = Annotated[Vector, "kinds"]
PerEntry = Annotated[Vector, "rows"]
IndexPerEntry = Annotated[Indices, "rows"]
Inputs = Annotated[Matrix, "stages", "inputs"]
Outputs = Annotated[Matrix, "nodes", "padded_out"]
Output = Annotated[Vector, "padded_out"]
Square = Annotated[Matrix, "stage_in", "stage_in"]


class Gains(Workspace):
    """Stages share a gain once the recursion has converged."""

    of: Annotated[Indices, "gains"]  # [stage], and the last for all later ones
    # From [x; w] to the output: that matrix's columns and its rows, padded to SIMD registers.
    forward: Annotated[Cube, "gains", "stage_in", "padded_out"]
    backward: Annotated[Cube, "gains", "stage_out", "padded_in"]
    following: Annotated[Cube, "gains", "states", "states"]  # the next node's cost to go
    first: Annotated[Matrix, "states", "states"]  # that of the first node
    magnitude: Annotated[Matrix, "stage_in", "padded_out"]  # the largest of `forward`
    spread: PerKind  # the length of a kind's longest row of A
    total: Square
    product: Square
    law: Square  # from [x; w] to [x; u]


class Feedforward(Workspace):
    last: int  # the stage whose entries hold from there on
    v: Inputs
    bias: Annotated[Matrix, "drifts", "padded_out"]  # the drift's share of the output
    slope: Annotated[Vector, "states"]  # of the first node's cost to go
    constant: float


class RowBounds(Workspace):
    """In the layout of an output, with none on the states."""

    last: int  # the stage whose bounds hold from there on
    lower: Outputs
    upper: Outputs


class WorkingSet(Workspace):
    """The rows that are in the support or have a multiplier, in the order of time."""

    size: int
    stage: IndexPerEntry
    kind: IndexPerEntry
    side: PerEntry  # in the support: 1 at the lower bound, -1 at the upper; else 0
    y: PerEntry
    applied: PerEntry  # the multiplier that w contains
    cap: PerEntry
    wanted: PerEntry  # the multiplier that would put each support row on its bound
    change: PerEntry  # what the next backward sweep is given
    gain: IndexPerEntry  # its row in `Smoother.gain`, or -1
    found: IndexPerEntry  # the stages of the rows that are about to join
    found_kind: IndexPerEntry
    signature: int  # of the set at the last search
    last_optimum: int  # its signature then
    stays: int  # whether the last two optima had the same support, which then is not shifted


class Rollout(Workspace):
    """The trajectory of w. `path[k + 1]` is the output of stage k."""

    extent: int  # from this stage on, w is v
    swept: int  # the stages before this are in `path`
    fresh: int  # the stages before this are of the present w
    is_safe: int  # whether no later row can bind
    largest_step: float  # that was added to w, whose rounding it still holds
    largest_pull: float  # of a multiplier that was in w, likewise, even if others cancelled it
    w: Inputs
    step: Inputs
    trial: Inputs
    path: Outputs
    suspects: int
    suspect: Annotated[Indices, "stages"]  # stages with a row outside its bounds
    peak: Output
    tolerance: Output
    adjoint: Output
    passed: Annotated[Vector, "padded_in"]


class SafeSet(Workspace):
    """Bounds on where the rows can still go, from the state's latest change; see `safe_set`."""

    known: int
    # From that change to the rows' remaining change, and their lasting drift per period.
    remaining: Annotated[Matrix, "states", "padded_out"]
    lasting: Annotated[Matrix, "states", "padded_out"]
    energy: Annotated[Matrix, "states", "padded_out"]  # a quadratic form that never grows
    swing: Output  # the most that a row strays from its limit, per root of that
    slack: Output
    change: Output


class Smoother(Workspace):
    roots: Annotated[Cube, "two", "roots", "padded_out"]
    entries: Annotated[Vector, "roots"]
    mean: Annotated[Matrix, "two", "padded_out"]
    gain: Annotated[Matrix, "columns", "padded_out"]


class Gram(Workspace):
    stages: int  # that are tabulated
    halves: Annotated[Cube, "levels", "tabulated_rows", "states"]
    same_stage: Annotated[Matrix, "tabulated_rows", "kinds"]
    stage_of: Annotated[Indices, "tabulated_rows"]
    level_of: Annotated[Indices, "leaves"]  # [one stage xor another]: where they part in the tree


class DenseFactor(Workspace):
    count: int
    row: Annotated[Indices, "dense"]  # stage * kinds + kind
    member: Annotated[Indices, "dense"]  # its entry in the working set
    place_of: Annotated[Indices, "tabulated_rows"]  # counted from 1; 0 for a row that is not in it
    upper: Annotated[Matrix, "dense", "dense"]
    reciprocal: Annotated[Vector, "dense"]  # of D
    solved: Annotated[Vector, "dense"]


class Penalties(Workspace):
    """For each rank, with rows measured in their spreads; see `penalties`."""

    cap: Annotated[Vector, "ranks"]
    miss: Annotated[Vector, "ranks"]
    strict_miss: Annotated[Vector, "ranks"]
    missed_rows: Annotated[Vector, "ranks"]  # strict ones
    pull: Annotated[Vector, "ranks"]  # the sum of the multipliers' sizes
    leant_on: Annotated[Indices, "ranks"]  # whether a multiplier has reached the cap
    trusted: Annotated[Indices, "ranks"]  # solves for which a cap that had to go back up stays
    lowered: int  # how often a cap has come down in this solve


class Anchors(Workspace):
    any: int
    rounds: int
    u: Annotated[Matrix, "anchored", "inputs"]
    final: Annotated[Vector, "states"]
    centre: Annotated[Vector, "inputs"]
    recentred: int


class KeptPlan(Workspace):
    """The last good plan."""

    kept: int
    origin: int  # the caller's period of its first stage
    period: int  # in which it was made
    carried_to: int  # the period of `Buffers.planned_state`
    stop: int  # later stages follow the gain alone, from `state`
    u: Inputs
    state: Annotated[Vector, "states"]
    guess: Annotated[Vector, "inputs"]  # the first control of the latest iterate
    unconstrained: Annotated[Vector, "inputs"]


class QuadraticProgram(Workspace):
    states: int
    inputs: int
    kinds: int
    origin: int  # the caller's period at which the first horizon began
    base: int  # and the present one
    now: int  # the stage being decided
    stop: int  # the stages that are planned
    offset: int  # of the first stage in the tables
    loaded: int  # the offset for which they were last read, or -1
    effort: int  # pivots since the last optimum
    one_by_one: int  # whether rows join singly
    looseness: float  # of the tolerances
    given: Stagewise
    buffers: Buffers
    gains: Gains
    feedforward: Feedforward
    bounds: RowBounds
    working: WorkingSet
    rollout: Rollout
    safe_set: SafeSet
    smoother: Smoother
    gram: Gram
    factor: DenseFactor
    ranks: Penalties
    anchors: Anchors
    last_plan: KeptPlan


def words_per_stage(states: int, inputs: int, kinds: int, stationary: bool) -> int:
    padded_in, padded_out = _padded(states + inputs), _padded(states + kinds)
    gain = (states + inputs) * padded_out + (states + kinds) * padded_in + states**2
    return (4 + inputs) * padded_out + 11 * kinds + 6 * inputs + (0 if stationary else gain)


def allocate_program(given: Stagewise, buffers: Buffers) -> QuadraticProgram:
    (kinds, states), stages = given.on_next.shape, given.stages
    inputs = given.on_stage.shape[1] - states
    tabulated = 0
    if given.slides and len(given.dynamics) == 1 and not len(given.held):
        per_stage = kinds * (kinds + 10 * states)
        tabulated = min(stages, _MOST_TABULATED_STAGES, _MOST_TABULATED_WORDS // per_stage)
    anchored = bool(given.proximal.any())
    lengths = {
        "states": states,
        "inputs": inputs,
        "kinds": kinds,
        "stages": stages,
        "nodes": stages + 2,
        "rows": (stages + 1) * kinds,
        "columns": stages * inputs,
        "gains": 1 if given.stationary else stages,
        "drifts": stages if len(given.drift) else 1,
        "anchored": stages if anchored else 0,
        "stage_in": states + inputs,
        "stage_out": states + kinds,
        "padded_in": _padded(states + inputs),
        "padded_out": _padded(states + kinds),
        "roots": 2 * states + inputs,
        "levels": max(tabulated - 1, 1).bit_length(),
        "tabulated_rows": tabulated * kinds,
        "leaves": 2 * tabulated,
        "dense": min(_MOST_DENSE, _padded(tabulated * inputs)),
        "ranks": RANKS,
        "two": 2,
    }
    p = QuadraticProgram.allocate(lengths, given=given, buffers=buffers)
    p.states, p.inputs, p.kinds, p.gram.stages = states, inputs, kinds, tabulated
    p.gram.stage_of[:] = np.arange(tabulated).repeat(kinds)
    p.gram.level_of[:] = np.frexp(np.arange(2 * tabulated))[1] - 1
    p.stop, p.loaded, p.looseness = stages, -1, 1.0
    p.anchors.any = anchored or len(given.final_proximal) > 0
    return p


def _padded(length: int) -> int:
    return -(-length // LANES) * LANES
