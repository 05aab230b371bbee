"""A nonlinear problem's open-loop plan, and its residuals."""

import functools
import math
from itertools import pairwise

import numpy as np

from controller.feedback.nonlinear.nonlinear_horizon import NonlinearHorizon
from controller.problem.problem import Problem
from controller.solvers.dual.program import OPTIMAL, RELAXED
from messaging.errors import OporaError
from plant.arrays import Array
from plant.models.linear import LinearModel
from plant.models.signal import Signal, instants
from plant.simulation.nonlinear_motion import NonlinearMotion

_LARGEST_DEFECT = 1e-3  # of a state's range in the plan
_PARTS, _MOST_RETRIED = 64, 50


class LocalOptimum:
    def __init__(self, problem: Problem) -> None:
        self._problem, solver = problem, NonlinearHorizon(problem, once=True).solver
        self.pivots = solver.solve_or_raise(0, thorough=True)[2]
        self.outcome, self.cost, more = solver.converge()
        self.pivots += more
        p, kinds = solver.program, solver.transcription.kinds
        if self.outcome > RELAXED:
            raise OporaError(
                "no plan converged from any start; look for limits that conflict, smooth the "
                "formulas' jumps and corners, limit the states to where the model holds, or add "
                "some cost.effort"
            )
        self.x, self.u = solver.plan
        y = -p.rows.y[p.first : p.last + 1] + 0.0
        self.multipliers, of_limits = y[-1, kinds["target"]], y[:, kinds["limit"]]
        self.limit_multipliers = np.where(problem.limit_at_start, of_limits[:-1], of_limits[1:])
        self.stationarity = p.progress.remaining
        self._spans = p.span[: p.states]
        if self.outcome == OPTIMAL:
            self._confirm()

    def defect(self) -> float:
        """How far a period ends from the plan's next state, by the simulator's own integrator."""
        return float(self._defects.max())

    @functools.cached_property
    def _defects(self) -> Array:
        model, x, u = self._problem.model, self.x, self.u
        times = instants(model.period, 0, len(u))
        if isinstance(model, LinearModel):
            F, G = model.transitions(times)
            ends = (F @ x[:-1, :, None] + G @ u[:, :, None])[:, :, 0] + model.drift(times)
        else:
            motion = NonlinearMotion(model, Signal("", np.zeros(model.states)))
            ends = np.array(list(map(motion.advance, x, u, times[:-1], times[1:])))
            is_off = (np.abs(ends - x[1:]) > 1e-6 * self._spans).any(axis=1)
            for k in np.flatnonzero(is_off)[: 0 if model.discrete else _MOST_RETRIED]:
                ends[k] = x[k]  # again in short parts, as it may have passed over something
                for start, stop in pairwise(np.linspace(times[k], times[k + 1], _PARTS + 1)):
                    ends[k] = motion.advance(ends[k], u[k], start, stop)
        return np.abs(ends - x[1:])

    def _confirm(self) -> None:
        """The solver's integrator may have missed a narrow feature of the formulas."""
        if (is_off := self._defects > _LARGEST_DEFECT * self._spans).any():
            k, state = np.argwhere(is_off)[0]
            raise OporaError(
                f"model.dynamics: a second integrator ends {self._defects[k, state]:.3g} from the "
                f"plan's {self._problem.state_names[state]} in the period from "
                f"t = {k * self._problem.horizon.period:.6g}; smooth what is sharp there, or "
                "shorten horizon.period"
            )

    def gap(self) -> float:
        """Nothing proves that no better plan lies elsewhere."""
        return math.nan
