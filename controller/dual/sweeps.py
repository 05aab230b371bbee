"""Products with the constraint matrix. Path rows are never stored: the plant is simulated."""

from controller.dual.program import Program
from controller.jit.bundle import Vector
from controller.jit.compiler import inlined, kernel
from controller.jit.dense import copy, fill, short_dot


@kernel
def push_forward(p: Program, start: int, stop: int, values: Vector, activity: Vector) -> None:
    """The path rows of periods start to stop, under `values`, from the state in work[0]."""
    plant, rows, columns = p.dynamics, p.rows, p.columns
    states, inputs, stride = len(plant.state), columns.inputs, rows.per_period
    limits, first_limit = rows.limits, rows.targets + 1
    last = len(columns.slot_of) - 2
    x, following = plant.work[0], plant.work[1]
    for period in range(start, stop):
        u = values[columns.slot_of[period] * inputs :]
        if limits:
            table = min(period, len(plant.A) - 1)
            A, B = plant.A[table], plant.B[table]
            for k in range(states):
                following[k] = short_dot(A[k], x, states) + short_dot(B[k], u, inputs)
            x, following = following, x
            for k in range(limits):
                activity[period * stride + k] = short_dot(plant.H[first_limit + k], x, states)
        for k in range(stride - limits):
            i, later = rows.rated[k], columns.slot_of[min(period + 1, last)]
            activity[period * stride + limits + k] = values[later * inputs + i] - u[i]


@kernel
def pull_back(p: Program, weights: Vector, out: Vector) -> None:
    """For every live column, its entries in all rows times `weights`."""
    plant, rows, columns = p.dynamics, p.rows, p.columns
    states, inputs, stride = len(plant.state), columns.inputs, rows.per_period
    limits, first_limit, width = rows.limits, rows.targets + 1, rows.targets + 1
    at_end = weights[rows.first_target :]
    for j in range(columns.first, len(out)):
        out[j] = short_dot(at_end, columns.effect[j], width)
    latest = rows.first_target - 1
    while latest >= rows.first and weights[latest] == 0.0:
        latest -= 1
    if latest < rows.first:
        return
    last = len(columns.slot_of) - 2
    costate, earlier = plant.work[0], plant.work[1]
    fill(costate, 0.0, 0, states)
    for period in range(latest // stride, p.now - 1, -1):
        here = out[columns.slot_of[period] * inputs :]
        for k in range(stride - limits):
            i, weight = rows.rated[k], weights[period * stride + limits + k]
            out[columns.slot_of[min(period + 1, last)] * inputs + i] += weight
            here[i] -= weight
        if not limits:
            continue
        for k in range(limits):
            weight = weights[period * stride + k]
            if weight != 0.0:
                for s in range(states):
                    costate[s] += weight * plant.H[first_limit + k, s]
        table = min(period, len(plant.A) - 1)
        for i in range(inputs):
            here[i] += short_dot(plant.B[table, :, i], costate, states)
        for s in range(states):
            earlier[s] = short_dot(plant.A[table, :, s], costate, states)
        costate, earlier = earlier, costate


@inlined
def latest_path_period(p: Program) -> int:
    """The last period with a row in the support, or -1."""
    latest = -1
    if p.rows.per_period:
        for place in range(p.support.size):
            if p.support.rows[place] < p.rows.first_target:
                latest = max(latest, p.support.rows[place])
        latest //= p.rows.per_period
    return latest


@kernel
def measure_target(p: Program) -> None:
    """The target rows' activity, from the running sum: no pass over the horizon."""
    rows, columns, support = p.rows, p.columns, p.support
    activity = rows.activity[rows.first_target :]
    for k in range(len(activity)):
        activity[k] = (rows.free[k] + columns.total[k]) + columns.carry[k]
    for place in range(support.size):
        j = support.columns[place]
        for k in range(len(activity)):
            activity[k] += columns.value[j] * columns.effect[j, k]


@kernel
def measure_path(p: Program, stop: int) -> None:
    copy(p.dynamics.work[0], p.dynamics.state, len(p.dynamics.state))
    push_forward(p, p.now, stop, p.columns.value, p.rows.activity)


@kernel
def column_on_support(p: Program, j: int, out: Vector) -> None:
    """Column j's entries in the support's rows."""
    rows, columns, support = p.rows, p.columns, p.support
    # One period early, for the rate limit that leads into the column's slot.
    start = max(columns.slot_start[j // columns.inputs] - 1, p.now)
    stop = latest_path_period(p) + 1
    if start < stop:
        fill(p.dynamics.work[0], 0.0, 0, len(p.dynamics.state))
        columns.pulse[j] = 1.0
        push_forward(p, start, stop, columns.pulse, rows.response)
        columns.pulse[j] = 0.0
    for place in range(support.size):
        row = support.rows[place]
        if row >= rows.first_target:
            out[place] = columns.effect[j, row - rows.first_target]
        else:
            out[place] = rows.response[row] if row >= start * rows.per_period else 0.0


@kernel
def row_on_support(p: Program, row: int, out: Vector) -> None:
    """The row's entries in the support's columns. Needs `direction` to be all zero."""
    rows, columns, support = p.rows, p.columns, p.support
    if row >= rows.first_target:
        for place in range(support.size):
            out[place] = columns.effect[support.columns[place], row - rows.first_target]
    else:
        rows.direction[row] = 1.0
        pull_back(p, rows.direction, columns.drift)
        rows.direction[row] = 0.0
        for place in range(support.size):
            out[place] = columns.drift[support.columns[place]]
