"""The [track] section: quadratic weights on the outputs, the inputs and their changes."""

from dataclasses import dataclass

import numpy as np

from controller.config.section import Section
from controller.problem.constraints import MOST_ROWS
from controller.problem.horizon import Horizon
from controller.problem.model import read_outputs, refuse_feedthrough
from plant.arrays import Array
from plant.models.nonlinear import Model
from plant.models.signal import Signal

# Both are for a weight that is scaled to a diagonal of ones, so that units do not matter.
_ROUNDING = 1e-9
_SINGULAR = 1e-12


@dataclass(frozen=True)
class Track:
    """With e = C x - reference, each period costs e'Q e + (u - input)'R (u - input) + du'S du."""

    C: Array
    reference: Signal
    Q: Array
    R: Array
    S: Array
    terminal: Array | None  # replaces Q at the last instant; None for the Riccati cost to go
    input: Signal | None  # None for the steady input that holds the reference

    @staticmethod
    def read(root: Section, horizon: Horizon, model: Model, about_model: Section) -> "Track | None":
        section = root.section("track", "C reference Q R S terminal input")
        if not section.given:
            return None
        if "hold" in root:
            raise root.error("hold", "cannot go with [track], which already recedes; remove [hold]")
        C = _outputs(section, model, about_model)
        per_output, per_input = (len(C), "output"), (model.inputs, "input")
        R, S = (_weight(section, key, per_input, 0.0) for key in "RS")
        if not np.diag(R + S).all() or np.linalg.eigvalsh(_unit_free(R + S))[0] < _SINGULAR:
            raise section.error(
                "R", "R + S must be positive definite; give every input some weight in R or in S"
            )

        def signal(key: str, per: tuple[int, str]) -> Signal:
            return section.signal(key, (per,), horizon.period, horizon.array_length, 0.0)

        terminal = _weight(section, "terminal", per_output, 0.0) if "terminal" in section else None
        return Track(
            C=C,
            reference=signal("reference", per_output),
            Q=_weight(section, "Q", per_output, 1.0),
            R=R,
            S=S,
            terminal=terminal,
            input=signal("input", per_input) if "input" in section else None,
        )


def _outputs(section: Section, model: Model, about_model: Section) -> Array:
    C = None if "C" in section else read_outputs(about_model, model.states, needed=True)
    if C is None:
        C = section.array("C", ((None, "output"), (model.states, "state")), np.eye(model.states))
    else:
        refuse_feedthrough(about_model, len(C), model.inputs)
    if len(C) > MOST_ROWS:
        raise section.error("C", f"has {len(C)} rows, and the limit is {MOST_ROWS}")
    return C


def _weight(section: Section, key: str, per: tuple[int, str], default: float) -> Array:
    """From one number, a diagonal or a matrix."""
    if section.depth(key) < 2:
        return np.diag(section.array(key, (per,), default, least=0.0))
    weight = section.array(key, (per, per))
    scaled = _unit_free(weight)
    if (skew := np.abs(scaled - scaled.T) > _ROUNDING).any():
        i, j = np.argwhere(skew)[0]
        raise section.error(
            key,
            f"must be symmetric, but entry {i + 1},{j + 1} is {weight[i, j]:.12g} and entry "
            f"{j + 1},{i + 1} is {weight[j, i]:.12g}; make them equal",
        )
    if weight[np.diag(weight) <= 0].any() or np.linalg.eigvalsh(scaled)[0] < -_ROUNDING:
        raise section.error(
            key,
            "must be positive semidefinite, or some error would lower the cost; raise its "
            "diagonal, or shrink the entries beside it",
        )
    return (weight + weight.T) / 2


def _unit_free(weight: Array) -> Array:
    sizes = np.sqrt(np.maximum(np.abs(np.diag(weight)), 1e-200))
    return weight / sizes[:, None] / sizes
