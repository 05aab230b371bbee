"""A plant's clock: what time it is there, and whether it has restarted."""

import math
from collections import deque

_SLOWEST_DRIFT = 0.1  # a clock up to this much slower than ours makes no state look old
_WINDOW = 20  # states
_ROLLOVERS = (2**32 / 1e3, 2**31 / 1e3, 2**32 / 1e6)  # of counters of milli- and microseconds
STRAGGLE_SECONDS = 1.0  # a smaller step back is a sample out of order, and not a restart


class PlantClock:
    """The state that came quickest sets the offset, so one held up on the way shows its true age.

    The part of the transport delay that never varies cannot be seen; it belongs in input.delay.
    """

    def __init__(self) -> None:
        self._offset, self._updated = math.inf, 0.0
        self._recent: deque[float] = deque(maxlen=_WINDOW)

    def note(self, t: float, now: float) -> None:
        self._recent.append(now - t)
        relaxed = self._offset + _SLOWEST_DRIFT * (now - self._updated)
        self._offset, self._updated = max(min(now - t, relaxed), min(self._recent)), now

    def time(self, now: float) -> float:
        return now - self._offset


def longest_skip(period: float) -> float:
    """How far a plant's clock may get ahead of real time between two states."""
    return max(30.0, 400 * period)


def ran_on(advance: float, waited: float, period: float = 0.0) -> bool:
    """Whether a clock that advanced so far, in `waited` real seconds, neither reset nor leapt."""
    return 0 <= advance <= waited + longest_skip(period)


def rollover(latest: float, t: float, within: float) -> float:
    """The seconds that a clock has lost by rolling over between two readings that are at most
    `within` apart; otherwise zero."""
    for span in _ROLLOVERS if t < latest else ():
        end = span / 2 if t < 0 else span  # a signed counter goes on from its lowest number
        if latest <= end and t + span - latest <= within and t + span >= end - 1e-6:
            return span
    return 0.0


def is_straggler(latest: float, t: float, within: float = STRAGGLE_SECONDS) -> bool:
    """Whether a sample repeats the latest time, or is only a little older."""
    return t == latest or 0 < latest - t < within


def rebooted(latest: float, t: float) -> bool:
    """In a log, one step back that is too long for a straggler is proof enough."""
    return t < latest - STRAGGLE_SECONDS
