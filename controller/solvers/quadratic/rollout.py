"""The two sweeps: forward from w to the rows, and backward from multipliers to w."""

import math

from controller.solvers.jit.bundle import Matrix, Vector
from controller.solvers.jit.compiler import inlined, kernel
from controller.solvers.jit.dense import copy, dot, fill
from controller.solvers.jit.lanes import (
    LANES,
    Lanes,
    first_at_most,
    load,
    splat,
    store,
    where_above,
)
from controller.solvers.quadratic.riccati import gain_of
from controller.solvers.quadratic.storage import QuadraticProgram

_TOLERANCE = 1e-12  # of the terms that a row is summed from
_STAGES_PER_TEST = 6  # of the safe set, which costs about three stages
_CANCELLED, _DEEPEST_CHAIN = 100.0, 5
_BELOW_ZERO = -1e-300


@inlined
def _least(a: Lanes, b: Lanes) -> Lanes:
    return where_above(a, b, b, a)


@inlined
def _size(a: Lanes) -> Lanes:
    return where_above(a, 0.0, a, 0.0 - a)


@inlined
def advance(p: QuadraticProgram, stage: int, x: Vector, out: Vector) -> None:
    """One stage's output. The state's terms go last, as they alone wait for the stage before."""
    n, ahead = p.states, p.feedforward
    w = p.rollout.w[stage] if stage < p.rollout.extent else ahead.v[min(stage, ahead.last)]
    columns, width = p.gains.forward[gain_of(p, stage)], len(out)
    bias = ahead.bias[min(stage, ahead.last, len(ahead.bias) - 1)]
    for lane in range(0, width, LANES):
        even, odd = load(bias, lane), splat(0.0)
        for i in range(p.inputs):
            odd += w[i] * load(columns, (n + i) * width + lane)
        for s in range(1, n, 2):
            even += x[s - 1] * load(columns, (s - 1) * width + lane)
            odd += x[s] * load(columns, s * width + lane)
        if n & 1:
            even += x[n - 1] * load(columns, (n - 1) * width + lane)
        store(out, lane, even + odd)


@kernel
def roll_out(p: QuadraticProgram, stop: int) -> None:
    """Carry the path on to this stage, or until it is safe, and note where rows are violated."""
    rollout, bounds, path = p.rollout, p.bounds, p.rollout.path
    if rollout.fresh == p.now:
        rollout.suspects = rollout.is_safe = 0
    test_at = max(rollout.extent, p.feedforward.last, bounds.last) if p.safe_set.known else stop
    if p.working.size:
        test_at = max(test_at, p.working.stage[p.working.size - 1] + 1)
    stage, first_lane = rollout.fresh, p.states // LANES * LANES
    while stage < stop and not rollout.is_safe:
        out, row = path[stage + 1], min(stage, bounds.last)
        advance(p, stage, path[stage], out)
        room = splat(math.inf)
        for lane in range(first_lane, len(out), LANES):
            value = load(out, lane)
            room = _least(room, value - load(bounds.lower[row], lane))
            room = _least(room, load(bounds.upper[row], lane) - value)
        if first_at_most(room, _BELOW_ZERO) < LANES:
            rollout.suspect[rollout.suspects] = stage
            rollout.suspects += 1
        if stage >= test_at:
            rollout.is_safe = is_safe(p, path[stage], out, 1.0)
            test_at = stage + _STAGES_PER_TEST + (stage >> 3)
        stage += 1
    rollout.fresh = rollout.swept = stage


@kernel
def is_safe(p: QuadraticProgram, x: Vector, out: Vector, caution: float) -> bool:
    """Whether the gain alone keeps every row from here on. With no caution, only in the end."""
    safe, n, width = p.safe_set, p.states, len(out)
    for s in range(n):
        safe.change[s] = out[s] - x[s]
    energy = 0.0
    for s in range(n):
        energy += dot(safe.energy[s], safe.change, n) ** 2
    root, room = caution * math.sqrt(energy), splat(math.inf)
    lower, upper = p.bounds.lower[p.bounds.last], p.bounds.upper[p.bounds.last]
    for lane in range(n // LANES * LANES, width, LANES):
        limit, lasting = load(out, lane), splat(0.0)
        for s in range(n):
            limit += safe.change[s] * load(safe.remaining, s * width + lane)
            lasting += safe.change[s] * load(safe.lasting, s * width + lane)
        lasting, stray = float(p.given.stages) * lasting, root * load(safe.swing, lane)
        stray -= load(safe.slack, lane)
        room = _least(room, limit + _least(lasting, splat(0.0)) - stray - load(lower, lane))
        room = _least(room, load(upper, lane) - limit + _least(0.0 - lasting, splat(0.0)) - stray)
    return first_at_most(room, _BELOW_ZERO) == LANES and math.isfinite(energy)


@kernel
def set_tolerances(p: QuadraticProgram, finest: float) -> bool:
    """From the largest values along the path, and the finest change of w. False on overflow."""
    rollout, n, width = p.rollout, p.states, len(p.rollout.peak)
    peak, sizes = rollout.peak, rollout.passed
    for lane in range(0, width, LANES):
        largest = splat(0.0)
        for node in range(p.now + 1, rollout.swept + 1):
            value = _size(load(rollout.path, node * width + lane))
            largest = where_above(largest, value, largest, value)
        store(peak, lane, largest)
    for s in range(n):
        sizes[s] = max(peak[s], abs(rollout.path[p.now, s]))
    least = max(rollout.largest_step / _CANCELLED**1.5, finest / _TOLERANCE)
    for i in range(p.inputs):
        size = 0.0 if p.anchors.any else abs(p.feedforward.v[min(p.now, p.feedforward.last), i])
        for stage in range(p.now, rollout.extent):
            size = max(size, abs(rollout.w[stage, i]))
        sizes[n + i] = max(size, least)
    for _ in range(_DEEPEST_CHAIN):
        if not _sum_terms(p, sizes):
            break
    return math.isfinite(dot(peak, peak, width))


@inlined
def _sum_terms(p: QuadraticProgram, sizes: Vector) -> bool:
    """A state that is zero by cancellation takes the size of its terms. Says if there was one."""
    rollout, width, share = p.rollout, len(p.rollout.peak), _TOLERANCE * p.looseness
    for lane in range(0, width, LANES):
        terms = load(rollout.peak, lane)
        for s in range(p.states + p.inputs):
            terms += sizes[s] * load(p.gains.magnitude, s * width + lane)
        store(rollout.tolerance, lane, share * terms)
    cancelled = False
    for s in range(p.states):
        if rollout.tolerance[s] > _CANCELLED * share * sizes[s]:
            sizes[s], cancelled = rollout.tolerance[s] / share, True
    return cancelled


@kernel
def pass_back(p: QuadraticProgram, into: Matrix, smoothing: bool) -> int:
    """`into` becomes A' times the working set's `change`, up to the stage that is returned.

    With `smoothing`, each change is first corrected for the later ones; see `smoother`.
    """
    working, n, entry = p.working, p.states, p.working.size - 1
    adjoint, passed = p.rollout.adjoint, p.rollout.passed
    while entry >= 0 and working.change[entry] == 0.0:
        entry -= 1
    stop, width = working.stage[entry] + 1 if entry >= 0 else p.now, len(passed)
    fill(adjoint, 0.0, 0, len(adjoint))
    for stage in range(stop - 1, p.now - 1, -1):
        last = entry
        while entry >= 0 and working.stage[entry] == stage:
            if smoothing and working.gain[entry] >= 0:
                gain = p.smoother.gain[working.gain[entry]]
                later = dot(gain, adjoint, n)
                for other in range(entry + 1, last + 1):
                    later += gain[n + working.kind[other]] * working.change[other]
                working.change[entry] -= later
            entry -= 1
        rows = p.gains.backward[gain_of(p, stage)]
        for lane in range(0, width, LANES):
            even, odd = splat(0.0), splat(0.0)
            for s in range(1, n, 2):
                even += adjoint[s - 1] * load(rows, (s - 1) * width + lane)
                odd += adjoint[s] * load(rows, s * width + lane)
            if n & 1:
                even += adjoint[n - 1] * load(rows, (n - 1) * width + lane)
            for other in range(entry + 1, last + 1):
                odd += working.change[other] * load(rows, (n + working.kind[other]) * width + lane)
            store(passed, lane, even + odd)
        for lane in range(0, n, LANES):
            store(adjoint, lane, load(passed, lane))
        for i in range(p.inputs):
            into[stage, i] = passed[n + i]
    return int(stop)


@inlined
def largest_pull(p: QuadraticProgram) -> float:
    """How far any one multiplier moves w."""
    working, largest = p.working, 0.0
    for entry in range(working.size):
        largest = max(largest, abs(working.y[entry]) * p.gains.spread[working.kind[entry]])
    return largest


@kernel
def add_to_w(p: QuadraticProgram, step: Matrix, stop: int) -> None:
    rollout, ahead = p.rollout, p.feedforward
    for stage in range(rollout.extent, stop):
        copy(rollout.w[stage], ahead.v[min(stage, ahead.last)], p.inputs)
    largest = rollout.largest_step
    for stage in range(p.now, stop):
        for i in range(p.inputs):
            rollout.w[stage, i] += step[stage, i]
            largest = max(largest, abs(step[stage, i]))
    rollout.largest_step = largest
    rollout.largest_pull = max(rollout.largest_pull, largest_pull(p))
    rollout.extent = max(rollout.extent, stop)
    if stop > p.now:
        rollout.fresh = p.now


@inlined
def clear_w(p: QuadraticProgram) -> None:
    p.rollout.extent = p.rollout.fresh = p.now
    p.rollout.largest_step = p.rollout.largest_pull = 0.0
    fill(p.working.applied, 0.0, 0, p.working.size)


@kernel
def apply_multipliers(p: QuadraticProgram) -> None:
    """Only their changes are added to w, so that each solve refines the one before."""
    working = p.working
    for entry in range(working.size):
        working.change[entry] = working.y[entry] - working.applied[entry]
        working.applied[entry] = working.y[entry]
    add_to_w(p, p.rollout.step, pass_back(p, p.rollout.step, False))


@kernel
def squared_distance(p: QuadraticProgram) -> float:
    """Of w from v: twice what the rows add to the smooth cost."""
    ahead, total = p.feedforward, 0.0
    for stage in range(p.now, p.rollout.extent):
        for i in range(p.inputs):
            total += (p.rollout.w[stage, i] - ahead.v[min(stage, ahead.last), i]) ** 2
    return total
