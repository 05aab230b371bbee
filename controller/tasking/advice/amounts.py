"""The sizes of change that are tried, and the search for the least one that works."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

_PER_DECADE = 900  # steps, which makes each at most 1% of the amount
_FINEST = 1000  # steps up to one unit


class Amounts(NamedTuple):
    """Changes from `old`, by steps of three digits, and from 100 units on by whole units.

    A `unit` of 0 stands for a count. `sign` is the way in which the key asks less.
    """

    old: float
    sign: int
    unit: float = 1.0

    def size(self, steps: int) -> float:
        if not self.unit:
            return steps
        if steps <= _FINEST:
            return self.unit * steps / _FINEST
        decade = min((steps - _FINEST) // _PER_DECADE, 2)
        return self.unit * 10.0**decade * (1 + (steps - _FINEST - decade * _PER_DECADE) / 100)

    def to(self, steps: int) -> float:
        if not self.unit:
            return round(self.old) + self.sign * steps
        return round(self.old + self.sign * self.size(steps), 9)

    def steps_within(self, size: float) -> int:
        """The most whose change is no larger."""
        too_many = math.ceil(size / (self.unit or 1.0)) + 3 * _FINEST
        return fewest(lambda steps: self.size(steps) > size + 1e-9, 0, too_many) - 1


def fewest(works: Callable[[int], bool], fails: int, enough: int) -> int:
    """By bisection. Most often nothing less than `enough` will do, which the first try shows."""
    middle = enough - 1
    while enough - fails > 1:
        fails, enough = (fails, middle) if works(middle) else (middle, enough)
        middle = (fails + enough) // 2
    return enough


def least(works: Callable[[int], bool], probes: Iterable[int]) -> int | None:
    """More need not be better, but below each of the rising `probes` it is, back to the last."""
    fails = 0
    for probe in probes:
        if works(probe):
            return fewest(works, fails, probe)
        fails = probe
    return None
