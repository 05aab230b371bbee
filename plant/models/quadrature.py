"""The mean of a signal over each period."""

import numpy as np

from messaging.errors import InputError
from plant.arrays import Array
from plant.models.signal import Signal, inside, split_at_breaks

_ACCURACY = 1e-12
_MOST_HALVINGS = 50
_MOST_PIECES = 1024  # per period, on average
_BATCH_PERIODS, _BATCH_ENTRIES = 256, 1024  # the most that are averaged at once

# Lobatto's rule on [0, 1]. Its nodes include the ends, so no jump hides there.
_NODES = (1 + np.array([-1, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1])) / 2
_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180


def period_means(signal: Signal, times: Array) -> Array:
    """Of a vector, between each of these sampling instants and the next."""
    if signal.is_held:
        return signal.sample(times[:-1])
    batch = min(_BATCH_PERIODS, 1 + _BATCH_ENTRIES // signal.shape[0])
    edges, firsts = split_at_breaks(times, [signal]), range(0, len(times) - 1, batch)
    size = np.abs(signal.sample(edges[:-1])).max() * (times[1] - times[0])
    return np.concatenate([_means(signal, times[k : k + batch + 1], edges, size) for k in firsts])


def _means(signal: Signal, times: Array, edges: Array, size: Array) -> Array:
    """`size` is that of an integral over a period, anywhere in the horizon."""
    edges = edges[edges.searchsorted(times[0]) : edges.searchsorted(times[-1]) + 1]
    starts, stops, lengths = edges[:-1], edges[1:], np.diff(times)
    owners = np.searchsorted(times, starts, "right") - 1
    rough, totals = _integrals(signal, starts, stops), np.zeros((len(lengths), *signal.shape))
    size = np.maximum(np.abs(rough).max(axis=0), size)
    for _ in range(_MOST_HALVINGS):
        middles = (starts + stops) / 2
        left, right = _integrals(signal, starts, middles), _integrals(signal, middles, stops)
        rest = (np.abs(left + right - rough) > _ACCURACY * size).any(axis=1)
        np.add.at(totals, owners[~rest], (left + right)[~rest])
        if not rest.any():
            return totals / lengths[:, None]
        starts = np.concatenate([starts[rest], middles[rest]])
        stops = np.concatenate([middles[rest], stops[rest]])
        rough, owners = np.concatenate([left[rest], right[rest]]), np.tile(owners[rest], 2)
        if len(starts) > _MOST_PIECES * len(times):
            break
    raise InputError(
        f"{signal.key}: changes too fast near t = {starts[0]:.6g} to be averaged; "
        "shorten the period, or remove the singularity"
    )


def _integrals(signal: Signal, starts: Array, stops: Array) -> Array:
    nodes = np.clip(starts + _NODES[:, None] * (stops - starts), *inside(starts, stops))
    values = signal.sample(nodes.ravel()).reshape(*nodes.shape, -1)
    return np.tensordot(_WEIGHTS, values, 1) * (stops - starts)[:, None]
