"""The cost of one node of a nonlinear plan, but for fuel, which is a row."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.feedback.quadratic.tracking_weights import TrackingWeights
from controller.problem.plant_graph import KnownColumns
from controller.problem.problem import Problem
from messaging.errors import InputError
from plant.arrays import Array
from plant.models.expression import Expression
from plant.models.linear import LinearModel
from plant.models.operations import Operation


class NodeVariables(NamedTuple):
    x: list[Expression]
    u: list[Expression]
    before: list[Expression]  # the input of the period before, if anything needs it
    d: list[Expression]
    pull: list[Expression]  # the steady input
    running: Expression  # 1 at each node but the last
    reached: Expression  # 1 at each node but the first


class StageCost:
    """It adds known columns in this order: the weights of input and effort if any weight varies,
    the reference, track.input, and a linear plant's drift if `has_cost_to_go`."""

    def __init__(self, problem: Problem, node: NodeVariables, known: KnownColumns) -> None:
        self._problem, self._node, self._known = problem, node, known
        self._graph = graph = node.running.graph
        cost, track, period = problem.cost, problem.track, problem.horizon.period
        linear, effort = (
            known.add(len(node.u)) if cost.varies else map(graph.of, weights)
            for weights in (cost.input, cost.effort)
        )
        paid = graph.total(
            price * u + weight * (u * u)
            for price, weight, u in zip(linear, effort, node.u, strict=True)
        )
        last = 1.0 - node.running
        self.total = period * node.running * paid + last * graph.weighted(cost.terminal, node.x)
        self.reference_at = known.count
        self.has_cost_to_go = bool(
            track and track.terminal is None and isinstance(problem.model, LinearModel)
        )
        if track:
            self.total += self._tracking()

    def _tracking(self) -> Expression:
        problem, node, track = self._problem, self._node, self._problem.track
        assert track
        errors = []
        for row, wanted, turn in zip(
            track.C, self._known.add(len(track.C)), free_turns(problem).tolist(), strict=True
        ):
            error = self._graph.weighted(row, node.x) - wanted
            errors.append(
                error - turn * (error / turn + 0.5).through(Operation.FLOOR) if turn else error
            )
        pull = self._known.add(len(node.u)) if track.input else node.pull
        of_inputs = self._form(track.R, [u - to for u, to in zip(node.u, pull, strict=True)])
        if track.S.any():
            changes = [u - before for u, before in zip(node.u, node.before, strict=True)]
            of_inputs += self._form(track.S, changes)
        last, period = 1.0 - node.running, problem.horizon.period
        total = node.running * of_inputs + node.reached * self._form(track.Q, errors)
        if track.terminal is not None:
            total += last * self._form(track.terminal - track.Q, errors)
        elif self.has_cost_to_go:
            total += last * self._cost_to_go(errors, pull) / period
        return period * total

    def _cost_to_go(self, errors: list[Expression], pull: list[Expression]) -> Expression:
        """A linear plant keeps its Riccati cost to go. The disturbance counts as drift."""
        problem, node, graph = self._problem, self._node, self._graph
        assert problem.track
        if problem.linear_model.varies:
            raise InputError(
                "track.terminal: missing; a plant that varies needs it beside limit.formula"
            )
        n, times = problem.model.states, np.array([0.0, problem.horizon.period])
        (F,), (G,) = problem.disturbed_model.transitions(times)
        weights = TrackingWeights(
            problem, F[:n, :n], G[:n], np.zeros(len(pull)), n + len(node.before)
        )
        drift = [
            own + graph.weighted(row, node.d)
            for own, row in zip(self._known.add(n), F[:n, n:], strict=True)
        ]
        reference = [
            graph.weighted(row, node.x) - error
            for row, error in zip(problem.track.C, errors, strict=True)
        ]
        parts = [*node.x, *node.before, *drift, *reference, *pull]
        return 0.5 * self._form(weights.final[: len(parts), : len(parts)], parts)

    def _form(self, weight: Array, values: Sequence[Expression]) -> Expression:
        graph = self._graph
        return graph.total(
            value * graph.weighted(row, values) for row, value in zip(weight, values, strict=True)
        )


def free_turns(problem: Problem) -> Array:
    """The turn at which each output's error wraps. Zero for an angle that limits keep from going
    round: its reference is brought into its range instead."""
    assert problem.track
    angles, C = problem.angles, problem.track.C
    is_held = np.isfinite(angles.highest - angles.lowest)
    return np.where(C[:, angles.places[is_held]].any(axis=1), 0.0, angles.turns(C))
