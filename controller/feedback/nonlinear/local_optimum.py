"""A nonlinear problem's open-loop plan, and its residuals."""

import functools
import math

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


class LocalOptimum:
    def __init__(self, problem: Problem) -> None:
        self._problem, solver = problem, NonlinearHorizon(problem, once=True).solver
        self.pivots = solver.solve_or_raise(0)[2]
        self.outcome, self.cost, more = solver.converge()
        self.pivots += more
        p, kinds = solver.program, solver.transcription.kinds
        if self.outcome > RELAXED:
            raise OporaError(
                "no plan converged from any start; smooth the formulas' jumps and corners, limit "
                "the states to where the model holds, or add some cost.effort"
            )
        self.x, self.u = solver.plan
        y = -p.rows.y[p.first : p.last + 1] + 0.0
        self.multipliers, of_limits = y[-1, kinds["target"]], y[:, kinds["limit"]]
        self.limit_multipliers = np.where(problem.limit_at_start, of_limits[:-1], of_limits[1:])
        self.stationarity = p.progress.remaining
        if self.outcome == OPTIMAL:
            self._confirm(p.span[: p.states])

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
        return np.abs(ends - x[1:])

    def _confirm(self, spans: Array) -> None:
        """The solver's integrator may have missed a narrow feature of the formulas."""
        if (is_off := self._defects > _LARGEST_DEFECT * spans).any():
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
