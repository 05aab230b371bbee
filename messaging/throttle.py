"""Warnings that a flood cannot turn into a flood of its own."""

import logging
import math
import time

_SECONDS_BETWEEN = 10.0


class Throttle:
    """Logs each kind of warning at most once in ten seconds, and counts the rest."""

    def __init__(self) -> None:
        self._kinds: dict[str, tuple[float, int]] = {}

    def warn(self, kind: str, text: str) -> None:
        now, (logged, unlogged) = time.monotonic(), self._kinds.get(kind, (-math.inf, 0))
        if now - logged < _SECONDS_BETWEEN:
            self._kinds[kind] = logged, unlogged + 1
            return
        self._kinds[kind] = now, 0
        more = f" ({unlogged:,} more since the last such line)" if unlogged else ""
        logging.getLogger("opora").warning("%s%s", text, more)
