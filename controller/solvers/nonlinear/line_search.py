"""How much of a step to take, and how near to a solution that leaves the plan.

The merit of a plan is its cost, plus its defects and misses at weights above their multipliers.
"""

from controller.solvers.jit.compiler import inlined, kernel
from controller.solvers.jit.dense import clip
from controller.solvers.nonlinear import newton_step
from controller.solvers.nonlinear.linearise import linearise
from controller.solvers.nonlinear.nonlinear_program import (
    ABOVE,
    BOUND,
    FUEL,
    PRICED,
    NonlinearProgram,
)
from controller.solvers.nonlinear.runge_kutta import MOST_SUBSTEPS
from controller.solvers.nonlinear.scales import SLIGHT_DAMPING

_MOST_TRIALS, _SHORTER = 8, 0.35
_SUFFICIENT = 1e-3  # of the promised decrease
_MOST_UNCHECKED, _NEARLY_FEASIBLE = 2, 3e-2
_LOOSEST = 300.0  # times the first node's tolerance


@inlined
def _miss(p: NonlinearProgram, node: int, kind: int, value: float) -> float:
    return float(max(value - p.rows.upper[node, kind], p.rows.lower[node, kind] - value, 0.0))


@inlined
def _price(p: NonlinearProgram, node: int, kind: int) -> float:
    cap = p.rows.cap[node, kind]
    return float(cap if p.formulas.rank[kind] <= PRICED else min(cap, p.rows.weight[kind]))


@kernel
def is_converged(p: NonlinearProgram) -> bool:
    progress = p.progress
    floor = (1e-3 if p.least_damping else 1e-9) * progress.cost_scale
    enough = p.accuracy * (abs(progress.cost) + floor + progress.penalty)
    return bool(progress.infeasibility <= 1.0 and progress.remaining <= enough)


@kernel
def search_line(p: NonlinearProgram, is_optimal: bool) -> float:
    """The share of the step that was taken. With 0, the plan is as it was, but not linearised."""
    progress = p.progress
    _weigh(p, is_optimal)
    merit, promised = _merit(p), _promised(p)
    for node in range(p.first, p.last + 1):
        for a in range(p.variables):
            p.before[node, a] = p.z[node, a]
    share, substeps = 1.0, min(max(64, 8 * p.linear.substeps), MOST_SUBSTEPS)
    usual, cost = p.linear.substeps, progress.cost
    for _ in range(_MOST_TRIALS):
        p.linear.substeps = usual  # a trial that is refused must not raise it
        _take(p, share, is_optimal and share == 1.0)
        progress.failure = linearise(p, substeps)
        if not progress.failure:
            is_whole = share == 1.0 and is_optimal
            decrement = _measure_progress(p, is_whole)
            progress.gain_ratio = (merit - _merit(p)) / (share * max(promised, 1e-300))
            if is_converged(p) or progress.gain_ratio > _SUFFICIENT:
                progress.unchecked = 0
                return share
            # Near a solution, a good step may raise the merit (the Maratos effect).
            is_near = progress.infeasibility * p.feasibility < _NEARLY_FEASIBLE
            if is_whole and is_near and decrement < 0.25 * promised:
                progress.unchecked += 1
                if progress.unchecked <= _MOST_UNCHECKED:
                    progress.gain_ratio = 0.5
                    return share
        if p.linear.substeps_left <= 0:
            break
        share *= _SHORTER
    _take(p, 0.0, False)
    progress.is_linearised, progress.remaining, progress.cost = 0, 1e100, cost
    return 0.0


@kernel
def _weigh(p: NonlinearProgram, is_optimal: bool) -> None:
    """Powell's rule: a weight rises at once, and falls slowly. Later it hardly falls, or the
    iteration could go in a circle. A row that has no multiplier yet weighs its spring's force."""
    rows, memory = p.rows, 0.5 if p.progress.iterations < 10 else 0.95
    for a in range(p.carried):
        largest = 0.0
        for node in range(p.first + 1, p.last + 1):
            largest = max(largest, 1.2 * abs(p.step.costate[node, a]))
        p.weight[a] = max(largest, memory * p.weight[a])
    for kind in range(p.kinds):
        largest = 0.0
        for node in range(p.first, p.last + 1):
            largest = max(largest, 1.2 * abs(rows.y[node, kind]))
            if not is_optimal and rows.side[node, kind] and p.formulas.rank[kind] != BOUND:
                relief = _miss(p, node, kind, p.linear.value[node, kind]) - _miss(
                    p, node, kind, rows.moved[node, kind]
                )
                largest = max(largest, relief * newton_step.spring_of(p, node, kind))
        rows.weight[kind] = max(largest, memory * rows.weight[kind])


@kernel
def _merit(p: NonlinearProgram) -> float:
    linear, total = p.linear, 0.0
    for node in range(p.first, p.last + 1):
        total += linear.cost[node]
        for a in range(p.carried if node < p.last else 0):
            total += p.weight[a] * abs(linear.defect[node, a])
        for kind in range(p.kinds):
            miss = _miss(p, node, kind, linear.value[node, kind])
            if miss:
                total += _price(p, node, kind) * miss
    return total


@kernel
def _promised(p: NonlinearProgram) -> float:
    """The decrease of the merit, if everything were linear."""
    linear, total = p.linear, 0.0
    for node in range(p.first, p.last + 1):
        for a in range(p.variables):
            total -= linear.gradient[node, a] * p.step.change[node, a]
        for a in range(p.carried if node < p.last else 0):
            total += p.weight[a] * abs(linear.defect[node, a])
        for kind in range(p.kinds):
            before, after = linear.value[node, kind], p.rows.moved[node, kind]
            gain = _miss(p, node, kind, before) - _miss(p, node, kind, after)
            if gain:
                total += _price(p, node, kind) * gain
    return total


@kernel
def _take(p: NonlinearProgram, share: float, is_whole: bool) -> None:
    """Inputs stay within their bounds, and those in the support lie exactly on them."""
    f, rows = p.formulas, p.rows
    for node in range(p.first, p.last + 1):
        for a in range(p.variables):
            p.z[node, a] = p.before[node, a] + (share * p.step.change[node, a] if share else 0.0)
        for kind in range(p.kinds if node < p.last else 0):
            if f.input_of[kind] >= 0:
                a = p.carried + f.input_of[kind]
                if is_whole and abs(rows.side[node, kind]) == 1.0:
                    p.z[node, a] = newton_step.bound_of(p, node, kind)
                if f.rank[kind] == BOUND:
                    p.z[node, a] = clip(
                        p.z[node, a], rows.lower[node, kind], rows.upper[node, kind]
                    )
    for a in range(p.carried, p.variables):
        p.z[p.last, a] = p.z[p.last - 1, a]


@kernel
def _measure_progress(p: NonlinearProgram, is_whole: bool) -> float:
    """The residuals of the conditions for an optimum. Returns the Newton decrement."""
    f, linear, rows, progress = p.formulas, p.linear, p.rows, p.progress
    cost = penalty = slack = infeasibility = strict_miss = priced_miss = worst_miss = 0.0
    for node in range(p.first, p.last + 1):
        looser = min((1.0 + p.growth * (node - p.first)) ** 2, _LOOSEST)
        cost += linear.cost[node]
        for a in range(p.carried if node < p.last else 0):
            defect = abs(linear.defect[node, a])
            infeasibility = max(infeasibility, defect / (looser * p.feasibility * p.span[a]))
            slack += p.step.costate[node + 1, a] * linear.defect[node, a]
        for kind in range(p.kinds):
            value, side = linear.value[node, kind], rows.side[node, kind]
            miss = _miss(p, node, kind, value)
            if not (miss or side):
                continue
            tolerance = looser * rows.tolerance[node, kind]
            if f.rank[kind] == FUEL:
                cost += rows.cap[node, kind] * miss
            elif abs(side) < ABOVE:
                infeasibility = max(infeasibility, miss / tolerance)
            else:
                penalty += rows.cap[node, kind] * miss
                if f.rank[kind] == PRICED:
                    priced_miss = max(priced_miss, miss / tolerance)
                else:
                    worst_miss = max(worst_miss, p.feasibility * miss / rows.tolerance[node, kind])
                    strict_miss += miss / tolerance if miss > tolerance else 0.0
            beyond = value - newton_step.bound_of(p, node, kind) if side else 0.0
            if abs(side) < ABOVE or side * beyond < 0.0:
                slack += rows.y[node, kind] * beyond
    progress.cost, progress.penalty, progress.infeasibility = cost, penalty, infeasibility
    progress.strict_miss, progress.priced_miss = strict_miss, priced_miss
    progress.worst_miss = worst_miss
    decrement = newton_step.newton_decrement(p) if is_whole else 1e100
    # Damping shortens the step, and would hide what is left to gain.
    hidden = max(1.0, 0.1 * p.step.damping / SLIGHT_DAMPING)
    progress.remaining = hidden * decrement + abs(slack)
    return decrement
