"""Halving intervals until their flows no longer change, in bounded time and memory."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from messaging.errors import InputError
from plant.arrays import Array

ACCURACY = 1e-10  # of each piece of a period's transition, relative to its entries
_MOST_HALVINGS = 45
_MOST_PIECES = 1024  # of one length, per period on average
_MOST_AVERAGED = 100  # periods
_CHUNK_ENTRIES = 2**17  # of the flows that are halved at once
_SAMPLE_PIECES = 2048  # a sample's share of the room
_LEAST_SAMPLE, _LEAST_STRIDE = 16, 8

Flows = Callable[[Array, Array], Array]  # from starts and stops to a rough matrix for each


def refined_flows(flows: Flows, edges: Array, size: int, periods: int) -> Array:
    """The flow from each edge to the next. This also finds unannounced jumps."""
    starts, stops, chunk = edges[:-1], edges[1:], max(_CHUNK_ENTRIES // size**2, 8)
    parts = (slice(k, k + chunk) for k in range(0, len(starts), chunk))
    rough = np.concatenate([flows(starts[part], stops[part]) for part in parts])
    # Entry by entry, so that the accuracy does not depend on the units of the states.
    largest = np.maximum(np.abs(np.nan_to_num(rough)).max(axis=0), np.eye(size))
    room = _MOST_PIECES * min(periods, _MOST_AVERAGED)
    halving = _Halving(flows, ACCURACY * (largest @ largest), room, chunk)
    return halving.refined(starts, stops, rough, 0)


class _Halving:
    """Depth first, a chunk at a time. `room` is for the unsettled pieces of each depth."""

    def __init__(self, flows: Flows, slack: Array, room: float, chunk: int) -> None:
        self._flows, self._slack, self._room, self._chunk = flows, slack, room, chunk
        self._pieces: Counter[int] = Counter()
        self._is_sampled = False

    def refined(self, starts: Array, stops: Array, rough: Array, depth: int) -> Array:
        if depth:
            self._try_sample(starts, stops, rough, depth)
        parts = (slice(k, k + self._chunk) for k in range(0, len(starts), self._chunk))
        return np.concatenate([self._halved(starts[p], stops[p], rough[p], depth) for p in parts])

    def _try_sample(self, starts: Array, stops: Array, rough: Array, depth: int) -> None:
        """A few of many pieces show much sooner that all of them would overflow the room."""
        stride = int(self._room // _SAMPLE_PIECES)
        if (
            not self._is_sampled
            and stride >= _LEAST_STRIDE
            and len(starts) >= _LEAST_SAMPLE * stride
        ):
            self._is_sampled, some = True, np.argsort(starts)[::stride]
            sample = _Halving(self._flows, self._slack, 1.5 * _SAMPLE_PIECES, self._chunk)
            sample.refined(starts[some], stops[some], rough[some], depth)

    def _halved(self, starts: Array, stops: Array, rough: Array, depth: int) -> Array:
        middles = (starts + stops) / 2
        starts, stops = np.concatenate([starts, middles]), np.concatenate([middles, stops])
        halves = self._flows(starts, stops)
        fine = halves[len(rough) :] @ halves[: len(rough)]
        allowed = self._slack + ACCURACY * np.abs(fine)
        unsettled = ~(np.abs(fine - rough) <= allowed).all(axis=(1, 2))
        if unsettled.any():
            both = np.tile(unsettled, 2)
            self._pieces[depth] += int(both.sum())
            if depth == _MOST_HALVINGS or self._pieces[depth] > self._room:
                raise InputError(
                    f"model: A or B changes too fast near t = {middles[unsettled][0]:.6g} to be "
                    "discretised; shorten the period, or remove the singularity"
                )
            halves = self.refined(starts[both], stops[both], halves[both], depth + 1)
            fine[unsettled] = halves[len(halves) // 2 :] @ halves[: len(halves) // 2]
        return fine
