"""The [model] section."""

import contextlib
import math
from collections.abc import Mapping

import numpy as np

from controller.config.section import REQUIRED, Section
from controller.problem.formulas import read_formulas, variable_names
from controller.problem.horizon import Horizon
from messaging.errors import InputError
from plant.arrays import Array
from plant.models.linear import LinearModel
from plant.models.nonlinear import Model, NonlinearModel
from plant.models.signal import Signal

MOST_STATES = MOST_INPUTS = 200
MODEL_KEYS = "A B dynamics offset discrete C D dt states inputs units angles"
_MOST_VARIABLES = f"the limits are {MOST_STATES} states and {MOST_INPUTS} inputs"
_LONGEST_UNIT = 24


def read_model(section: Section, horizon: Horizon) -> Model:
    if "dynamics" not in section:
        return _read_linear(section, horizon)
    states, inputs = variable_names(section)
    discrete = _is_discrete(section, horizon.period)
    if len(states) > MOST_STATES or len(inputs) > MOST_INPUTS:
        raise section.error("states", _MOST_VARIABLES)
    return _read_nonlinear(section, states, inputs, horizon, discrete)


def read_true_model(
    section: Section, horizon: Horizon, like: Model, variables: tuple[str, ...]
) -> Model:
    """A variant of the controller's model, in which any part may be left out."""
    if "dynamics" in section:
        states, inputs = variables[: like.states], variables[like.states :]
        return _read_nonlinear(section, states, inputs, horizon, like.discrete)
    if isinstance(like, LinearModel):
        return _read_linear(section, horizon, like)
    _refuse_matrices(section)
    return like


def _read_nonlinear(
    section: Section,
    states: tuple[str, ...],
    inputs: tuple[str, ...],
    horizon: Horizon,
    discrete: bool,
) -> NonlinearModel:
    _refuse_matrices(section)
    formulas = read_formulas(section, "dynamics", states + inputs)
    if len(formulas) != len(states):
        raise section.error(
            "dynamics", f"has {len(formulas)} formulas; give {len(states)}, one per state"
        )
    return NonlinearModel(section.path("dynamics"), formulas, len(inputs), horizon.period, discrete)


def _refuse_matrices(section: Section) -> None:
    for key in filter(section.__contains__, ("A", "B", "offset")):
        raise section.error(
            key, f"cannot go with formulas for the plant; write it into {section.path('dynamics')}"
        )


def _read_linear(
    section: Section, horizon: Horizon, like: LinearModel | None = None
) -> LinearModel:
    def matrix(key: str, rows: int | None, columns: int | None, per: str) -> Signal:
        if like and key not in section:
            return like.A if key == "A" else like.B
        shape = ((rows, "state"), (columns, per))
        return section.signal(key, shape, horizon.period, horizon.array_length, REQUIRED)

    known = like.states if like else None
    A = matrix("A", known, known, "state")
    if A.shape[0] != A.shape[1]:
        raise section.error("A", f"is {A.shape[0]} by {A.shape[1]}; it must be square")
    B = matrix("B", A.shape[0], like.inputs if like else None, "input")
    if A.shape[0] > MOST_STATES or B.shape[1] > MOST_INPUTS:
        raise section.error("B", _MOST_VARIABLES)
    per_state = ((A.shape[0], "state"),)
    offset = section.signal("offset", per_state, horizon.period, horizon.array_length, 0.0)
    if like and "offset" not in section:
        offset = like.offset
    discrete = like.discrete if like else _is_discrete(section, horizon.period)
    return LinearModel(A, B, offset, horizon.period, discrete)


def _is_discrete(section: Section, period: float) -> bool:
    discrete, dt = section.flag("discrete"), section.positive("dt", period)
    if "dt" in section and not discrete:
        raise section.error("dt", "is for a discrete-time model; add `discrete = true`")
    if not math.isclose(dt, period, rel_tol=1e-9):
        raise InputError(
            f"horizon.period: is {period:.10g}, but the discrete-time model has dt = {dt:.10g}; "
            f"use {dt:.10g}, or sample the system anew"
        )
    return discrete


def read_outputs(section: Section, states: int, needed: bool) -> Array | None:
    """A system's C. Only [track] needs it, so nothing else fails for one that does not fit."""
    if "C" in section:
        with contextlib.nullcontext() if needed else contextlib.suppress(InputError):
            return section.array("C", ((None, "output"), (states, "state")))
    return None


def refuse_feedthrough(section: Section, outputs: int, inputs: int) -> None:
    shape = ((outputs, "output"), (inputs, "input"))
    if section.array("D", shape, np.zeros((outputs, inputs))).any():
        raise section.error(
            "D",
            "is not zero, and [track] follows outputs C x alone; give track.C, or put a fast lag "
            "before the input so that D is zero",
        )


def read_units(section: Section, names: tuple[str, ...]) -> dict[str, str]:
    content, units = section.raw("units", {}), {}
    if not isinstance(content, Mapping):
        raise section.error("units", f'must give units by name, as in {{ {names[0]} = "m/s" }}')
    known = {name.lower(): name for name in names} | {name: name for name in names}
    for written, unit in content.items():
        name = known.get(written) or known.get(str(written).strip().lower())
        if name is None:
            raise section.error(
                "units",
                f"{written!r:.40} is no state, input or signal; use {', '.join(names[:12])}",
            )
        if not (isinstance(unit, str) and unit.isprintable() and len(unit) <= _LONGEST_UNIT):
            raise section.error(
                f"units.{name}", f"must be up to {_LONGEST_UNIT} characters, in quotes"
            )
        units[name] = unit
    return units
