"""Integrating the plant's differential equation. It shares no tables with the controller."""

import itertools

import numpy as np
from scipy.integrate import solve_ivp

from plant.errors import OporaError
from plant.model import Model
from plant.signal import Array, Signal, inside

_ACCURACY = 1e-12
_STIFF = 30.0  # time constants per interval beyond which an implicit method is cheaper


class Integrator:
    """dx/dt = A x + B u + disturbance, by SciPy's adaptive Runge-Kutta methods."""

    def __init__(self, model: Model, disturbance: Signal) -> None:
        self._model, self._disturbance = model, disturbance
        self._size = np.zeros(model.states)
        self._fastest_decay = -np.linalg.eigvals(model.A.at(0.0)).real.min()

    def advance(self, x: Array, u: Array, edges: Array) -> Array:
        """The state at the last of `edges`, which must include every jump on the way."""
        with np.errstate(all="ignore"):
            for start, stop in itertools.pairwise(edges):
                x = self._smooth_piece(x, u, start, stop)
        return x

    def _smooth_piece(self, x: Array, u: Array, start: float, stop: float) -> Array:
        A, B, disturbance = self._model.A, self._model.B, self._disturbance
        earliest, latest = inside(start, stop)

        def slope(t: float, x: Array) -> Array:
            t = min(max(t, earliest), latest)
            rate = A.at(t) @ x + B.at(t) @ u + disturbance.at(t)
            if not np.isfinite(rate).all():
                for signal in (A, B, disturbance):
                    signal.sample(np.array([t]))  # raises, naming the key, if it is at fault
                raise OporaError(f"the simulated state overflowed at t = {t:.6g}")
            return rate

        # Each state's absolute tolerance follows its own size, whatever its unit.
        length = stop - start
        size = np.abs(x) + length * np.abs(slope(stop, x))
        self._size = np.maximum(self._size, size + length * np.abs(A.at(latest)) @ size)
        size = np.where(self._size > 0, self._size, self._size.max() or 1.0)
        solution = solve_ivp(
            slope,
            (start, stop),
            x,
            method="Radau" if self._fastest_decay * length > _STIFF else "DOP853",
            first_step=length,
            rtol=_ACCURACY,
            atol=0.1 * _ACCURACY * size,
        )
        if not solution.success:
            raise OporaError(f"the simulation failed at t = {start:.6g}: {solution.message}")
        return np.array(solution.y[:, -1], dtype=float)
