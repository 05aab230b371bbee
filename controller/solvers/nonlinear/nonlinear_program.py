"""The nonlinear program, and the state of its solution.

A *node* is a sampling instant, with the variables z = [x; the input before; u]. The input before
is there only if a rate or a cost needs it. The plan lies in the nodes from `first` to `last`, a
window that slides through the arrays. The last node has no input of its own.

Every bound, limit and target, and fuel too, is a *row*: lower <= value(z) <= upper, with a cap on
its multiplier. Each node has one row of every *kind*, unbounded where that does not apply.
"""

from typing import Annotated

from controller.solvers.jit.bundle import Bundle, Cube, Indices, Matrix, Vector
from controller.solvers.jit.lanes import LANES
from controller.solvers.jit.workspace import Workspace
from controller.solvers.nonlinear.runge_kutta import Integrator
from controller.solvers.nonlinear.tape import Tape

AT_START, AT_END, AT_LAST, THROUGHOUT = range(4)  # where a kind holds: as a period starts, or ends
# What a kind's cap is. A priced one's is given; the others are strict, and give way in this order.
FUEL, PRICED, TARGET, LIMIT, RATE, BOUND = range(6)
# A row's multiplier is minus its cap, below zero, zero, above zero, or its cap.
BELOW, LOWER, FREE, UPPER, ABOVE = -2.0, -1.0, 0.0, 1.0, 2.0

PerVariable = Annotated[Matrix, "nodes", "padded"]
PerRow = Annotated[Matrix, "nodes", "kinds"]
PerKind = Annotated[Vector, "kinds"]
Size = Annotated[Vector, "padded"]


class Registers(Bundle):
    """Where each group of the tapes' variables begins. The states, the inputs and the inputs
    before come first."""

    time: int
    running: int  # 1 at each node but the last; then 1 at each but the first
    pull: int
    disturbance: int
    resolution: int
    costate: int
    multiplier: int
    known: int


class Formulas(Bundle):
    """The outputs of `nodes` are the cost, the rows, then the entries that are not always zero of
    the cost's gradient and Hessian and of the rows' gradients. Those of `row_curvature` and
    `flow_curvature` are of the Hessians of the rows and of f, each weighted by its multiplier."""

    at: Registers
    uses_time: int  # plain t
    nodes: Tape
    row_curvature: Tape
    flow_curvature: Tape
    place: Indices  # [variable of the tapes]: in z
    gradient_at: Indices
    hessian_row: Indices
    hessian_column: Indices
    slope_start: Indices  # [kind]
    slope_at: Indices
    bend_row: Indices  # of `row_curvature`, in z
    bend_column: Indices
    flow_row: Indices  # of `flow_curvature`, among the tapes' variables
    flow_column: Indices
    holds: Indices  # [kind]
    rank: Indices
    input_of: Indices  # [kind]: the input that it is, or -1


class Schedule(Bundle):
    """What is known ahead: a row for each period from `first`. The last filled one holds on."""

    first: int
    filled: int
    period: float
    known: Matrix
    lower: Matrix
    upper: Matrix
    price: Matrix
    fading: Vector  # of each estimated disturbance, in one period


class Steady(Bundle):
    """For the input that holds the reference; see `equilibrium`."""

    wanted: int
    varies: int  # with plain t
    reference_at: int  # among the known columns
    at_rest: Matrix  # the sums of states that must be
    for_weighted: int  # how many of those the weighted outputs depend on; they come first
    state_of: Indices  # [row of those]: the state that it is, or -1
    may_run: Indices  # the states that no weighted output has in it, the nearest to one first
    role: Indices  # [state]
    planned: Vector
    has_running: int  # whether any state runs on; else all rest, whatever their roles
    searches: int  # for such states, that found none
    lingers: int  # whether they do so even where they could rest
    tests: int  # of that, which found none
    is_beyond_bounds: int
    is_constant: int  # the reference of a closed loop; beyond the bounds, its steps are RELAXED
    misfit: float  # of the plant and those outputs, at the last iterate
    is_new_goal: int
    retry_in: int  # solves, until other starts are tried again
    best: Vector
    unpinned: Vector
    pinned: Vector  # [input]: the bound that it is held at, or NaN
    C: Matrix
    turn: Vector
    weight: Vector
    root: Matrix  # of R
    is_bent: Indices  # [variable]: whether f is nonlinear in it
    home: Vector
    z: Vector
    step: Vector
    equation: Vector
    triangle: Matrix
    solved_for: Vector


class Port(Bundle):
    """What is shared with the controller."""

    state: Vector
    previous: Vector
    command: Vector
    angles: Indices  # the states whose readings may have wrapped


class Linearisation(Workspace):
    cost: Annotated[Vector, "nodes"]
    gradient: PerVariable
    hessian: Annotated[Matrix, "nodes", "hessian"]
    curvature: Annotated[Cube, "nodes", "variables", "padded"]
    transition: Annotated[Cube, "nodes", "carried", "padded"]  # from z to the next [x; u before]
    bend: Annotated[Matrix, "nodes", "bends"]  # the rows' curvature, as `curvature` is the plant's
    made_at: PerVariable  # the z at which each stage was last integrated
    made_with: PerVariable  # and the costate
    leeway: Size
    costate_leeway: Size
    end: PerVariable
    defect: PerVariable  # where the stage ends, less the next node
    value: PerRow
    slope: Annotated[Matrix, "nodes", "slopes"]
    first_share: Annotated[Vector, "nodes"]
    pull: Annotated[Matrix, "nodes", "inputs"]
    substeps: int  # the most that a stage has needed of late
    substeps_left: int  # for this period
    failed_at: int
    lanes: Annotated[Indices, "lanes"]  # the node in each
    mixed: Annotated[Cube, "changing", "changing", "lanes"]
    midway: Annotated[Cube, "changing", "changing", "lanes"]
    total: Annotated[Vector, "lanes"]


class NodeRows(Workspace):
    """The support is the rows whose `side` is LOWER or UPPER."""

    side: PerRow
    y: PerRow
    lower: PerRow
    upper: PerRow
    cap: PerRow
    tolerance: PerRow
    softness: PerRow  # how far a unit of multiplier would move it, with no other row held
    stiffness: float  # of the support's rows, against that; zero for the usual
    moved: PerRow  # its value after the step
    aimed: PerRow  # and after the Newton step
    weight: PerKind  # in the merit function
    changed: Annotated[Indices, "rows"]


class NewtonStep(Workspace):
    change: PerVariable
    aim: PerVariable
    factor: Annotated[Cube, "nodes", "factor_rows", "padded"]
    product: Annotated[Matrix, "factor_rows", "padded"]
    costate: PerVariable
    carried: Annotated[Matrix, "two", "padded"]
    curvature_share: float  # of the constraints' curvature, with which the program is convex
    damping: float
    damping_of: Size
    spread: Size  # how far each variable strays for a unit of cost
    spread_damping: float  # at which that was measured; below zero if it is due


class Convergence(Workspace):
    """How near the plan is to a solution."""

    cost: float
    penalty: float  # of the rows that are missed
    remaining: float  # what another step would gain
    infeasibility: float  # against the tolerances
    strict_miss: float  # likewise
    priced_miss: float
    worst_miss: float  # of a strict row, against its span
    gain_ratio: float  # of the last step: the merit that it gained, against what it promised
    iterations: int  # in this period
    failure: int
    is_linearised: int
    unchecked: int  # steps in a row that the merit function did not approve
    cap_factor: float
    miss_before: float  # the caps were raised
    cost_scale: float


class NonlinearProgram(Workspace):
    states: int
    inputs: int
    carried: int  # the length of [x; u before]
    variables: int
    kinds: int
    stages: int  # of a receding horizon; 0 for one that shrinks
    first: int
    last: int
    period: int  # of the first node
    accuracy: float  # the share of the cost that may remain to be gained
    feasibility: float  # against the spans
    integration: float
    growth: float  # of that feasibility, along the plan
    hardly: float  # against the spans: a stage that moves less is not integrated again
    least_damping: float
    most_cap_factor: float
    substeps_per_solve: int
    is_thorough: int  # whether the caps rise to that even if it does not seem to help
    formulas: Formulas
    schedule: Schedule
    steady: Steady
    port: Port
    integrator: Integrator
    z: PerVariable
    before: PerVariable
    reach: Size  # how far the inputs move each variable in a few periods
    span: Size  # how far the plan does
    weight: Size  # of the defects, in the merit function
    kept: Annotated[Matrix, "nodes", "inputs"]  # the last good plan
    kept_period: int
    kept_count: int
    linear: Linearisation
    rows: NodeRows
    step: NewtonStep
    progress: Convergence


def padded(length: int) -> int:
    return -(-length // LANES) * LANES
