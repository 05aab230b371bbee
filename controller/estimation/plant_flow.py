"""Where a nonlinear plant goes from a state, with the derivatives of that."""

import numpy as np

from controller.problem.plant_graph import PlantGraph, sample_signals
from controller.problem.problem import Problem
from controller.problem.time_breaks import TimeBreaks
from controller.solvers.jit.compiler import entry
from controller.solvers.nonlinear.runge_kutta import (
    Integrator,
    RightSide,
    follow_flow,
    initialise,
    integrator_lengths,
    jacobian_entries,
)
from controller.solvers.nonlinear.tape import record
from plant.arrays import Array
from plant.models.expression import Graph

_RESOLUTION = 1e-6  # of a level under a root


class PlantFlow:
    """Its states are the plant's and then the estimated disturbances. `origin` and `u` have a
    column for each of eight plants that are moved at once."""

    def __init__(self, problem: Problem) -> None:
        self._problem, model, graph = problem, problem.model, Graph()
        x, d = graph.new_variables(model.states), graph.new_variables(problem.disturbances)
        u, time = graph.new_variables(model.inputs), graph.variable()
        resolutions = graph.new_variables(len(x + u))
        plant = PlantGraph(problem, x + u, d, time, resolutions)
        slopes = plant.slopes
        if problem.estimation:
            memory = problem.estimation.memory
            fading = np.exp(-model.period / memory) if model.discrete else -1 / memory
            slopes = slopes + [rate * one for rate, one in zip(fading.tolist(), d, strict=True)]
        rows, columns, entries = jacobian_entries(slopes, x + d + u)
        (tape,) = record(graph, [*x, *d, time], slopes + entries)
        self._states, self._known = len(slopes), plant.known.first
        self._time = self._states + len(u)
        self._breaks = TimeBreaks(model)
        dynamics = RightSide(
            tape=tape,
            row=rows,
            column=columns,
            states=self._states,
            inputs=len(u),
            time=self._time,
            discrete=model.discrete,
            breaks=self._breaks.times,
        )
        self.integrator = initialise(
            Integrator.allocate(integrator_lengths(dynamics), dynamics=dynamics)
        )
        self._registers = tape.registers
        entry(follow_flow)

    def set_accuracy(self, sizes: Array, share: float) -> None:
        """`sizes` are of the plant's states and inputs."""
        own = self._problem.model.states
        self.integrator.tolerance[:] = np.inf
        self.integrator.tolerance[:own], self.integrator.relative = share * sizes[:own], share
        self._registers[self._time + 1 : self._known] = _RESOLUTION * sizes[:, None]

    def advance(self, x: Array, u: Array, start: float, seconds: float) -> Array:
        """Within one period. `x` and `u` have one column or eight. Gives [state, its value and
        then its derivatives, column], where a column that could not be followed is NaN."""
        g = self.integrator
        g.origin[:, 0], self._registers[self._states : self._time] = x, u
        if signals := len(self._problem.signals):
            known = sample_signals(self._problem, np.array([start]))
            self._registers[self._known : self._known + signals] = known.T
        if len(self._breaks.times):
            self._breaks.find(np.array([start, start + seconds]))
        if entry(follow_flow)(g.address, start, seconds):
            g.flow[:, :, g.outcome > 0] = np.nan
            g.first_share[:] = 1.0
        return g.flow
