"""The optimal control problem."""

import copy
import dataclasses
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from controller.config.section import REQUIRED, Section
from controller.problem.angles import Angles
from controller.problem.autopilot import Autopilot
from controller.problem.budget import Budget
from controller.problem.constraints import LinearConstraint, read_target
from controller.problem.cost import Cost
from controller.problem.cruise import Cruise
from controller.problem.estimator import Estimation
from controller.problem.formulas import refuse_what_is_linear_only
from controller.problem.guarantee import Guarantee
from controller.problem.hold import Hold
from controller.problem.horizon import Horizon
from controller.problem.inputs import Inputs
from controller.problem.limits import read_limits
from controller.problem.model import MODEL_KEYS, read_model, read_outputs, read_units
from controller.problem.signals import files_of, read_signals, with_files_in
from controller.problem.simulation import Spread, read_scenario
from controller.problem.systems import system_keys
from controller.problem.track import Track
from messaging.errors import InputError, blaming
from messaging.payloads.topics import NAME_RULE, fits_a_topic
from plant.arrays import AnyArray, Array
from plant.models.linear import LinearModel
from plant.models.nonlinear import NonlinearModel
from plant.models.signal import Signal, instants

_SECTIONS = (
    "name model horizon signals start input cost track target limit guarantee hold cruise "
    "autopilot estimator budget simulation campaign"
)


class Problem:
    """A checked problem. The arguments are the sections of a problem file, as dictionaries::

        Problem(
            model={"A": [[0, 1], [0, 0]], "B": [[0], [1]]},  # or a python-control system
            horizon={"period": 0.1, "duration": 10},
            start={"state": [5, 0]},
            input={"lower": -1, "upper": 1},
            cost={"fuel": 1},
            target={"lower": 0, "upper": 0},
        )

    Where a file takes formulas in t, Python also takes a function of t, or a numpy array with
    one value per period along an extra first axis. Bad input raises `InputError`.
    """

    source = ""  # the file that it came from, for messages

    def __init__(self, /, **sections: Any) -> None:
        root = Section("", sections, _SECTIONS)
        self.name: str = root.raw("name", "plant")
        if not isinstance(self.name, str) or not fits_a_topic(self.name):
            raise root.error("name", NAME_RULE)
        self.horizon = horizon = Horizon.read(root)
        self.signals, written_signals = read_signals(root, horizon.period)
        root.signals = self.signals
        self.signal_files = files_of(root)  # which no output may overwrite
        written_model = system_keys(root.raw("model", REQUIRED))
        about_model = Section("model", written_model, MODEL_KEYS, self.signals)
        self.model = model = read_model(about_model, horizon)
        self.model_outputs = read_outputs(about_model, model.states, needed=False)
        self.state_names = about_model.names("states", model.states, "x")
        self.input_names = about_model.names("inputs", model.inputs, "u")
        named = self.state_names + self.input_names + self.signals.names
        self.units = read_units(about_model, named)
        variables = self.state_names + self.input_names
        refuse_what_is_linear_only(root, horizon, model)
        self.cost = Cost.read(root, horizon, model)
        self.track = Track.read(root, horizon, model, about_model)
        self.input = Inputs.read(root, model, horizon, self._quadratic_inputs())
        self.first_bounds = self.input.bounds(np.zeros(1))
        self._try_signals()

        section = root.section("start", "state input", REQUIRED)
        self.start = section.array("state", ((model.states, "state"),))
        idle = self.input.idle_at(0.0)
        self.start_input = section.array("input", ((model.inputs, "input"),), idle)
        self.target = read_target(root, model.states, model.inputs)
        self.limits, self._limit_schedule = read_limits(root, horizon, model, variables)
        self.limit_formulas = self._limit_schedule.formulas
        self.limit_at_start = self._limit_schedule.at_start  # whether each row has inputs in it
        self.is_nonlinear = isinstance(model, NonlinearModel) or bool(self.limit_formulas)
        self.angles = Angles.read(
            about_model, self.state_names, model, self.limits, self._limit_schedule.moving
        )
        if self.angles:
            self.target = dataclasses.replace(self.target, turn=self.angles.turns(self.target.H))
            self.start = self.start.copy()
            self.start[self.angles.places] += self.angles.into_range(self.start, 1e-9)
            self.limits = self.limits.wrapping(self.angles.turns(self.limits.H))
        self.guarantee = self.cruise = None
        if not self.is_nonlinear:
            self.guarantee = Guarantee.read(root, self.linear_model, self.limits)
        self.hold = Hold.read(root, horizon, self.target)
        if not self.is_nonlinear:
            self.cruise = Cruise.read(root, self.linear_model, self.target, self.hold)
        self.autopilot = Autopilot.read(root, model.inputs)
        if horizon.endless:
            self._check_endless()

        self.estimation = Estimation.read(root, model.states)
        self.disturbances = self.estimation.E.shape[1] if self.estimation else 0
        # The state, the estimated disturbances and, for an offset, a constant 1.
        self.planning_start = np.pad(self.start, (0, self.disturbances))
        if model.has_offset:
            self.planning_start = np.append(self.planning_start, 1.0)
        self.budget = Budget.read(root)
        self.scenario = read_scenario(
            root,
            horizon=horizon,
            model=model,
            variables=variables,
            C=self.estimation.C if self.estimation else np.eye(model.states),
            goal_size=self.goal_size,
            start=self.start,
            start_input=self.start_input,
            delay=self.input.delay,
            angles=self.angles,
        )
        self.spread = Spread.read(root, model.states)
        written = root.content | {"model": written_model, "signals": written_signals}
        self.sections = {key: _copied(written[key]) for key in _SECTIONS.split() if key in root}

    def _quadratic_inputs(self) -> AnyArray:
        """Whether each input has a quadratic cost, which keeps it finite without bounds."""
        effort = self.cost.weights(0, self.horizon.steps if self.cost.varies else 1)[2]
        if self.track:
            in_pieces = bool(self.cost.pieces) & effort.any(axis=0)
            return np.asarray(~in_pieces)
        return np.asarray(effort.all(axis=0) & (self.cost.pieces == 0))

    def _try_signals(self) -> None:
        """A formula that breaks down is best found now."""
        times = instants(self.horizon.period, 0, self.horizon.steps - 1)
        tracked = (self.track.reference, self.track.input) if self.track else ()
        model = self.model
        parts = (model.A, model.B, model.offset) if isinstance(model, LinearModel) else ()
        for signal in filter(None, (*parts, *tracked)):
            signal.sample(times[:: 1 + len(times) // 100])

    def _check_endless(self) -> None:
        given = {
            "track.terminal": self.track and self.track.terminal is not None,
            "target": len(self.target),
            "cost.terminal": self.cost.terminal.any(),
            "cost.fuel": not self.cost.signals[1].is_zero,
            "cost.pieces": self.cost.pieces,
            "horizon.slot": self.horizon.slot > 1,
        }
        for key in filter(given.get, given):
            raise InputError(
                f"{key}: cannot go with horizon.duration = inf; remove it, or end the horizon"
            )

    @cached_property
    def linear_model(self) -> LinearModel:
        """The model, for what cannot do with any other."""
        if not isinstance(self.model, LinearModel):
            raise InputError("model.dynamics: this needs a linear plant; give model.A and model.B")
        return self.model

    @cached_property
    def disturbed_model(self) -> LinearModel:
        model, estimation = self.linear_model, self.estimation
        return model.with_disturbance(estimation.E, estimation.memory) if estimation else model

    @cached_property
    def planning_model(self) -> LinearModel:
        model = self.disturbed_model
        return model.with_constant_state() if model.has_offset else model

    def need_linear(self, purpose: str) -> None:
        if self.is_nonlinear:
            key = "limit.formula" if isinstance(self.model, LinearModel) else "model.dynamics"
            with blaming(self.source):
                raise InputError(f"{key}: {purpose} needs a linear problem; use A, B and H")

    @property
    def recedes(self) -> bool:
        """Whether the horizon moves on with every period, and no target is ever due."""
        return self.horizon.recedes

    @property
    def goal_size(self) -> int:
        """A goal sets the reference of [track], or else the target."""
        return len(self.track.C) if self.track else len(self.target)

    @property
    def limits_vary(self) -> bool:
        return self._limit_schedule.lower.varies or self._limit_schedule.upper.varies

    @property
    def limit_signals(self) -> tuple[Signal, Signal]:
        """The lower and the upper bounds of all the limits' rows."""
        return self._limit_schedule.lower, self._limit_schedule.upper

    def limit_bounds(self, first: int, count: int) -> tuple[Array, Array]:
        """For `count` periods from `first`: as each starts for a row with u, else as it ends."""
        return self._limit_schedule.bounds(first, count)

    def limit_values(self, x: Array, u: Array) -> Array:
        """Of each row, in each period. `x` has one more row than `u`."""
        return self._limit_schedule.values(self.limits, x, u, 0)

    def limit_misses(self, x: Array, u: Array, first: int = 0) -> Array:
        """For each period from `first`, how far each row lies above its bounds, or (negative)
        below them."""
        return self._limit_schedule.misses(self.limits, x, u, first)

    def worst_limit_misses(
        self, x: Array, u: Array, of_x: Array, of_u: Array
    ) -> list[tuple[int, int, float]]:
        """The row, the instant and the miss, for each row that misses by more than it changes
        with each variable off by so much."""
        misses = self.limit_misses(x, u)
        rounding = self._limit_schedule.changes(self.limits, x, u, of_x, of_u)
        misses = np.where(np.abs(misses) > rounding, misses, 0.0)
        return [
            (row, k if self.limit_at_start[row] else k + 1, float(misses[k, row]))
            for row, k in enumerate(np.abs(misses).argmax(axis=0).tolist())
            if misses[k, row]
        ]

    @property
    def grades_long_legs(self) -> bool:
        """Whether far slots may grow, so that a step costs the same however far off the goal is."""
        if self.horizon.slot == 1:
            return False
        varies = self.planning_model.varies or self.input.vary or self.cost.varies
        return not (varies or self.limits_vary)

    def replace(self, /, **sections: Any) -> "Problem":
        """A copy with some keys changed, as in `replace(horizon={"period": 0.02})`.

        None removes a key or a whole section.
        """
        merged = dict(self.sections)
        for name, change in sections.items():
            if isinstance(change, Mapping) and isinstance(merged.get(name), Mapping):
                changed = {str(key).lower() for key in change}
                kept = {k: v for k, v in merged[name].items() if k.lower() not in changed}
                change = {**kept, **change}
            merged[name] = change
        problem = _built(merged, self.source)
        problem.signal_files += self.signal_files
        return problem

    @property
    def allows_missing(self) -> bool:
        return self.estimation is not None and self.estimation.missing

    def target_from(
        self, x: Array, target: LinearConstraint | None = None, margin: float = 0.0
    ) -> LinearConstraint:
        """This target or the problem's own, with its angles the short way round from x."""
        target = self.target if target is None else target
        return self.angles.nearest(target, x, margin) if self.angles else target

    @property
    def measurement_names(self) -> tuple[str, ...]:
        """A measurement of one state has that state's name; any other is y1, y2 and so on."""
        return tuple(
            self.state_names[int(np.argmax(row))]
            if np.abs(row).sum() == row.max() == 1
            else f"y{k}"
            for k, row in enumerate(self.scenario.C, 1)
        )

    def describe_row(self, row: Any) -> str:
        """A row of H in words, such as "x1 - 2 x3"."""
        return _in_words(row, self.state_names)

    def describe_limit(self, row: int) -> str:
        """A limit's row, counted from 0, in words such as "x1 + 2 u1"."""
        if row in self.limit_formulas:
            return " ".join(self.limit_formulas[row].text.split())
        weights = np.append(self.limits.H[row], self.limits.D[row])
        return _in_words(weights, self.state_names + self.input_names)


def _in_words(weights: Any, names: tuple[str, ...]) -> str:
    terms = [
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):g} '}{name}"
        for weight, name in zip(weights, names, strict=True)
        if weight
    ]
    return " ".join(terms).removeprefix("+ ") or "0"


def from_sections(sections: Mapping[str, Any], source: str) -> Problem:
    """Of the file `source`, beside which its signals' files are looked for."""
    return _built(with_files_in(Path(source).parent, sections), source)


def _built(sections: Mapping[str, Any], source: str) -> Problem:
    with blaming(source):
        problem = Problem(**sections)
    problem.source = source
    return problem


def _copied(content: Any) -> Any:
    """So that the caller's later edits do not reach `replace`."""
    if isinstance(content, Mapping):
        return {key: _copied(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [_copied(item) for item in content]
    return copy.copy(content) if isinstance(content, np.ndarray) else content
