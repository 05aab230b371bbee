"""The one way in which real time affects a step: asking whether there is any left."""

from collections.abc import Callable
from time import perf_counter

TimeLeft = Callable[[], bool]


class Stopwatch:
    """`rounds` is how often it said yes before it said no, and None if it never did."""

    def __init__(self, seconds: float) -> None:
        self._deadline, self._granted = perf_counter() + seconds, 0
        self.rounds: int | None = None

    def __call__(self) -> bool:
        if self.rounds is None and self._expired():
            self.rounds = self._granted
        self._granted += 1
        return self.rounds is None

    def _expired(self) -> bool:
        return perf_counter() >= self._deadline


class RecordedStopwatch(Stopwatch):
    """Gives the answers that a stopwatch with these `rounds` gave."""

    def __init__(self, rounds: int | None) -> None:
        super().__init__(0.0)
        self._recorded = rounds

    def _expired(self) -> bool:
        return self._granted == self._recorded
