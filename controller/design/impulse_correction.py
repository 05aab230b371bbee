"""Impulse correction: the impulses of least total Euclidean size that remove a miss."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from controller.design.free_motion import FreeMotion
from controller.design.least_size import least_size
from controller.design.over_time import Curves, Window, least_size_over_time
from controller.lp.arguments import checked
from controller.problem.problem import Problem
from messaging.errors import InputError, blaming
from plant.arrays import Array

MOST_WINDOWS = 1000


@dataclass(frozen=True, eq=False)
class Correction:
    """`impulses` has a vector for each candidate, most of them zero; or one for each of `times`.

    No impulse buys more than `multipliers` @ effect per unit of size, so `multipliers` @ b proves
    the cost. If nothing removes the miss, `status` is "infeasible" and the cost infinite.
    """

    status: str
    cost: float
    impulses: Any  # an array; a list if the candidates differ in width
    times: Array | None
    multipliers: Array
    _curves: Curves | None = field(default=None, repr=False)


def impulses(
    U: Sequence[ArrayLike] | Array | Problem,
    b: ArrayLike | None = None,
    *,
    windows: ArrayLike | None = None,
) -> Correction:
    """Minimise the sum of |u_i|, with the sum of U_i u_i equal to b.

    U has one matrix per candidate time. Or it is a problem: then impulses through its B, at any
    times within `windows`, take its start to its target.
    """
    if isinstance(U, Problem):
        if b is not None:
            raise InputError("b: a problem has its own miss; drop it")
        with blaming(U.source):
            curves, miss = _effects(U)
        best = least_size_over_time(curves, allowed_times(U, windows), miss)
        status = "optimal" if best.size < np.inf else "infeasible"
        return Correction(
            status=status,
            cost=best.size,
            impulses=best.vectors,
            times=best.times,
            multipliers=best.multipliers,
            _curves=curves,
        )
    if windows is not None:
        raise InputError("windows: are for a problem; drop them")
    miss = checked("b", b, (None,))
    if not len(miss) or not hasattr(U, "__len__"):
        raise InputError("U and b: give a list of matrices, and a number for each of their rows")
    matrices = [_matrix(f"U[{k}]", matrix, len(miss)) for k, matrix in enumerate(U)]
    widths = [matrix.shape[1] for matrix in matrices]
    stack = np.zeros((len(matrices), len(miss), max([1, *widths])))
    for padded, matrix in zip(stack, matrices, strict=True):
        padded[:, : matrix.shape[1]] = matrix
    found, vectors = least_size(stack, miss), np.zeros((len(stack), stack.shape[2]))
    for k, vector in found.vectors.items():
        vectors[k] = vector
    ragged = [vector[:width] for vector, width in zip(vectors, widths, strict=True)]
    status = "optimal" if found.size < np.inf else "infeasible"
    return Correction(
        status, found.size, ragged if len({*widths}) > 1 else vectors, None, found.multipliers
    )


def allowed_times(problem: Problem, windows: ArrayLike | None) -> list[Window]:
    end = problem.horizon.duration
    pairs = checked("windows", [[0, end]] if windows is None else windows, (None, 2))
    if (
        not 0 < len(pairs) <= MOST_WINDOWS
        or (np.diff(pairs) < 0).any()
        or pairs.min() < 0
        or pairs.max() > end
    ):
        raise InputError(
            f"windows: give 1 to {MOST_WINDOWS:,} pairs [from, to], within 0 to {end:g} s"
        )
    return [(begin, until) for begin, until in pairs.tolist()]


def _matrix(name: str, content: Any, rows: int) -> Array:
    """A vector is one column."""
    try:
        return checked(name, content, (rows, None))
    except InputError as error:
        try:
            return checked(name, content, (rows,))[:, None]
        except InputError:
            raise error from None


def _effects(problem: Problem) -> tuple[Curves, Array]:
    target, motion = problem.target, FreeMotion(problem, problem.horizon.duration)
    rows = np.isfinite(target.lower) | np.isfinite(target.upper)
    if not rows.any() or (target.lower != target.upper)[rows].any():
        raise InputError("target: impulses need a point to aim at; make lower equal to upper")
    if len(problem.limits):
        raise InputError("limit: impulses cannot honour limits on the way; remove them")
    if problem.model.has_offset:
        raise InputError("model.offset: impulses do not take one; model it as a constant state")
    H = target.H[rows]

    def curves(times: Array) -> Array:
        return (H @ motion.until_end(times) @ problem.linear_model.B.sample(times))[:, None]

    return curves, target.lower[rows] - H @ motion.until_end(np.zeros(1))[0] @ problem.start
