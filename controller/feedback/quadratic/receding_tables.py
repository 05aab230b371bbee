"""What a receding horizon knows ahead, sampled into the quadratic solver's tables."""

import math
from typing import Any

import numpy as np

from controller.feedback.quadratic import curvature
from controller.feedback.quadratic.row_kinds import Corners, EndRows, RowKinds
from controller.feedback.quadratic.tracking_weights import TrackingWeights
from controller.feedback.steady_state import FrozenPlant
from controller.problem.problem import Problem
from controller.solvers.dual.stages import REST, TARGET
from plant.arrays import Array
from plant.models.signal import Signal, instants

_MOST_KEPT_WEIGHTS = 4096
_SIZES_MAY_DRIFT = 30.0  # times, before the lent curvature is chosen again


class RecedingTables:
    """For [track], or [hold] with no target. `strict` ignores the penalties, as `plan` does."""

    def __init__(self, problem: Problem, stages: int, has_slots: bool, strict: bool) -> None:
        self.problem, self.stages, self._period = problem, stages, problem.horizon.period
        self._model, track = problem.disturbed_model, problem.track
        self.reference: Signal | None = track.reference if track else None
        self.turns: Any = 0.0  # added to the reference
        self.correction: Any = 0.0  # added to the steady input
        lower, upper = problem.first_bounds
        if problem.input.vary:
            lower, upper = problem.input.bounds(
                instants(self._period, 0, problem.horizon.steps - 1)
            )
        lowest, highest = lower.min(axis=0), upper.max(axis=0)
        has_fuel = (problem.cost.fuel > 0) | problem.cost.signals[1].varies
        self._corners = Corners(
            problem.cost, has_fuel, lowest, highest, may_move=problem.input.vary
        )
        has_previous = has_slots or problem.input.has_rate or bool(track and track.S.any())
        limits = problem.limits.strict() if strict else problem.limits
        shape = self._model.states, self._model.inputs
        self._one_period = self._model.transitions(np.array([0.0, self._period]))
        self.kinds = RowKinds(shape, has_previous, limits, self._corners, self._end_rows(strict))
        self._weights: dict[bytes, TrackingWeights] = {}
        self.sizes = np.full(self._model.inputs, np.nan)  # of the costs, for their lent curvature
        self._final_proximal = np.zeros((0, self.kinds.states))

    def _end_rows(self, strict: bool) -> list[EndRows]:
        problem, last, inputs = self.problem, self.stages - 1, self._model.inputs
        target = problem.target_from(problem.start)
        ends = [EndRows.of_target(target.strict() if strict else target, last, TARGET, inputs)]
        if len(seen := self._must_come_to_rest(strict)):
            moved = FrozenPlant(problem, 0.0).moved_of(seen)[:, : self._model.states]
            zeros, none = np.zeros(len(moved)), np.zeros((len(moved), inputs))
            ends.append(EndRows(last, REST, -moved, none, moved, zeros, zeros, zeros + math.inf))
        return ends

    def _must_come_to_rest(self, strict: bool) -> Array:
        """Rows on the state. Those of an infinite horizon count only where it is cut short."""
        problem, limits = self.problem, self.problem.limits
        if problem.guarantee and not strict:
            return np.vstack([problem.target.H, limits.H])
        if not (problem.track and problem.horizon.endless):
            return limits.H[:0]
        is_unstable = np.abs(np.linalg.eigvals(self._one_period[0][0])).max() > 1 + 1e-6
        kept = limits.H[np.isinf(limits.penalty) | strict]
        return np.vstack([kept, problem.track.C]) if is_unstable else kept

    @property
    def signals(self) -> list[Signal]:
        problem, track = self.problem, self.problem.track
        own = [
            problem.linear_model.A,
            problem.linear_model.B,
            problem.linear_model.offset,
            problem.input.lower,
            problem.input.upper,
        ]
        given = [self.reference, track.input if track else None]
        return [*own, *problem.cost.signals, *problem.limit_signals, *filter(None, given)]

    @property
    def gains_vary(self) -> bool:
        cost = self.problem.cost
        return self._model.varies or (cost.signals[2].varies and not cost.pieces)

    @property
    def is_stationary(self) -> bool:
        """Whether the last state's cost is the true cost to go, with nothing else asked of it."""
        problem, cost = self.problem, self.problem.cost
        if not problem.track or problem.track.terminal is not None or self.gains_vary:
            return False
        is_free = all(signal.is_zero for signal in cost.signals) and not cost.terminal.any()
        return is_free or problem.horizon.endless

    def sample(self, first: int, count: int) -> dict[str, Array]:
        """The tables for so many periods. One that cannot vary has a single row."""
        problem, kinds = self.problem, self.kinds
        times = instants(self._period, first, first + count)
        weights = problem.cost.weights(first, count if problem.cost.varies else 1)
        linear, fuel, effort = weights
        price = linear + self._corners.slopes(fuel, effort)
        F, G = self._model.transitions(times) if self._model.varies else self._one_period
        curved = effort * (problem.cost.pieces == 0)
        if self.gains_vary:
            F, G, curved = (np.broadcast_to(a, (count, *a.shape[1:])) for a in (F, G, curved))
        drift = problem.linear_model.drift(times)
        inputs = problem.input.bounds(times[:-1]) if problem.input.vary else problem.first_bounds
        limits = (
            problem.limit_bounds(first, count)
            if problem.limits_vary
            else (problem.limits.lower, problem.limits.upper)
        )
        tables = kinds.bounds(inputs, problem.input.rate * self._period, limits)
        tables["dynamics"] = kinds.dynamics(F, G)
        tables["penalty"] = kinds.penalties(
            self._period, fuel * self._period, effort * self._period
        )
        if problem.model.has_offset:
            tables["drift"] = np.pad(drift, ((0, 0), (0, kinds.states - drift.shape[1])))
        if problem.track:
            plants = [self.weights_of(F[k], G[k], curved[k]) for k in range(len(F))]
            tables |= self._tracking(plants, times, drift, price)
            linear, effort = linear - price, effort - curved[: len(effort)]
        else:
            tables |= self._economic(weights, price, curved[: len(F)], F[0], G[0])
        tables["final_linear"][:, : len(problem.cost.terminal)] += problem.cost.terminal
        if not problem.track or not problem.cost.signals[1].is_zero or problem.cost.pieces:
            tables["own"] = self._period * np.stack([linear, fuel, effort], axis=1)
        return tables

    def fixed_fields(self) -> dict[str, Any]:
        """Those that go with the latest `sample`."""
        problem, inputs = self.problem, self._model.inputs
        cost, fields = problem.cost, self._proximal_terms()
        fields |= {"own_knots": self._corners.all_knots, "own_final": cost.terminal}
        if not problem.track:
            span = (problem.first_bounds[1] - problem.first_bounds[0])[0]
            second = fields["proximal"] + 2 * self._period * cost.effort * (cost.pieces == 0)
            return fields | {
                "diameter": math.sqrt(self.stages * second @ span**2),
                "final_proximal": self._final_proximal,
            }
        may_gain = not cost.signals[0].is_zero or cost.terminal.any()
        return fields | {
            "own_final": np.zeros(0),
            "reports_value": 1,
            "least_cost": -math.inf if may_gain else 0.0,
            "proximal": np.zeros(inputs),
        }

    def weights_of(self, F: Array, G: Array, effort: Array) -> TrackingWeights:
        key = F.tobytes() + G.tobytes() + effort.tobytes()
        if key not in self._weights:
            if len(self._weights) == _MOST_KEPT_WEIGHTS:
                self._weights.clear()
            self._weights[key] = TrackingWeights(self.problem, F, G, effort, self.kinds.states)
        return self._weights[key]

    def references(self, times: Array) -> Array:
        """An angle's goes on smoothly where it wraps."""
        assert self.reference and self.problem.track
        values = self.reference.sample(times)
        if self.problem.angles:
            for row, turn in enumerate(self.problem.angles.turns(self.problem.track.C)):
                values[:, row] = np.unwrap(values[:, row], period=turn) if turn else values[:, row]
        return np.asarray(values + self.turns)

    def _tracking(
        self, plants: list[TrackingWeights], times: Array, drift: Array, price: Array
    ) -> dict[str, Array]:
        assert self.problem.track
        n, size, given = (
            self.kinds.states,
            self.kinds.states + self.kinds.inputs,
            self.problem.track.input,
        )
        reference = self.references(times)
        both = np.hstack([reference[:-1], drift])
        steady = np.array(
            [np.hstack([w.steady.from_reference, w.steady.from_drift]) for w in plants]
        )
        self.steady_inputs, self.latest, self.drift = _apply(steady, both), plants[0], drift
        pull = given.sample(times[:-1]) if given else self.steady_inputs + self.correction
        price = np.broadcast_to(price, pull.shape)
        stage, final = np.array([w.stage for w in plants]), self._finals(plants)
        return {
            "hessian": stage[:, :size, :size],
            "linear": _linear_terms(stage, size, np.hstack([drift, reference[1:], pull, price])),
            "final_hessian": final[:, :n, :n],
            "final_linear": _linear_terms(
                final, n, np.hstack([drift, reference[:-1], pull, price])
            ),
        }

    def _finals(self, plants: list[TrackingWeights]) -> Array:
        """No horizon ends in its first periods, so their Riccati equations need no solving."""
        first = min(self.stages, len(plants) - 1)
        return np.array([plants[max(k, first)].final for k in range(len(plants))])

    def _economic(
        self, weights: tuple[Array, ...], price: Array, effort: Array, F: Array, G: Array
    ) -> dict[str, Array]:
        n, m, problem = self.kinds.states, self.kinds.inputs, self.problem
        sizes = curvature.cost_sizes(problem, weights, F, G, self.stages)
        if not (np.abs(np.log(sizes / self.sizes)) < math.log(_SIZES_MAY_DRIFT)).all():
            self.sizes = sizes
            second = 2 * self._period * effort[0] + self._proximal_terms()["proximal"]
            rows = self.kinds.fields["on_next"] + self.kinds.fields["on_stage"][:, :n]
            growth = np.abs(np.linalg.eigvals(F)).max() ** min(self.stages, 10**4)
            A = self.kinds.dynamics(F[None], G[None])[0]
            self._final_proximal = curvature.final_proximal(
                A, second, rows[self.kinds.limits], growth, self.stages
            )
        hessian, terms = np.zeros((len(effort), n + m, n + m)), np.zeros((len(price), n + m + 1))
        hessian[:, range(n, n + m), range(n, n + m)] = (
            2 * self._period * effort + self._proximal_terms()["proximal"]
        )
        terms[:, n:-1] = self._period * price
        final = self._final_proximal[None] if len(self._final_proximal) else np.zeros((1, n, n))
        return {
            "hessian": hessian,
            "linear": terms,
            "final_hessian": final,
            "final_linear": np.zeros((1, n + 1)),
        }

    def _proximal_terms(self) -> dict[str, Any]:
        cost = self.problem.cost
        is_curved = (cost.effort > 0) & (cost.pieces == 0) & (not cost.signals[2].varies)
        return curvature.proximal_terms(self.problem, self.sizes, is_curved)


def _apply(matrices: Array, rows: Array) -> Array:
    """One matrix for each row, or one for all."""
    return np.asarray(
        rows @ matrices[0].T if len(matrices) == 1 else (matrices @ rows[:, :, None])[:, :, 0]
    )


def _linear_terms(forms: Array, size: int, parameters: Array) -> Array:
    """Of half a quadratic form in [so many variables; parameters]: the slope, and the constant."""
    both = _apply(forms[:, :, size:], parameters)
    both[:, size] = 0.5 * (both[:, size:] * parameters).sum(axis=1)
    return both[:, : size + 1]
