"""What a nonlinear plan knows ahead, sampled for the solver."""

import math

import numpy as np

from controller.feedback.grid import NEVER
from controller.feedback.nonlinear.stage_cost import free_turns
from controller.feedback.nonlinear.transcription import Transcription, fuel_inputs
from controller.feedback.settling import settled_period
from controller.problem.constraints import LinearConstraint, whole_turns
from controller.problem.plant_graph import sample_signals
from controller.problem.problem import Problem
from controller.solvers.nonlinear.nonlinear_program import Schedule
from messaging.errors import InputError
from plant.arrays import Array
from plant.models.signal import Signal, instants

SAMPLED_AHEAD = 512  # periods beyond the horizon, at one time


class KnownAhead:
    """A goal replaces `reference` or `target`."""

    def __init__(self, problem: Problem, transcription: Transcription) -> None:
        self._problem, self._transcription = problem, transcription
        self.reference = problem.track.reference if problem.track else None
        self.target: LinearConstraint = problem.target

    def new_schedule(self, stages: int) -> Schedule:
        problem, rows = self._problem, stages + 1 + SAMPLED_AHEAD
        kinds = len(self._transcription.formulas.rank)
        memory = problem.estimation.memory if problem.estimation else np.zeros(0)
        return Schedule(
            period=problem.horizon.period,
            known=np.zeros((rows, self._transcription.known_columns)),
            lower=np.zeros((rows, kinds)),
            upper=np.zeros((rows, kinds)),
            price=np.zeros((rows, kinds)),
            fading=np.exp(-problem.horizon.period / memory),
        )

    def load(self, schedule: Schedule, period: int, stages: int, recedes: bool) -> int:
        """Returns the period at which it must be loaded again. An `InputError` changes nothing."""
        needed, varying = stages + 1, max(self._settled(period) - period, 0) + 2
        count = min(varying, needed + SAMPLED_AHEAD * recedes)
        try:
            tables = self._sample(period, count)
        except InputError:  # perhaps only beyond the horizon
            if count <= needed:
                raise
            tables = self._sample(period, count := needed)
        for name, table in tables.items():
            getattr(schedule, name)[:count] = table
        schedule.first, schedule.filled = period, count
        return period + count - needed + 1 if recedes and count < varying else NEVER

    def references(self, times: Array) -> Array:
        """An angle that cannot go round gets its reference within its range."""
        problem, track, angles = self._problem, self._problem.track, self._problem.angles
        assert track and self.reference
        wanted, turns = self.reference.sample(times), angles.turns(track.C)
        for row in np.flatnonzero(turns != free_turns(problem)):
            weights = track.C[row, angles.places]
            if np.count_nonzero(track.C[row]) == 1:
                which = int(np.flatnonzero(weights)[0])
                ends = np.sort(
                    weights[which] * np.array([angles.lowest[which], angles.highest[which]])
                )
                wanted[:, row] += whole_turns(wanted[:, row], ends[0], ends[1], turns[row], 1e-9)
        return wanted

    def _settled(self, period: int) -> int:
        if len(self._transcription.breaks.times):
            return NEVER
        problem, track = self._problem, self._problem.track
        signals: list[Signal | None] = [
            *(problem.input.lower, problem.input.upper, *problem.limit_signals),
            *(*problem.cost.signals, self.reference, track.input if track else None),
            problem.linear_model.offset if self._transcription.has_cost_to_go else None,
        ]
        settled = settled_period([one for one in signals if one], problem.horizon, period)
        for name in problem.signals.names:
            time = problem.signals.settles_at(name)
            if time is None:
                return NEVER
            settled = max(settled, math.ceil(min(time / problem.horizon.period, NEVER)))
        return settled

    def _sample(self, period: int, count: int) -> dict[str, Array]:
        """The last node has no period of its own, so what belongs to one is not read for it."""
        problem, track, kinds = self._problem, self._problem.track, self._transcription.kinds
        seconds = problem.horizon.period
        times = instants(seconds, period, period + count - 1)

        def per_node(table: Array) -> Array:
            return np.vstack([table, table[-1:]])

        linear, fuel, effort = map(per_node, problem.cost.weights(period, count - 1))
        known = [sample_signals(problem, times), *(linear, effort) * problem.cost.varies]
        if track:
            known.append(self.references(times))
            known += [per_node(track.input.sample(times[:-1]))] if track.input else []
        if self._transcription.has_cost_to_go:
            known.append(per_node(problem.linear_model.drift(times)))
        lower, upper, price = np.zeros((3, count, len(self._transcription.formulas.rank)))
        price[:, kinds["fuel"]] = seconds * fuel[:, fuel_inputs(problem)]
        least, most = map(per_node, problem.input.bounds(times[:-1]))
        lower[:, kinds["bound"]], upper[:, kinds["bound"]] = least, most
        change = seconds * problem.input.rate[np.isfinite(problem.input.rate)]
        lower[:, kinds["rate"]], upper[:, kinds["rate"]] = -change, change
        for table, bounds in zip(
            (lower, upper), problem.limit_bounds(period, count - 1), strict=True
        ):
            at_end = np.vstack([bounds[:1], bounds])
            table[:, kinds["limit"]] = np.where(problem.limit_at_start, per_node(bounds), at_end)
        price[:, kinds["limit"]] = seconds * problem.limits.penalty
        upper[:, kinds["level"]] = math.inf
        lower[:, kinds["target"]], upper[:, kinds["target"]] = self.target.lower, self.target.upper
        price[:, kinds["target"]] = self.target.penalty
        self._transcription.breaks.find(times)  # last, as nothing may fail after it
        return {"known": np.hstack(known), "lower": lower, "upper": upper, "price": price}
