"""The policy that undoes a disturbance, and the margins that it needs.

A disturbance moves the state by w. A fixed linear policy then undoes that within a few periods.
If a plan leaves room for the sum of those responses to all disturbances yet to come, and ends at
rest, the same plan with one response added is a plan for the next period. This follows Chisci,
Rossiter and Zappa, "Systems with persistent disturbances: predictive control with restricted
constraints". Opora chooses the policy by a linear program, once.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.optimize import linprog

from controller.feedback.steady_state import FrozenPlant
from controller.problem.problem import Problem
from messaging.errors import InputError
from plant.arrays import Array

_USUAL_VARIABLES, _MOST_VARIABLES = 8000, 16_000
_AMPLE, _ENOUGH = 4.0, 1.5  # multiples of the box that the policy could stand
_KEPT_IN_HAND = 0.75  # of the room beyond the box itself, for following the reference
_INPUT_PRICE = 0.05  # of an input's margin, against a limit's
_WITHIN_A_PERIOD = 32  # instants
_TIGHT = {"primal_feasibility_tolerance": 1e-9}


class UndoingPolicy:
    """In scaled units, and in the states that the rows see."""

    def __init__(self, problem: Problem) -> None:
        self._problem, period, own = problem, problem.horizon.period, problem.model.states
        self._delay = round(problem.input.delay / period)
        if abs(problem.input.delay / period - self._delay) > 1e-6:
            raise InputError("input.delay: [guarantee] needs whole periods; round it")
        plant, limits, scale = FrozenPlant(problem, 0.0), problem.limits, problem.input.scale
        seen = plant.seen_by(np.vstack([problem.target.H, limits.H]))
        times = np.array([0.0, period])
        (F,), (G,) = problem.linear_model.transitions(times)
        into, back = seen / plant.size[:own], plant.size[:own, None] * seen.T
        self._F, self._G = into @ F @ back, into @ G * scale
        self._drift = into @ problem.linear_model.drift(times)[0]
        columns, self._middle, self._radius = _disturbances(problem, F)
        self._columns = (into @ columns).T
        m, mixed = len(scale), np.count_nonzero(limits.D, axis=1) > 0
        change = problem.input.rate * period
        lower = np.concatenate([problem.first_bounds[0][0], -change, limits.lower])
        upper = np.concatenate([problem.first_bounds[1][0], change, limits.upper])
        self._used = np.isfinite(lower) | np.isfinite(upper)
        # Each row, on the state as the period starts, the input, and the input before.
        on_state = np.vstack([np.zeros((2 * m, len(seen))), limits.H @ back])
        on_input = np.vstack([np.diag(scale), np.diag(scale), limits.D * scale])
        on_last = np.vstack([np.zeros((m, m)), -np.diag(scale), np.zeros(limits.D.shape)])
        self._sizes = np.abs(np.hstack([on_state, on_input])).max(axis=1, initial=1e-300)[
            self._used
        ]
        self._rows = [
            rows[self._used] / self._sizes[:, None] for rows in (on_state, on_input, on_last)
        ]
        self._bounds = lower[self._used] / self._sizes, upper[self._used] / self._sizes
        self._at_end = np.append(np.zeros(2 * m, bool), ~mixed)[self._used]
        self._is_limit = (np.arange(len(lower)) >= 2 * m)[self._used]

    def margins(self) -> Array:
        horizon, hold = self._problem.horizon, self._problem.hold
        each = len(self._columns) * (sum(self._G.shape) + len(self._sizes))
        periods = max(
            min((hold.steps if hold else horizon.steps) - 2, _USUAL_VARIABLES // each),
            2 * len(self._F),
            2,
        )
        most = self._solve(periods, None)[0]
        while most < _ENOUGH and 2 * periods * each <= _MOST_VARIABLES:
            longer = self._solve(2 * periods, None)[0]
            if most > 0 and longer < 1.02 * most and (most > 1 or longer <= 1):
                most = max(most, longer) if most <= 1 else most
                break
            periods, most = 2 * periods, longer
        if most <= 1 + 1e-6:
            share = (
                f"at most {np.floor(1000 * most) / 10:g}% of it" if most >= 1e-3 else "none of it"
            )
            raise InputError(
                f"guarantee.upper: the limits cannot be guaranteed for this box, as the inputs can "
                f"undo {share} within them; shrink guarantee.lower and guarantee.upper, or widen "
                "the limits or the input bounds"
            )
        responses = self._solve(periods, 1 + _KEPT_IN_HAND * (most - 1))[1]
        shift, spread = (
            np.einsum("j,jkr->kr", a, b)
            for a, b in ((self._middle, responses), (self._radius, np.abs(responses)))
        )
        sums = np.pad(
            np.stack([spread - shift, spread + shift], axis=1).cumsum(axis=0),
            ((1, 0), (0, 0), (0, 0)),
        )
        ahead = np.arange(periods + 2) + self._delay
        margins = np.zeros((periods + 2, 2, len(self._used)))
        later = sums[np.minimum(ahead + 1, len(sums) - 1)]
        margins[:, :, self._used] = np.where(self._at_end, later, sums[ahead]) * self._sizes
        return margins

    def _solve(self, periods: int, multiple: float | None) -> tuple[float, Array]:
        """The largest multiple of the box, or for a given one the least margins. Also each row's
        response to each disturbance, [column, period, row], for the box itself."""
        (n, m), columns, rows = self._G.shape, len(self._columns), len(self._sizes)
        count = self._delay + periods + 1
        each, before = sparse.eye(count), sparse.eye(count, k=-1)
        # One column's variables: its states, its inputs, and its responses' two signs.
        flow = [
            sparse.eye(count * n) - sparse.kron(before, self._F),
            -sparse.kron(before, self._G),
            None,
            None,
        ]
        on_input = sparse.kron(each, self._rows[1]) + sparse.kron(before, self._rows[2])
        unit = sparse.eye(count * rows)
        one = sparse.bmat([flow, [sparse.kron(each, self._rows[0]), on_input, -unit, unit]])
        sizes = np.abs(self._columns).max(axis=1, initial=1e-300)
        starts = np.zeros((columns, one.shape[0]))
        starts[:, :n] = self._columns / sizes[:, None]
        # Then come the multiple, and a state and an input of rest.
        rest = np.hstack([self._F - np.eye(n), self._G])
        equal = sparse.bmat(
            [
                [sparse.kron(sparse.eye(columns), one), -starts.reshape(-1, 1), None],
                [None, None, rest],
            ]
        )
        summed = sparse.kron(np.ones((1, count)), sparse.eye(rows))
        middle, radius = self._middle * sizes, self._radius * sizes
        nothing = sparse.csr_array((rows, count * (n + m)))
        spread = sparse.kron(radius[None], sparse.hstack([nothing, summed, summed]))
        shift = sparse.kron(middle[None], sparse.hstack([nothing, summed, -summed]))
        at_rest = np.hstack([np.zeros((rows, 1)), self._rows[0], self._rows[1] + self._rows[2]])
        within = sparse.bmat([[spread - shift, -at_rest], [spread + shift, at_rest]]).tocsr()
        room = np.append(-self._bounds[0], self._bounds[1])
        widest = np.full((count, n + m), np.inf)
        widest[-1], widest[: self._delay, n:] = 0.0, 0.0
        widest = np.append(widest[:, :n], widest[:, n:])
        lowest = np.tile(np.append(-widest, np.zeros(2 * count * rows)), columns)
        highest = np.tile(np.append(widest, np.full(2 * count * rows, np.inf)), columns)
        lowest = np.concatenate([lowest, [multiple or 0.0], np.full(n + m, -np.inf)])
        highest = np.concatenate([highest, [multiple or _AMPLE], np.full(n + m, np.inf)])
        costs, place = np.zeros(len(lowest)), -1 - n - m
        if multiple:
            first = np.abs(self._columns @ self._rows[0].T).T @ self._radius
            prices = np.where(self._is_limit, 1.0, _INPUT_PRICE) / np.maximum(
                first, first.max(initial=0.0) or 1.0
            )
            costs[:place] = spread.T @ prices
            costs /= costs.max() or 1.0
        else:
            costs[place] = -1.0
        result = linprog(
            costs,
            A_ub=within[np.isfinite(room)],
            b_ub=room[np.isfinite(room)],
            A_eq=equal,
            b_eq=np.append(np.zeros(starts.size), -self._drift),
            bounds=np.column_stack([lowest, highest]),
            method="highs-ipm",
            options=_TIGHT,
        )
        if result.status != 0:
            if multiple:
                raise InputError("guarantee.upper: no margins were found for this box; shrink it")
            return 0.0, np.empty(0)
        signs = (
            result.x[:place]
            .reshape(columns, -1)[:, count * (n + m) :]
            .reshape(columns, 2, count, rows)
        )
        return float(result.x[place]), (signs[:, 0] - signs[:, 1]) * sizes[:, None, None] / (
            multiple or 1.0
        )


def _disturbances(problem: Problem, F: Array) -> tuple[Array, Array, Array]:
    """Columns, with the middle and the radius of each one's range, that cover what one period's
    disturbance can do to the state. One that changes within the period gets a small box more."""
    box, period = problem.guarantee, problem.horizon.period
    assert box
    middle, radius = (box.upper + box.lower) / 2, (box.upper - box.lower) / 2
    if problem.model.discrete:
        return box.E, middle, radius
    n, k = box.E.shape
    generator = np.block([[problem.linear_model.A.constant, box.E], [np.zeros((k, n + k))]])
    mean = expm(generator * period)[:n, n:]
    moments = np.linspace(0, period, _WITHIN_A_PERIOD + 1)[:, None, None]
    strays = np.abs(expm(generator[:n, :n] * moments) @ box.E * period - mean)
    extra = np.maximum(strays[:-1], strays[1:]).mean(axis=0) @ radius
    used = extra > 1e-12 * (np.abs(mean) @ radius)
    return (
        np.hstack([mean, np.eye(n)[:, used]]),
        np.append(middle, 0 * extra[used]),
        np.append(radius, extra[used]),
    )
