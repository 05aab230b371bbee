"""Plans to start the iteration from. A nonlinear problem may have several local optima."""

import contextlib
from typing import NamedTuple

import numpy as np

from controller.estimation.plant_flow import PlantFlow
from controller.feedback.nonlinear.program_builder import curved_inputs
from controller.problem.problem import Problem
from controller.solvers.jit.lanes import LANES
from messaging.errors import InputError
from plant.arrays import Array

_PROBED_PERIODS = 10
_NOMINAL_BOUNDS = 1e4  # times the inputs seen: bounds so wide say nothing of an input's size
_STILL_RISING = 1.6  # in one period
_MOST_SUBSTEPS = 3000  # of one motion, beyond one for each period
_KNOTS = 5
_FARTHEST = 30.0  # reaches, past which a random plan is stopped
_NUDGE = 0.03


class Guess(NamedTuple):
    x: Array
    u: Array  # one row fewer


class FirstGuesses:
    """All is seeded, so that a replay makes the same guesses."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._flow = problem, PlantFlow(problem)
        self._random = np.random.default_rng(0)

    def sizes(self, state: Array, period: int, plan: Guess) -> Array:
        """How far the states move along this plan or under the inputs; then the inputs' own."""
        problem = self._problem
        seen = np.maximum(np.abs(plan.u).max(axis=0), 1.0)
        lower, upper = (bound[0] for bound in problem.first_bounds)
        is_nominal = curved_inputs(problem) & (upper - lower > _NOMINAL_BOUNDS * seen)
        inputs = np.where(is_nominal, seen, problem.input.scale)
        signs = np.random.default_rng(0).uniform(-1, 1, (len(inputs), LANES))
        signs[:, :2] = 1, -1
        u = np.clip(plan.u[0][:, None] + inputs[:, None] * signs, lower[:, None], upper[:, None])
        plain = np.where(np.abs(plan.x[0]) > 0, np.abs(plan.x[0]), 1.0)
        self._flow.set_accuracy(np.append(plain, inputs), 1e-4)
        short = max(min(_PROBED_PERIODS, len(plan.u)), len(plan.u) // 10)
        moved = self._probe(state, u, short, period)
        states, is_unreached = moved[-1], moved[-1] > _STILL_RISING * moved[-2]
        if is_unreached.any() and short >= _PROBED_PERIODS:  # far down a chain of states
            later = self._probe(state, u, min(len(plan.u), 5 * short), period)[-1]
            states = np.where(is_unreached, later, states)
        states = np.maximum(states, np.ptp(plan.x, axis=0))
        states = np.where(
            states > 1e-12 * plain, np.maximum(states, 1e-6 * np.abs(plan.x[0])), plain
        )
        return np.append(states, inputs)

    def at_rest(self, state: Array, previous: Array, stages: int) -> Guess:
        x = state[: self._problem.model.states]
        return Guess(np.tile(x, (stages + 1, 1)), np.tile(previous, (stages, 1)))

    def straight(self, rest: Guess, rows: Array, wanted: Array, sizes: Array) -> Guess:
        """Along a line to where `rows` times the state is `wanted`, with the inputs mid-range."""
        x, n = rest.x[0], rest.x.shape[1]
        way = sizes[:n] * np.linalg.lstsq(rows * sizes[:n], wanted - rows @ x)[0]
        middle = self._middle(rest.u[0], sizes[n:])
        return Guess(np.linspace(x, x + way, len(rest.x)), np.tile(middle, (len(rest.u), 1)))

    def wandering(self, rest: Guess, state: Array, period: int, sizes: Array) -> list[Guess]:
        """Eight motions under random inputs."""
        n, (lower, upper) = rest.x.shape[1], self._problem.first_bounds
        middle, waves = self._middle(rest.u[0], sizes[n:]), self._waves(len(rest.u), len(sizes) - n)
        waves[:, :, 0] = 0.0
        u = np.clip(middle[:, None] + sizes[n:, None] * waves, lower.T, upper.T)
        self._flow.set_accuracy(sizes, 1e-4)
        x = self._roll_out(state, u, period, _FARTHEST * sizes[:n])
        return [Guess(x[:, :, lane], u[:, :, lane]) for lane in range(LANES)]

    def nudged(self, plan: Guess, sizes: Array) -> Guess:
        """Off a saddle, such as that of a car that heads for the very middle of an obstacle."""
        n, waves = plan.x.shape[1], _NUDGE * sizes * self._waves(len(plan.x), len(sizes))[:, :, 0]
        return Guess(plan.x + waves[:, :n], plan.u + waves[:-1, n:])

    def _probe(self, state: Array, u: Array, periods: int, period: int) -> Array:
        """How far each state has usually moved by each instant, under these constant inputs."""
        n = self._problem.model.states
        x = self._roll_out(state, np.tile(u, (periods, 1, 1)), period, np.full(n, np.inf))
        return np.median(np.maximum.accumulate(np.abs(x - x[0])), axis=2)

    def _middle(self, u: Array, sizes: Array) -> Array:
        lower, upper = (bound[0] for bound in self._problem.first_bounds)
        room = np.minimum(sizes, (upper - lower) / 2)
        return np.clip(u, lower + room, upper - room)

    def _waves(self, length: int, count: int) -> Array:
        """[instant, quantity, lane], between -1 and 1."""
        knots = self._random.uniform(-1, 1, (_KNOTS, count, LANES))
        places = np.linspace(0, _KNOTS - 1, length)
        weights = np.maximum(1 - np.abs(places[:, None] - np.arange(_KNOTS)), 0.0)
        return np.tensordot(weights, knots, 1)

    def _roll_out(self, state: Array, u: Array, period: int, farthest: Array) -> Array:
        """[instant, state, lane]. A motion that cannot be followed stays where it is."""
        n, seconds = len(farthest), self._problem.horizon.period
        now = np.tile(state[: n + self._problem.disturbances, None], LANES)
        x, substeps = np.tile(now[:n], (len(u) + 1, 1, 1)), 0
        with contextlib.suppress(InputError):  # a signal may break down
            for k, held in enumerate(u):
                end = self._flow.advance(now, held, (period + k) * seconds, seconds)[:, 0]
                is_near = (np.abs(end[:n] - x[0]) <= np.minimum(farthest, 1e50)[:, None]).all(
                    axis=0
                )
                now = np.where(is_near, end, now)
                x[k + 1] = now[:n]
                substeps += self._flow.integrator.substeps - 1
                if substeps > _MOST_SUBSTEPS:
                    x[k + 1 :] = now[:n]
                    break
        return x
