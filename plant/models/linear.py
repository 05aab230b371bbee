"""The linear model dx/dt = A(t) x + B(t) u + offset(t), and its exact sampled form.

In a discrete-time model the same sum is the state one period later.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import expm

from messaging.errors import InputError
from plant.arrays import Array, Indices
from plant.models.halving import refined_flows
from plant.models.signal import BlockSignal, Signal, inside, instants, split_at_breaks

_BATCH_ENTRIES = 8000
_FEW = 6  # exponentials, for which SciPy's loop is the quicker


def _no_offset(states: int = 0) -> Signal:
    return Signal("model.offset", np.zeros(states))


@dataclass(frozen=True)
class LinearModel:
    A: Signal
    B: Signal
    offset: Signal = field(default_factory=_no_offset)
    period: float = 0.0  # the sampling period, which only a discrete model must have
    discrete: bool = False

    def __post_init__(self) -> None:
        if self.offset.shape == (0,):
            object.__setattr__(self, "offset", _no_offset(self.states))

    @property
    def states(self) -> int:
        return int(self.B.shape[0])

    @property
    def inputs(self) -> int:
        return int(self.B.shape[1])

    @property
    def varies(self) -> bool:
        """Whether A or B does."""
        return self.A.varies or self.B.varies

    @property
    def has_offset(self) -> bool:
        return not self.offset.is_zero

    def with_disturbance(self, E: Array, memory: Array) -> "LinearModel":
        """The model with more states d, which add E d to it and fade in `memory` seconds."""
        size, own = self.states + E.shape[1], slice(self.states)
        A = np.zeros((size, size))
        A[own, self.states :] = E
        fading = np.exp(-self.period / memory) if self.discrete else -1 / memory
        A[self.states :, self.states :] = np.diag(fading)
        return replace(
            self,
            A=BlockSignal(self.A.key, A, [((own, own), self.A)]),
            B=BlockSignal(self.B.key, np.zeros((size, self.inputs)), [((own,), self.B)]),
            offset=BlockSignal(self.offset.key, np.zeros(size), [((own,), self.offset)]),
        )

    def with_constant_state(self) -> "LinearModel":
        """The model with no offset, but a last state of 1 whose column of A does the same."""
        size, own = self.states + 1, slice(self.states)
        A = np.zeros((size, size))
        if self.discrete:
            A[-1, -1] = 1.0
        return replace(
            self,
            A=BlockSignal(self.A.key, A, [((own, own), self.A), ((own, -1), self.offset)]),
            B=BlockSignal(self.B.key, np.zeros((size, self.inputs)), [((own,), self.B)]),
            offset=_no_offset(size),
        )

    def generator(self, t: float) -> tuple[Array, Array]:
        """A and B such that A x + B u = 0 means at rest, for a discrete model too."""
        A, B = self.A.sample(np.array([t]))[0], self.B.sample(np.array([t]))[0]
        if self.discrete:
            return (A - np.eye(self.states)) / self.period, B / self.period
        return A, B

    def transitions(self, times: Array) -> tuple[Array, Array]:
        """Stacks of F and G with x(next time) = F x + G u, for u held between these times.

        The offset is left out; see `drift`. A discrete model's times are whole periods apart.
        """
        with np.errstate(all="ignore"):
            if self.discrete:
                flows = self._recursion(times)
            elif self.varies:
                batch = 1 + _BATCH_ENTRIES // (self.states + self.inputs) ** 2
                flow = self._varying
                if self.A.is_held and self.B.is_held:
                    flow, batch = self._held, 10 * batch
                starts = range(0, len(times) - 1, batch)
                flows = np.concatenate([flow(times[k : k + batch + 1]) for k in starts])
            else:
                flows = expm(self._constant_generator * (times[1:] - times[:-1])[:, None, None])
        if not np.isfinite(flows).all():
            raise InputError("model.A: the state overflows within one period; shorten the period")
        return flows[:, : self.states, : self.states], flows[:, : self.states, self.states :]

    def drift(self, times: Array) -> Array:
        """What the offset adds to the state between each of these times and the next."""
        if not self.has_offset:
            return np.zeros((len(times) - 1, self.states))
        if self._are_successive_instants(times):
            if self.discrete:
                return self.offset.sample(times[:-1])
            if self.offset.is_held and not self.A.varies:
                return self.offset.sample(times[:-1]) @ self._drift_gain.T
        column = BlockSignal(
            self.offset.key, np.zeros((self.states, 1)), [((slice(None), 0), self.offset)]
        )
        return replace(self, B=column).transitions(times)[1][:, :, 0]

    def _are_successive_instants(self, times: Array) -> bool:
        if not self.period:
            return False
        periods = round(times[0] / self.period) + np.arange(len(times))
        return bool((np.abs(times / self.period - periods) <= 5e-14 * periods).all())

    @cached_property
    def _drift_gain(self) -> Array:
        """From an offset that is held over one period to what it adds."""
        each_state = LinearModel(self.A, Signal("", np.eye(self.states)))
        return np.asarray(each_state.transitions(np.array([0.0, self.period]))[1][0])

    @cached_property
    def _constant_generator(self) -> Array:
        return self._generator(np.zeros(1))

    def _generator(self, times: Array) -> Array:
        """[[A, B], [0, 0]]: the held input is one more state."""
        size = self.states + self.inputs
        generator = np.zeros((len(times), size, size))
        generator[:, : self.states, : self.states] = self.A.sample(times)
        generator[:, : self.states, self.states :] = self.B.sample(times)
        return generator

    def _recursion(self, times: Array) -> Array:
        periods = np.rint(times / self.period).astype(np.int64)
        last = periods[-1] if self.varies else periods[0]
        steps = self._generator(instants(self.period, periods[0], max(last - 1, periods[0])))
        steps[:, self.states :, self.states :] = np.eye(self.inputs)
        if self.varies:
            return _products(steps, periods - periods[0])
        counts, kinds = np.unique(np.diff(periods), return_inverse=True)
        return np.array([np.linalg.matrix_power(steps[0], count) for count in counts])[kinds]

    def _held(self, times: Array) -> Array:
        """A and B are constant between their breaks, so each piece is one exponential."""
        edges = split_at_breaks(times, [self.A, self.B])
        exponents = self._generator((edges[:-1] + edges[1:]) / 2) * np.diff(edges)[:, None, None]
        # No halving follows to check the series, so it gets a shorter step.
        pieces = expm(exponents) if len(exponents) <= _FEW else _exponentials(exponents, 1 / 16)
        return pieces if len(edges) == len(times) else _products(pieces, edges.searchsorted(times))

    def _varying(self, times: Array) -> Array:
        edges = split_at_breaks(times, [self.A, self.B])
        pieces = refined_flows(self._magnus, edges, self.states + self.inputs, len(times))
        return _products(pieces, np.searchsorted(edges, times))

    def _magnus(self, starts: Array, stops: Array) -> Array:
        """Fourth-order Magnus steps. Simpson's nodes include the ends, so no jump hides there."""
        head, tail = (self._generator(ends) for ends in inside(starts, stops))
        middle, length = self._generator((starts + stops) / 2), (stops - starts)[:, None, None]
        exponent = length / 6 * (head + 4 * middle + tail)
        return _exponentials(exponent + length**2 / 12 * (tail @ head - head @ tail))


def _products(pieces: Array, firsts: Indices) -> Array:
    """The flow through the pieces from each of these places to the next."""
    counts = np.diff(firsts)
    flows = pieces[np.minimum(firsts[:-1], len(pieces) - 1)]
    flows[counts == 0] = np.eye(pieces.shape[1])
    for k in np.flatnonzero(counts > 1):
        for piece in pieces[firsts[k] + 1 : firsts[k + 1]]:
            flows[k] = piece @ flows[k]
    return flows


def _exponentials(exponents: Array, most_radius: float = 1 / 4) -> Array:
    """Taylor series and squaring, for a whole stack at once; SciPy's expm loops in Python.

    A spectral radius sets the squarings, where a norm would depend on the units.
    """
    largest = np.minimum(np.abs(np.nan_to_num(exponents)).max(axis=0), 1e100)
    radius = np.abs(np.linalg.eigvals(largest)).max()
    squarings = int(np.ceil(np.log2(np.clip(radius / most_radius, 1, 1e18))))
    scaled, identity = exponents / 2**squarings, np.eye(len(largest))
    flows = identity + scaled / 12
    for order in range(11, 0, -1):
        flows = identity + scaled @ flows / order
    for _ in range(squarings):
        flows = flows @ flows
    return np.asarray(flows)
