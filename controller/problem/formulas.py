"""Formulas in the states and inputs: `model.dynamics` and `limit.formula`."""

import numbers
from collections.abc import Mapping

import numpy as np

from controller.config.section import REQUIRED, Section
from controller.problem.horizon import Horizon
from messaging.errors import InputError
from plant.models.nonlinear import Model, NonlinearModel
from plant.models.state_formula import StateFormula

MOST_NONLINEAR_PERIODS = 5000


def variable_names(section: Section) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Of the states and the inputs of a model that has `dynamics`."""
    states, inputs = section.raw("states", section.raw("dynamics")), section.raw("inputs", REQUIRED)
    counts = [len(names) if isinstance(names, list | tuple) else 1 for names in (states, inputs)]
    return (
        section.names("states", max(counts[0], 1), "x"),
        section.names("inputs", max(counts[1], 1), "u"),
    )


def read_formulas(
    section: Section, key: str, variables: tuple[str, ...]
) -> tuple[StateFormula, ...]:
    """One formula or a list of them, in which a number may stand too."""
    assert section.signals is not None
    taken = {"t", *section.signals.names}
    for name in variables:
        if name in taken:
            raise section.error(
                key, f"{name!r} names two of: the time, a state, an input, a signal; rename one"
            )
        taken.add(name)
    content, formulas = section.raw(key), []
    if isinstance(content, Mapping):
        raise section.error(key, 'must be a list of formulas, as in ["v", "u - v"], and no table')
    is_list = isinstance(content, list | tuple) and len(content) > 0
    for place, text in enumerate(content if is_list else [content], 1):
        where = f"entry {place}: " if is_list else ""
        if isinstance(text, numbers.Real) and not isinstance(text, bool | np.bool_):
            text = str(text)
        if not isinstance(text, str):
            raise section.error(key, f'{where}must be a formula in quotes, as in "-{variables[0]}"')
        try:
            formulas.append(StateFormula(text, variables, section.signals))
        except InputError as error:
            raise section.error(key, f"{where}{error}") from None
    return tuple(formulas)


def refuse_what_is_linear_only(root: Section, horizon: Horizon, model: Model) -> None:
    if isinstance(model, NonlinearModel):
        cause = "model.dynamics"
    elif _has_key(root.raw("limit"), "formula"):
        cause = "limit.formula"
    else:
        return
    mends = {
        "horizon.duration": horizon.endless and "give a finite one in place of inf",
        "horizon.slot": horizon.slot > 1 and "remove it",
        "cost.pieces": _has_key(root.raw("cost"), "pieces") and "remove it, and u^2 is exact",
        "hold": "hold" in root and "target" in root and "to stay at a goal, use [track]",
        "guarantee": "guarantee" in root and "remove it, and narrow the limits by a margin",
        "cruise": "cruise" in root and "remove it",
    }
    for key in filter(mends.get, mends):
        raise InputError(f"{key}: cannot go with {cause}; {mends[key]}")
    if horizon.steps > MOST_NONLINEAR_PERIODS:
        raise InputError(
            f"horizon.duration: is {horizon.steps:,} periods, and with {cause} the limit is "
            f"{MOST_NONLINEAR_PERIODS:,}; lengthen horizon.period"
        )


def _has_key(content: object, key: str) -> bool:
    sections = content if isinstance(content, list | tuple) else [content]
    return any(
        str(written).strip().lower() == key and value is not None
        for section in sections
        if isinstance(section, Mapping)
        for written, value in section.items()
    )
