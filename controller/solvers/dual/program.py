"""The linear program of one block of the plant, and the state of its solution.

    minimise    sum over columns j of  periods[j] * cost_i(u_j - centre_j)  +  terminal cost
    subject to  lower[j] <= u_j <= upper[j]  and  lower[r] <= activity_r(u) <= upper[r]

Column `slot * inputs + i` is input i during one slot; cost_i is convex and piecewise linear.
Rows are in time order: each stage's limits and rate limits (the path rows), then the end rows.
So whatever has not yet expired is one unbroken range of columns and one of rows.

A column's *price* is its effect on the rows, weighted by their multipliers. The co-control is
the price less the slope of the cost. A multiplier is positive at a row's lower bound.

Inputs, rows and cost are scaled to a range of about one, so no tolerance depends on units.
`load.allocate` gives the lengths of the axes that are named here.
"""

from typing import Annotated

from controller.solvers.dual.stages import Buffers, Stages
from controller.solvers.jit.bundle import Cube, Indices, Matrix, Vector
from controller.solvers.jit.workspace import Workspace

# How a solve ends. The dual is unbounded if rows that never give way, the rate limits, conflict.
OPTIMAL, RELAXED, PAUSED, NOT_FINITE, STALLED, UNBOUNDED = range(6)

PerState = Annotated[Vector, "states"]
PerInput = Annotated[Vector, "inputs"]
PerColumn = Annotated[Vector, "columns"]
IndexPerColumn = Annotated[Indices, "columns"]
PerKind = Annotated[Vector, "kinds"]
PerRow = Annotated[Vector, "rows_and_cost"]


class Places(Workspace):
    """Where this block lies in the whole problem, and the way back to the user's units."""

    block: int
    states: Annotated[Indices, "states"]
    inputs: Annotated[Indices, "inputs"]
    rows: Annotated[Indices, "h_rows"]
    input_scale: PerInput  # powers of two, so that scaling is exact
    row_scale: Annotated[Vector, "h_rows"]


class Dynamics(Workspace):
    """The discretised plant."""

    # One stage takes [state, inputs] to [next state, limit rows]. These are that matrix's
    # columns and its rows, each padded to whole SIMD registers.
    forward: Annotated[Cube, "tables", "stage_in", "padded_out"]
    backward: Annotated[Cube, "tables", "stage_out", "padded_in"]
    H: Annotated[Matrix, "h_rows", "states"]  # the end rows, the terminal cost, then the limits
    # From the state at a node, and from a unit of input in a stage, to the end rows and the cost.
    transfer: Annotated[Cube, "nodes", "ends_and_cost", "states"]
    gain: Annotated[Cube, "stages", "inputs", "ends_and_cost"]
    reach: Annotated[Matrix, "nodes", "h_rows"]  # how far the inputs can still move each row of H
    earliest: Annotated[Matrix, "h_rows", "states"]  # from the first state to each row of H
    # The sweeps leap over a slot whose limits are checked only at its end; see `Stages.leap`.
    leap_to: Annotated[Indices, "stages"]  # the last stage of the leap that begins here
    leap_from: Annotated[Indices, "stages"]  # the first stage of the leap that ends here
    leap_table: Annotated[Indices, "stages"]
    periods: Annotated[Indices, "stages"]  # that its limits stand for
    state: PerState
    state_size: PerState  # the largest magnitudes seen
    work: Annotated[Matrix, "two", "padded"]


class Costs(Workspace):
    """Each input's cost per period, as linear pieces between knots."""

    pieces: Annotated[Indices, "inputs"]
    knots: Annotated[Matrix, "inputs", "knots"]  # from the centre
    slopes: Annotated[Matrix, "inputs", "knots"]  # with the tie-break; these steer the pivots
    tilt: PerInput  # a tie-break that varies in time, for a piece with no slope to carry one
    tie: float  # the size of the tie-breaks, as a share of the cost
    thrift: float  # that share of the gentlest slope
    centre: PerInput  # the steady input from which the costs count
    lowest: PerInput  # over all stages
    highest: PerInput
    own: Annotated[Matrix, "inputs", "own_terms"]  # the user's cost, from zero; see `costs`
    scale: float  # from the program's cost to the user's
    matters: int  # whether there is any cost
    idle_usage: float  # the share of the bounds that the cost alone asks for


class Columns(Workspace):
    inputs: int
    first: int  # earlier columns have been applied
    input_of: IndexPerColumn  # looked up, since dividing is slow
    slot: IndexPerColumn
    slot_of: Annotated[Indices, "nodes"]
    change: PerInput  # the most that an input may move in one period
    lower: PerColumn
    upper: PerColumn
    centre: PerColumn
    effect: Annotated[Matrix, "columns", "ends_and_cost"]
    tilt: PerColumn  # added to the terminal cost's effect, only to break ties
    size: PerColumn  # of the largest entry in any row
    path_size: PerInput  # of the largest entry of one stage in a path row
    periods: PerColumn  # that remain of the slot, and are to be flown
    weight: PerColumn  # of its cost, with the tie-break
    level: IndexPerColumn  # 2k at knot k; 2k + 1 in the support, between knots k and k + 1
    value: PerColumn
    price: PerColumn
    drift: PerColumn  # of the price, per unit of dual step
    pulse: PerColumn  # zero, but for a moment
    # The effects, then the running cost, summed over the columns outside the support.
    total: Annotated[Vector, "sums"]
    carry: Annotated[Vector, "sums"]  # the rounding errors of `total`


class Rows(Workspace):
    """A kind is a limit, a rate limit or an end row, in that order."""

    ends: int
    limits: int
    per_stage: int  # limits, then one rate limit for each entry of `rated`
    first: int  # earlier rows have expired
    first_end: int
    rated: Annotated[Indices, "rated"]  # the inputs that have a rate limit
    kind: Annotated[Indices, "rows"]
    lower: PerRow
    upper: PerRow
    cap: PerRow  # on the size of the multiplier: the lesser of `penalty` and the rank's cap
    rank: Annotated[Indices, "kinds"]
    least_size: PerKind  # that its bounds call for
    size: PerKind  # that, and what the largest states seen give it
    tolerance: PerKind
    urgency: PerKind  # weighs a shortfall, in choosing the next pivot
    penalty: PerKind  # what the user would pay to avoid a unit of miss; usually infinite
    free: Annotated[Vector, "ends_and_cost"]  # with no input
    free_terms: Annotated[Vector, "ends_and_cost"]  # the sizes of the terms of `free`
    first_guess: Annotated[Vector, "ends_and_cost"]  # of the multipliers, for the next restart
    activity: PerRow
    response: PerRow  # the activity that one column causes
    multiplier: PerRow  # a last entry of -1 weighs the terminal cost
    direction: PerRow  # of the multipliers in this dual step
    side: PerRow  # in the support: 1 at the lower bound, -1 at the upper; else 0


class Ranks(Workspace):
    """For each rank of rows that may give way; see `priorities`."""

    raised: int  # whether any cap is above where it began
    lowest_cap: Annotated[Vector, "ranks"]
    cap: Annotated[Vector, "ranks"]
    miss: Annotated[Vector, "ranks"]
    strict_miss: Annotated[Vector, "ranks"]  # of the rows whose penalty is above their cap
    pull: Annotated[Vector, "ranks"]  # the sum of the multipliers' sizes


class Support(Workspace):
    """A square, non-singular submatrix. A large one has no inverse, but a `Staircase`."""

    size: int
    rows: Annotated[Indices, "support"]
    columns: Annotated[Indices, "support"]
    inverse: Annotated[Matrix, "dense", "dense_stride"]  # [column place, row place]
    updates: int  # since the inverse was computed afresh
    work: Annotated[Matrix, "three", "dense_work"]


class Staircase(Workspace):
    """The support's factors, as eliminations in the order of time; see `staircase`."""

    active: int  # whether they are in use, in place of the inverse
    fresh: int  # whether they are of the present support
    eliminations: int
    links: int
    # On the extended state: each kind of row, the terminal cost, then each state alone.
    functional: Annotated[Matrix, "functionals", "extended"]
    row: Annotated[Indices, "eliminations"]  # or for a link, -1 less its variable
    kind: Annotated[Indices, "eliminations"]
    node: Annotated[Indices, "eliminations"]
    variable: Annotated[Indices, "eliminations"]  # a column, or beyond the last of those a link
    reciprocal: Annotated[Vector, "eliminations"]  # of the pivot
    effect: Annotated[Matrix, "eliminations", "extended"]  # of a unit of the row on the state
    first_term: Annotated[Indices, "eliminations"]
    term_variable: Annotated[Indices, "terms"]
    term_factor: Annotated[Vector, "terms"]
    open_variable: Annotated[Indices, "open"]  # those not yet eliminated
    open_column: Annotated[Indices, "open"]  # the column that each stands for
    open_effect: Annotated[Matrix, "open", "extended"]
    open_entry: Annotated[Vector, "open"]
    solved: Annotated[Vector, "variables"]
    link_value: Annotated[Vector, "variables"]
    carried: Annotated[Vector, "extended"]  # the extended state, or costate, of a sweep
    states: Annotated[Matrix, "kept_nodes", "states"]  # of a plan too unstable to simulate
    costates: Annotated[Matrix, "kept_nodes", "states"]


class Pairs(Workspace):
    """For each slot, a limit's row and the column that would keep it; see `crash`."""

    row: Annotated[Indices, "pairs"]  # or -1
    column: Annotated[Indices, "pairs"]
    side: Annotated[Vector, "pairs"]
    entry: Annotated[Vector, "pairs"]
    value: Annotated[Vector, "pairs"]
    work: Annotated[Matrix, "five", "padded"]


class Tree(Workspace):
    """An eight-way tree over each input's columns; see `tree`. No leaves means no tree.

    A node has eight lanes: columns in a leaf, and else child nodes. The leaves come first, input
    by input, and the inputs' roots last. Effects and prices are per unit of weight here.
    """

    leaves: int  # per input
    inner: int  # the first node that is no leaf
    first: Annotated[Indices, "tree"]  # the column or the child in its first lane
    parent: Annotated[Indices, "tree"]  # 8 * its parent + its lane there, or -1
    span: Annotated[Indices, "tree"]  # the periods that it covers
    effect: Annotated[Cube, "leaves", "sums", "lanes"]  # after the last row, each column's size
    # Lanes of first effects, last effects, and deviations.
    outline: Annotated[Cube, "branches", "ends_and_cost", "outline"]
    floor: Annotated[Matrix, "tree", "lanes"]  # between these two prices, no column moves
    ceiling: Annotated[Matrix, "tree", "lanes"]
    steps: Annotated[Matrix, "tree", "lanes"]  # how far the present dual step is known to be clear
    waiting: Annotated[Indices, "tree"]  # to be opened


class Queue(Workspace):
    """The breakpoints ahead of a dual step, and the tree nodes that may hold some."""

    size: int
    steps: Annotated[Vector, "queue"]
    items: Annotated[Indices, "queue"]
    scans: int  # pops left before the entries are put in heap order
    newest_step: float  # the latest offer waits outside the heap, since it is often the nearest
    newest_item: int  # or -1
    slope: float  # of the dual objective when the step began
    ceiling: float  # the step is known to end here or sooner
    noise: float  # a drift below this, per unit of column size, is rounding


class LastPlan(Workspace):
    """The last good plan, kept up to date at a cost in proportion to what changed."""

    value: PerColumn
    kept: int  # whether there is one
    origin: int  # the caller's period at which it starts
    period: int  # in which it was made
    carried_to: int  # the period of `Buffers.planned_state`
    size: int
    changed: IndexPerColumn
    listed: IndexPerColumn


class Program(Workspace):
    origin: int  # the caller's number for the first period
    now: int  # the stage being decided
    usage: float  # the share of the input bounds that the problem plausibly needs
    peak: float  # the largest multiplier since the columns were last placed afresh
    unrefined: int  # pivots since the multipliers were last refined
    effort: int  # pivots since the last optimum
    patience: int  # pivots after which a solve counts as stalled
    needs_restart: int
    crashes: int  # since the last optimum
    recentrings: int  # likewise, since a count that began anew at each pause would never end
    stages: Stages
    buffers: Buffers
    places: Places
    dynamics: Dynamics
    costs: Costs
    columns: Columns
    rows: Rows
    ranks: Ranks
    support: Support
    staircase: Staircase
    pairs: Pairs
    tree: Tree
    queue: Queue
    last_plan: LastPlan
