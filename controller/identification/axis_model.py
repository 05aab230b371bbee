"""One axis of a multirotor, in wind.

    position' = velocity
    velocity' = -drag velocity + gain a + wind
    lag a'    = -a + u(t - dead time)

The wind's push is the sum of a constant, a gust that fades, and some swells: gusts that come and
go at about one frequency.
"""

import math

import numpy as np

from controller.identification.likelihood import Parameter, Values, log_parameter
from controller.identification.noisy_model import NoisyModel

_POSITION, _VELOCITY, _LAGGED, _STEADY, _GUST = range(5)
# An autopilot's estimate is smooth to a millimetre. A fit that trusted it so far would describe the
# attitude loop's first twitch, and not the motion over seconds that a plan needs.
LEAST_NOISE = 0.05  # m and m/s
_STEADY_SPREAD = 3.0  # m/s^2
_LEAST_LAG = 0.002  # seconds
LONGEST_DELAY = 1.5

# Each with its value at the start. A name that begins with "log" is a size's logarithm.
_PARAMETERS = {
    "drag": (Parameter(0.5, -1.0, 10.0), 0.5),
    "gain": (Parameter(0.5), 1.0),
    "log position noise": (log_parameter(LEAST_NOISE, 30), math.log(0.1)),
    "log velocity noise": (log_parameter(LEAST_NOISE, 30), math.log(0.1)),
    "log position drift": (log_parameter(1e-4, 10), math.log(0.02)),
    "log velocity drift": (log_parameter(1e-4, 10), math.log(0.1)),
    # A real vehicle answers a large step a little differently from a small one.
    "log step drift": (log_parameter(1e-3, 0.05), math.log(0.02)),
    "log gust": (log_parameter(1e-3, 10), math.log(0.3)),
    "log gust time": (log_parameter(0.1, 200), math.log(4)),
}
_SWELL = {
    "log swell": log_parameter(1e-3, 10),
    "log frequency": Parameter(0.15, math.log(0.03), math.log(2.5)),
    "log damping": log_parameter(2e-3, 1),
}


class AxisModel:
    """Its parameters' names end with the axis. Axes with the same `timing` share delay and lag.

    If the autopilot's own loops make it `integrate` the commands, drag is 0 and gain is 1.
    """

    def __init__(
        self, axis: int, offset: float, integrates: bool, swells: int = 0, timing: int | None = None
    ) -> None:
        self.axis, self.offset, self.integrates, self.swells = axis, offset, integrates, swells
        timing = axis if timing is None else timing
        self.drag, self.gain = f"drag {axis}", f"gain {axis}"
        self.gust = f"log gust {axis}"
        self.noises = f"log position noise {axis}", f"log velocity noise {axis}"
        # A log tells the sum of dead time and lag far better than it tells them apart.
        self.delay, self.lag_share = f"delay {timing}", f"lag share {timing}"
        self.parameters = {f"{name} {axis}": p for name, (p, _) in _PARAMETERS.items()}
        self.parameters[self.delay] = Parameter(0.1, 0.0, LONGEST_DELAY)
        self.parameters[self.lag_share] = Parameter(0.3, 0.0, 1.0)
        if integrates:
            del self.parameters[self.drag], self.parameters[self.gain]
        for swell in range(swells):
            self.parameters |= {f"{name} {swell} {axis}": p for name, p in _SWELL.items()}

    def start(self) -> Values:
        values = {f"{name} {self.axis}": value for name, (_, value) in _PARAMETERS.items()}
        if self.integrates:
            values |= {self.drag: 0.0, self.gain: 1.0}
        return values | {self.delay: 0.2, self.lag_share: 0.5}

    def last_swell(self, size: float, frequency: float, damping: float) -> Values:
        names = (f"{name} {self.swells - 1} {self.axis}" for name in _SWELL)
        return dict(zip(names, map(math.log, (size, frequency, damping)), strict=True))

    def size(self, values: Values, name: str) -> float:
        return math.exp(values[f"log {name} {self.axis}"])

    def __call__(self, values: Values) -> NoisyModel:
        def size(name: str) -> float:
            return self.size(values, name)

        lag = values[self.delay] * values[self.lag_share] + _LEAST_LAG
        states = _GUST + 1 + 2 * self.swells
        A, drift, spread = np.zeros((states, states)), np.zeros(states), np.full(states, 2.0)
        A[_POSITION, _VELOCITY] = A[_VELOCITY, _STEADY] = A[_VELOCITY, _GUST] = 1.0
        A[_VELOCITY, _VELOCITY], A[_VELOCITY, _LAGGED] = -values[self.drag], values[self.gain]
        A[_LAGGED, _LAGGED], A[_GUST, _GUST] = -1 / lag, -1 / size("gust time")
        drift[_POSITION], drift[_VELOCITY] = size("position drift"), size("velocity drift")
        spread[_STEADY], spread[_GUST] = _STEADY_SPREAD, size("gust")
        drift[_GUST] = size("gust") * math.sqrt(2 / size("gust time"))
        for swell in range(self.swells):
            k, frequency = _GUST + 1 + 2 * swell, size(f"frequency {swell}")
            fading = 2 * size(f"damping {swell}") * frequency
            A[_VELOCITY, k] = 1.0
            A[k : k + 2, k : k + 2] = [[0.0, frequency], [-frequency, -fading]]
            spread[k : k + 2] = size(f"swell {swell}")
            drift[k + 1] = spread[k] * math.sqrt(2 * fading)
        return NoisyModel(
            A=A,
            B=np.array([[0.0], [0.0], [1 / lag]]),
            C=np.eye(2, states),
            delay=values[self.delay] - lag,
            drift=drift,
            noise=np.array([size("position noise"), size("velocity noise")]),
            spread=spread,
            offset=np.array([0.0, self.offset, 0.0]),
            step_drift=size("step drift") * np.eye(states)[_VELOCITY],
        )
