"""Integrating the plant's differential equation. It shares no tables with the controller.

The plant is linear, so over each smooth piece of time the state ends at F x + G u + w. LSODA
finds F, G and w for many pieces in one call, with time rescaled so that each lasts from 0 to 1.
"""

import itertools
import warnings
from collections.abc import Callable

import numpy as np
from scipy.integrate import odeint

from messaging.errors import InputError, OporaError
from plant.arrays import Array
from plant.models.linear import LinearModel
from plant.models.signal import Signal, inside
from plant.models.switching import uneven_shares

_ACCURACY = 1e-13
_MOST_STEPS = 100_000
_BATCH_ENTRIES = 200_000  # of the responses that are integrated in one call
_MANY_SLOPES = 1000  # after which the signals are checked for waves that are too fast
_MOST_TURNS = 4000  # maxima and minima in a piece; more would use up the steps
_STRETCH = 1 / 100  # of each piece, in which they are counted

Forcing = Callable[[Array], Array]  # from times to a stack of matrices with a row per state


def responses(model: LinearModel, disturbance: Signal, edges: Array) -> tuple[Array, Array, Array]:
    """Stacks of F, G and w for the pieces between `edges`, which must include every known jump."""
    batch = 1 + _BATCH_ENTRIES // (model.states * (model.states + model.inputs))
    firsts = range(0, len(edges) - 1, batch)
    parts = [_responses(model, disturbance, edges[k : k + batch + 1]) for k in firsts]
    F, G, w = map(np.concatenate, zip(*parts, strict=True))
    return F, G, w


def _responses(model: LinearModel, disturbance: Signal, edges: Array) -> tuple[Array, Array, Array]:
    starts, stops, states = edges[:-1], edges[1:], model.states

    def pushes(t: Array) -> Array:
        return disturbance.sample(t)[:, :, None]

    w = _solve(model.A, disturbance, pushes, 0.0, starts, stops)[:, :, 0]
    kinds = np.arange(len(starts))
    if not model.varies:  # pieces of one length are alike
        lengths = stops - starts
        alike = np.round(lengths / lengths.max(), 9)
        kinds = np.unique(alike, return_inverse=True)[1]
        stops = np.bincount(kinds, lengths) / np.bincount(kinds)
        starts = np.zeros(len(stops))

    def inputs(t: Array) -> Array:
        return np.concatenate([np.zeros((len(t), states, states)), model.B.sample(t)], axis=2)

    first = np.eye(states, states + model.inputs)
    flows = _solve(model.A, model.B, inputs, first, starts, stops)[kinds]
    return flows[:, :, :states], flows[:, :, states:], w


def _solve(
    A: Signal, source: Signal, forcing: Forcing, first: Array | float, starts: Array, stops: Array
) -> Array:
    """X at the end of each piece, where dX/dt = A X + forcing and X starts at `first`.

    `source` is the signal that the forcing is made of.
    """
    (earliest, latest), lengths = inside(starts, stops), (stops - starts)[:, None, None]
    probes = [earliest, (starts + stops) / 2, latest]
    push = np.max([np.abs(forcing(t)) * lengths for t in probes], axis=(0, 1))
    coupling = np.max([np.abs(A.sample(t)) * lengths for t in probes], axis=(0, 1))
    states, columns = push.shape
    shape = (len(starts), columns, states)  # transposed, so that the Jacobian is banded
    slopes = itertools.count()

    def slope(flat: Array, share: float) -> Array:
        if next(slopes) == _MANY_SLOPES:
            _check_turns(A, starts, stops)
            _check_turns(source, starts, stops)
        t = np.clip(starts + share * (stops - starts), earliest, latest)
        X = flat.reshape(shape).mT
        matrix = A.sample(t) if A.varies else A.constant
        return np.ravel(((matrix @ X + forcing(t)) * lengths).mT)

    with warnings.catch_warnings(action="ignore"):
        size = _likely_size(coupling, push + first)
        ends, report = odeint(
            slope,
            np.ravel(np.broadcast_to(np.transpose(first), shape)),
            [0.0, 1.0],
            rtol=_ACCURACY,
            atol=np.ravel(np.broadcast_to(_ACCURACY * size.T, shape)),
            ml=states - 1,
            mu=states - 1,
            tcrit=[1.0],
            mxstep=_MOST_STEPS,
            full_output=True,
        )
    if report["tcur"][-1] < 1 - 1e-9 or not np.isfinite(ends[-1]).all():
        raise OporaError(
            f"the simulation failed between {starts[0]:.6g} and {stops[-1]:.6g} s; "
            "look for a singularity in the plant or the disturbance"
        )
    return ends[-1].reshape(shape).mT


def _check_turns(signal: Signal, starts: Array, stops: Array) -> None:
    """Refuse now what LSODA would give up on only after all its steps."""
    if signal.is_held:
        return
    shares = 0.5 + _STRETCH * uneven_shares(100)
    values = (signal.sample(starts + share * (stops - starts)) for share in shares)
    turns = last = np.zeros((len(starts), *signal.shape))
    for before, after in itertools.pairwise(values):
        rise = np.sign(after - before) * (np.abs(after - before) > 1e-9 * np.abs(after))
        turns, last = turns + (rise * last < 0), rise
    if len(fast := np.argwhere(turns > _MOST_TURNS * _STRETCH)):
        raise InputError(
            f"{signal.key}: changes too fast near t = {starts[fast[0, 0]]:.6g} to be simulated; "
            "shorten the period or smooth the formula"
        )


def _likely_size(coupling: Array, size: Array) -> Array:
    """Spread sizes along the plant's links, so that each tolerance follows its own unit."""
    damping = np.maximum(np.diag(coupling), 1.0)[:, None]
    size = size / damping
    for _ in range(len(size)):
        size = np.where(size > 0, size, coupling @ size / damping)
    size = np.maximum(size, coupling @ size / damping)
    return np.where(size > 0, size, size.max() or 1.0)
